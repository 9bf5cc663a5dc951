# References for the unit-level tests and benchmarks.

# lme4 alone, with its default optimiser.
default_lmer <- function(data, method) {
  fit <- lme4::lmer(log(y) ~ x + kind + (1 | dom), data, REML = method == "REML")
  list(loglike = as.numeric(logLik(fit)), refvar = as.numeric(lme4::VarCorr(fit)), fixed = lme4::fixef(fit))
}

# For timing: the same arithmetic as the Python callable.
poverty_gap <- function(line) function(y) mean((y < line) * (line - y) / line)
