# The binomial and Poisson models through lme4::glmer with 25 nodes. Its optimiser and its search
# for the modes are tightened.

glmer_fit <- function(formula, size, dom, family, data) {
  frame <- model.frame(formula, data, drop.unused.levels = TRUE)
  count <- as.numeric(model.response(frame))
  # glmer converges only on columns of like size, so it gets an orthogonal basis of them.
  design <- qr(model.matrix(attr(frame, "terms"), frame))
  x <- qr.Q(design) * sqrt(length(count))
  dom <- factor(dom)
  x_log_y <- function(x, y) ifelse(x > 0, x * log(y), 0)
  if (family == "binomial") {
    rest <- size - count
    model <- cbind(count, rest) ~ 0 + x + (1 | dom)
    saturated <- x_log_y(count, count / size) + x_log_y(rest, rest / size) +
      lgamma(size + 1) - lgamma(count + 1) - lgamma(rest + 1)
  } else {
    model <- count ~ 0 + x + offset(log(size)) + (1 | dom)
    saturated <- x_log_y(count, count) - count - lgamma(count + 1)
  }
  run <- function(...) {
    suppressMessages(lme4::glmer(model, family = family, nAGQ = 25, control = lme4::glmerControl(...)))
  }
  # The search for the modes stops with an error when rounding keeps it from its tolerance.
  run_tightly <- function(tolerance) tryCatch(
    run(optimizer = "bobyqa", tolPwrss = tolerance, calc.derivs = FALSE,
        optCtrl = list(rhobeg = 0.02, rhoend = 1e-10, maxfun = 1e5)),
    error = function(e) if (tolerance < 1e-8) run_tightly(100 * tolerance) else stop(e)
  )
  fit <- run_tightly(1e-13)
  theta <- unname(lme4::getME(fit, "theta"))
  # With more than one node, glmer's log-likelihood is relative to the saturated model's.
  list(fit = list(
    beta = unname(qr.coef(design, as.vector(x %*% lme4::fixef(fit)))),
    refvar = if (theta < 1e-5) 0 else theta^2,
    loglike = as.numeric(logLik(fit)) + sum(saturated)
  ))
}

# What a user of R would write for pbmseGLMM's refits, as a benchmark.
glmer_loop <- function(formula, size, dom, family, data, B) {
  data <- cbind(data, .size = size, .dom = factor(dom))
  model <- update(formula, cbind(., .size - .) ~ . + (1 | .dom))
  fit <- lme4::glmer(model, data, family = family, nAGQ = 25)
  for (counts in simulate(fit, B)) {
    data[[as.character(formula[[2]])]] <- counts[, 1]
    lme4::glmer(model, data, family = family, nAGQ = 25)
  }
  list(beta = lme4::fixef(fit))
}
