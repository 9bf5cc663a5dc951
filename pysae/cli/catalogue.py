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

COMMANDS = {
    "eblupFH": Command("Fay-Herriot estimates.", f"formula vardir {_FIT} {_BOOTSTRAP}", _MILK),
    "mseFH": Command(
        "Fay-Herriot estimates with MSEs.", f"formula vardir {_FIT} {_BOOTSTRAP}", _MILK
    ),
}
