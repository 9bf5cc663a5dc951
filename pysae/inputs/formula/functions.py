"""The functions that a formula may call.

Those that learn from the data, such as poly and scale, keep what they learnt in `memory`. New
data are then transformed as the fitted data were.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from pysae.engine.numerics.linalg import Array
from pysae.errors import FormulaError
from pysae.inputs import limits
from pysae.inputs.formula import factors
from pysae.inputs.formula.arguments import Memory, cells, constant, elementwise, known_values, whole
from pysae.inputs.values import Factor, Matrix, Value, to_numbers


def _knots(x: Array, df: Any, given: Any, boundary: Any, degree: int, fixed: int) -> Array:
    """All the knots, with each boundary knot degree + 1 times.

    The basis has `fixed` columns without inner knots, and one more for each. Unless they are
    given, they are at equally spaced quantiles of the values between the boundary knots.
    """
    known = known_values(x)
    ends = np.array([known.min(), known.max()]) if boundary is None else np.sort(cells(boundary))
    if ends.size != 2 or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise FormulaError("The values, or Boundary.knots, must span a range with two ends.")
    inner = np.empty(0)
    if given is not None:
        inner = np.sort(cells(given))
    elif df is not None:
        count = whole(df, "df", 1, limits.DESIGN_COLUMNS) - fixed
        if count < 0:
            raise FormulaError(f"df must be at least {fixed}.")
        inside = known_values(known[(known >= ends[0]) & (known <= ends[1])])
        inner = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    if not ((inner > ends[0]) & (inner < ends[1])).all():
        raise FormulaError(
            f"Its knots must lie strictly between {ends[0]:g} and {ends[1]:g}. If many values are "
            "tied at one end, lower df or give knots=."
        )
    return np.concatenate([np.repeat(ends[0], degree + 1), inner, np.repeat(ends[1], degree + 1)])


def _basis(knots: Array, degree: int, intercept: Any, rows: int) -> Any:
    """The B-splines as one function of x. Without an intercept, the first is left out."""
    from scipy.interpolate import BSpline

    count = len(knots) - degree - 1
    if count > limits.DESIGN_COLUMNS or count * rows > limits.DESIGN_CELLS:
        raise FormulaError(f"{count:,} columns of {rows:,} rows are too many. Use fewer knots.")
    return BSpline(knots, np.eye(count)[:, not constant(intercept, "intercept") :], degree)


def _numbered(columns: Array) -> Matrix:
    return Matrix(columns, tuple(str(i + 1) for i in range(columns.shape[1])))


def b_spline(
    x: Value,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = 0,
    Boundary_knots: Any = None,
    *,
    memory: Memory,
) -> Value:
    """Piecewise polynomials. Beyond the boundary knots, the outer pieces go on."""
    values = np.atleast_1d(to_numbers(x, "It"))
    power = whole(degree, "degree", 1, limits.POLYNOMIAL_DEGREE)
    if not memory:
        fixed = power + bool(constant(intercept, "intercept"))
        memory["knots"] = _knots(values, df, knots, Boundary_knots, power, fixed)
    return _numbered(_basis(memory["knots"], power, intercept, len(values))(values))


def natural_spline(
    x: Value,
    df: Any = None,
    knots: Any = None,
    intercept: Any = 0,
    Boundary_knots: Any = None,
    *,
    memory: Memory,
) -> Value:
    """Cubic splines without curvature at the boundary knots, and straight beyond them."""
    values = np.atleast_1d(to_numbers(x, "It"))
    if not memory:
        fixed = 1 + bool(constant(intercept, "intercept"))
        memory["knots"] = _knots(values, df, knots, Boundary_knots, 3, fixed)
    basis, ends = _basis(memory["knots"], 3, intercept, len(values)), memory["knots"][[0, -1]]
    # The last columns of Q are the combinations whose second derivatives vanish at both ends.
    natural = np.linalg.qr(basis(ends, nu=2).T + 0.0, mode="complete")[0][:, 2:]
    nearest = np.clip(values, *ends)
    columns = basis(nearest) + (values - nearest)[:, None] * basis(nearest, nu=1)
    return _numbered(columns @ natural)


SPLINES: dict[str, Callable[..., Value]] = {"bs": b_spline, "ns": natural_spline}


def orthogonal_polynomials(x: Array, degree: int, memory: Memory) -> Array:
    """Columns of degree 1 and up, orthonormal over the points first seen: (n, degree)."""
    centre = memory.setdefault("centre", np.nanmean(x))
    spread = memory.setdefault("spread", np.nanmax(np.abs(x - centre)))
    z = (x - centre) / spread
    learning = "steps" not in memory
    steps = memory.setdefault("steps", [])
    known = ~np.isnan(z)
    columns = np.full((x.size, 1), memory.setdefault("constant", known.sum() ** -0.5))
    for order in range(degree):
        # Arnoldi's iteration: multiply by z, then remove the lower degrees.
        raised = z * columns[:, -1]
        if learning:
            weights = raised[known] @ columns[known]
            weights += (raised - columns @ weights)[known] @ columns[known]
            steps.append((weights, np.linalg.norm((raised - columns @ weights)[known])))
        weights, norm = steps[order]
        columns = np.column_stack([columns, (raised - columns @ weights) / norm])
    return columns[:, 1:]


def _poly(x: Value, degree: Any = 1, *, raw: Any = 0, memory: Memory) -> Value:
    values, order = to_numbers(x, "It"), constant(degree, "degree")
    if not (order.is_integer() and 1 <= order <= limits.POLYNOMIAL_DEGREE):
        raise FormulaError(f"The degree must be a whole number up to {limits.POLYNOMIAL_DEGREE}.")
    powers = np.arange(1, int(order) + 1)
    names = tuple(map(str, powers))
    if constant(raw, "raw"):
        return Matrix(values[:, None] ** powers, names)
    if not memory and order >= np.unique(values[~np.isnan(values)]).size:
        raise FormulaError("The degree must be less than the number of distinct values.")
    return Matrix(orthogonal_polynomials(values, int(order), memory), names)


def _scale(x: Value, center: Any = None, scale: Any = None, *, memory: Memory) -> Value:
    matrix = x if isinstance(x, Matrix) else Matrix(to_numbers(x, "It")[:, None])

    def setting(argument: Any, learn: Callable[[], Array], neutral: float) -> Any:
        if argument is None or isinstance(argument, Factor):
            return learn() if argument is None or constant(argument, "It") else neutral
        if cells(argument).size != matrix.values.shape[1]:
            raise FormulaError("center and scale must be TRUE, FALSE or a number for each column.")
        return cells(argument)

    values = matrix.values
    if not memory:
        memory["centre"] = centre = setting(center, lambda: np.nanmean(values, 0), 0.0)
        freedom = (~np.isnan(values)).sum(0) - 1
        memory["scale"] = setting(
            scale, lambda: np.sqrt(np.nansum((values - centre) ** 2, 0) / freedom), 1.0
        )
    return Matrix((values - memory["centre"]) / memory["scale"], matrix.names)


def _rounded(x: Array, digits: Array) -> Array:
    """The nearer of the two decimals around x, as floats hold them. A tie goes to the even one.

    So 0.15 rounds to 0.1, because its float is below 0.15. NumPy gives 0.2.
    """
    places = np.clip(np.floor(digits + 0.5), -308, 308)
    size, shift = np.abs(x), 10.0**places
    steps = np.floor(size * shift)
    below, above = steps / shift, np.ceil(size * shift) / shift
    up = (above - size < size - below) | ((above - size == size - below) & (steps % 2 == 1))
    is_rounded = (places > 0) & (places + np.log10(size) > 15)
    return np.where(is_rounded, x, np.copysign(np.where(up, above, below), x))


def _round(x: Value, digits: Any = None) -> Value:
    return elementwise(np.rint, x) if digits is None else elementwise(_rounded, x, digits)


def _logarithm(x: Array, base: Array) -> Array:
    """The logarithm to a base. It is exact at powers of 2 and 10, which matters under floor."""
    return np.select([base == 10, base == 2], [np.log10(x), np.log2(x)], np.log(x) / np.log(base))


def _log(x: Value, base: Any = None) -> Value:
    return elementwise(np.log, x) if base is None else elementwise(_logarithm, x, base)


def _summarised(function: Callable[[Array], Any], x: Array, na_rm: Any, memory: Memory) -> Value:
    if not memory:
        x = x[~np.isnan(x)] if constant(na_rm, "na.rm") else x
        if not x.size:
            raise FormulaError("It has no values that are not missing.")
        memory["value"] = function(x)
    return np.asarray(memory["value"])


def _pooled(function: Callable[[Array], Any]) -> Callable[..., Value]:
    """min, max and sum, which take the values of all their arguments together."""

    def summarise(*values: Value, na_rm: Any = 0, memory: Memory) -> Value:
        return _summarised(function, np.concatenate([cells(v) for v in values]), na_rm, memory)

    return summarise


def _mean(x: Value, trim: Any = 0, na_rm: Any = 0, *, memory: Memory) -> Value:
    if isinstance(trim, Factor):
        raise FormulaError("The second argument is trim, a number. Write na.rm = TRUE in full.")
    share = constant(trim, "trim, the second argument,")

    def trimmed(values: Array) -> Any:
        if share <= 0 or np.isnan(values).any():
            return np.mean(values)
        dropped = min(int(values.size * min(share, 0.5)), (values.size - 1) // 2)
        return np.mean(np.sort(values)[dropped : values.size - dropped])

    return _summarised(trimmed, cells(x), na_rm, memory)


def _median(x: Value, na_rm: Any = 0, *, memory: Memory) -> Value:
    return _summarised(np.median, cells(x), na_rm, memory)


def _variance(values: Array) -> Any:
    return np.var(values, ddof=1) if values.size > 1 else np.nan


def _sd(x: Value, na_rm: Any = 0, *, memory: Memory) -> Value:
    return _summarised(lambda values: np.sqrt(_variance(values)), cells(x), na_rm, memory)


def _var(x: Value, *, na_rm: Any = 0, memory: Memory) -> Value:
    return _summarised(_variance, np.ravel(to_numbers(x, "It")), na_rm, memory)


def _quantile(x: Value, probs: Any = None, na_rm: Any = 0, *, memory: Memory) -> Value:
    shares = np.linspace(0, 1, 5) if probs is None else to_numbers(probs, "probs")
    if not ((shares >= 0) & (shares <= 1)).all():
        raise FormulaError("probs must be between 0 and 1.")
    return _summarised(lambda values: np.quantile(values, shares), cells(x), na_rm, memory)


def _single(function: Callable[[Array], Array]) -> Callable[..., Value]:
    return lambda x: elementwise(function, x)


def _special(name: str) -> Callable[..., Value]:
    """A function of scipy.special, which is slow to load and so waits until it is called."""
    return lambda x: elementwise(getattr(scipy.special, name), x)


def _parallel(strict: np.ufunc, lenient: np.ufunc) -> Callable[..., Value]:
    """pmin and pmax, whose result has the shape of their first argument."""

    def extreme(first: Value, /, *rest: Value, na_rm: Any = 0) -> Value:
        function = lenient if constant(na_rm, "na.rm") else strict
        if not isinstance(first, Matrix):
            rest = tuple(to_numbers(value, "A later argument") for value in rest)
        return elementwise(lambda *v: functools.reduce(function, v), first, *rest)

    return extreme


def _as_matrix(x: Value) -> Value:
    return x if isinstance(x, Matrix) or factors.are_flags(x) else to_numbers(x, "It")


_ELEMENTWISE = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "log2": np.log2,
    "log10": np.log10, "log1p": np.log1p, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "floor": np.floor,
    "ceiling": np.ceil, "sign": np.sign,
}  # fmt: skip
_SPECIAL = {"qlogis": "logit", "plogis": "expit", "qnorm": "ndtri", "pnorm": "ndtr"}

FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _single(function) for name, function in _ELEMENTWISE.items()},
    **{name: _special(function) for name, function in _SPECIAL.items()},
    "min": _pooled(np.min),
    "max": _pooled(np.max),
    "sum": _pooled(np.sum),
    "mean": _mean,
    "median": _median,
    "sd": _sd,
    "var": _var,
    "quantile": _quantile,
    "I": lambda x: x,
    "log": _log,
    "round": _round,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "ifelse": factors.ifelse,
    "c": factors.concatenate,
    "as.factor": factors.as_factor,
    "factor": factors.factor,
    "ordered": factors.ordered,
    "relevel": factors.relevel,
    "cut": factors.cut,
    "as.numeric": factors.as_numeric,
    "as.integer": factors.as_integer,
    "as.character": factors.as_character,
    "as.matrix": _as_matrix,
    "poly": _poly,
    "scale": _scale,
}
"""Those that R has without loading a package."""
