"""The options that the command line takes otherwise than Python does, and its own.

Any other parameter of an estimator becomes an option of its name, with its docstring's text.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Option:
    help: str
    type: Any = str
    required: bool = False
    multiple: bool = False
    alias: str | None = None
    """Another spelling on the command line."""
    argument: str | None = None
    """The function's name for it, where that is not its key."""
    is_table: bool = False
    """Whether it names a file or a data set that is loaded for the function."""
    choices: tuple[str, ...] = ()
    """The words that it takes, in any letter case."""


_VARIANCES = 'The sampling variances: a column, or an expression such as "SD^2".'
_NEIGHBOURS = "A file of neighbours: a map, a matrix, an edge list, GAL, GWT, or R's nb or listw."

PYTHON_ONLY = ("data", "client", "theta_iter", "K", "x0Coef", "x0Var", "x0Re", "convCrit")
"""The parameters without an option. The data are the command's argument."""

SPECIAL = {
    "formula": Option('An R formula, such as "y ~ x + as.factor(g)".', required=True),
    "fixed": Option(
        'An R formula, such as "y ~ x + as.factor(g)".', required=True, alias="formula"
    ),
    "interval": Option("The least and the greatest variance to consider, as in 0,0.5."),
    "two_counts": Option(
        "The bootstrap samples for the MSE, then for the criteria, as in 50,0.", argument="B"
    ),
    "lambda_interval": Option("The least and the greatest lambda, as in 0,1.", argument="interval"),
    "pop_data": Option(
        "The census: a TABLE, or a Parquet file or folder.", required=True, is_table=True
    ),
    "L": Option("The number of simulated populations (50), or exact."),
    "seed": Option(
        "Draw what R draws after set.seed() with this number (123). With none, the draws are new "
        "on each run, and workers can always share them."
    ),
    "own_rng": Option("Seed the draws with this number.", int, alias="seed", argument="rng"),
    "plain_rng": Option("The same as --seed.", int, argument="rng"),
    "corMatrix": Option(_NEIGHBOURS),
    "Ci": Option("A .npy file with the (coefficients, coefficients, areas) error covariances."),
    "formulas": Option(
        "A target's R formula. Repeat it for each target.",
        required=True,
        multiple=True,
        alias="formula",
    ),
    "vardir": Option(_VARIANCES, required=True),
    "vardirs": Option(
        "A target's sampling variances. Repeat it for each target.",
        required=True,
        multiple=True,
        argument="vardir",
    ),
    "covdir": Option(
        "A pair's sampling covariances. Repeat it for 1-2, 1-3, ..., 2-3.", multiple=True
    ),
    "rng": Option("Draw what R draws after set.seed() with this number.", int, alias="seed"),
    "progress": Option("Show progress on stderr even when that is not a terminal.", bool),
    "proxmat": Option(_NEIGHBOURS, required=True),
    "samplingVar": Option(_VARIANCES, required=True, alias="vardir"),
    "W": Option(f"{_NEIGHBOURS} It adds spatial correlation.", alias="proxmat"),
    "nTime": Option("The periods in each area's consecutive rows. It adds AR(1) effects.", int),
    "predType": Option(
        "The predictor that --out writes: reblup (the default) or reblupbc.",
        choices=("reblup", "reblupbc"),
    ),
    "cluster": Option("The column of the clusters. Repeat it for each stage.", multiple=True),
    "fpc": Option(
        "The column of each stratum's number of clusters in the population, or of its sampling "
        "fraction. Repeat it for each stage.",
        multiple=True,
    ),
    "rscales": Option("A factor for every replicate, or repeat it for each.", float, multiple=True),
    "selectdom": Option("The codes to estimate, separated by commas; by default the sampled ones."),
    "Xnonsample": Option(
        "The unsampled units: a TABLE, or a Parquet file or folder.", required=True, is_table=True
    ),
    "MC": Option("The number of simulated populations (100), or exact."),
    "indicator": Option(
        'mean, median, gini, qsr, "quantile(P)" or "fgt(LINE, ALPHA)". Repeat it for several.',
        required=True,
        multiple=True,
    ),
}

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
        "NAME:GROUP=NUMBER, or a file of the groups with a column named after each.",
        multiple=True,
    ),
    "share": Option(
        "Each area's part of the population, or of its group's: a column, or FILE:CODE,COLUMN."
    ),
    "by": Option("Each area's group for --benchmark: a column, or FILE:CODE,COLUMN."),
    "benchmark_type": Option("How the gap is shared out: ratio (the default), difference or mse."),
}
DIAGNOSIS = {
    "no_refit": Option("Take the one-step approximation instead of refitting.", bool),
    "table": Option(
        "What --out writes: domains (the default), observations, dfbeta, dftheta, vif, r_squared, "
        "normality, moran or brown."
    ),
}
