"""The passages that the docstrings of the area-level estimators share."""

AREA_DOCS = {
    "fit_fields": "`fit` also has convergence, iterations, solver, estcoef (the coefficients with "
    "their standard errors), vcov and goodness (the log-likelihood and information criteria).",
    "area_methods": "The result also has `synthetic`, `random_effects`, `shrinkage`, "
    "`predict(newdata)`, `blup(varcomp)` and `confint()`.",
}
