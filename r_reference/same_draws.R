# Bootstraps whose correlated effects R draws with MASS::mvrnorm. That goes through an
# eigendecomposition, which differs between LAPACK builds. These wrappers run the package's own
# function with that one call replaced, so that R and pysae turn the same normals into effects.

with_replaced <- function(fun, ...) {
  environment(fun) <- list2env(list(...), parent = environment(fun))
  fun
}

pbmseSTFH_same_draws <- function(formula, D, T, vardir, proxmat, B, model = "ST", data) {
  data$..v <- vardir
  fit <- sae::eblupSTFH(formula, D, T, ..v, proxmat, model = model, data = data)$fit
  theta <- fit$estvarcomp$estimate
  draw <- function(...) solve(diag(D) - theta[2] * proxmat, rnorm(D, 0, sqrt(theta[1])))
  bootstrap <- with_replaced(sae::pbmseSTFH, mvrnorm = draw)
  bootstrap(formula, D, T, ..v, proxmat, B = B, model = model, data = data)
}
