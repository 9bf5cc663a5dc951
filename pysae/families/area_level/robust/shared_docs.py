"""The descriptions that the docstrings of the robust functions and methods share."""

ROBUST_DOCS = {
    "object": "A robust fit, as rfh returns it.",
    "y": "The direct estimates. A missing one marks an unsampled area.",
    "x": "The design matrix, with a row for each direct estimate and any intercept as a column.",
    "samplingVar": "The sampling variances of the direct estimates: a vector, or with a formula "
    'also a column name or an expression such as "SD^2".',
    "W": "The proximity matrix, whose rows should sum to 1: a dense or sparse matrix, a labelled "
    "frame, a table of neighbouring pairs, a GeoDataFrame, libpysal's weights, or a file's path.",
    "nTime": "The number of periods. Each area has that many consecutive rows, in order of time.",
    "x0Var": "Where R's iteration starts for the variance parameters: any correlations, spatial "
    "before temporal, and then the variances in that order.",
    "controls": "By name: k, the number of standard deviations at which residuals are clipped "
    "(1.345); K, the mean square of a clipped normal; x0Coef, x0Var and x0Re, where R's iteration "
    "starts; tol or convCrit, its stopping rule; maxIter, maxIterParam and maxIterRe, its limits; "
    'and solver, "r" for R\'s digits or "exact" to solve the equations in any units.',
    "c": "reblupbc is kept within this many standard errors of the direct estimate.",
    "predictors": 'type: One or several of "linear", the regression part; "reblup", the robust '
    'predictor; and "reblupbc", its bias-corrected form.',
    "newdata": "A table of new areas, with the formula's covariates. It may also be given in the "
    "place of type. A DataWarning says when one of them was in the fit.",
    "prediction": "The columns re and direct, and one for each predictor, on the data's index. For "
    "newdata: estimate, mse, cv, lower and upper, on its index.",
    "mse_types": 'type: One or several of "pseudo", the pseudo-linear MSE; "boot", a parametric '
    'bootstrap; and "integrated", which averages over the variance parameters.',
    "predType": 'One or several of the predictors "reblup", "reblupbc" and "linear". The last has '
    "no MSE.",
    "mse_table": "direct, each predictor, samplingVar, and the MSEs: a column named after each "
    "type for reblup, and one with bc added for reblupbc. The table's plot() draws the CVs.",
    "matV": "The variance() of the fit whose variances the samples are drawn with. By default it "
    "is this fit's.",
    "sample_count": "B: The number of samples. By default there is one.",
    "kept_fields": "filter: The names of the fields to keep of each refit. By default all are.",
    "postProcessing": "A function that each refit goes through before it is kept.",
    "refits": "A list of B robust fits, or without B a single one. Each has the field trueY, the "
    "values that its sample estimates.",
    "equation_names": 'filter: One or several of "beta", "delta" and "re": the equations of the '
    "coefficients, of the variance parameters and of the random effects.",
    "revision": 'formula: A new formula, where a dot stands for the old side, as in ". ~ . + z".',
    "changes": "Any of rfh's arguments by name, such as k, data or correlation; W or nTime for the "
    "present correlation; or y and x.",
    "robust_fit": "A robust fit. Its coefficients, variance, re (the random effects), reblup (the "
    "estimates), fitted and residuals are R's fields. It also has convergence, solver, estcoef and "
    "robustness_weights, and the methods predict, mse, bootstrap, score, weights and update.",
}
