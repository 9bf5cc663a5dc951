"""saeRobust's functions that fit from arrays, and the one that makes those arrays."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pysae.core.docstrings import documented
from pysae.core.record import Fields
from pysae.families.area_level.robust.correlations import Correlation, corAR1, corSAR1, corSAR1AR1
from pysae.families.area_level.robust.estimators import rfh
from pysae.families.area_level.robust.result import RobustResult
from pysae.families.area_level.robust.shared_docs import ROBUST_DOCS
from pysae.inputs.accepted import DataTable, Neighbours, NumericMatrix, Vector
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table

Control: TypeAlias = float | str | Vector | Callable[[np.ndarray, np.ndarray], bool] | None


@documented(ROBUST_DOCS)
def fitrfh(y: Vector, x: NumericMatrix, samplingVar: Vector, **controls: Control) -> RobustResult:
    """Fit a robust Fay-Herriot model from arrays, with independent effects.

    Returns:
        {robust_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data
        >>> from pysae.saerobust import fitrfh, makeXY
        >>> sids = data("sids")
        >>> arrays = makeXY("rate ~ nonwhite", sids)
        >>> fitrfh(arrays.y, arrays.x, sids.variance, solver="exact").convergence
        True
    """
    return _from_arrays(y, x, samplingVar, None, controls)


@documented(ROBUST_DOCS)
def fitrsfh(
    y: Vector,
    x: NumericMatrix,
    samplingVar: Vector,
    W: Neighbours,
    x0Var: Vector | None = (0.01, 1),
    **controls: Control,
) -> RobustResult:
    """Fit a robust Fay-Herriot model from arrays, with spatially correlated effects.

    Returns:
        {robust_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, proximity
        >>> from pysae.saerobust import fitrsfh, makeXY
        >>> sids = data("sids")
        >>> arrays = makeXY("rate ~ nonwhite", sids)
        >>> W = proximity(data("sidsprox"), labels=sids.fips).toarray()
        >>> fitrsfh(arrays.y, arrays.x, sids.variance, W, solver="exact").convergence
        True
    """
    return _from_arrays(y, x, samplingVar, corSAR1(W), {"x0Var": x0Var, **controls})


@documented(ROBUST_DOCS)
def fitrtfh(
    y: Vector,
    x: NumericMatrix,
    samplingVar: Vector,
    nTime: int,
    x0Var: Vector | None = (0.01, 1, 1),
    **controls: Control,
) -> RobustResult:
    """Fit a robust Fay-Herriot model from arrays, with area effects and AR(1) time effects.

    Returns:
        {robust_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data
        >>> from pysae.saerobust import fitrtfh, makeXY
        >>> panel = data("simpanel")
        >>> arrays = makeXY("y ~ x", panel)
        >>> fitrtfh(arrays.y, arrays.x, panel.v, 5, solver="exact").convergence
        True
    """
    return _from_arrays(y, x, samplingVar, corAR1(nTime), {"x0Var": x0Var, **controls})


@documented(ROBUST_DOCS)
def fitrstfh(
    y: Vector,
    x: NumericMatrix,
    samplingVar: Vector,
    W: Neighbours,
    nTime: int,
    x0Var: Vector | None = (0.01, 0.01, 1, 1),
    **controls: Control,
) -> RobustResult:
    """Fit a robust Fay-Herriot model from arrays, with spatial and AR(1) time effects.

    Returns:
        {robust_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, proximity
        >>> from pysae.saerobust import fitrstfh, makeXY
        >>> panel = data("simpanel")
        >>> arrays = makeXY("y ~ x", panel)
        >>> W = proximity(data("simpanelprox"), labels=range(1, 15)).toarray()
        >>> fitrstfh(arrays.y, arrays.x, panel.v, W, 5, solver="exact").convergence
        True
    """
    return _from_arrays(y, x, samplingVar, corSAR1AR1(nTime, W), {"x0Var": x0Var, **controls})


def _from_arrays(
    y: Vector,
    x: NumericMatrix,
    variances: Vector,
    correlation: Correlation,
    controls: Mapping[str, Any],
) -> RobustResult:
    return rfh(y, x, variances, correlation, **controls)


@documented()
def makeXY(formula: str, data: DataTable | None) -> Fields:
    """A formula's design matrix and response.

    Args:
        formula: An R formula as text, such as "y ~ x + as.factor(g)".

    Returns:
        `x`, a frame with the columns of R's model.matrix, and `y`, both on the data's index.

    Raises:
        {input_error}

    Example:
        >>> from pysae import data
        >>> from pysae.saerobust import makeXY
        >>> list(makeXY("yi ~ ni", data("milk")).x.columns)
        ['(Intercept)', 'ni']
    """
    frame = model_frame(formula, Table(data))
    x = pd.DataFrame(frame.x.T, frame.index, list(frame.design.names))
    return Fields(
        {"x": x, "y": pd.Series(frame.y, frame.index, name=frame.design.response, copy=True)}
    )
