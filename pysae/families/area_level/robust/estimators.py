"""The public function of the robust Fay-Herriot model."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from pysae.core.declaration import Example, estimator
from pysae.core.usage import NEIGHBOURS, VARIANCES, Option
from pysae.families.area_level.robust.arguments import fit_robust
from pysae.families.area_level.robust.correlations import Correlation
from pysae.families.area_level.robust.r_reference import r_counterpart
from pysae.families.area_level.robust.result import RobustResult
from pysae.families.area_level.robust.shared_docs import ROBUST_DOCS
from pysae.inputs.accepted import Column, DataTable, NumericMatrix, Vector
from pysae.inputs.choices import Solver

_MILK = Example(
    'milk --formula "yi ~ as.factor(MajorArea)" --samplingVar "SD^2"', "yi", {"yi": 1, "SD": 1}
)


_FLAGS = {
    "samplingVar": Option(VARIANCES, required=True, alias="vardir"),
    "W": Option(f"{NEIGHBOURS} It adds spatial correlation.", alias="proxmat"),
    "nTime": Option("The periods in each area's consecutive rows. It adds AR(1) effects.", int),
    **dict.fromkeys(["correlation", "K", "x0Coef", "x0Var", "x0Re", "convCrit"]),
}


@estimator(
    example=_MILK,
    r_counterpart=r_counterpart,
    shared_docs=ROBUST_DOCS,
    flags=_FLAGS,
    table_choices={"predType": ("reblup", "reblupbc")},
    marks="samplingVar coefficients",
)
def rfh(
    formula: str | Vector,
    data: DataTable | NumericMatrix | None,
    samplingVar: Column,
    correlation: Correlation = None,
    *,
    k: float = 1.345,
    K: float | None = None,
    x0Coef: Vector | None = None,
    x0Var: Vector | float | None = None,
    x0Re: Vector | None = None,
    tol: float = 1e-6,
    maxIter: int = 100,
    maxIterParam: int = 10,
    maxIterRe: int = 100,
    convCrit: Callable[[np.ndarray, np.ndarray], bool] | None = None,
    area: Column | None = None,
    solver: Solver = "r",
    mse_type: Literal["pseudo", "integrated"] = "pseudo",
) -> RobustResult:
    """Robust estimates with pseudo-linear MSEs.

    Fits a Fay-Herriot model in which outlying areas have bounded influence, with independent,
    spatial, temporal or spatio-temporal effects.

    Args:
        formula: An R formula as text, or the vector of direct estimates. A row whose direct
            estimate is missing is an unsampled area, and is estimated from the model.
        data: The formula's table: a pandas or Polars frame, or a mapping from names to vectors.
            With a vector of direct estimates, the design matrix.
        correlation: None for independent effects; or corSAR1(W), corAR1(nTime) or
            corSAR1AR1(nTime, W), for a proximity matrix W and nTime consecutive rows in each area.
        k: Residuals are clipped at k standard deviations. A huge k gives maximum likelihood.
        K: The mean square of a standard normal that is clipped at k. By default it is computed.
        x0Coef: Where R's iteration starts for the coefficients.
        x0Re: Where R's iteration starts for the random effects.
        tol: The change at which R's iteration stops. It is relative for values above 1.
        maxIter: The most iterations of the whole.
        maxIterParam: The most iterations of each block of parameters, within one of the whole.
        maxIterRe: The most iterations of the random effects.
        convCrit: A function of the new and the last iterate that says when to stop, in place of
            tol.
        area: The areas' codes, as a column name or a vector. They name the areas in the result,
            and are matched with the labels of W.
        solver: "r" for R's digits, or "exact" to solve the same equations in any units.
        mse_type: The MSE of the result's table, CVs and intervals: "pseudo", the pseudo-linear one;
            or "integrated", which averages over the variance parameters and still holds with few
            areas or a variance near zero.

    Returns:
        {robust_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> round(float(fit.variance["variance"]), 6)
        0.007964
    """
    return RobustResult(fit_robust(dict(locals())))
