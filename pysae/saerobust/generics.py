"""R's generic functions. Each calls the method of the same name on a robust fit."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pysae.core.record import Fields
from pysae.errors import InputError
from pysae.families.robust.matrices import Variance, Weights
from pysae.families.robust.plots import plot_table
from pysae.families.robust.result import Names, RobustResult
from pysae.views.summary import Summary


def _fit(value: Any) -> RobustResult:
    if not isinstance(value, RobustResult):
        raise InputError(f"This needs the result of rfh, not {type(value).__name__}.")
    return value


def predict(
    object: RobustResult, type: Any = "reblup", c: float = 1, *, newdata: Any = None
) -> pd.DataFrame:
    """The predictors "linear", "reblup" and "reblupbc", or estimates for the areas in newdata."""
    return _fit(object).predict(type, c, newdata=newdata)


def mse(
    object: RobustResult,
    type: Names = "pseudo",
    predType: Names = "reblupbc",
    B: int = 100,
    **options: Any,
) -> pd.DataFrame:
    """The "pseudo" and "boot" MSEs of the predictors in predType."""
    return _fit(object).mse(type, predType, B, **options)


def bootstrap(
    object: RobustResult,
    matV: Variance | None = None,
    B: int | None = None,
    filter: Names | None = None,
    postProcessing: Callable[[Any], Any] | None = None,
    **options: Any,
) -> Any:
    """Refits of parametric bootstrap samples. matV is the `variance` of the fit to draw from."""
    if not (matV is None or isinstance(matV, Variance)):
        raise InputError(
            "matV must be the variance() of a fit. To set the number of samples, use B=."
        )
    return _fit(object).bootstrap(B, filter, postProcessing, source=matV and matV._model, **options)


def boot(
    object: RobustResult, matV: Variance | None = None, B: int | None = None, **options: Any
) -> Any:
    """The same as `bootstrap`."""
    return bootstrap(object, matV, B, **options)


def score(object: RobustResult, filter: Names = ("beta", "delta", "re")) -> Fields:
    """The estimating equations at the fit."""
    return _fit(object).score(filter)


def weights(object: RobustResult, c: float = 1) -> Weights:
    """The dense matrices W, Wbc, A and B that write the fit as linear in y."""
    return _fit(object).weights(c)


def variance(object: RobustResult) -> Variance:
    """The fit's covariance matrices, such as `variance(fit).V()`."""
    return _fit(object).variance()


def update(object: RobustResult, formula: str | None = None, **changes: Any) -> RobustResult:
    """Refit from the fit's estimates, with changed arguments."""
    return _fit(object).update(formula, **changes)


def summary(object: RobustResult) -> Summary:
    """The coefficients, variance parameters, equations and iterations."""
    return _fit(object).summary()


def plot(x: Any, *args: Any, **options: Any) -> Any:
    """The figure for a fit, or for a table from `predict` or `mse`."""
    return (
        plot_table(x, *args, **options)
        if isinstance(x, pd.DataFrame)
        else _fit(x).plot(*args, **options)
    )
