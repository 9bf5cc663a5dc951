"""The descriptions of the parameters that many public functions share.

A function that has one of these parameters, and does not describe it itself, gets this text.
"""

COMMON = {
    "formula": 'An R formula as text, such as "y ~ x + as.factor(g)". Its response holds the '
    "direct estimates. A row whose response is missing is an unsampled area: it takes no part in "
    "the fit, and is estimated from the model.",
    "vardir": "The sampling variances of the direct estimates, not their standard errors: a "
    'column name, an expression such as "SD^2", or a vector. They may be missing in unsampled '
    "areas.",
    "data": "The table that holds the variables: a pandas or Polars frame, or a mapping from "
    "names to vectors. Without it, names are the caller's variables, as in R.",
    "dom": "Each row's domain code, as a column name or a vector.",
    "method": 'How the variance parameters are estimated: "REML" or "ML".',
    "MAXITER": "The most iterations that a solver may take.",
    "PRECISION": "The relative change in the parameters at which R's iteration stops.",
    "solver": "\"r\" takes R's steps and gives R's digits, and falls back to a safeguarded solver "
    'with a warning where R has no answer. "exact" always reaches the constrained optimum.',
    "mse_type": '"analytical" for the second-order formula; or "integrated", which averages over '
    "the variance parameters and still holds with few areas or a variance near zero. Where R has "
    "no number and the formula's is implausible, the integrated MSE takes its place, with a "
    "warning.",
    "B": "The number of bootstrap samples.",
    "rng": "A whole number, to draw what R draws after set.seed() with it; or a "
    "numpy.random.Generator, which is faster. By default the stream that set_seed started, and "
    "otherwise fresh NumPy draws.",
    "n_jobs": "The number of processes that share the work, or -1 for every core. Results do not "
    "depend on it.",
    "client": "A dask.distributed.Client that does the work in place of n_jobs. Results do not "
    "depend on it.",
    "progress": "Whether to show a progress bar. By default one appears in a terminal, once the "
    "work has taken a second.",
    "proxmat": "The proximity matrix W, whose rows should sum to 1: a dense or sparse matrix, a "
    "labelled frame, a table of neighbouring pairs, a GeoDataFrame, libpysal's weights, or the "
    "path of a file that holds one of those.",
    "level": "The confidence level of the intervals, between 0 and 1.",
    "ax": "The Matplotlib axes to draw on, one for each panel. By default a new figure is made.",
    "where": "Keeps the rows of the table that have these values, as in {'year': 2024}. Of "
    "several targets or indicators, the first is kept unless this names another.",
}

PASSAGES = {
    "common_methods": "Every result has `to_frame()`, a table with a row for each area; "
    "`summary()`, `plot()`, `choropleth(map)`, `write(path)`, `report(path)` and "
    "`benchmark(target, share)`; and `warnings`. One with MSEs also has `cv` and "
    "`interval(level)`.",
    "input_error": "InputError: An argument or the data cannot be used. The message names the "
    "argument, the column, the first offending rows and the remedy.",
    "sae_methodology": "Molina, I. and Marhuenda, Y. (2015). R package sae: Methodology. A "
    "vignette of sae 1.3.",
    "three_fold_paper": "Marcis, L., Morales, D., Pagliarella, M. C. and Salvatore, R. (2023). "
    "Three-fold Fay-Herriot model for small area estimation and its diagnostics.",
    "robust_thesis": "Warnholz, S. (2016). Robust Extensions of the Fay Herriot Model in Small "
    "Area Estimation. Draft 0.3 of the thesis.",
}
"""Text that a docstring includes with a line such as {input_error}."""
