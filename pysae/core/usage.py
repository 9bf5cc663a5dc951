"""An estimator's parameters as the options of its command, and when they have an effect."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

VARIANCES = 'The sampling variances: a column, or an expression such as "SD^2".'
NEIGHBOURS = "A file of neighbours: a map, a matrix, an edge list, GAL, GWT, or R's nb or listw."
DRAWS = ("seed", "rng", "n_jobs", "progress")
"""The parameters that act only on a simulation."""

Settings = Mapping[str, Any]
"""The value of each parameter in a call, given or by default."""


@dataclass(frozen=True)
class Option:
    """An option of a command."""

    help: str
    type: Any = str
    required: bool = False
    multiple: bool = False
    alias: str | None = None
    """Another spelling on the command line."""
    is_table: bool = False
    """Whether it names a file or a data set that is loaded for the function."""
    choices: tuple[str, ...] = ()
    """The words that it takes, in any letter case."""


class Need(NamedTuple):
    """Some parameters that have no effect unless a condition holds.

    A command warns of those that were given in vain, and a report leaves them out of its method.
    """

    parameters: tuple[str, ...]
    condition: str
    """What completes "has no effect without", in the words of the command line."""
    is_met: bool


def bootstrap_needs(settings: Settings) -> list[Need]:
    """The rule of an estimator that declares no other: with B=0, nothing is drawn."""
    return [Need(DRAWS, "--B", bool(settings["B"]))] if "B" in settings else []


def with_defaults(function: Callable[..., Any], given: Settings) -> dict[str, Any]:
    """The given arguments, and the function's defaults for the others."""
    parameters = inspect.signature(function).parameters
    return {name: one.default for name, one in parameters.items()} | dict(given)
