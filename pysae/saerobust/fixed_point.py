"""Building blocks for fixed-point and Newton-Raphson iterations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pysae.engine.linalg import Array
from pysae.errors import InputError
from pysae.families.robust.fixed_point import Limits
from pysae.inputs import options

Step = Callable[..., Any]
Criterion = Callable[[Any, Any], bool]


class Iterate(np.ndarray):
    """A vector that carries what R attaches as attributes: count, history or storage."""

    count: int
    history: Array
    storage: list[Any]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if plain.ndim == 0 else plain


def _annotated(value: Any, **attributes: Any) -> Iterate:
    result = np.array(value, dtype=float, ndmin=1).view(Iterate)
    vars(result).update(vars(value) if isinstance(value, Iterate) else {}, **attributes)
    return result


def _checked(function: Any, name: str = "fun") -> Step:
    if not callable(function):
        raise InputError(f"{name} must be a function, not {type(function).__name__}.")
    return function


def fixedPoint(fun: Step, x0: Any, convCrit: Criterion) -> Any:
    """Apply fun repeatedly from x0, until convCrit(new, last) is true.

    >>> root = fixedPoint(addAverageDamp(lambda x: 2 / x), 1.0, convCritAbsolute(1e-9))
    >>> round(root, 8)
    1.41421356
    """
    step, settled = _checked(fun), _checked(convCrit, "convCrit")
    while not settled(new := step(x0), x0):
        if not np.isfinite(new).all():
            raise InputError(f"The iteration reached {new} after {x0}. Try another start.")
        x0 = new
    return new


def addAverageDamp(fun: Step) -> Step:
    """Go only half way at each step."""
    step = _checked(fun)
    return lambda x: (x + step(x)) / 2


def addConstraintMin(fun: Step, value: Any) -> Step:
    """Keep the iterates at or above value."""
    step = _checked(fun)
    return lambda x: np.maximum(value, step(x))


def addConstraintMax(fun: Step, value: Any) -> Step:
    """Keep the iterates at or below value."""
    step = _checked(fun)
    return lambda x: np.minimum(value, step(x))


def convCritAbsolute(tolerance: float = 1e-6) -> Criterion:
    """Stop when log(1 + the mean absolute change) is below the tolerance."""
    bound = options.real(tolerance, "tolerance", 0)
    return lambda new, last: bool(np.log1p(np.mean(np.abs(np.subtract(new, last)))) < bound)


def convCritRelative(tolerance: float = 1e-6) -> Criterion:
    """The same, with changes divided by the largest of 1 and the last iterate's entries."""
    limits = Limits(options.real(tolerance, "tolerance", 0))
    return lambda new, last: bool(
        limits.settled(np.reshape(new, (1, -1)), np.reshape(last, (1, -1)))[0]
    )


def addMaxIter(fun: Criterion, maxIter: int) -> Criterion:
    """A criterion that also stops at its maxIter-th call."""
    settled, left = _checked(fun), options.count(maxIter, "maxIter")

    def capped(*iterates: Any) -> bool:
        nonlocal left
        left -= 1
        return left <= 0 or settled(*iterates)

    return capped


def addCounter(fun: Step) -> Step:
    """Give each result a `count` of the calls so far."""
    step, calls = _checked(fun), 0

    def counted(*arguments: Any) -> Iterate:
        nonlocal calls
        calls += 1
        return _annotated(step(*arguments), count=calls)

    return counted


def addHistory(fun: Step) -> Step:
    """Give each result a `history`, with a row for each result so far."""
    step, rows = _checked(fun), []

    def recorded(*arguments: Any) -> Iterate:
        value = step(*arguments)
        rows.append(np.array(value, dtype=float).ravel())
        return _annotated(value, history=np.array(rows))

    return recorded


def addStorage(fun: Step) -> Step:
    """Join a list of results into one vector, whose `storage` keeps every such list so far."""
    step, kept = _checked(fun), []

    def stored(*arguments: Any) -> Iterate:
        kept.append(parts := step(*arguments))
        joined = np.hstack(parts) if isinstance(parts, list | tuple) else parts
        return _annotated(joined, storage=list(kept))

    return stored


def newtonRaphsonFunction(funList: Mapping[str, Step]) -> Step:
    """Newton's step for the equation funList["f"], whose derivative is funList["f1"]."""
    value, slope = (_checked(funList.get(name), f"funList[{name!r}]") for name in ("f", "f1"))
    return lambda x: x - np.linalg.solve(np.atleast_2d(slope(x)), np.ravel(value(x)))


def newtonRaphson(funList: Mapping[str, Step], x0: Any, convCrit: Criterion) -> Any:
    """Solve `funList["f"]` = 0 by Newton's method from x0."""
    return fixedPoint(newtonRaphsonFunction(funList), x0, convCrit)
