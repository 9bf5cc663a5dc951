# pbmseSTFH draws its area effects with MASS::mvrnorm. That goes through an eigendecomposition,
# which differs between LAPACK builds. This runs sae's own function with that one call replaced, so
# that R and pysae turn the same normals into effects.

pbmseSTFH_same_draws <- function(formula, D, T, vardir, proxmat, B = 100, data, ...) {
  formula <- formula(terms(formula, data = data))
  data$..v <- vardir
  theta <- sae::eblupSTFH(formula, D, T, ..v, proxmat, data = data, ...)$fit$estvarcomp$estimate
  draw <- function(...) solve(diag(D) - theta[2] * proxmat, rnorm(D, 0, sqrt(theta[1])))
  bootstrap <- sae::pbmseSTFH
  environment(bootstrap) <- list2env(list(mvrnorm = draw), parent = environment(bootstrap))
  bootstrap(formula, D, T, ..v, proxmat, B = B, data = data, ...)
}
