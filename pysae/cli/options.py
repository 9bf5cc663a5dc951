"""The options that the command line takes otherwise than Python does, and its own.

Any other parameter of an estimator becomes an option of its name, with its docstring's text, unless
the estimator declares another.
"""

from pysae.core.usage import NEIGHBOURS, VARIANCES, Option

PYTHON_ONLY = ("data", "client")
"""The parameters without an option. The data are the command's argument."""

_FORMULA = 'An R formula, such as "y ~ x + as.factor(g)".'
SHARED = {
    "formula": Option(_FORMULA, required=True),
    "fixed": Option(_FORMULA, required=True, alias="formula"),
    "vardir": Option(VARIANCES, required=True),
    "proxmat": Option(NEIGHBOURS, required=True),
    "selectdom": Option("The codes to estimate, separated by commas; by default the sampled ones."),
    "seed": Option(
        "Draw what R draws after set.seed() with this number (123). With none, the draws are new "
        "on each run, and workers can always share them."
    ),
    "rng": Option("Draw what R draws after set.seed() with this number.", int, alias="seed"),
    "progress": Option("Show progress on stderr even when that is not a terminal.", bool),
}
"""The options for parameters that several families have. A declaration's `flags` come first."""
RNG_BESIDE_SEED = Option("The same as --seed.", int)

DESIGN = {
    "weights": Option("The column of the sampling weights."),
    "strata": Option("The column of the strata."),
    "cluster": Option("The column of the clusters. Repeat it for each stage.", multiple=True),
    "fpc": Option(
        "The column of each stratum's number of clusters in the population, or of its sampling "
        "fraction. Repeat it for each stage.",
        multiple=True,
    ),
    "lonely_psu": Option(
        "What a stratum with one cluster adds to a variance: fail (the default), remove, "
        "certainty, adjust or average."
    ),
    "replicates": Option(
        "A regular expression that matches the columns of whole replicate weights, in place of "
        "--strata, --cluster and --fpc."
    ),
    "type": Option(
        "The kind of replicates: BRR, Fay, JK1, JK2, JKn, bootstrap, ACS, successive-difference "
        "or other."
    ),
    "scale": Option("The factor of the replicates' sum of squares; by default the type's.", float),
    "rscales": Option("A factor for every replicate, or repeat it for each.", float, multiple=True),
    "rho": Option("Fay's coefficient, from 0 to below 1, which --type Fay needs.", float),
    "replicate_mse": Option(
        "Measure replicates from the estimate, and not from their own mean.", bool, alias="mse"
    ),
    "household_size": Option(
        "The column of the number of people in each record, so that estimates count people.",
        alias="size",
    ),
    "calibrate": Option('Calibrate the weights on these terms, such as "~ region + sex".'),
    "calibrate_totals": Option(
        "The known totals for --calibrate: a TABLE with a column for each factor, and one of "
        "counts. Repeat it for each margin.",
        multiple=True,
        is_table=True,
    ),
    "calibrate_method": Option(
        "How --calibrate moves the weights: linear (the default) or raking."
    ),
}
"""The options of every command that takes survey records. One loses its alias on a command that
has an option of that spelling already."""

READING = {
    "sep": Option("The separator of a text file; tab for tabs."),
    "decimal": Option("The decimal mark: . or ,"),
    "encoding": Option("The code page of a text file, such as cp1250."),
    "sheet": Option(
        "The sheet of a workbook, the object in an .RData file, or the file in an archive."
    ),
    "header": Option("The number of DATA's line with the column names; 0 if there is none.", int),
    "skip": Option(
        "The number of a line of DATA to leave out. It can be repeated.", int, multiple=True
    ),
    "na_values": Option("Another mark for a missing value. It can be repeated.", multiple=True),
    "text": Option("A column of DATA to keep as text. It can be repeated.", multiple=True),
    "numbers": Option("Read labelled Stata, SPSS and SAS columns as their numbers.", bool),
    "totals": Option("Keep the rows of totals, subtotals and column numbers.", bool),
}
OUTPUT = {
    "label": Option(
        "The column that names the rows of DATA. Where they are areas, it names those in the "
        "output, and in a file of neighbours if there is no --area."
    ),
    "out": Option(
        "Write the table to this .csv, .tsv, .xlsx, .parquet or .json file; - prints only it, as "
        "CSV."
    ),
    "cv_flags": Option(
        "Two CVs, as fractions, above which --out FILE.xlsx marks an estimate for caution and as "
        "unreliable (0.2,0.3)."
    ),
    "save": Option("Save the result to this file, for --compare."),
    "compare": Option("Compare with a file from --save or from R's saveRDS."),
    "tolerance": Option("The largest relative gap that --compare and --crosscheck accept.", float),
}
CROSSCHECK = {"crosscheck": Option("Make the same call in R, and compare.", bool)}
REPORT = {
    "report": Option("Write an HTML report to this file."),
    "cv_threshold": Option(
        "The report counts the estimates whose CV is above this fraction (0.2).", float
    ),
}
SELECTION = {
    "step": Option("Choose the covariates stepwise by this criterion, such as AIC."),
    "scope": Option('The largest model that --step may reach, such as "~ . + z".'),
    "keep": Option('The terms that --step must keep, such as "~ x".'),
    "direction": Option("Where --step may go: both, backward or forward."),
}
BENCHMARK = {
    "benchmark": Option(
        "The mean or rate that the estimates must add up to. With --by, GROUP=NUMBER for each "
        "group, or a file of groups and numbers. Of several targets or indicators, NAME=NUMBER, "
        "NAME:GROUP=NUMBER, or a file of the groups with a column named after each. A file "
        "from direct_estimates on the same survey gives the targets with their errors.",
        multiple=True,
    ),
    "target_variance": Option(
        "The variance of a --benchmark from another source, in the same forms. 0 means exact.",
        multiple=True,
    ),
    "share": Option(
        "Each area's part of the population, or of its group's: a column, or FILE:CODE,COLUMN."
    ),
    "by": Option("Each area's group for --benchmark: a column, or FILE:CODE,COLUMN."),
    "benchmark_type": Option("How the gap is shared out: ratio (the default), difference or mse."),
}
COMPARING = {
    "aggregate": Option(
        "Add the areas up, after any --benchmark, to the groups of a column or of "
        "FILE:CODE,COLUMN, or with all to the whole. Repeat it to cross columns.",
        multiple=True,
    ),
    "aggregate_size": Option(
        "Each area's number of people or units: a column, FILE:CODE,COLUMN, or 1 to count all "
        "alike. A model that has read a census knows them."
    ),
    "aggregate_total": Option("Give each group's total, in place of its mean.", bool),
    "ranks": Option("Add each row's rank, from the lowest, and its 90% interval to --out.", bool),
    "exceeds": Option(
        "Add to --out the probability that each true value is above this number, column or "
        "FILE:CODE,COLUMN. Of several targets or indicators, NAME=VALUE for each.",
        multiple=True,
    ),
}
DIAGNOSIS = {
    "no_refit": Option("Take the one-step approximation instead of refitting.", bool),
    "table": Option(
        "What --out writes: domains (the default), observations, dfbeta, dftheta, vif, r_squared, "
        "normality, moran or brown."
    ),
}
