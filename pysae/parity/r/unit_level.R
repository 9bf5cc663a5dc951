# lme4 minimises its deviance without derivatives. By default that leaves an error of about 1e-4 in
# a variance whose likelihood is flat, and may leave 1e-16 for a zero, which then uses up draws.
# These references give lme4's own deviance to an optimiser that runs until it has settled.

settling_optimiser <- function(par, fn, lower, upper, control) {
  theta <- optimize(fn, c(0, 50), tol = 1e-9)$minimum
  if (theta < 1e-4 && fn(0) < fn(theta) + 1e-9) {
    theta <- 0
  } else {
    for (step in 1:2) {
      h <- 3e-3 * theta
      f <- vapply(theta + h * (-2:2), fn, 0)
      theta <- theta - h * sum(c(1, -8, 0, 8, -1) * f) / sum(c(-1, 16, -30, 16, -1) * f)
    }
  }
  list(par = theta, fval = fn(theta), conv = 0, message = "")
}

settled_lmer <- function(formula, REML, ...) {
  control <- lme4::lmerControl(optimizer = settling_optimiser, calc.derivs = FALSE)
  lme4::lmer(formula, REML = REML, control = control)
}

settled <- function(name) {
  suppressPackageStartupMessages(library(sae))
  scope <- list2env(list(lmer = settled_lmer), parent = asNamespace("sae"))
  for (inner in c("eblupBHF", "pbmseBHF", "ebBHF", "pbmseebBHF")) {
    scope[[inner]] <- `environment<-`(getExportedValue("sae", inner), scope)
  }
  scope[[name]]
}

settled_eblupBHF <- function(...) settled("eblupBHF")(...)
settled_pbmseBHF <- function(...) settled("pbmseBHF")(...)
settled_ebBHF <- function(...) settled("ebBHF")(...)
settled_pbmseebBHF <- function(...) settled("pbmseebBHF")(...)

r_indicator <- function(kind, line, alpha, probability) {
  switch(kind,
    Mean = mean,
    Fgt = function(y) mean((y < line) * pmax(1 - y / line, 0)^alpha),
    Quantile = function(y) quantile(y, probability, names = FALSE),
    Gini = function(y) 2 * sum(seq_along(y) * sort(y)) / (length(y) * sum(y)) - 1 - 1 / length(y),
    QuintileShare = function(y) sum(y[y > quantile(y, 0.8)]) / sum(y[y <= quantile(y, 0.2)])
  )
}
