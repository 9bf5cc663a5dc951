# Domain means from the survey package, with the arguments of pysae's direct_estimates.
survey_means <- function(y, dom, weights = NULL, strata = NULL, cluster = NULL, fpc = NULL,
                         replicates = NULL, lonely_psu = "fail", type = NULL, scale = NULL,
                         rscales = NULL, rho = NULL, mse = NULL) {
  before <- options(survey.lonely.psu = lonely_psu, survey.adjust.domain.lonely = FALSE,
                    survey.ultimate.cluster = FALSE, survey.replicates.mse = FALSE)
  on.exit(options(before))
  loadNamespace("survey")
  records <- data.frame(y = y, dom = dom)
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
  complete <- !is.na(y) & !is.na(dom)
  if (!all(complete)) design <- design[complete, ]
  found <- survey::svyby(~y, ~dom, design, survey::svymean)
  counted <- if (is.null(weights)) complete else complete & weights > 0
  found <- found[found$dom %in% dom[counted], ]
  list(n = as.vector(table(dom[counted])), direct = found$y,
       vardir = as.vector(survey::SE(found))^2)
}
