"""The exceptions and warnings that pysae raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class InputError(ValueError):
    """An argument or the data cannot be used. The message names the cause and the remedy.

    It is a ValueError.

    Example:
        >>> from pysae import InputError, sampling_variance
        >>> try:
        ...     sampling_variance()
        ... except InputError as error:
        ...     print(error)
        Give either se=, or moe= with an optional level=.
    """


class FormulaError(InputError):
    """A formula or an expression cannot be read or evaluated.

    It is an `InputError`, so catching that catches this too.
    """


class RUnavailableError(RuntimeError):
    """R, rpy2 or an R package is needed and missing. The message says what to install.

    `crosscheck` raises it. The estimators do not need R.
    """


class PysaeWarning(UserWarning):
    """The base of every warning that pysae gives.

    A model's result keeps the messages of its call in `warnings`. To turn them all into errors,
    call `warnings.simplefilter("error", pysae.PysaeWarning)`.
    """


class DataWarning(PysaeWarning):
    """The data are usable but unusual.

    For example, incomplete units were left out, a sampling variance is zero, or a proximity matrix
    is not row-standardised. The message says what was done.
    """


class FallbackWarning(PysaeWarning):
    """R's algorithm has no answer here, so the safeguarded solver gave it.

    The result can be used, but R has no digits to compare it with.
    """


class ConvergenceWarning(PysaeWarning):
    """The solver ran out of iterations. The result is its last iterate.

    Allow more iterations before you rely on it.
    """


class NotOptimalWarning(PysaeWarning):
    """The result equals R's, and R's does not solve the estimating equations.

    Pass `solver="exact"` to go on to the solution.
    """


class MseWarning(PysaeWarning):
    """An MSE estimate is negative, or its approximation is unreliable for this fit.

    A negative MSE gives no CV or interval. The message names the areas or the cause.
    """


_log: ContextVar[list[str] | None] = ContextVar("pysae_warnings", default=None)
_muted: ContextVar[bool] = ContextVar("pysae_muted", default=False)
_names: ContextVar[tuple[str, str] | None] = ContextVar("pysae_names", default=None)


def outside_frame() -> tuple[FrameType, int]:
    """Return the nearest frame that is not pysae's, and its distance from the caller."""
    frame, distance = sys._getframe(1), 0
    # NumPy's frames are those of np.errstate, where it decorates one of our functions.
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "pysae",
        "numpy",
    ):
        frame, distance = frame.f_back, distance + 1
    return frame, distance


def warn(category: type[PysaeWarning], message: str) -> None:
    """Warn at the user's line, and keep the message for the result being built."""
    log, message = _log.get(), _reworded(message)
    if log is not None:
        log.append(message)
    if not _muted.get():
        warnings.warn(message, category, stacklevel=outside_frame()[1] + 1)


def warn_once(category: type[PysaeWarning], message: str) -> None:
    """Warn unless this call already has, for an input that it may read several times."""
    if _reworded(message) not in (_log.get() or ()):
        warn(category, message)


def _reworded(message: str) -> str:
    names = _names.get()
    return message if names is None else message.replace(*names)


@contextmanager
def argument_renamed(usual: str, name: str) -> Iterator[None]:
    """Make the block's warnings and InputErrors say `name` for the argument `usual`."""
    token = _names.set((usual, name))
    try:
        yield
    except InputError as error:
        error.args = (_reworded(str(error)),)
        raise
    finally:
        _names.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Show none of pysae's warnings inside the block. Results still keep their messages.

    Other threads go on warning. The filters of the `warnings` module cannot do this, since the
    whole process shares them.
    """
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


@contextmanager
def warning_log() -> Iterator[list[str]]:
    """Collect the messages of the warnings given inside the block. They are still shown."""
    log: list[str] = []
    token = _log.set(log)
    try:
        yield log
    finally:
        _log.reset(token)
