# emdi's direct, with the strata handed on to boot, which emdi leaves out.
emdi_direct <- function(records, variables = NULL, var = FALSE, ...) {
  space <- asNamespace("emdi")
  original <- space$clusterBoot2
  install <- function(f) {
    unlockBinding("clusterBoot2", space)
    assign("clusterBoot2", f, space)
    lockBinding("clusterBoot2", space)
  }
  install(function(..., domain) original(..., strata = factor(domain), domain = domain))
  on.exit(install(original))
  records$domain <- sprintf("%09d", as.integer(records$domain))
  found <- emdi::direct(
    "y", records, "domain", weights = "w", design = "stratum", var = as.logical(var),
    X_calib = if (!is.null(variables)) as.matrix(variables), ...
  )
  lapply(Filter(Negate(is.null), found[c("ind", "MSE")]), function(table) as.list(table[-1]))
}
