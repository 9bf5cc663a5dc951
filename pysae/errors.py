"""The exceptions and warnings that pysae raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class InputError(ValueError):
    """An argument or the data cannot be used. The message names the cause and the remedy."""


class FormulaError(InputError):
    """A formula or an expression cannot be read or evaluated."""


class RUnavailableError(RuntimeError):
    """R, rpy2 or an R package is needed and missing. The message says what to install."""


class PysaeWarning(UserWarning):
    """The base of every warning that pysae gives."""


class DataWarning(PysaeWarning):
    """The data are usable but unusual."""


class FallbackWarning(PysaeWarning):
    """R's algorithm has no answer here, so the safeguarded solver gave it."""


class ConvergenceWarning(PysaeWarning):
    """The solver ran out of iterations. The result is its last iterate."""


class NotOptimalWarning(PysaeWarning):
    """The result equals R's, and R's does not solve the estimating equations."""


class MseWarning(PysaeWarning):
    """An MSE estimate is negative, or its approximation is unreliable for this fit."""


_log: ContextVar[list[str] | None] = ContextVar("pysae_warnings", default=None)


def outside_frame() -> tuple[FrameType, int]:
    """Return the nearest frame that is not pysae's, and its distance from the caller."""
    frame, distance = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "pysae":
        frame, distance = frame.f_back, distance + 1
    return frame, distance


def warn(category: type[PysaeWarning], message: str) -> None:
    """Warn at the user's line, and keep the message for the result being built."""
    log = _log.get()
    if log is not None:
        log.append(message)
    warnings.warn(message, category, stacklevel=outside_frame()[1] + 1)


@contextmanager
def warning_log() -> Iterator[list[str]]:
    """Collect the messages of the warnings given inside the block. They are still shown."""
    log: list[str] = []
    token = _log.set(log)
    try:
        yield log
    finally:
        _log.reset(token)
