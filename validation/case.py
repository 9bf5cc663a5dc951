"""A validation case: data, a call, and the tolerance of each quantity."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pysae
from pysae.parity.calls import RCall
from pysae.parity.comparison import Tolerances
from pysae.parity.tolerances import chosen
from pysae.parity.twins import Twin, twin

Arguments = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """One call, made in pysae and in R."""

    name: str
    """"family/what", which is also the path of its recording."""
    function: str
    arguments: Callable[[], Arguments]
    """Builds the arguments, data included."""
    tolerances: Tolerances | None = None
    """By default, those that pysae promises for the function."""
    packages: tuple[str, ...] = ("sae",)
    """The R packages that a live run needs."""
    seed: int | None = None
    recorded: bool = True
    """False for the sweeps, and for cases on sae's own data, which run live or not at all."""
    r_may_fail: bool = False
    """Whether R may have no answer, or none that it reproduces. pysae must then still converge."""
    in_python: Callable[[Arguments], Any] | None = None
    """By default, the pysae function with these arguments."""
    in_r: Callable[[Arguments], RCall] | None = None
    """By default, the call that `pysae.crosscheck` makes."""

    def python_call(self, arguments: Arguments) -> Any:
        pysae.set_seed(self.seed)
        try:
            if self.in_python:
                return self.in_python(arguments)
            return getattr(pysae, self.function)(**arguments)
        finally:
            pysae.set_seed(None)

    def twin(self, arguments: Arguments) -> Twin:
        found = Twin(self.in_r(arguments), {}) if self.in_r else twin(self.function, arguments)
        return replace(found, tolerances=chosen(self.tolerances, found.tolerances))


def call(data: Callable[[], Any] | str, /, **arguments: Any) -> Callable[[], Arguments]:
    """Arguments whose data, a builder or the name of a data set, load only when needed."""
    return lambda: {"data": pysae.data(data) if isinstance(data, str) else data(), **arguments}
