"""Fitting the nested-error model, and estimating domain means or indicators from it."""

from typing import Any

import numpy as np

from pysae.core.bootstrap import Plan, warn_of_idle_workers
from pysae.core.progress import progress_bar
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.survey import sample_means
from pysae.errors import DataWarning, InputError, warn
from pysae.families.unit_level.base import inputs as units
from pysae.families.unit_level.base import means
from pysae.families.unit_level.base.cells import REPEAT_ROWS, is_table_of_cells
from pysae.families.unit_level.base.census import census_parts
from pysae.families.unit_level.base.census_columns import Survey
from pysae.families.unit_level.base.empirical_best import CensusPredictor
from pysae.families.unit_level.base.fit import NestedErrorFit
from pysae.families.unit_level.base.indicators import Custom, Fgt, Mean, Welfare
from pysae.families.unit_level.base.inputs import UnitData
from pysae.families.unit_level.base.means import at_targets
from pysae.families.unit_level.base.model import IndicatorModel, MeansModel
from pysae.families.unit_level.base.transform import Transform
from pysae.inputs import messages
from pysae.inputs.table import Table


def require_error_variance(refvar: float, errorvar: float, y: Array) -> None:
    if not errorvar > 1e-11 * refvar + 1e-26 * np.mean(y**2):
        raise InputError(
            "The model fits every unit exactly, so there is no error variance to estimate."
        )


def warn_of_zero_refvar(refvar: float) -> None:
    if refvar == 0:
        warn(
            DataWarning,
            "The variance between domains is estimated at zero, so a domain's own sample does not "
            "inform its other units, and MSEs may be too small.",
        )


def _fitted(data: UnitData, y: Array) -> NestedErrorFit:
    fit = NestedErrorFit(data, y, data.model.fit(y[None]))
    require_error_variance(fit.refvar, fit.errorvar, y)
    warn_of_zero_refvar(fit.refvar)
    return fit


def domain_means(
    formula: str, dom: Any, selectdom: Any, meanxpop: Any, popnsize: Any, method: str, table: Any
) -> MeansModel:
    data = units.unit_data(formula, dom, method, Table(table))
    chosen = units.selection(selectdom, data)
    targets = units.populations(meanxpop, popnsize, data, chosen)
    fit = _fitted(data, data.y)
    counts, direct, vardir = direct_means(data, targets)
    values = means.eblups(data.model, fit._fit, targets).T
    return MeansModel(fit, chosen, counts, values, direct, vardir, None, mean_range(data), targets)


def direct_means(data: UnitData, targets: means.Populations) -> tuple[Array, Array, Array]:
    """The targets' (I,) sample sizes, and their (I, 1) sample means and the variances of those."""
    # R reports a sample size of 0 for a domain that it does not estimate.
    where = np.where(np.isnan(targets.sizes), -1, targets.positions)
    direct, variances = (
        _or_missing(v, where) for v in sample_means(data.y, data.model.domains, None)
    )
    variances = variances * (1 - targets.fractions(data.model))
    return at_targets(data.model.counts, where).astype(int), direct[:, None], variances[:, None]


def mean_range(data: UnitData) -> Array:
    """(2, 1): the least and the greatest mean, which are 0 and 1 for a rate."""
    is_rate = ((data.y == 0) | (data.y == 1)).all()
    return np.array([[0.0], [1.0]] if is_rate else [[-np.inf], [np.inf]])


def _or_missing(values: Array, positions: Array) -> Array:
    return np.where(positions >= 0, values[positions], np.nan)


def domain_indicators(
    formula: str,
    dom: Any,
    selectdom: Any,
    census: Any,
    draws: Any,
    table: Any,
    transform: Transform,
    indicator: Any,
    plan: Plan,
) -> IndicatorModel:
    data = units.unit_data(formula, dom, "REML", Table(table))
    if transform.is_log and data.design.response.startswith(("log(", "log1p(", "log10(", "log2(")):
        warn(
            DataWarning,
            f"The response {data.design.response} is taken as welfare, and its logarithm is taken "
            "again. Put welfare itself in the formula.",
        )
    estimands, names = units.estimands(indicator, draws, transform, data.y)
    chosen = units.selection(selectdom, data)
    survey = Survey.of(data.design, Table(table), dom, data.domains.labels, chosen.codes)
    parts, sizes, others = census_parts(census, survey, chosen.codes)
    note = " If one is fully sampled, its indicator is that of its sample."
    units.report_coverage(chosen, sizes > 0, "Xnonsample", note)
    units.report_left_out(chosen, others, "Xnonsample")
    if is_table_of_cells(data, parts):
        warn(
            DataWarning,
            "No two rows in a domain of Xnonsample have the same covariates, unlike in data. Each "
            f"row counts as one unit, so if the rows are cells, {REPEAT_ROWS}.",
        )
    fit = _fitted(data, transform.forward(data.y))
    predictor = CensusPredictor(
        data.model, data.basis.transform, chosen.positions, parts, estimands
    )
    if estimands.draws and plan.stream.follows_r:
        warn_of_idle_workers(plan)
    with progress_bar(int((sizes > 0).sum()), plan.progress, "domain") as advance:
        values = predictor.estimate(fit._y[None], fit._fit, plan.stream, plan.workers, advance)
    if (lost := (sizes > 0) & ~np.isfinite(values).all(1)).any():
        warn(
            DataWarning,
            f"The indicator is not finite for the domains {messages.listing(chosen.codes[lost])}. "
            "Check it, and that the census's covariates have the units of the sample's.",
        )
    direct, variances = _direct_indicators(data, predictor)
    counts = at_targets(data.model.counts, chosen.positions).astype(int)
    # Without a census the domain's size is unknown, so it gets no finite population correction.
    variances *= np.where(sizes > 0, sizes / np.maximum(sizes + counts, 1), 1.0)[:, None]
    ranges = np.array([one._range(0 - transform.constant) for one in estimands.indicators]).T
    return IndicatorModel(fit, chosen, counts, values, direct, variances, names, ranges, predictor)


def _direct_indicators(data: UnitData, predictor: CensusPredictor) -> tuple[Array, Array]:
    """Each built-in indicator on the domain's own sample, with a variance if it is a mean."""
    shape = predictor.shape
    direct, variances = np.full(shape, np.nan), np.full(shape, np.nan)
    for j, indicator in enumerate(predictor.estimands.indicators):
        if isinstance(indicator, Mean | Fgt):
            found = sample_means(indicator.of(Welfare(data.y[:, None])), data.model.domains, None)
            direct[:, j], variances[:, j] = (_or_missing(v, predictor.positions) for v in found)
        elif not isinstance(indicator, Custom):
            direct[:, j] = [
                indicator(data.y[predictor.rows[i]]) if i >= 0 else np.nan
                for i in predictor.positions
            ]
    return direct, variances
