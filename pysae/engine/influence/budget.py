"""Refusing deletions that would take too long, before they start.

Times are estimated from a problem's shape, so that a call does the same on every machine.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pysae.engine.likelihood import Problem
from pysae.errors import InputError

LONGEST = 3600.0
"""The seconds that each process may spend on deletions that were asked for."""

_allowed: ContextVar[float] = ContextVar("allowed", default=LONGEST)


class TooSlowError(InputError):
    """The deletions would take longer than is allowed."""


@contextmanager
def allowing(seconds: float) -> Iterator[None]:
    token = _allowed.set(seconds)
    try:
        yield
    finally:
        _allowed.reset(token)


def require(problem: Problem, evaluations: float, remedy: str) -> None:
    """Raise unless there is time to evaluate the information and the MSEs this often."""
    (p, n), k = problem.x.shape, len(problem.covariance.space.names)
    seconds = evaluations * 1e-9 * k * (n * p * (8 + p / 5) + 100 * problem.covariance.cost)
    if seconds > _allowed.get():
        raise TooSlowError(
            f"Deleting each domain of this model would take some {seconds / 60:,.0f} minutes. "
            f"{remedy}"
        )
