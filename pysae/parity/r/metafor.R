# The two-fold, three-fold and multivariate models through metafor::rma.mv, with the results in
# pysae's layout. metafor's optimiser is tightened unless `stock` is set. A benchmark sets
# `tight = FALSE`, for the defaults and nothing but the fit.

rma_tight <- function(...) {
  control <- list(optimizer = "nlminb", rel.tol = 1e-13, sing.tol = 1e-20, x.tol = 1e-12, iter.max = 2000, eval.max = 4000)
  tryCatch(
    metafor::rma.mv(..., control = control),
    error = function(e) metafor::rma.mv(..., control = list(optimizer = "BFGS", reltol = 1e-15, maxit = 5000))
  )
}

rma_result <- function(fit, estimates, eblup) {
  list(eblup = eblup, fit = list(
    estcoef = list(beta = as.vector(fit$beta), std.error = fit$se),
    estvarcomp = list(estimate = unname(estimates)),
    objective = as.numeric(logLik(fit))
  ))
}

# The EBLUP of an observed row is y - R V^-1 (y - X b), with metafor's own V.
rma_eblup <- function(fit) {
  as.vector(fit$yi - fit$V %*% solve(fit$M, fit$yi - fit$X %*% fit$beta))
}

nested_fit <- function(formula, vardir, dom, subdom = NULL, time = NULL, model = "indep",
                       method = "REML", data, tight = TRUE, stock = FALSE) {
  groups <- data.frame(dom = dom, series = paste(dom, subdom), cell = seq_along(dom))
  groups$time <- if (!is.null(time)) factor(time, seq(min(time), max(time)))
  random <- c(list(~ 1 | dom), if (!is.null(subdom)) list(~ 1 | series),
              list(if (model == "AR1") ~ time | series else ~ 1 | cell))
  frame <- model.frame(formula, data, drop.unused.levels = TRUE)
  arguments <- list(
    yi = as.vector(model.response(frame)), V = vardir, mods = model.matrix(attr(frame, "terms"), frame),
    intercept = FALSE, random = random, struct = "AR", method = method, data = groups
  )
  if (!tight) return(list(beta = do.call(metafor::rma.mv, arguments)$beta))
  fit <- do.call(if (stock) metafor::rma.mv else rma_tight, arguments)
  # metafor's AR variance is the effects' own, and pysae's is that of their innovations.
  serial <- if (model == "AR1") c(fit$tau2 * (1 - fit$rho^2), fit$rho)
  rma_result(fit, c(fit$sigma2, serial), rma_eblup(fit))
}

# The data are long: a row for each direct estimate, with the design and V already stacked.
multivariate_fit <- function(y, x, v, area, target, method = "REML", tight = TRUE,
                             stock = FALSE) {
  arguments <- list(
    yi = y, V = v, mods = x, intercept = FALSE, random = ~ target | area, struct = "UN",
    method = method, data = data.frame(area = area, target = factor(target))
  )
  if (!tight) return(list(beta = do.call(metafor::rma.mv, arguments)$beta))
  fit <- do.call(if (stock) metafor::rma.mv else rma_tight, arguments)
  correlations <- cov2cor(fit$G)
  rma_result(fit, c(fit$tau2, correlations[lower.tri(correlations)]), rma_eblup(fit))
}
