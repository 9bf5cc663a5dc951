"""The data and the starting values of a robust fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from pysae.engine.covariance.diagonal import variance_floor
from pysae.engine.covariance.space import Space
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.area_level.robust.fitting import Start
from pysae.families.area_level.robust.fixed_point import VARIANCE_FLOOR, r_order
from pysae.inputs import columns, messages
from pysae.inputs.area import AreaData, observed_rows, orthonormal_basis
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table
from pysae.inputs.values import Matrix, to_numbers, to_value

ARRAY_FORMULA = "y ~ x - 1"


def array_table(x: Any, y: Any = None) -> Table:
    """A design matrix and a response as the table that ARRAY_FORMULA reads."""
    if not isinstance(to_value(x, "The design"), Matrix):
        raise InputError("With a vector as the response, the design must be a matrix.")
    return Table({"x": x} if y is None else {"y": y, "x": x})


def robust_data(
    formula: Any, data: Any, variances: Any, follows_r: bool
) -> tuple[AreaData, Array, Table]:
    """The checked data, and the design's own (p, n) columns."""
    from_arrays = not isinstance(formula, str)
    table = array_table(data, formula) if from_arrays else Table(data)
    frame = model_frame(ARRAY_FORMULA if from_arrays else formula, table)
    observed = observed_rows(frame)
    noise = columns.sampling_variances(
        variances, "samplingVar", table, frame.index, frame.y, observed, warn_zero=False
    )
    if not noise.all():
        least = VARIANCE_FLOOR if follows_r else variance_floor(np.nan_to_num(noise))
        warn(
            DataWarning,
            f"{columns.describe(variances, 'samplingVar')} is zero in "
            f"{messages.rows(noise == 0, frame.index)}. The robust equations divide by it, so "
            f"{least:.3g} is used instead. Unless those estimates are exact, replace the variances "
            "with those of smooth_variance.",
        )
        noise[noise == 0] = least
    names = (
        tuple(map(str, data.columns))
        if from_arrays and hasattr(data, "columns")
        else frame.design.names
    )
    basis = orthonormal_basis(frame.x, names, observed)
    return (
        AreaData(frame.index, frame.y.copy(), noise, observed, (frame.design,), names, basis),
        frame.x,
        table,
    )


def starting_values(
    space: Space, sizes: tuple[int, int], coefficients: Any, variance: Any, effects: Any
) -> Start:
    """x0Coef, x0Var and x0Re, for a model with these numbers of coefficients and effects."""
    theta = np.array([0.01 if i in space.correlations else 1.0 for i in range(len(space.names))])
    if variance is not None:
        theta[r_order(space)] = _vector(variance, "x0Var", len(theta))
        if (theta[list(space.variances)] <= 0).any() or (
            np.abs(theta[list(space.correlations)]) >= 1
        ).any():
            raise InputError(
                "x0Var needs any correlations inside (-1, 1), and then positive variances."
            )
    start = Start(theta)
    if coefficients is not None:
        start = replace(start, beta=_vector(coefficients, "x0Coef", sizes[0]))
    return start if effects is None else replace(start, effects=_vector(effects, "x0Re", sizes[1]))


def _vector(values: Any, name: str, size: int) -> Array:
    vector = np.array(to_numbers(to_value(values, name), name), ndmin=1)
    if vector.size != size or not np.isfinite(vector).all():
        raise InputError(f"{name} must hold {size} finite values, and has {vector.size}.")
    return vector
