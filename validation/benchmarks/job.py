"""A job: a call to time, and what its time is set against."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pysae.parity.calls import RCall
from validation.case import Arguments, Case


@dataclass(frozen=True)
class Job:
    case: Case
    target: str = ""
    r_job: str | None = None
    """The job whose call is timed in R: this one, or another with the same call in R."""
    r_limit: float | None = None
    """The seconds after which R's call is stopped, so that the ratio is a lower bound."""
    larger_than: str | None = None
    """The job of a tenth of this size, to measure growth against."""
    multiple_of: str | None = None
    """The job in units of whose time the target is stated."""

    @property
    def name(self) -> str:
        return self.case.name


def beside_r(
    name: str,
    function: str,
    arguments: Callable[[], Arguments],
    target: str,
    *,
    reference: Callable[[Arguments], RCall] | None = None,
    shares_r_with: str | None = None,
    r_limit: float | None = None,
    **options: Any,
) -> Job:
    """`reference` makes R's call, if it is not that of `crosscheck`. `options` are the case's."""
    case = Case(name, function, arguments, in_r=reference, **options)
    return Job(case, target, shares_r_with or name, r_limit)


def alone(
    name: str,
    function: str,
    arguments: Callable[[], Arguments],
    target: str = "",
    *,
    larger_than: str | None = None,
    multiple_of: str | None = None,
    **options: Any,
) -> Job:
    """A job that R lacks, or cannot do at this size."""
    case = Case(name, function, arguments, **options)
    return Job(case, target, larger_than=larger_than, multiple_of=multiple_of)
