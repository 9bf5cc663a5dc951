"""Building blocks for fixed-point and Newton-Raphson iterations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.robust.fixed_point import Limits
from pysae.inputs import options
from pysae.inputs.accepted import Numbers

Step = Callable[..., Numbers]
"""A function from one iterate to the next."""
BlockStep = Callable[..., Sequence[Numbers] | np.ndarray]
"""A function from one iterate to a list of the blocks of the next."""
Criterion = Callable[..., bool]
"""A function of the new iterate and the last, which is true when the iteration should stop."""
Solution = TypeVar("Solution")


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


def _checked(function: Any, name: str = "fun") -> Callable[..., Any]:
    if not callable(function):
        raise InputError(f"{name} must be a function, not {type(function).__name__}.")
    return function


def fixedPoint(fun: Callable[..., Solution], x0: Numbers, convCrit: Criterion) -> Solution:
    """Apply fun repeatedly from x0, until convCrit(new, last) is true.

    Args:
        fun: The step: a function from one iterate, a number or a vector, to the next.
        x0: The first iterate: a number or a vector.
        convCrit: A function of the new iterate and the last, which returns True to stop. Nothing
            else limits the number of steps, so wrap it in `addMaxIter` if the iteration may not
            settle.

    Returns:
        The last value of fun, with any `count`, `history` or `storage` that it carries.

    Raises:
        InputError: fun or convCrit is not a function, or an iterate is NaN or infinite and convCrit
            does not stop at it.

    Example:
        >>> from pysae.saerobust import addAverageDamp, convCritAbsolute, fixedPoint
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
    """Go only half way at each step, which calms an iteration that oscillates.

    Args:
        fun: The step: a function from one iterate, a number or a vector, to the next.

    Returns:
        The step from x to (x + fun(x)) / 2. It has the same fixed points as fun.

    Raises:
        InputError: fun is not a function.

    Example:
        >>> from pysae.saerobust import addAverageDamp
        >>> addAverageDamp(lambda x: 2 / x)(1.0)
        1.5
    """
    step = _checked(fun)
    return lambda x: (x + step(x)) / 2


def addConstraintMin(fun: Step, value: Numbers) -> Step:
    """Keep the iterates at or above value.

    Args:
        fun: The step: a function from one iterate, a number or a vector, to the next.
        value: The bound: one number, or one for each entry of the iterate.

    Returns:
        The step from x to the larger of value and fun(x), entry by entry.

    Raises:
        InputError: fun is not a function.

    Example:
        >>> import numpy as np
        >>> from pysae.saerobust import addConstraintMin
        >>> addConstraintMin(lambda x: x - 2, 0)(np.array([1.0, 4.0])).tolist()
        [0.0, 2.0]
    """
    step = _checked(fun)
    return lambda x: np.maximum(value, step(x))


def addConstraintMax(fun: Step, value: Numbers) -> Step:
    """Keep the iterates at or below value.

    Args:
        fun: The step: a function from one iterate, a number or a vector, to the next.
        value: The bound: one number, or one for each entry of the iterate.

    Returns:
        The step from x to the smaller of value and fun(x), entry by entry.

    Raises:
        InputError: fun is not a function.

    Example:
        >>> import numpy as np
        >>> from pysae.saerobust import addConstraintMax
        >>> addConstraintMax(lambda x: x - 2, 0)(np.array([1.0, 4.0])).tolist()
        [-1.0, 0.0]
    """
    step = _checked(fun)
    return lambda x: np.minimum(value, step(x))


def convCritAbsolute(tolerance: float = 1e-6) -> Criterion:
    """Stop when log(1 + the mean absolute change) is below the tolerance.

    Args:
        tolerance: The bound, in the units of the iterates.

    Returns:
        A criterion: a function of the new iterate and the last, which is True when they are that
        close.

    Raises:
        InputError: The tolerance is not a positive number.

    Example:
        >>> from pysae.saerobust import convCritAbsolute
        >>> settled = convCritAbsolute(0.01)
        >>> settled(100.001, 100), settled(100.5, 100)
        (True, False)
    """
    bound = options.real(tolerance, "tolerance", 0)
    return lambda new, last: bool(np.log1p(np.mean(np.abs(np.subtract(new, last)))) < bound)


def convCritRelative(tolerance: float = 1e-6) -> Criterion:
    """Stop when log(1 + the mean absolute change / the scale) is below the tolerance.

    The scale is the largest absolute entry of the last iterate, or 1 if that is more. Changes
    therefore count as absolute while all entries are below 1 in size.

    Args:
        tolerance: The bound, as a share of the scale.

    Returns:
        A criterion: a function of the new iterate and the last, which is True when they are that
        close.

    Raises:
        InputError: The tolerance is not a positive number.

    Example:
        >>> from pysae.saerobust import convCritRelative
        >>> settled = convCritRelative(0.01)
        >>> settled(100.5, 100), settled(1.5, 1)
        (True, False)
    """
    limits = Limits(options.real(tolerance, "tolerance", 0))
    return lambda new, last: bool(
        limits.settled(np.reshape(new, (1, -1)), np.reshape(last, (1, -1)))[0]
    )


def addMaxIter(fun: Criterion, maxIter: int) -> Criterion:
    """A criterion that also stops at its maxIter-th call.

    Args:
        fun: The criterion: a function of the new iterate and the last, which returns True to stop.
        maxIter: The most steps to allow.

    Returns:
        The capped criterion. It gives no warning at the cap, and its count never starts again, so
        make a new one for each iteration that you run.

    Raises:
        InputError: fun is not a function, or maxIter is not a positive whole number.

    Example:
        >>> from pysae.saerobust import addMaxIter, convCritAbsolute, fixedPoint
        >>> fixedPoint(lambda x: x + 1, 0, addMaxIter(convCritAbsolute(), 5))
        5
    """
    settled, left = _checked(fun), options.count(maxIter, "maxIter")

    def capped(*iterates: Any) -> bool:
        nonlocal left
        left -= 1
        return left <= 0 or settled(*iterates)

    return capped


def addCounter(fun: Step) -> Callable[..., Iterate]:
    """Give each result a `count` of the calls so far.

    Args:
        fun: The step: a function from one iterate, a number or a vector, to the next.

    Returns:
        A step that returns the value of fun as a vector with the attribute `count`. Arithmetic on
        that vector drops the attribute.

    Raises:
        InputError: fun is not a function.

    Example:
        >>> from pysae.saerobust import addCounter
        >>> halve = addCounter(lambda x: x / 2)
        >>> last = halve(halve(8))
        >>> last.tolist(), last.count
        ([2.0], 2)
    """
    step, calls = _checked(fun), 0

    def counted(*arguments: Any) -> Iterate:
        nonlocal calls
        calls += 1
        return _annotated(step(*arguments), count=calls)

    return counted


def addHistory(fun: Step) -> Callable[..., Iterate]:
    """Give each result a `history`, with a row for each result so far.

    Args:
        fun: The step: a function from one iterate, a number or a vector, to the next.

    Returns:
        A step that returns the value of fun as a vector with the attribute `history`, a matrix that
        leaves out the start. Arithmetic on that vector drops the attribute.

    Raises:
        InputError: fun is not a function.

    Example:
        >>> from pysae.saerobust import addHistory
        >>> halve = addHistory(lambda x: x / 2)
        >>> halve(halve(8)).history.tolist()
        [[4.0], [2.0]]
    """
    step, rows = _checked(fun), []

    def recorded(*arguments: Any) -> Iterate:
        value = step(*arguments)
        rows.append(np.array(value, dtype=float).ravel())
        return _annotated(value, history=np.array(rows))

    return recorded


def addStorage(fun: BlockStep) -> Callable[..., Iterate]:
    """Join a list of results into one vector, whose `storage` keeps every such list so far.

    Args:
        fun: A function from one iterate to a list of the blocks of the next, such as the
            coefficients and the variances.

    Returns:
        A step that returns the joined blocks as a vector with the attribute `storage`, a list of
        what fun returned at each call.

    Raises:
        InputError: fun is not a function.

    Example:
        >>> from pysae.saerobust import addStorage
        >>> last = addStorage(lambda x: [x[0] + 1, x[1] * 2])([1, 5])
        >>> last.tolist(), last.storage
        ([2.0, 10.0], [[2, 10]])
    """
    step, kept = _checked(fun), []

    def stored(*arguments: Any) -> Iterate:
        kept.append(parts := step(*arguments))
        joined = np.hstack(parts) if isinstance(parts, list | tuple) else parts
        return _annotated(joined, storage=list(kept))

    return stored


def newtonRaphsonFunction(funList: Mapping[str, Step]) -> Callable[..., np.ndarray]:
    """Newton's step for an equation and its derivative.

    Args:
        funList: Two functions of the iterate. "f" gives the values that should be zero, and "f1"
            their derivative: a number, or the square Jacobian matrix.

    Returns:
        The step from x to x - f1(x)^-1 f(x), a vector. It raises NumPy's LinAlgError where the
        derivative is singular.

    Raises:
        InputError: "f" or "f1" is missing, or is not a function.

    Example:
        >>> from pysae.saerobust import newtonRaphsonFunction
        >>> equation = {"f": lambda x: x**2 - 2, "f1": lambda x: 2 * x}
        >>> newtonRaphsonFunction(equation)(1.0).tolist()
        [1.5]
    """
    value, slope = (_checked(funList.get(name), f"funList[{name!r}]") for name in ("f", "f1"))
    return lambda x: x - np.linalg.solve(np.atleast_2d(slope(x)), np.ravel(value(x)))


def newtonRaphson(funList: Mapping[str, Step], x0: Numbers, convCrit: Criterion) -> np.ndarray:
    """Solve f(x) = 0 by Newton's method.

    Args:
        funList: Two functions of the iterate. "f" gives the values that should be zero, and "f1"
            their derivative: a number, or the square Jacobian matrix.
        x0: The first iterate: a number or a vector.
        convCrit: A function of the new iterate and the last, which returns True to stop. Nothing
            else limits the number of steps, so wrap it in `addMaxIter` if the iteration may not
            settle.

    Returns:
        The last iterate, as a vector.

    Raises:
        InputError: "f", "f1" or convCrit is not a function, or an iterate is NaN or infinite.
        LinAlgError: The derivative is singular at an iterate.

    Example:
        >>> from pysae.saerobust import convCritAbsolute, newtonRaphson
        >>> equation = {"f": lambda x: x**2 - 2, "f1": lambda x: 2 * x}
        >>> newtonRaphson(equation, 1.0, convCritAbsolute()).round(6).tolist()
        [1.414214]
    """
    return fixedPoint(newtonRaphsonFunction(funList), x0, convCrit)
