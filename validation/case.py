"""A validation case: data, a call, and the tolerance of each quantity."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import pysae
from pysae.parity.calls import RCall
from pysae.parity.comparison import Gap, Tolerances
from pysae.parity.quantities import Quantities
from pysae.parity.r_reference import RCounterpart, r_counterpart
from pysae.parity.stock import compare_with_stock_r
from pysae.parity.tolerances import chosen

Arguments = dict[str, Any]


class Evidence(Enum):
    """What a case is compared with. The values are the report's words."""

    STOCK = "Stock R"
    UNSHIPPED = "Stock R, on files that are not shipped"
    TIGHTER = "R with a tighter optimiser"
    OWN_DRAWS = "R with pysae's way of drawing effects"
    CORRECTED = "R with a defect of emdi corrected"
    FORMULA = "R's model matrix: a formula, and no estimate"
    JAGS = "The same model in JAGS"
    STORED_RUN = "Long runs of NUTS, in files that are not shipped"
    ORACLE = "Dense algebra, because R has no stable answer"


CHANGED_R = (Evidence.TIGHTER, Evidence.OWN_DRAWS, Evidence.CORRECTED)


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
    since: tuple[str, str] | None = None
    """A package and the first version that gives this result. With an older one installed, the
    case is compared with its recording."""
    seed: int | None = None
    recorded: bool = True
    """False for most of a sweep, and for cases on sae's own data. They run live or not at all."""
    evidence: Evidence = Evidence.STOCK
    repeats: bool = False
    """Whether it makes another case's call again, in stock R. The report counts these apart."""
    judge: Callable[[Any, Quantities], list[Gap]] | None = None
    """Compares pysae's result with R's quantities. By default each is measured as it stands."""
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

    def r_counterpart(self, arguments: Arguments) -> RCounterpart:
        if self.in_r is None:
            found = r_counterpart(self.function, arguments)
        elif self.repeats:
            found = replace(r_counterpart(self.function, arguments), call=self.in_r(arguments))
        else:
            found = RCounterpart(self.in_r(arguments), {})
        return replace(found, tolerances=chosen(self.tolerances, found.tolerances))


def with_stock_r(case: Case, **changes: Any) -> list[Case]:
    """A case that runs against a changed R, and its repeat in stock R."""
    name = f"stock/{case.name}"
    return [case, replace(case, name=name, evidence=Evidence.STOCK, repeats=True, **changes)]


def as_saved(result: Any, theirs: Quantities) -> list[Gap]:
    """The gaps that `compare_result` finds in a file from saveRDS."""
    return list(compare_with_stock_r(result, theirs, "stock R").gaps)


def in_recorded_share(number: int) -> bool:
    """Every seventh problem of a sweep. No sweep's methods or models have a cycle of seven."""
    return number % 7 == 0


def call(data: Callable[[], Any] | str, /, **arguments: Any) -> Callable[[], Arguments]:
    """Arguments whose data, a builder or the name of a data set, load only when needed."""
    return lambda: {"data": pysae.data(data) if isinstance(data, str) else data(), **arguments}
