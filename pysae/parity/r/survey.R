# Domain statistics from the survey package, with the arguments of pysae's direct_estimates.
survey_means <- function(y, dom, weights = NULL, strata = NULL, cluster = NULL, fpc = NULL,
                         replicates = NULL, lonely_psu = "fail", type = NULL, scale = NULL,
                         rscales = NULL, rho = NULL, mse = NULL, statistic = "mean",
                         denominator = NULL, probability = NULL, described = FALSE) {
  before <- options(survey.lonely.psu = lonely_psu, survey.adjust.domain.lonely = FALSE,
                    survey.ultimate.cluster = FALSE, survey.replicates.mse = FALSE)
  on.exit(options(before))
  loadNamespace("survey")
  records <- data.frame(y = y, dom = dom, x = if (is.null(denominator)) 1 else denominator)
  design <- if (is.null(replicates)) {
    survey::svydesign(ids = if (is.null(cluster)) ~1 else cluster, strata = strata, fpc = fpc,
                      weights = weights, data = records, nest = TRUE)
  } else {
    if (length(rscales) == 1) rscales <- rep(rscales, ncol(replicates))
    replicated <- function(...) {
      survey::svrepdesign(data = records, repweights = replicates, weights = weights, type = type,
                          scale = scale, rscales = rscales, rho = rho, ...)
    }
    # Without mse, the installed version of survey applies its own default.
    if (is.null(mse)) suppressMessages(replicated()) else replicated(mse = as.logical(mse))
  }
  complete <- stats::complete.cases(records)
  if (!all(complete)) design <- design[complete, ]
  counted <- if (is.null(weights)) complete else complete & weights > 0
  codes <- sort(unique(dom[counted]))
  # As svyby does, each domain is a subset of the design.
  each <- function(compute) {
    do.call(cbind, lapply(codes, function(code) compute(design[design$variables$dom %in% code, ])))
  }
  if (statistic %in% c("mean", "total", "ratio")) {
    found <- switch(statistic,
      mean = survey::svyby(~y, ~dom, design, survey::svymean),
      total = survey::svyby(~y, ~dom, design, survey::svytotal),
      ratio = survey::svyby(~y, ~dom, design, survey::svyratio, denominator = ~x))
    found <- found[found$dom %in% codes, ]
    found <- rbind(stats::coef(found), as.vector(survey::SE(found))^2)
  } else if (statistic == "quantile") {
    found <- each(function(part) survey_quantile(part, probability))
  } else {
    found <- each(function(part) survey_inequality(part, statistic))
  }
  result <- list(n = as.vector(table(dom[counted])), direct = unname(found[1, ]),
                 vardir = unname(found[2, ]))
  if (described && is.null(replicates)) {
    result$clusters <- as.vector(each(function(part) {
      length(unique(part$cluster[stats::weights(part) > 0, 1]))
    }))
    result$df <- as.vector(each(survey::degf))
  }
  if (described && is.null(replicates) && statistic %in% c("mean", "total")) {
    estimator <- if (statistic == "mean") survey::svymean else survey::svytotal
    deff <- as.vector(each(function(part) survey::deff(estimator(~y, part, deff = "replace"))))
    result$deff <- ifelse(is.finite(deff) & deff > 1e-20 & deff < 1e20, deff, NA_real_)
  }
  result
}

# A domain's quantile and Woodruff's variance.
survey_quantile <- function(part, probability) {
  weights <- stats::weights(part, "sampling")
  y <- part$variables$y[weights > 0]
  df <- if (inherits(part, "svyrep.design")) {
    min(length(y), ncol(part$repweights)) - 1
  } else {
    survey::degf(part)
  }
  df <- max(df, 1)
  lowest <- sum(weights[weights > 0][y == min(y)]) / sum(weights)
  # survey 4.1 skips the lowest value, even for a probability within that value's own share.
  rule <- function(x, w, p) if (p < lowest - 1e-14) min(y) else survey:::qrule_hf2(x, w, p)
  found <- survey::svyquantile(~y, part, probability, qrule = rule, df = df)$y
  if (is.finite(found[4])) return(c(found[1], found[4]^2))
  # The interval of the share passes 0 or 1, so survey has no answer. pysae cuts it there.
  part$variables$below <- as.numeric(part$variables$y <= found[1])
  share <- survey::svymean(~below, part)
  ends <- pmin(pmax(as.vector(stats::confint(share, df = df)), 0), 1)
  if (anyNA(ends) || diff(ends) < 1e-12) return(c(found[1], 0 * diff(ends)))
  width <- diff(sapply(ends, function(p) rule(y, weights[weights > 0], p)))
  c(found[1], (width / diff(ends))^2 * as.vector(stats::vcov(share)))
}

# A domain's Gini or Theil index, which survey lacks, from its definition. survey gives the
# variance: of the replicates, or of the total of the index's derivatives by the weights.
survey_inequality <- function(part, statistic) {
  y <- part$variables$y
  ranks <- order(y)
  index <- function(w, ...) {
    mean <- sum(w * y) / sum(w)
    if (statistic == "theil") return(sum((w * y / mean * log(y / mean))[y > 0]) / sum(w))
    # Each gap between neighbours separates every value below it from every value above.
    below <- cumsum(w[ranks])[-length(y)] / sum(w)
    sum(diff(y[ranks]) * below * (1 - below)) / mean
  }
  if (inherits(part, "svyrep.design")) {
    found <- survey::withReplicates(part, index)
    return(c(stats::coef(found), survey::SE(found)^2))
  }
  w <- stats::weights(part)
  # A complex step gives a derivative without the cancellation of a finite difference.
  step <- 1e-20 * sum(w)
  part$variables$slope <- vapply(seq_along(w), function(k) {
    Im(index(replace(w, k, w[k] + step * 1i))) / step
  }, 0)
  c(index(w), stats::vcov(survey::svytotal(~slope, part)))
}

# laeken's Gini and poverty rate by domain, as shares, and its poverty line.
laeken_indicators <- function(y, w, dom) {
  poverty <- laeken::arpr(y, weights = w, breakdown = factor(dom))
  gini <- laeken::gini(y, weights = w, breakdown = factor(dom))
  list(gini = gini$valueByStratum$value / 100, rate = poverty$valueByStratum$value / 100,
       line = unname(poverty$threshold))
}

# Weights, and domains' means, totals and ratios, after each of `steps` adjusts the design.
survey_calibrated <- function(data, steps, strata = NULL, cluster = NULL, fpc = NULL,
                              replicates = NULL, lonely_psu = "fail") {
  before <- options(survey.lonely.psu = lonely_psu, survey.adjust.domain.lonely = FALSE,
                    survey.ultimate.cluster = FALSE, survey.replicates.mse = FALSE)
  on.exit(options(before))
  loadNamespace("survey")
  named <- function(columns) if (!is.null(columns)) data[unlist(columns)]
  design <- if (is.null(replicates)) {
    survey::svydesign(ids = if (is.null(cluster)) ~1 else named(cluster), strata = named(strata),
                      fpc = named(fpc), weights = ~w, data = data, nest = TRUE)
  } else {
    survey::svrepdesign(data = data, repweights = named(replicates), weights = ~w,
                        type = "bootstrap")
  }
  for (step in steps) {
    formula <- stats::as.formula(step$formula)
    design <- switch(step$how,
      postStratify = survey::postStratify(design, formula, step$totals),
      rake = survey::rake(design, lapply(all.vars(formula), stats::reformulate),
                          unname(step$totals), control = list(maxit = 500, epsilon = 1e-13)),
      survey::calibrate(design, formula, unlist(step$totals), calfun = step$how, epsilon = 1e-13,
                        maxit = 100, compress = FALSE))
  }
  by_domain <- function(...) {
    found <- survey::svyby(~y, ~dom, design, ...)
    list(direct = unname(stats::coef(found)), vardir = as.vector(unlist(survey::SE(found)))^2)
  }
  list(weights = as.vector(stats::weights(design, "sampling")), mean = by_domain(survey::svymean),
       total = by_domain(survey::svytotal), ratio = by_domain(survey::svyratio, denominator = ~x))
}
