"""The commands and their options. Each option is the function's argument of the same name."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Option:
    help: str
    type: Any = str
    required: bool = False
    multiple: bool = False
    flag: str | None = None
    """Another spelling on the command line."""
    argument: str | None = None
    """The function's name for it, where two options share one."""


@dataclass(frozen=True)
class Command:
    summary: str
    arguments: str
    """The names of its options, separated by spaces."""
    example: str


OPTIONS = {
    "formula": Option('An R formula, such as "y ~ x + as.factor(g)".', required=True),
    "vardir": Option(
        'The sampling variances: a column, or an expression such as "SD^2".', required=True
    ),
    "proxmat": Option(
        "The neighbours: a matrix, an edge list or a GAL file, or an example data set.",
        required=True,
    ),
    "area": Option("The column of area codes, to match the neighbours by label."),
    "dom": Option("The column of domain codes.", required=True),
    "subdom": Option("The column of subdomain codes.", required=True),
    "formulas": Option(
        "A target's R formula. Repeat it for each target.",
        required=True,
        multiple=True,
        flag="formula",
    ),
    "vardirs": Option(
        "A target's sampling variances. Repeat it for each target.",
        required=True,
        multiple=True,
        argument="vardir",
    ),
    "covdir": Option(
        "A pair's sampling covariances. Repeat it for 1-2, 1-3, ..., 2-3.", multiple=True
    ),
    "samplingVar": Option(
        'The sampling variances: a column, or an expression such as "SD^2".',
        required=True,
        flag="vardir",
    ),
    "W": Option(
        "The neighbours, for spatial correlation: as for --proxmat elsewhere.", flag="proxmat"
    ),
    "nTime": Option("The periods in each area's consecutive rows, for AR(1) effects.", int),
    "k": Option("Clip residuals at this many standard deviations (1.345).", float),
    "tol": Option("The change at which R's iteration stops (1e-6).", float),
    "maxIter": Option("The most iterations (100).", int),
    "maxIterParam": Option("The most iterations for each block of parameters (10).", int),
    "maxIterRe": Option("The most iterations for the random effects (100).", int),
    "time": Option("The column of periods."),
    "D": Option("The number of areas, if --area and --time are not given.", int),
    "T": Option("The number of periods, if --area and --time are not given.", int),
    "model": Option("The time effects: ST or S with neighbours, and otherwise indep or AR1."),
    **{
        f"{name}_start": Option(f"Where R's iteration starts for {name}.", float)
        for name in ("sigma21", "rho1", "sigma22", "rho2")
    },
    "method": Option("REML (the default) or ML; the plain model also takes FH."),
    "MAXITER": Option("The most iterations (100).", int),
    "PRECISION": Option("The relative change at which R's iteration stops (0.0001).", float),
    "B": Option("The number of bootstrap samples.", int),
    "solver": Option("r for R's digits (the default), or exact for the constrained optimum."),
    "seed": Option("Draw what R draws after set.seed() with this number.", int),
    "n_jobs": Option("The number of processes; -1 for every core.", int),
}

_FIT = "method MAXITER PRECISION solver"
_BOOTSTRAP = "B seed n_jobs"
_MILK = 'milk --formula "yi ~ as.factor(MajorArea)" --vardir "SD^2"'
_SPATIAL = f"formula vardir proxmat area {_FIT}"
_SIDS = 'sids --formula "rate ~ nonwhite" --vardir variance --proxmat sidsprox --area fips'
_PANEL = (
    "formula vardir proxmat area time D T model MAXITER PRECISION solver "
    "sigma21_start rho1_start sigma22_start rho2_start"
)
_CELLS = 'panel.csv --formula "y ~ x" --vardir v --proxmat map.gal --area area --time time'
_TWO_FOLD = "formula vardir dom time model method MAXITER"
_THREE_FOLD = "formula vardir dom subdom time model method MAXITER"
_AREAS = 'panel.csv --formula "y ~ x" --vardir v --dom area --time time --model AR1'
_SUBAREAS = 'cells.csv --formula "y ~ x" --vardir v --dom dom --subdom subdom --time time'
_TARGETS = "formulas vardirs covdir method MAXITER"
_YEARS = 'years.csv --formula "y1 ~ x" --formula "y2 ~ x" --vardir v1 --vardir v2 --covdir c12'

COMMANDS = {
    "eblupFH": Command("Fay-Herriot estimates.", f"formula vardir {_FIT} {_BOOTSTRAP}", _MILK),
    "mseFH": Command(
        "Fay-Herriot estimates with MSEs.", f"formula vardir {_FIT} {_BOOTSTRAP}", _MILK
    ),
    "eblupSFH": Command("Spatial Fay-Herriot estimates.", _SPATIAL, _SIDS),
    "mseSFH": Command("Spatial estimates with analytic MSEs.", _SPATIAL, _SIDS),
    "pbmseSFH": Command(
        "Spatial estimates with parametric bootstrap MSEs.",
        f"{_SPATIAL} {_BOOTSTRAP}",
        f"{_SIDS} --B 20",
    ),
    "npbmseSFH": Command(
        "Spatial estimates with nonparametric bootstrap MSEs.",
        f"{_SPATIAL} {_BOOTSTRAP}",
        f"{_SIDS} --B 20",
    ),
    "eblupSTFH": Command("Spatio-temporal estimates.", _PANEL, _CELLS),
    "pbmseSTFH": Command(
        "Spatio-temporal estimates with bootstrap MSEs.",
        f"{_PANEL} {_BOOTSTRAP}",
        f"{_CELLS} --B 20",
    ),
    "eblupFH2": Command("Two-fold Fay-Herriot estimates.", _TWO_FOLD, _AREAS),
    "mseFH2": Command("Two-fold estimates with analytic MSEs.", _TWO_FOLD, _AREAS),
    "pbmseFH2": Command(
        "Two-fold estimates with bootstrap MSEs.", f"{_TWO_FOLD} {_BOOTSTRAP}", f"{_AREAS} --B 20"
    ),
    "eblupFH3": Command("Three-fold Fay-Herriot estimates.", _THREE_FOLD, _SUBAREAS),
    "mseFH3": Command("Three-fold estimates with analytic MSEs.", _THREE_FOLD, _SUBAREAS),
    "pbmseFH3": Command(
        "Three-fold estimates with bootstrap MSEs.",
        f"{_THREE_FOLD} {_BOOTSTRAP}",
        f"{_SUBAREAS} --B 20",
    ),
    "eblupMFH": Command("Multivariate Fay-Herriot estimates.", _TARGETS, _YEARS),
    "mseMFH": Command("Multivariate estimates with analytic MSEs.", _TARGETS, _YEARS),
    "pbmseMFH": Command(
        "Multivariate estimates with bootstrap MSEs.",
        f"{_TARGETS} {_BOOTSTRAP}",
        f"{_YEARS} --B 20",
    ),
    "rfh": Command(
        "Robust estimates with pseudo-linear MSEs.",
        "formula samplingVar W nTime area k tol maxIter maxIterParam maxIterRe solver",
        _MILK.replace("vardir", "samplingVar"),
    ),
}
