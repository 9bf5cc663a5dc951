"""The commands and their options. Each option is the function's argument of the same name."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Option:
    help: str
    type: Any = str
    required: bool = False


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
}
