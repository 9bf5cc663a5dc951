"""Refusing deletions that would cost too much, before they start.

Times are estimated from a problem's shape, so that a call does the same on every machine.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pysae.engine.fitting.likelihood import Problem
from pysae.errors import InputError

LONGEST = 3600.0
"""The seconds of one core that deletions may take. No result may depend on n_jobs."""
INFORMATION_FLOATS = 100_000_000
"""Each deletion has an information matrix. With many targets these fill the memory."""
_REMEDY = "Fit a simpler model, or read the checks of the residuals in its report()."

_allowed: ContextVar[float] = ContextVar("allowed", default=LONGEST)


class TooCostlyError(InputError):
    """The deletions would take more time or memory than is allowed."""


@contextmanager
def allowing(seconds: float) -> Iterator[None]:
    token = _allowed.set(seconds)
    try:
        yield
    finally:
        _allowed.reset(token)


def seconds(problem: Problem) -> float:
    """Roughly what it takes to evaluate the information and the MSEs once."""
    (p, n), k = problem.x.shape, len(problem.covariance.space.names)
    return 1e-9 * k * (n * p * (8 + p / 5) + 100 * problem.covariance.cost)


def require(problem: Problem, evaluations: float) -> None:
    """Raise unless there is time for this many evaluations."""
    if (needed := evaluations * seconds(problem)) > _allowed.get():
        raise TooCostlyError(
            f"Deleting each domain of this model would take some {needed / 60:,.0f} minutes. "
            f"{_REMEDY}"
        )


def require_room(domains: int, parameters: int) -> None:
    if domains * parameters**2 > INFORMATION_FLOATS:
        raise TooCostlyError(
            f"With {parameters} variance parameters, at most "
            f"{INFORMATION_FLOATS // parameters**2:,} domains can be deleted, and there are "
            f"{domains:,}. {_REMEDY}"
        )
