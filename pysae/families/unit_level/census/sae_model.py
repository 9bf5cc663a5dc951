"""One call of ebBHF or pbmseebBHF, from its arguments to its model and its result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pysae.core.bootstrap import (
    Plan,
    progress_bar,
    warn_of_idle_workers,
)
from pysae.core.joint import JointErrors
from pysae.core.soundness import MseEstimate
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.survey import sample_means
from pysae.errors import DataWarning, InputError, warn
from pysae.families.direct.survey import in_estimators, records
from pysae.families.unit_level.base.fit import checked_fit
from pysae.families.unit_level.base.inputs import (
    UnitData,
    at_targets,
    design_based_means,
    or_missing,
    report_coverage,
    report_left_out,
    selection,
    unit_data,
)
from pysae.families.unit_level.base.model import IndicatorsOfCensus
from pysae.families.unit_level.base.results import UnitResult
from pysae.families.unit_level.census.columns import ExpectedColumns
from pysae.families.unit_level.census.comparability import REPEAT_ROWS, is_table_of_cells
from pysae.families.unit_level.census.empirical_best import (
    CensusBootstrap,
    CensusPredictor,
)
from pysae.families.unit_level.census.indicators import (
    BUILT_IN,
    Custom,
    Estimands,
    Fgt,
    Indicator,
    Mean,
    Welfare,
    weighted_indicator,
)
from pysae.families.unit_level.census.parts import census_parts
from pysae.families.unit_level.census.replicates import errors_of_replicates
from pysae.families.unit_level.census.transformations import Transformation
from pysae.inputs import messages, options
from pysae.inputs.table import Table


@dataclass(frozen=True, eq=False)
class IndicatorModel(IndicatorsOfCensus):
    """The model of any indicator of the domains, from a census of the covariates."""

    integrating_function: ClassVar[str] = "pbmseebBHF"

    predictor: CensusPredictor | None
    """A result drops it, so as to hold neither the census nor the user's functions."""
    bootstrap_errors: Array | None = None
    """The (B, rows) errors behind its MSEs."""

    def bootstrap(self) -> CensusBootstrap:
        if self.predictor is None:
            raise InputError("A result does not keep its census. Call pbmseebBHF to resample.")
        return CensusBootstrap(self.predictor, self.fit._fit)

    def resampled(self, mse_type: str, plan: Plan) -> tuple["IndicatorModel", MseEstimate]:
        """The model with its bootstrap's errors in place of its census, and their MSEs.

        For the integrated MSE, each sample's variances are drawn from their likelihood.
        """
        bootstrap, is_integrated = self.bootstrap(), mse_type == "integrated"
        if is_integrated:
            bootstrap = replace(bootstrap, posterior=self.fit._data.model.posterior(self.fit._y))
        mse, errors, tally = bootstrap.run(plan)
        found = MseEstimate(mse, tally=tally, kind=mse_type, caveats=() if is_integrated else None)
        return replace(self, predictor=None, bootstrap_errors=errors), found

    def joint_errors(self, mse_type: str) -> JointErrors:
        assert self.bootstrap_errors is not None
        return errors_of_replicates(self.bootstrap_errors, len(self.values))

    def how_to_estimate_larger_areas(self) -> str:
        return (
            "Call ebp with aggregate_to, the larger areas' column in a census of all units, and "
            "with any function of your own in custom_indicator."
        )


def domain_indicators(
    formula: str,
    dom: Any,
    selectdom: Any,
    census: Any,
    draws: Any,
    table: Any,
    transform: Transformation,
    indicator: Any,
    plan: Plan,
) -> IndicatorModel:
    """Check the arguments of ebBHF, fit the model, and predict each domain's indicators."""
    sample = Table(table)
    data = unit_data(formula, dom, "REML", sample)
    if transform.is_log and data.design.response.startswith(("log(", "log1p(", "log10(", "log2(")):
        warn(
            DataWarning,
            f"The response {data.design.response} is taken as welfare, and its logarithm is taken "
            "again. Put welfare itself in the formula.",
        )
    estimands, names = checked_estimands(indicator, draws, transform, data.y)
    chosen = selection(selectdom, data)
    expected = ExpectedColumns.of(data.design, sample, dom, data.domains.labels, chosen.codes)
    parts, sizes, others = census_parts(census, expected, chosen.codes)
    note = " If one is fully sampled, its indicator is that of its sample."
    report_coverage(chosen, sizes > 0, "Xnonsample", note)
    report_left_out(chosen, others, "Xnonsample")
    if is_table_of_cells(data, parts):
        warn(
            DataWarning,
            "No two rows in a domain of Xnonsample have the same covariates, unlike in data. Each "
            f"row counts as one unit, so if the rows are cells, {REPEAT_ROWS}.",
        )
    fit = checked_fit(data, transform.forward(data.y))
    predictor = CensusPredictor(
        data.model, data.basis.transform, chosen.positions, parts, estimands, transform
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
    counts = at_targets(data.model.counts, chosen.positions).astype(int)
    if sample.survey is None:
        direct, variances = _direct_indicators(data, predictor)
        # Without a census the domain's size is unknown, so it gets no finite population correction.
        variances *= np.where(sizes > 0, sizes / np.maximum(sizes + counts, 1), 1.0)[:, None]
    else:
        in_estimators.warn_of_unmodelled_design(sample.survey)
        direct, variances = _design_based_indicators(sample.survey, data, predictor)
    ranges = np.array([one._range(transform.least_welfare) for one in estimands.indicators]).T
    return IndicatorModel(
        fit,
        chosen,
        counts,
        values,
        direct,
        variances,
        names,
        ranges,
        sizes + counts,
        estimands.additions,
        predictor,
    )


def _direct_indicators(data: UnitData, predictor: CensusPredictor) -> tuple[Array, Array]:
    """Each built-in indicator on the domain's own sample, with a variance if it is a mean."""
    shape = predictor.shape
    direct, variances = np.full(shape, np.nan), np.full(shape, np.nan)
    for j, indicator in enumerate(predictor.estimands.indicators):
        if isinstance(indicator, Mean | Fgt):
            found = sample_means(indicator.of(Welfare(data.y[:, None])), data.model.domains, None)
            direct[:, j], variances[:, j] = (or_missing(v, predictor.positions) for v in found)
        elif not isinstance(indicator, Custom):
            direct[:, j] = [
                indicator(data.y[predictor.rows[i]]) if i >= 0 else np.nan
                for i in predictor.positions
            ]
    return direct, variances


def _design_based_indicators(
    survey: records.Survey, data: UnitData, predictor: CensusPredictor
) -> tuple[Array, Array]:
    """Each built-in indicator under the survey's weights, with a design variance for a mean."""
    direct, variances = np.full((2, *predictor.shape), np.nan)
    weights = in_estimators.weights_of_people(survey)[data.kept]
    for j, indicator in enumerate(predictor.estimands.indicators):
        if isinstance(indicator, Mean | Fgt):
            terms = indicator.of(Welfare(data.y[:, None]))
            found = design_based_means(survey, data, terms, predictor.positions)
            direct[:, j], variances[:, j] = found
        elif not isinstance(indicator, Custom):
            for target in np.flatnonzero(predictor.positions >= 0):
                rows = predictor.rows[predictor.positions[target]]
                if (rows := rows[weights[rows] > 0]).size:
                    direct[target, j] = weighted_indicator(
                        indicator, data.y[None, rows], weights[rows]
                    )[0]
    return direct, variances


def checked_estimands(
    indicator: Any, draws: Any, transform: Transformation, welfare: Array
) -> tuple[Estimands, tuple[str, ...] | None]:
    """What to estimate, with the indicators' names if they came as a list or a mapping."""
    if (least := float(welfare.min())) + transform.shift <= 0:
        raise InputError(
            f"The transformation needs positive values, and the least is {least:g}. Set constant "
            f"above {-least + 0:g}, for example constant={np.floor(-least) + 1:.0f}."
        )
    several = isinstance(indicator, Mapping | list | tuple)
    if isinstance(indicator, Mapping):
        functions = list(indicator.values())
    else:
        functions = list(indicator) if several else [indicator]
    if not functions or not all(map(callable, functions)):
        raise InputError(
            "indicator must be a function of a domain's welfare values, such as one from "
            "pysae.indicators, or a list or mapping of them."
        )
    indicators = tuple(map(_indicator, functions))
    names = (
        tuple(map(str, indicator))
        if isinstance(indicator, Mapping)
        else tuple(one.name for one in indicators)
    )
    if len({*names, "domain", "sampsize"}) < len(names) + 2:
        raise InputError(
            f"The indicators' names {messages.listing(names)} clash. Pass a mapping from names to "
            "indicators."
        )
    refused = [
        name
        for name, one in zip(names, indicators, strict=True)
        if not (isinstance(one, BUILT_IN) or one.is_exact(transform))
    ]
    if draws is None and refused:
        raise InputError(
            "MC=None works for the indicators in pysae.indicators, and not for "
            f"{messages.listing(refused)}. Give MC a number."
        )
    count = None if draws is None else options.repeats(draws, "MC")
    return Estimands(indicators, count), names if several else None


def _indicator(function: Callable[[Array], Any]) -> Indicator:
    if isinstance(function, Indicator):
        return function
    if getattr(function, "__module__", None) == "pysae.indicators":
        raise InputError(f"indicators.{function.__name__} makes an indicator: call it first.")
    return Custom(function, getattr(function, "__name__", "indicator").strip("<>"))


@dataclass(frozen=True, eq=False, repr=False)
class EmpiricalBest(UnitResult):
    """Empirical best estimates of one or more indicators for each domain.

    Attributes:
        eb: A frame of domain, eb and sampsize. Several indicators each get a column in place of eb.
        fit: The coefficients, variances, domain effects and residuals, on the transformed scale.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, ebBHF, indicators
        >>> survey, census = data("simsurvey"), data("simcensus").query("dom < 8")
        >>> wanted = [indicators.mean, indicators.fgt(7)]
        >>> result = ebBHF("y ~ x", "dom", None, census, None, survey, indicator=wanted)
        >>> list(result.eb.columns)
        ['domain', 'mean', 'fgt0', 'sampsize']
    """

    fields = ("eb", "fit")

    @property
    def eb(self) -> pd.DataFrame:
        """domain, eb and sampsize. Several indicators each get a column in place of eb."""
        return self._model.wide(self._model.values, "eb").assign(sampsize=self._model.sampsize)
