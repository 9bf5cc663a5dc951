# emdi's weighted quantiles, but a share that meets a probability to within rounding is a tie, and
# a unit with no weight is not one of its two sides.
with_exact_ties <- function(stock) {
  force(stock)
  function(x, weights, probs) {
    found <- stock(x, weights, probs)
    counted <- which(weights > 0)
    counted <- counted[order(x[counted])]
    reached <- cumsum(weights[counted]) / sum(weights)
    for (i in seq_along(probs)) {
      tied <- which(abs(reached - probs[i]) <= 1e-14)
      if (length(tied)) found[i] <- mean(x[counted[c(min(tied), max(tied) + 1)]])
    }
    found
  }
}

# boot gets the strata, which emdi leaves out.
with_strata <- function(stock) {
  force(stock)
  function(..., domain) stock(..., strata = factor(domain), domain = domain)
}

# emdi's direct. `corrections` may name "quantiles" and "strata"; without them it is stock emdi.
emdi_direct <- function(records, variables = NULL, var = FALSE, corrections = NULL, ...) {
  space <- asNamespace("emdi")
  stock <- mget(c("clusterBoot2", "wtd.quantile"), space)
  install <- function(functions) {
    for (name in names(functions)) {
      unlockBinding(name, space)
      assign(name, functions[[name]], space)
      lockBinding(name, space)
    }
  }
  on.exit(install(stock))
  if ("strata" %in% corrections) install(list(clusterBoot2 = with_strata(stock$clusterBoot2)))
  if ("quantiles" %in% corrections) install(list(wtd.quantile = with_exact_ties(stock$wtd.quantile)))
  records$domain <- sprintf("%09d", as.integer(records$domain))
  found <- emdi::direct(
    "y", records, "domain", weights = "w", design = "stratum", var = as.logical(var),
    X_calib = if (!is.null(variables)) as.matrix(variables), ...
  )
  lapply(Filter(Negate(is.null), found[c("ind", "MSE")]), function(table) as.list(table[-1]))
}
