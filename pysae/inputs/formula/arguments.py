"""Reading the arguments of a formula's functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import FormulaError
from pysae.inputs.values import Matrix, Value, to_numbers

Memory = dict[str, Any]
"""What one call learnt from the fitted data. It is empty until then."""


def elementwise(function: Callable[..., Array], *values: Value) -> Value:
    """Apply a NumPy function across vectors, constants and matrices."""
    matrices = [value for value in values if isinstance(value, Matrix)]
    if not matrices:
        return np.asarray(function(*[to_numbers(value, "It") for value in values]))
    if len({matrix.values.shape for matrix in matrices}) > 1:
        raise FormulaError("Its matrices must have the same numbers of rows and columns.")
    arrays = [v.values if isinstance(v, Matrix) else to_numbers(v, "It")[..., None] for v in values]
    return Matrix(function(*arrays), next((m.names for m in matrices if m.names), None))


def constant(value: Value | float, name: str) -> float:
    number = np.asarray(value) if isinstance(value, int | float) else to_numbers(value, name)
    if number.size != 1 or np.isnan(number).any():
        raise FormulaError(f"{name} must be a single value.")
    return float(number.item())


def whole(value: Value | float, name: str, least: int, most: int) -> int:
    number = constant(value, name)
    if not (number.is_integer() and least <= number <= most):
        raise FormulaError(f"{name} must be a whole number from {least} to {most:,}.")
    return int(number)


def cells(value: Value) -> Array:
    """All the numbers of a constant, a vector or a matrix, as one vector."""
    return np.ravel(value.values if isinstance(value, Matrix) else to_numbers(value, "It"))


def known_values(x: Array) -> Array:
    """The values that breaks or knots are placed among."""
    known = x[~np.isnan(x)]
    if not known.size or np.isinf(known).any():
        raise FormulaError("It has no values, or infinite ones. Correct them or drop those rows.")
    return known
