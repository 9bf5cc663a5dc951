"""The commands and their options. Each option is the function's argument of the same name."""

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


@dataclass(frozen=True)
class Command:
    summary: str
    arguments: str
    """The keys of its options, separated by spaces."""
    example: str
    has_model: bool = True


_VARIANCES = 'The sampling variances: a column, or an expression such as "SD^2".'
_NEIGHBOURS = "A file of neighbours: a matrix, an edge list or a GAL file."

OPTIONS = {
    "formula": Option('An R formula, such as "y ~ x + as.factor(g)".', required=True),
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
    "method": Option("REML (the default) or ML; the plain model also takes FH."),
    "MAXITER": Option("The most iterations (100).", int),
    "PRECISION": Option("The relative change at which R's iteration stops (0.0001).", float),
    "solver": Option("r for R's digits (the default), or exact for the constrained optimum."),
    "B": Option("The number of bootstrap samples.", int),
    "rng": Option("Draw what R draws after set.seed() with this number.", int, alias="seed"),
    "n_jobs": Option("The number of processes; -1 for every core.", int),
    "progress": Option("Show progress on stderr even when that is not a terminal.", bool),
    # Space and time
    "proxmat": Option(_NEIGHBOURS, required=True),
    "area": Option("The column of area codes, to match the neighbours by label."),
    "dom": Option("The column of domain codes.", required=True),
    "subdom": Option("The column of subdomain codes.", required=True),
    "time": Option("The column of periods."),
    "D": Option("The number of areas, if --area and --time are not given.", int),
    "T": Option("The number of periods, if --area and --time are not given.", int),
    "model": Option("The time effects: ST or S with neighbours, and otherwise indep or AR1."),
    **{
        f"{name}_start": Option(f"Where R's iteration starts for {name}.", float)
        for name in ("sigma21", "rho1", "sigma22", "rho2")
    },
    # Robust fits
    "samplingVar": Option(_VARIANCES, required=True, alias="vardir"),
    "W": Option(f"{_NEIGHBOURS} It adds spatial correlation.", alias="proxmat"),
    "nTime": Option("The periods in each area's consecutive rows. It adds AR(1) effects.", int),
    "k": Option("Clip residuals at this many standard deviations (1.345).", float),
    "tol": Option("The change at which R's iteration stops (1e-6).", float),
    "maxIter": Option("The most iterations (100).", int),
    "maxIterParam": Option("The most iterations for each block of parameters (10).", int),
    "maxIterRe": Option("The most iterations for the random effects (100).", int),
    "predType": Option("The predictor that --out writes: reblup (the default) or reblupbc."),
    # Unit-level data
    "y": Option("The column to average.", required=True),
    "sweight": Option("The column of sampling weights."),
    "ps": Option("The column of post-strata.", required=True),
    "replace": Option("The sample was drawn with replacement.", bool),
    "domsize": Option("A TABLE of domain codes and population sizes."),
    "domsizebyps": Option(
        "A TABLE of domain codes and a count for each post-stratum.", required=True
    ),
    "direct": Option("A TABLE of domain codes and direct estimates.", required=True),
    "synthetic": Option("A TABLE of domain codes and synthetic estimates.", required=True),
    "delta": Option(
        "The share of a domain's size at which its direct estimate stands alone (1).", float
    ),
    "selectdom": Option("The codes to estimate, separated by commas; by default the sampled ones."),
    "meanxpop": Option(
        "A TABLE of domain codes and the covariates' population means.", required=True
    ),
    "popnsize": Option("A TABLE of domain codes and population sizes.", required=True),
    "Xnonsample": Option(
        "The unsampled units: a TABLE, or a Parquet file or folder.", required=True
    ),
    "MC": Option("The number of simulated populations (100), or exact."),
    "transform": Option("BoxCox (the default) or power."),
    "lambda_": Option("The transformation's power (0, the logarithm).", float),
    "constant": Option("What to add to welfare before the transformation (0).", float),
    "indicator": Option(
        'mean, median, gini, qsr, "quantile(P)" or "fgt(LINE, ALPHA)". Repeat it for several.',
        required=True,
        multiple=True,
    ),
}
TABLES = ("domsize", "domsizebyps", "direct", "synthetic", "meanxpop", "popnsize", "Xnonsample")

READING = {
    "sep": Option("The separator of a text file; tab for tabs."),
    "decimal": Option("The decimal mark: . or ,"),
    "encoding": Option("The code page of a text file, such as cp1250."),
    "sheet": Option("The sheet of a workbook, or the object in an .RData file."),
    "header": Option("The number of DATA's line with the column names; 0 if there is none.", int),
    "skip": Option(
        "The number of a line of DATA to leave out. It can be repeated.", int, multiple=True
    ),
    "na_values": Option("Another mark for a missing value. It can be repeated.", multiple=True),
    "text": Option("A column of DATA to keep as text. It can be repeated.", multiple=True),
    "totals": Option("Keep a first or last row labelled Total.", bool),
}
OUTPUT = {
    "label": Option(
        "The column of DATA that names the rows, and their areas if there is no --area."
    ),
    "out": Option(
        "Write the table to this .csv, .tsv, .xlsx, .parquet or .json file; - prints only it, as "
        "CSV."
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
DIAGNOSIS = {
    "no_refit": Option("Take the one-step approximation instead of refitting.", bool),
    "table": Option("What --out writes: domains (the default), observations, dfbeta or dftheta."),
}

_FIT = "method MAXITER PRECISION solver"
_BOOTSTRAP = "B rng n_jobs progress"
_MILK = 'milk --formula "yi ~ as.factor(MajorArea)" --vardir "SD^2"'
_SPATIAL = f"formula vardir proxmat area {_FIT}"
_SIDS = 'sids --formula "rate ~ nonwhite" --vardir variance --proxmat sidsprox --area fips'
_STARTS = "sigma21_start rho1_start sigma22_start rho2_start"
_PANEL = f"formula vardir proxmat area time D T model MAXITER PRECISION solver {_STARTS}"
_PLAIN = '--formula "y ~ x" --vardir v'
_YEARS = 'years.csv --formula "y1 ~ x" --formula "y2 ~ x" --vardir v1 --vardir v2 --covdir c12'
_MEANS = "formula dom selectdom meanxpop popnsize method"
_CORN = (
    'cornsoybean --formula "CornHec ~ CornPix" --dom County \\\n'
    "    --meanxpop cornsoybeanmeans:CountyIndex,MeanCornPixPerSeg \\\n"
    "    --popnsize cornsoybeanmeans:CountyIndex,PopnSegments"
)
_MAPPING = "formula dom selectdom Xnonsample MC transform lambda_ constant indicator"
_POVERTY = (
    'survey.csv --formula "y ~ x + kind" --dom dom --Xnonsample census.parquet \\\n'
    '    --indicator "fgt(7, 0)" --MC exact'
)


def _family(
    suffix: str, what: str, arguments: str, example: str, analytic: bool = True
) -> dict[str, Command]:
    """The estimates alone, with analytic MSEs, and with bootstrap MSEs."""
    commands = {
        "eblup": Command(f"{what}.", arguments, example),
        "mse": Command(f"{what} with analytic MSEs.", arguments, example),
        "pbmse": Command(
            f"{what} with bootstrap MSEs.",
            f"{arguments} {_BOOTSTRAP}",
            f"{example} --B 20 --seed 1",
        ),
    }
    return {
        kind + suffix: command for kind, command in commands.items() if analytic or kind != "mse"
    }


COMMANDS = {
    "eblupFH": Command("Fay-Herriot estimates.", f"formula vardir {_FIT} {_BOOTSTRAP}", _MILK),
    "mseFH": Command(
        "Fay-Herriot estimates with analytic MSEs.", f"formula vardir {_FIT} {_BOOTSTRAP}", _MILK
    ),
    **_family("SFH", "Spatial estimates", _SPATIAL, _SIDS),
    "npbmseSFH": Command(
        "Spatial estimates with nonparametric bootstrap MSEs.",
        f"{_SPATIAL} {_BOOTSTRAP}",
        f"{_SIDS} --B 20 --seed 1",
    ),
    **_family(
        "STFH",
        "Spatio-temporal estimates",
        _PANEL,
        f"panel.csv {_PLAIN} --proxmat map.gal --area area --time time",
        analytic=False,
    ),
    **_family(
        "FH2",
        "Two-fold estimates",
        "formula vardir dom time model method MAXITER",
        f"panel.csv {_PLAIN} --dom area --time time --model AR1",
    ),
    **_family(
        "FH3",
        "Three-fold estimates",
        "formula vardir dom subdom time model method MAXITER",
        f"cells.csv {_PLAIN} --dom dom --subdom subdom --time time",
    ),
    **_family("MFH", "Multivariate estimates", "formulas vardirs covdir method MAXITER", _YEARS),
    "rfh": Command(
        "Robust estimates with pseudo-linear MSEs.",
        "formula samplingVar W nTime area k tol maxIter maxIterParam maxIterRe solver predType",
        _MILK.replace("vardir", "samplingVar"),
    ),
    **_family("BHF", "Unit-level estimates of means", _MEANS, _CORN),
    "ebBHF": Command(
        "Unit-level estimates of any indicator.", f"{_MAPPING} rng n_jobs progress", _POVERTY
    ),
    "pbmseebBHF": Command(
        "Estimates of any indicator with bootstrap MSEs.",
        f"{_MAPPING} {_BOOTSTRAP}",
        f"{_POVERTY} --B 20",
    ),
    "direct": Command(
        "Direct estimates of means.",
        "y dom sweight domsize replace",
        "survey.csv --y y --dom dom --sweight w --domsize sizes.csv",
        False,
    ),
    "pssynt": Command(
        "Post-stratified synthetic estimates.",
        "y sweight ps domsizebyps",
        "survey.csv --y y --sweight w --ps kind --domsizebyps counts.csv",
        False,
    ),
    "ssd": Command(
        "Composites of direct and synthetic estimates.",
        "dom sweight domsize direct synthetic delta",
        "survey.csv --dom dom --sweight w --domsize sizes.csv \\\n    --direct direct.csv "
        "--synthetic synthetic.csv",
        False,
    ),
}
