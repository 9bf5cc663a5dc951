# emdi's ebp, from plain arguments. `corrections` is as in emdi.R, and `settled` runs nlme until it
# settles. The result keeps only what is compared.

emdi_ebp <- function(..., threshold = NULL, custom_indicator = NULL, corrections = NULL, settled = FALSE) {
  # emdi looks at its functions' parameters, and a function from Python takes one vector.
  line <- if (is.function(threshold)) function(y) threshold(y) else threshold
  customs <- lapply(custom_indicator, function(packed) {
    force(packed)
    function(y, pop_weights, threshold) packed(c(threshold, y, pop_weights))
  })
  ebp <- emdi::ebp
  if (length(corrections) || settled) {
    scope <- corrected_emdi(NULL)
    for (name in corrections) ebp_corrections[[name]](scope)
    if (settled) settle_nlme(scope)
    ebp <- scope$ebp
  }
  found <- ebp(..., threshold = line, custom_indicator = if (length(customs)) customs)
  fit <- found$model
  list(
    ind = found$ind,
    MSE = found$MSE,
    transform_param = found$transform_param,
    framework = found$framework[c("N_dom_unobs", "N_dom_smp", "N_smp", "N_pop")],
    model = list(
      coefficients = list(fixed = nlme::fixef(fit), random = nlme::ranef(fit)),
      sigma = fit$sigma,
      refvar = nlme::getVarCov(fit)[1, 1],
      logLik = fit$logLik,
      coefficients_weighted = fit[["coefficients_weighted"]]
    )
  )
}

# A copy of a function that finds these objects before any others of their names.
seeing <- function(f, ...) `environment<-`(f, list2env(list(...), parent = environment(f)))

ebp_corrections <- list(
  # The second draw is of the unsampled domains' unit errors. It gets the first one's deviation.
  doubled = function(scope) {
    stock <- scope$superpopulation
    scope$superpopulation <- function(...) {
      deviations <- NULL
      seeing(stock, rnorm = function(n, mean, sd) {
        deviations <<- c(deviations, sd)
        stats::rnorm(n, mean, if (length(deviations) == 2) deviations[1] else sd)
      })(...)
    }
  },
  # with_exact_ties is in emdi_direct.R.
  quantiles = function(scope) scope$wtd.quantile <- with_exact_ties(scope$wtd.quantile),
  # One weight makes a matrix of one cell, and not an identity matrix of that size.
  single = function(scope) {
    scope$model_par <- seeing(scope$model_par, diag = function(x) base::diag(x, length(x)))
  },
  # Each census unit draws from about 200 residuals: those at the nearest fitted value and their
  # neighbours, in whole ties, ranked by fitted value and then by size.
  tied = function(scope) {
    stock <- scope$superpopulation_wild
    scope$superpopulation_wild <- function(..., res_s, fitted_s) {
      sorted <- sort(fitted_s)
      tie <- findInterval(fitted_s, sorted[c(TRUE, diff(sorted) > 1e-12 * max(abs(sorted)))])
      ranked <- order(tie, abs(res_s - mean(res_s)))
      from_pool <- function(distances) {
        own <- which(tie[ranked] == tie[base::which.min(distances)])
        reach <- max(200 - length(own), 0) %/% 2
        near <- max(min(own) - reach, 1):min(max(own) + reach, length(tie))
        pool <- ranked[tie[ranked] %in% tie[ranked[near]]]
        pool[ceiling(pnorm(rnorm(1)) * length(pool))]
      }
      seeing(stock, which.min = from_pool)(..., res_s = res_s, fitted_s = fitted_s)
    }
  },
  # The census gets the survey's levels, contrasts, centres and knots.
  design = function(scope) {
    stock <- scope$gen_model
    scope$gen_model <- function(fixed, framework, ...) {
      survey <- model.frame(fixed, framework$smp_data)
      layout <- terms(survey)
      contrasts <- attr(model.matrix(layout, survey), "contrasts")
      seeing(stock, model.matrix = function(fixed, census) {
        census <- model.frame(layout, census, xlev = .getXlevels(layout, survey))
        stats::model.matrix(layout, census, contrasts)
      })(fixed = fixed, framework = framework, ...)
    }
  }
)

# lme starts with EM steps, and its optimiser stops once the likelihood is flat to 1e-10. Enough
# EM steps reach the maximum itself.
settled_lme <- function(..., random) {
  fit <- function(random, steps, more = 50) {
    control <- nlme::lmeControl(niterEM = steps, msMaxIter = more, returnObject = TRUE, apVar = FALSE)
    do.call(nlme::lme, list(..., random = random, control = control))
  }
  found <- fit(random, 1000)
  effects <- found$modelStruct$reStruct
  ratio <- as.matrix(effects[[1]])
  if (ratio * found$dims$N / found$dims$ngrps[1] > 0.3) return(found)
  # The steps are short for a small variance, and never reach zero.
  effects[[1]] <- nlme::pdLogChol(0 * ratio + 1e-30, ~1)
  at_zero <- fit(effects, 0, 0)
  found <- fit(random, 20000)
  if (at_zero$logLik >= found$logLik) at_zero else found
}

# emdi also reads the variance from VarCorr's text, which has only 7 digits.
settle_nlme <- function(scope) {
  scope$lme <- settled_lme
  scope$`::` <- function(package, name) {
    if (substitute(name) == "lme") return(settled_lme)
    if (substitute(name) == "VarCorr") return(nlme::getVarCov)
    getExportedValue(as.character(substitute(package)), as.character(substitute(name)))
  }
}
