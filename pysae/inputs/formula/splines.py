"""`bs` and `ns`: bases of splines, with the columns that R's package splines gives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import FormulaError
from pysae.inputs import limits
from pysae.inputs.formula.arguments import Memory, cells, constant, known_values, whole
from pysae.inputs.values import Matrix, Value, to_numbers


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
