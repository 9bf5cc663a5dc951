"""The data, correlation structures and controls of a robust fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.covariance.diagonal import variance_floor
from pysae.engine.linalg import Array
from pysae.engine.space import Space
from pysae.errors import DataWarning, InputError, warn
from pysae.families.area.layout import Independent, Layout
from pysae.families.nested.layout import Nested
from pysae.families.robust.fitting import Start
from pysae.families.robust.fixed_point import VARIANCE_FLOOR
from pysae.families.spatial.layout import panel_layout, spatial_layout
from pysae.inputs import columns, messages, options
from pysae.inputs.area import AreaData
from pysae.inputs.basis import orthonormal_basis
from pysae.inputs.codes import Codes
from pysae.inputs.formula.design import model_frame
from pysae.inputs.matching import consecutive_periods
from pysae.inputs.table import Table
from pysae.inputs.values import Matrix, to_numbers, to_value

ARRAY_FORMULA = "y ~ x - 1"


@dataclass(frozen=True, eq=False)
class corSAR1:
    """Area effects that follow a SAR(1) process. W is anything that `proximity` takes."""

    W: Any


@dataclass(frozen=True, eq=False)
class corAR1:
    """An effect for each area, and AR(1) effects over its nTime consecutive rows."""

    nTime: int


@dataclass(frozen=True, eq=False)
class corSAR1AR1:
    """SAR(1) effects for the areas, and AR(1) effects over each one's nTime consecutive rows."""

    nTime: int
    W: Any


Correlation = corSAR1 | corAR1 | corSAR1AR1 | None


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
    remedy = "Drop those rows, and get their estimates from the result's predict()."
    columns.require_finite(frame.y, f"The response {frame.design.response}", frame.index, remedy)
    noise = columns.sampling_variances(
        variances, "samplingVar", table, frame.index, warn_zero=False
    )
    if not noise.all():
        least = VARIANCE_FLOOR if follows_r else variance_floor(noise)
        warn(
            DataWarning,
            f"samplingVar is zero in {messages.rows(noise == 0, frame.index)}. The robust "
            f"equations divide by it, so {least:.3g} is used instead.",
        )
        noise[noise == 0] = least
    names = (
        tuple(map(str, data.columns))
        if from_arrays and hasattr(data, "columns")
        else frame.design.names
    )
    basis = orthonormal_basis(frame.x, names)
    return (
        AreaData(frame.index, frame.y.copy(), noise, None, (frame.design,), names, basis),
        frame.x,
        table,
    )


def robust_layout(correlation: Any, area: Any, table: Table, index: pd.Index) -> Layout:
    if area is not None and not isinstance(correlation, corSAR1 | corSAR1AR1):
        raise InputError(
            "area= matches the rows with the labels of W, so it needs corSAR1 or corSAR1AR1."
        )
    if correlation is None:
        return Independent()
    if isinstance(correlation, corSAR1):
        return spatial_layout(correlation.W, area, table, index)
    if not isinstance(correlation, corAR1 | corSAR1AR1):
        raise InputError(
            "correlation must be None, corSAR1(W), corAR1(nTime) or corSAR1AR1(nTime, W)."
        )
    periods = options.count(correlation.nTime, "nTime", 2)
    areas, left = divmod(len(index), periods)
    if left or areas < 2:
        raise InputError(
            f"The data have {len(index):,} rows, which are not two or more areas with nTime = "
            f"{periods} rows each. Give every area all of its periods, area after area."
        )
    if isinstance(correlation, corSAR1AR1):
        return panel_layout(correlation.W, (areas, periods), area, None, True, table, index)
    dom, time = consecutive_periods(areas, periods, table), np.arange(len(index)) % periods
    codes = {
        "dom": Codes(dom, pd.RangeIndex(1, areas + 1)),
        "time": Codes(time, pd.RangeIndex(1, periods + 1)),
    }
    return Nested(codes, {"dom": "area", "time": "time"}, autoregressive=True)


def r_order(space: Space) -> list[int]:
    """Our parameters in saeRobust's order: the correlations, then the variances."""
    return [*space.correlations, *space.variances]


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
