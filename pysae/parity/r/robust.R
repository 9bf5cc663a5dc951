# saeRobust, from plain arguments.

robust_fit <- function(formula, data, samplingVar, W = NULL, nTime = NULL, ...) {
  rfh <- exported("saeRobust", "rfh")
  correlation <- if (is.null(nTime)) {
    if (!is.null(W)) saeRobust::corSAR1(W)
  } else {
    if (is.null(W)) saeRobust::corAR1(nTime) else saeRobust::corSAR1AR1(nTime, W)
  }
  if (!is.data.frame(data)) return(rfh(formula, data, samplingVar, correlation, ...))
  formula <- formula(terms(formula, data = data))
  data$..pysae.samplingVar <- samplingVar
  rfh(formula, data, "..pysae.samplingVar", correlation, ...)
}

# A robust fit with both predictors and both pseudo-linear MSEs.
robust_estimates <- function(...) {
  fit <- robust_fit(...)
  both <- c("reblup", "reblupbc")
  c(unclass(fit), list(mse = saeRobust::mse(fit, predType = both)))
}
