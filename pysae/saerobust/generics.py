"""R's generic functions. Each calls the method of the same name on a robust fit."""

import builtins
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import pandas as pd

from pysae.core.docstrings import documented
from pysae.core.record import Fields
from pysae.errors import InputError
from pysae.families.area_level.robust.matrices import Variance, Weights
from pysae.families.area_level.robust.plots import plot_table
from pysae.families.area_level.robust.result import Names, Refitted, RobustResult
from pysae.families.area_level.robust.shared_docs import ROBUST_DOCS
from pysae.inputs.accepted import DataTable, Rng
from pysae.inputs.choices import Equations, Predictors, RobustMseTypes
from pysae.views.plots.canvas import Axes, Figure
from pysae.views.summary import Summary

PlotOption: TypeAlias = "str | float | Sequence[float] | Mapping[str, object] | Axes | None"


def _fit(value: Any) -> RobustResult:
    if not isinstance(value, RobustResult):
        raise InputError(f"This needs the result of rfh, not {type(value).__name__}.")
    return value


@documented(ROBUST_DOCS)
def predict(
    object: RobustResult,
    type: Predictors | DataTable = "reblup",
    c: float = 1,
    *,
    newdata: DataTable | None = None,
) -> pd.DataFrame:
    """The predictors for a robust fit's own rows, or estimates for new areas.

    Args:
        {predictors}

    Returns:
        {prediction}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import predict
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> list(predict(fit, ["reblup", "reblupbc"]).columns)
        ['re', 'direct', 'reblup', 'reblupbc']
    """
    return _fit(object).predict(type, c, newdata=newdata)


@documented(ROBUST_DOCS)
def mse(
    object: RobustResult,
    type: RobustMseTypes = "pseudo",
    predType: Predictors = "reblupbc",
    B: int = 100,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """A robust fit's predictors with their MSEs.

    Args:
        {mse_types}

    Returns:
        {mse_table}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import mse
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> list(mse(fit, ["pseudo", "boot"], B=5, rng=1).columns)
        ['direct', 'reblupbc', 'samplingVar', 'pseudobc', 'bootbc']
    """
    return _fit(object).mse(type, predType, B, rng=rng, n_jobs=n_jobs, progress=progress)


@documented(ROBUST_DOCS)
def bootstrap(
    object: RobustResult,
    matV: Variance | None = None,
    B: int | None = None,
    filter: Names | None = None,
    postProcessing: Callable[[RobustResult], object] | None = None,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Refitted:
    """Refit a robust model to parametric bootstrap samples.

    Args:
        {sample_count}
        {kept_fields}

    Returns:
        {refits}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import bootstrap
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> [list(refit) for refit in bootstrap(fit, B=2, filter="coefficients", rng=1)]
        [['coefficients'], ['coefficients']]
    """
    return _fit(object).bootstrap(
        B, filter, postProcessing, matV=matV, rng=rng, n_jobs=n_jobs, progress=progress
    )


@documented(ROBUST_DOCS)
def boot(
    object: RobustResult,
    matV: Variance | None = None,
    B: int | None = None,
    *,
    filter: Names | None = None,
    postProcessing: Callable[[RobustResult], object] | None = None,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Refitted:
    """Refit a robust model to parametric bootstrap samples, under R's other name for that.

    Args:
        {sample_count}
        {kept_fields}

    Returns:
        {refits}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import boot
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> len(boot(fit, rng=1).trueY)
        43
    """
    return _fit(object).bootstrap(
        B, filter, postProcessing, matV=matV, rng=rng, n_jobs=n_jobs, progress=progress
    )


@documented(ROBUST_DOCS)
def score(object: RobustResult, filter: Equations = ("beta", "delta", "re")) -> Fields:
    """The estimating equations at a robust fit. Each is zero at a solution off the boundary.

    Args:
        {equation_names}

    Returns:
        A record with a Series for each of those.

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import score
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> bool(score(fit).beta.abs().max() < 0.01)
        True
    """
    return _fit(object).score(filter)


@documented(ROBUST_DOCS)
def weights(object: RobustResult, c: float = 1) -> Weights:
    """The dense matrices that write a robust fit as linear in the direct estimates y.

    Returns:
        W and Wbc, with which reblup is W y and reblupbc is Wbc y; A, with which the coefficients
        are A y; and B, with which the random effects are B (y - X b).

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import weights
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> weights(fit).W.shape
        (43, 43)
    """
    return _fit(object).weights(c)


@documented(ROBUST_DOCS)
def variance(object: RobustResult) -> Variance:
    """A robust fit's covariance matrices.

    Returns:
        A record of functions, each of which builds a dense matrix: V, the covariance of the direct
        estimates; Ve and Vu, those of the errors and the effects; their inverses VInv, VeInv and
        VuInv; Z, the design of the effects; and in deriv the derivatives of V.

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import variance
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> variance(fit).V().shape
        (43, 43)
    """
    return _fit(object).variance()


@documented(ROBUST_DOCS)
def update(
    object: RobustResult, formula: str | None = None, **changes: builtins.object
) -> RobustResult:
    """Refit a robust model with other arguments, starting from the fit's estimates.

    Args:
        {revision}

    Returns:
        {robust_fit}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import update
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> update(fit, ". ~ . + ni", k=2).formula
        'yi ~ (as.factor(MajorArea)) + ni'
    """
    return _fit(object).update(formula, **changes)


@documented(ROBUST_DOCS)
def summary(object: RobustResult) -> Summary:
    """An account of a robust fit.

    Returns:
        Text that prints itself: the coefficients, the variance parameters, their equations, the
        iterations, any warnings and the estimates.

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import summary
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> summary(fit).heading
        'Fay-Herriot model, robust fit'
    """
    return _fit(object).summary()


@documented(ROBUST_DOCS)
def plot(x: RobustResult | pd.DataFrame, *args: PlotOption, **options: PlotOption) -> "Figure":
    """Draw saeRobust's figure for a fit, for its predictions or for its MSEs.

    Args:
        x: A robust fit, for Q-Q plots of its residuals and effects; a table from predict, for
            Bland-Altman plots; or a table from mse, for the CVs.
        args, options: For a fit, kind ("estimates", "cv", "rmse", "intervals", "residuals" or
            "qq"). For MSEs, y ("pseudo" or "boot"), xlim and ylim. For predictions, alpha, which
            sets the limits of agreement. For all, ax, the Matplotlib axes to draw on.

    Returns:
        The Matplotlib figure.

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import plot
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> len(plot(fit).axes)
        2
    """
    draw: Callable[..., Figure] = (
        partial(plot_table, x) if isinstance(x, pd.DataFrame) else _fit(x).plot
    )
    return draw(*args, **options)
