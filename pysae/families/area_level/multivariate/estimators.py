"""The multivariate Fay-Herriot model with missing estimates, after Burgard, Morales and Wölwer."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from pysae.core.bootstrap import average, plan_bootstrap
from pysae.core.declaration import Example, estimator
from pysae.core.soundness import MseEstimate, mse_type_of
from pysae.core.usage import Option
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.uncertainty.integrated import posterior
from pysae.families.area_level.base.fitting import fit_exactly
from pysae.families.area_level.base.results import AREA_DOCS, Eblup
from pysae.families.area_level.base.uncertainty import (
    analytic_mse,
    integrated_estimate,
    must_be_replaced,
)
from pysae.families.area_level.multivariate import mse as multivariate_mse
from pysae.families.area_level.multivariate.r_reference import r_counterpart
from pysae.families.area_level.multivariate.results import MultivariateFit, MultivariateMse
from pysae.families.area_level.multivariate.structure import multivariate_data
from pysae.inputs.accepted import Column, DataTable, Rng
from pysae.inputs.choices import AnalyticalOrIntegrated, Method
from pysae.inputs.table import Table

Columns: TypeAlias = Sequence[Column] | DataTable | np.ndarray
Covariances: TypeAlias = Column | Columns | Mapping[tuple[str, str], Column]

_YEARS = Example(
    'simyears --formula "y1 ~ x" --formula "y2 ~ z" --vardir v1 --vardir v2 --covdir c12',
    "y1",
    {"y1": 1, "y2": 1, "v1": 2, "v2": 2, "c12": 2},
)
_FLAGS = {
    "formulas": Option(
        "A target's R formula. Repeat it for each target.", multiple=True, alias="formula"
    ),
    "vardir": Option("A target's sampling variances. Repeat it for each target.", multiple=True),
    "covdir": Option(
        "A pair's sampling covariances. Repeat it for 1-2, 1-3, ..., 2-3.", multiple=True
    ),
}
_DOCS = AREA_DOCS | {
    "model_text": "Each area has two or more targets, such as one rate in several years, whose "
    "area effects are freely correlated. Any direct estimate may be missing. It is then predicted "
    "from the area's other targets, or by the synthetic estimate if all are missing. `to_frame()` "
    "has a row for each area and target.",
    "formulas": 'An R formula for each target, as in ["y1 ~ x", "y2 ~ x + z"].',
    "vardir": "The sampling variances: a list with a column name, an expression or a vector for "
    "each target; or a table with a column for each.",
    "covdir": "The sampling covariances: a column for each pair of targets, in the order (1, 2), "
    "(1, 3), ..., (2, 3), ...; or a mapping from pairs of responses to columns. By default they "
    "are zero.",
    "bivariate_paper": "Burgard, J. P., Morales, D. and Wölwer, A.-L. (2021). Small area "
    "estimation of socioeconomic indicators for sampled and unsampled domains. AStA Advances in "
    "Statistical Analysis 106, 287-314.",
}


@estimator(
    example=_YEARS,
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    flags=_FLAGS,
    formula="formulas",
    marks="fit.method fit.estvarcomp.names",
    implied_by=["--vardir --vardir"],
)
def eblupMFH(
    formulas: Sequence[str],
    vardir: Columns,
    covdir: Covariances | None = None,
    *,
    method: Method = "REML",
    MAXITER: int = 100,
    data: DataTable | None = None,
    area: Column | None = None,
) -> Eblup[MultivariateFit]:
    """Multivariate estimates.

    {model_text}

    Returns:
        `eblup`, a frame with a column for each target; and `fit`, whose estvarcomp has the
        variances and then the correlations.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {bivariate_paper}

    Example:
        >>> from pysae import data, eblupMFH
        >>> years = data("simyears")
        >>> result = eblupMFH(["y1 ~ x", "y2 ~ z"], ["v1", "v2"], "c12", data=years)
        >>> result.eblup.shape
        (40, 2)
    """
    return _fit(formulas, vardir, covdir, method, MAXITER, data, area)[0]


@estimator(
    example=_YEARS,
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    flags=_FLAGS,
    formula="formulas",
    without_mse="eblupMFH",
)
def mseMFH(
    formulas: Sequence[str],
    vardir: Columns,
    covdir: Covariances | None = None,
    *,
    method: Method = "REML",
    MAXITER: int = 100,
    data: DataTable | None = None,
    area: Column | None = None,
    mse_type: AnalyticalOrIntegrated = "analytical",
) -> MultivariateMse:
    """Multivariate estimates with analytic MSEs.

    {model_text}

    Returns:
        `mse`, a frame with a column for each target, and its terms in `components`; each area's
        `mse_matrix`; `contrast(weights)` for changes and sums; and `est`, which holds the estimates
        in `eblup`, and `fit`, whose estvarcomp has the variances and then the correlations.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {bivariate_paper}

    Example:
        >>> from pysae import data, mseMFH
        >>> years = data("simyears")
        >>> result = mseMFH(["y1 ~ x", "y2 ~ z"], ["v1", "v2"], "c12", data=years)
        >>> result.mse_matrix.shape
        (40, 2, 2)
    """
    est, fit = _fit(formulas, vardir, covdir, method, MAXITER, data, area)
    if mse_type_of(mse_type) == "analytical":
        terms, matrices = multivariate_mse.analytic(fit)
        errors = analytic_mse(fit, terms)
        if not must_be_replaced(errors, est._model.row_names()):
            return MultivariateMse.of(est, errors, _matrices=matrices)
    is_peak = method == "REML" and est.fit.convergence
    averaged = posterior(fit.problem, fit.theta if is_peak else None)
    terms, matrices = multivariate_mse.integrated(fit, averaged)
    return MultivariateMse.of(est, integrated_estimate(fit, averaged, terms), _matrices=matrices)


@estimator(
    example=_YEARS.plus("--B 20 --seed 1"),
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    flags=_FLAGS,
    formula="formulas",
    without_mse="eblupMFH",
)
def pbmseMFH(
    formulas: Sequence[str],
    vardir: Columns,
    covdir: Covariances | None = None,
    *,
    B: int = 100,
    method: Method = "REML",
    MAXITER: int = 100,
    data: DataTable | None = None,
    area: Column | None = None,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> MultivariateMse:
    """Multivariate estimates with bootstrap MSEs.

    {model_text}

    Returns:
        `mse`, a frame with a column for each target, from samples that lack what the data lack;
        `bootstrap`, which counts them; each area's `mse_matrix`; `contrast(weights)` for changes
        and sums; and `est`, which holds the estimates in `eblup`, and `fit`, whose estvarcomp has
        the variances and then the correlations.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {bivariate_paper}

    Example:
        >>> from pysae import data, pbmseMFH
        >>> years = data("simyears")
        >>> result = pbmseMFH(["y1 ~ x", "y2 ~ z"], ["v1", "v2"], "c12", data=years, B=20, rng=1)
        >>> result.mse.shape
        (40, 2)
    """
    plan = plan_bootstrap(B, rng, n_jobs, progress)
    est, _ = _fit(formulas, vardir, covdir, method, MAXITER, data, area)
    statistics = partial(multivariate_mse.error_products, len(formulas))
    means, tally = average(est._model.bootstrap().measuring(statistics), plan)
    return MultivariateMse.of(
        est, MseEstimate(means["mse"], tally=tally), _matrices=means["matrix"]
    )


def _fit(
    formulas: Sequence[str],
    vardir: Columns,
    covdir: Covariances | None,
    method: str,
    max_iterations: int,
    data: DataTable | None,
    area: Column | None,
) -> tuple[Eblup[MultivariateFit], Gls]:
    stacked, area_structure = multivariate_data(formulas, vardir, covdir, Table(data), area)
    model, fit = fit_exactly(stacked, area_structure, method, max_iterations)
    return Eblup.of(MultivariateFit(model)), fit
