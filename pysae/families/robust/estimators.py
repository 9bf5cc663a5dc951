"""The robust Fay-Herriot model, with spatial and temporal correlation."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pysae.core.record import Fields
from pysae.families.robust.arguments import fit_robust
from pysae.families.robust.inputs import Correlation, corAR1, corSAR1, corSAR1AR1
from pysae.families.robust.result import RobustResult
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table


def rfh(
    formula: Any,
    data: Any,
    samplingVar: Any,
    correlation: Correlation = None,
    *,
    k: float = 1.345,
    K: float | None = None,
    x0Coef: Any = None,
    x0Var: Any = None,
    x0Re: Any = None,
    tol: float = 1e-6,
    maxIter: int = 100,
    maxIterParam: int = 10,
    maxIterRe: int = 100,
    convCrit: Callable[[Any, Any], bool] | None = None,
    area: Any = None,
    solver: str = "r",
) -> RobustResult:
    """Fit a Fay-Herriot model in which outlying areas have bounded influence.

    Args:
        formula: An R formula, or the vector of direct estimates.
        data: The formula's table, or with a vector the design matrix.
        samplingVar: The sampling variances: a column name, an expression or a vector.
        correlation: None, `corSAR1(W)`, `corAR1(nTime)` or `corSAR1AR1(nTime, W)`.
        k: Residuals are clipped at k standard deviations. A huge k gives maximum likelihood.
        K: The mean square of a clipped normal, by default `getK(k)`.
        x0Coef, x0Var, x0Re: Where R's iteration starts. x0Var has the order of `variance`.
        tol, convCrit: R's stopping rule is `convCritRelative(tol)`, unless convCrit replaces it.
        maxIter, maxIterParam, maxIterRe: The most iterations of the whole, of each block of
            parameters within one of those, and of the random effects.
        area: The areas' codes, to match them with a labelled W.
        solver: "r" for R's digits, or "exact" to solve the same equations in any units.

    Example:
        >>> from pysae import data
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> round(float(fit.variance["variance"]), 6)
        0.007964
    """
    return fit_robust(dict(locals()))


def fitrfh(y: Any, x: Any, samplingVar: Any, **controls: Any) -> RobustResult:
    """`rfh` from arrays, without correlation. The controls are those of `rfh`."""
    return rfh(y, x, samplingVar, **controls)


def fitrsfh(
    y: Any, x: Any, samplingVar: Any, W: Any, x0Var: Any = (0.01, 1), **controls: Any
) -> RobustResult:
    """`rfh` from arrays, with `corSAR1(W)`."""
    return rfh(y, x, samplingVar, corSAR1(W), x0Var=x0Var, **controls)


def fitrtfh(
    y: Any, x: Any, samplingVar: Any, nTime: int, x0Var: Any = (0.01, 1, 1), **controls: Any
) -> RobustResult:
    """`rfh` from arrays, with `corAR1(nTime)`."""
    return rfh(y, x, samplingVar, corAR1(nTime), x0Var=x0Var, **controls)


def fitrstfh(
    y: Any,
    x: Any,
    samplingVar: Any,
    W: Any,
    nTime: int,
    x0Var: Any = (0.01, 0.01, 1, 1),
    **controls: Any,
) -> RobustResult:
    """`rfh` from arrays, with `corSAR1AR1(nTime, W)`."""
    return rfh(y, x, samplingVar, corSAR1AR1(nTime, W), x0Var=x0Var, **controls)


def makeXY(formula: str, data: Any) -> Fields:
    """A formula's design matrix `x` and response `y`."""
    frame = model_frame(formula, Table(data))
    x = pd.DataFrame(frame.x.T, frame.index, list(frame.design.names))
    return Fields(
        {"x": x, "y": pd.Series(frame.y, frame.index, name=frame.design.response, copy=True)}
    )
