# References for area_model: the same model in JAGS, on dense algebra, and hbsae's integration.

# BYM2's covariance: for each part of the map, the pseudo-inverse of its Laplacian, scaled to a
# geometric mean variance of 1. An island's variance is 1.
bym2_covariance <- function(adjacent) {
  reach <- adjacent + diag(nrow(adjacent)) > 0
  for (step in seq_len(ceiling(log2(nrow(adjacent))))) reach <- reach %*% reach > 0
  covariance <- diag(nrow(adjacent))
  for (part in split(seq_len(nrow(adjacent)), max.col(reach, "first"))) {
    if (length(part) == 1) next
    near <- adjacent[part, part]
    inverse <- solve(diag(rowSums(near)) - near + 1 / length(part)) - 1 / length(part)
    covariance[part, part] <- inverse / exp(mean(log(diag(inverse))))
  }
  covariance
}

# The penalised-complexity prior of phi, as a table of distances and their exponential rate.
phi_prior <- function(eigenvalues, statement) {
  distance <- function(phi) {
    sqrt(sum(phi * (eigenvalues - 1) - log1p(phi * (eigenvalues - 1))))
  }
  phis <- c(0, stats::plogis(seq(-8, 25, by = 0.05)))
  list(
    phis = phis, distances = vapply(phis, distance, 0),
    phi_rate = -log(1 - statement[2]) / distance(statement[1])
  )
}

# A random walk of this order as a matrix that multiplies its standard normal steps. Over the
# first `span` periods it has no polynomial part of a lower degree, and a geometric mean variance of 1.
walk_basis <- function(periods, span, order) {
  walk <- diag(periods)[, -seq_len(order)]
  for (pass in seq_len(order)) walk <- apply(walk, 2, cumsum)
  polynomial <- outer(seq_len(periods), seq_len(order) - 1, "^")
  walk <- walk - polynomial %*% qr.solve(polynomial[seq_len(span), , drop = FALSE], walk[seq_len(span), ])
  walk / sqrt(exp(mean(log(rowSums(walk^2)[seq_len(span)]))))
}

exponential_rate <- function(statement) -log(statement[2]) / statement[1]

# The binomial's counts need not be whole, so a Poisson zero carries its log-likelihood.
JAGS_LIKELIHOODS <- c(
  gaussian = "y[i] ~ dnorm(eta[row[i]], 1 / size[i])",
  log = "y[i] ~ dnorm(eta[row[i]], 1 / size[i])",
  logit = "y[i] ~ dnorm(eta[row[i]], 1 / size[i])",
  binomial = "zero[i] ~ dpois(size[i] * log(1 + exp(eta[row[i]])) - y[i] * eta[row[i]])",
  poisson = "y[i] ~ dpois(size[i] * exp(eta[row[i]]))",
  beta = "y[i] ~ dbeta((size[i] - 1) * ilogit(eta[row[i]]), (size[i] - 1) * ilogit(-eta[row[i]]))",
  betabinomial = "y[i] ~ dbetabin(odds * ilogit(eta[row[i]]), odds * ilogit(-eta[row[i]]), size[i])"
)

# The areas' effects are sampled in the eigenvectors of their covariance. `shifted` is the
# coefficients plus the effects' regression on x: the same model, in which the chain mixes faster.
JAGS_AREAS <- "
  sigma ~ dexp(sigma_rate)
  distance ~ dexp(phi_rate)
  phi <- interp.lin(distance, distances, phis)
  for (k in 1:length(eigenvalues)) { z[k] ~ dnorm(0, 1) }
  scores <- sigma * sqrt(1 - phi + phi * eigenvalues) * z
  shift <- regression %*% scores
  for (j in 1:length(x[1, ])) { shifted[j] ~ dnorm(shift[j], 1 / coef_variance) }
  level <- x %*% shifted + residual %*% scores"

JAGS_PERIODS <- "
  tau ~ dexp(tau_rate)
  kappa ~ dexp(kappa_rate)
  slope ~ dnorm(0, 1 / coef_variance)
  for (k in 1:length(second[1, ])) { bend[k] ~ dnorm(0, 1) }
  trend <- slope * times + tau * (second %*% bend)
  for (d in 1:length(eigenvalues)) {
    for (k in 1:length(first[1, ])) { step[d, k] ~ dnorm(0, 1) }
    eta[((d - 1) * length(times) + 1):(d * length(times))] <-
      level[d] + trend + kappa * (first %*% step[d, ])
  }"

# `x` has a row for each area. Observation i belongs to row[i] of eta, which runs through each
# area's periods in turn. `size` is the variance of a normal likelihood.
jags_model <- function(family, y, size, row, x, adjacent, prior,
                       periods = 1, span = periods, adapting = 1000) {
  spectrum <- eigen(bym2_covariance(adjacent), symmetric = TRUE)
  eigenvalues <- pmax(spectrum$values, 0)
  regression <- qr.solve(x, spectrum$vectors)
  data <- c(phi_prior(eigenvalues, prior$phi), list(
    y = y, size = size, row = row, x = x, eigenvalues = eigenvalues, regression = regression,
    residual = spectrum$vectors - x %*% regression, coef_variance = prior$coef_variance,
    sigma_rate = exponential_rate(prior$sigma)
  ))
  lines <- c(JAGS_AREAS, "for (i in 1:length(y)) {", JAGS_LIKELIHOODS[[family]], "}")
  if (periods > 1) {
    lines <- c(lines, JAGS_PERIODS)
    data <- c(data, list(
      first = walk_basis(periods, span, 1), second = walk_basis(periods, span, 2),
      times = seq_len(periods) - (span + 1) / 2,
      tau_rate = exponential_rate(prior$tau), kappa_rate = exponential_rate(prior$kappa)
    ))
  } else {
    lines <- c(lines, "eta <- level")
  }
  if (family == "binomial") data$zero <- 0 * y
  if (family == "betabinomial") {
    rjags::load.module("mix", quiet = TRUE)
    lines <- c(lines, "logit_rho ~ dnorm(0, 1 / 2.5)", "odds <- exp(-logit_rho)")
  }
  start <- list(shifted = rep(0, ncol(x)), .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
  text <- textConnection(c("model {", lines, "}"))
  on.exit(close(text))
  rjags::jags.model(text, data, start, n.adapt = adapting, quiet = TRUE)
}

# Each column's mean, standard deviation and quantiles, with Monte Carlo errors from 50 batches.
chain_summary <- function(draws) {
  describe <- function(rows) {
    apply(draws[rows, , drop = FALSE], 2, function(values) {
      c(mean(values), stats::sd(values), stats::quantile(values, c(0.025, 0.975), names = FALSE))
    })
  }
  rows <- seq_len(nrow(draws))
  batches <- simplify2array(lapply(split(rows, cut(rows, 50)), describe))
  both <- rbind(describe(rows), apply(batches, 1:2, stats::sd) / sqrt(50))
  statistics <- c("mean", "sd", "q025", "q975")
  stats::setNames(lapply(1:8, function(k) unname(both[k, ])), c(statistics, paste0("mcse_", statistics)))
}

# The posterior of every row's rate, and of each period's mean over the areas.
jags_posterior <- function(family, iterations, periods = 1, ...) {
  model <- jags_model(family, periods = periods, ...)
  eta <- t(rjags::jags.samples(model, "eta", iterations, progress.bar = "none")$eta[, , 1])
  rates <- switch(family, gaussian = eta, log = , poisson = exp(eta), stats::plogis(eta))
  areas <- ncol(rates) / periods
  averaging <- kronecker(matrix(1 / areas, areas), diag(periods))
  list(areas = chain_summary(rates), overall = chain_summary(rates %*% averaging))
}

# The same summaries of a stored run.
stored_posterior <- function(folder) {
  statistics <- c("mean", "sd", "q025", "q975")
  columns <- c(statistics, paste0("mcse_", statistics))
  areas <- utils::read.csv(file.path(folder, "areas.csv"))
  parameters <- utils::read.csv(file.path(folder, "parameters.csv"))
  list(
    areas = as.list(areas[columns]),
    overall = as.list(parameters[parameters$parameter == "mean_rate", columns])
  )
}

# hbsae integrates over the effects' variance, so sigma's exponential prior is restated for it.
hbsae_posterior <- function(y, vardir, x, sigma) {
  rate <- exponential_rate(sigma)
  names(y) <- names(vardir) <- rownames(x) <- seq_along(y)
  colnames(x) <- paste0("x", seq_len(ncol(x)))
  fit <- hbsae::fSAE.Area(
    y, vardir, x, prior = function(variance) exp(-rate * sqrt(variance)) / sqrt(variance),
    rel.int.tol = 1e-6, silent = TRUE
  )
  list(estimate = unname(hbsae::EST(fit)), mse = unname(hbsae::MSE(fit)))
}

# For the benchmarks: a short chain, and the seconds that it would take to reach 1,000 effective
# draws in every area. Compiling and adapting count once.
jags_seconds <- function(iterations, ...) {
  setup <- system.time(model <- jags_model(...))[["elapsed"]]
  sampling <- system.time(
    draws <- rjags::coda.samples(model, "eta", iterations, progress.bar = "none")
  )[["elapsed"]]
  list(extrapolated_seconds = setup + sampling * 1000 / min(coda::effectiveSize(draws)))
}
