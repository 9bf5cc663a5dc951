# emdi's fh, from plain arguments. Each name in `corrections` wraps or replaces one of its inner
# functions, so that a known defect gives the right value and everything else is emdi's own.

emdi_fh <- function(fixed, vardir, combined_data, inputs = list(), corrections = NULL, Ci = NULL, ...) {
  fixed <- formula(terms(fixed, data = combined_data))
  inputs$..pysae.vardir <- vardir
  combined_data[names(inputs)] <- inputs
  if (!is.null(Ci)) {
    # It arrives with a column for each area.
    Ci <- array(Ci, c(sqrt(nrow(Ci)), sqrt(nrow(Ci)), ncol(Ci)))
    if ("alignment" %in% corrections) Ci <- Ci[, , !is.na(combined_data[[all.vars(fixed)[1]]]), drop = FALSE]
  }
  fh <- if (is.null(corrections)) emdi::fh else corrected_emdi(corrections)$fh
  fit <- fh(fixed, "..pysae.vardir", combined_data, Ci = Ci, ...)
  fit$framework[c("combined_data", "W", "Ci")] <- NULL
  fit
}

corrected_emdi <- function(corrections) {
  emdi <- asNamespace("emdi")
  scope <- new.env(parent = emdi)
  for (name in ls(emdi)) {
    if (is.function(emdi[[name]])) scope[[name]] <- `environment<-`(emdi[[name]], scope)
  }
  for (name in corrections) emdi_corrections[[name]](scope)
  scope
}

emdi_corrections <- list(
  # The same integrand, around its peak. An angle past pi/2 stands for a rate of 1.
  expectation = function(scope) {
    scope$integrate <- function(f, lower, upper, ...) {
      area <- parent.frame()
      deviation <- sqrt(c(area$var_dri, area$Var_dri))
      ends <- pmin(pmax(area$mu_dri + c(-12, 12) * deviation, lower), upper)
      within <- stats::integrate(f, ends[1], ends[2], ..., rel.tol = 1e-12)$value
      list(value = within + pnorm(upper, area$mu_dri, deviation, lower.tail = FALSE))
    }
  },
  # An angle outside 0 to pi/2 stands for the nearer end.
  folding = function(scope) scope$sin <- function(x) base::sin(pmin(pmax(x, 0), pi / 2)),
  # One more factor of the derivative of sin^2.
  derivative = function(scope) {
    stock <- scope$arcsin_mse
    scope$arcsin_mse <- function(..., eblup) {
      found <- stock(..., eblup = eblup)
      found$mse_backtransformed <- found$mse_backtransformed * sin(2 * eblup$eblup_data$FH)
      found
    }
  },
  # The MSE without a bias term lies midway between the two signs.
  bias = function(scope) {
    stock <- scope$datta_lahiri
    scope$datta_lahiri <- function(...) {
      found <- stock(...)
      unsampled <- found$Out == 1
      found$FH[unsampled] <- (2 * scope$prasad_rao(...)$FH - found$FH)[unsampled]
      found
    }
  },
  # saeRobust's fit gets the caller's k.
  tuning = function(scope) {
    scope$`::` <- function(package, name) {
      found <- getExportedValue(as.character(substitute(package)), as.character(substitute(name)))
      if (substitute(name) != "rfh") return(found)
      k <- parent.frame()$k
      function(...) do.call(found, list(..., k = k))
    }
  },
  # saeRobust draws a sample's effects and then its errors. The effects come from the same normals
  # as pysae's.
  draws = function(scope) {
    stock <- scope$robustboot
    scope$robustboot <- function(..., eblup) {
      fit <- eblup$eblupobject
      root <- sqrt(fit$variance[[2]]) * solve(diag(nrow(fit$W)) - fit$variance[[1]] * fit$W)
      original <- MASS::mvrnorm
      calls <- 0
      utils::assignInNamespace("mvrnorm", ns = "MASS", function(n, mu, Sigma) {
        calls <<- calls + 1
        if (calls %% 2) as.vector(root %*% rnorm(length(mu))) else original(n, mu, Sigma)
      })
      on.exit(utils::assignInNamespace("mvrnorm", original, "MASS"))
      stock(..., eblup = eblup)
    }
  },
  # A true inverse, which drops no direction of the design.
  inverse = function(scope) scope$ginv <- function(x) solve(x, tol = 0),
  # emdi_fh passes the sampled areas' matrices alone, which emdi's check of sizes would refuse.
  alignment = function(scope) scope$fh_check <- function(...) NULL
)
