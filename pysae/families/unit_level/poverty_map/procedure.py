"""One call of poverty_map, from its arguments to its fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.bootstrap import plan_bootstrap
from pysae.core.family import Addition
from pysae.core.rows import Levels, Rows
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.indicators import NAMES
from pysae.errors import DataWarning, InputError, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.base.fit import NestedErrorFit
from pysae.families.unit_level.base.inputs import Selection
from pysae.families.unit_level.census import plausibility
from pysae.families.unit_level.census.building import inflation_of
from pysae.families.unit_level.census.comparability import compare_covariates, is_table_of_cells
from pysae.families.unit_level.census.direct import Direct
from pysae.families.unit_level.census.fitting import Fitter, Parameters
from pysae.families.unit_level.census.indicators import ranges
from pysae.families.unit_level.census.procedure import fitter_of
from pysae.families.unit_level.census.result import CensusModel
from pysae.families.unit_level.census.sample import Sample
from pysae.families.unit_level.census.transformations import KINDS
from pysae.families.unit_level.poverty_map import inputs
from pysae.families.unit_level.poverty_map.building import build_model
from pysae.families.unit_level.poverty_map.census import MapCensus, read_map_census
from pysae.families.unit_level.poverty_map.direct import direct_of_levels
from pysae.families.unit_level.poverty_map.estimation import estimate_map
from pysae.families.unit_level.poverty_map.measures import BY_LINE, Line, Measures
from pysae.families.unit_level.poverty_map.model_error import with_model_error
from pysae.families.unit_level.poverty_map.overlap import Overlap
from pysae.families.unit_level.poverty_map.result import FitSummary, Measure, PovertyModel
from pysae.inputs import messages, options, seeds
from pysae.inputs.table import Table
from pysae.inputs.values import level_text
from pysae.views.summary import Summary


def run(given: Mapping[str, Any]) -> PovertyModel:
    """Check poverty_map's arguments, given by name; fit the model; and estimate every level."""
    area, count, levels = given["area"], given["count"], inputs.as_list(given["levels"])
    _check_names(area, levels, count)
    options.choice(given["transformation"], "transformation", KINDS)
    measures = inputs.checked_measures(given["indicators"], given["line"])
    generator = seeds.generator(given["rng"])
    plan = plan_bootstrap(
        given["B"], generator, given["n_jobs"], given["progress"], given["client"]
    )
    survey = given["survey"]
    if not isinstance(survey, Survey):
        survey = Survey(Table(survey, "survey").source)
    in_census = inputs.census_columns(given["census"])
    size = inputs.size_column(survey, in_census)

    roles = [area, count, *levels, *inputs.as_list(given["line"])]
    formula = inputs.without_dot(given["formula"], survey, in_census, roles)
    selection, candidates = None, None
    if given["select"] is not None:
        selection, candidates = build_model(formula, survey, given)
        formula = selection.formula
    sample, kept, cluster = inputs.checked_sample(formula, survey, area, in_census)
    lines = {one: inputs.lines_of_records(one, survey, sample, kept) for one in measures.lines}
    measures = replace(measures, cuts=inputs.cuts_between_scores(measures.lines, sample.data.y))
    census = read_map_census(
        given["census"], area, sample, levels=levels, lines=measures.lines, size=size, count=count,
        cluster=cluster,
    )  # fmt: skip
    overlap = Overlap.of(census, plan)
    people = in_estimators.weights_of_people(survey)[kept]
    covariates = _compare(sample, people, census, overlap, count)
    direct = direct_of_levels(survey, sample, kept, overlap, measures.columns, lines)

    fitter = fitter_of(sample, {"interval": "default", "transformation": given["transformation"]})
    fit, plain = _checked_fit(sample, fitter)
    found = estimate_map(sample, fitter, fit, census, measures, plan)
    values = found.estimates[overlap.kept]
    errors = (found.replicates - found.truths).reshape(plan.samples, *found.estimates.shape)
    _check_values(values, overlap, measures, sample, fit)

    described = [_measure(*column, fit, lines) for column in measures.columns]
    errors = with_model_error(errors[:, overlap.kept], values, direct, overlap, described)
    status = _status(sample, fit, overlap, measures, size, cluster)
    fitted = _fit_summary(sample, fitter, fit, plain, covariates, status)
    if selection is not None:
        summary = fitted.summary.plus("Selection", selection.in_words())
        compared = covariates if candidates is None else candidates
        fitted = replace(fitted, summary=summary, covariates=compared, chosen=selection.formula)
    return PovertyModel(
        fitted,
        _rows(overlap, described, direct, len(measures.lines) > 1),
        {one.name(len(measures.lines) > 1): one for one in described},
        values,
        found.people[overlap.kept],
        errors.reshape(plan.samples, -1),
        _areas(overlap),
    )


def _check_names(area: Any, levels: list[Any], count: Any) -> None:
    for argument, names in {
        "area": [area],
        "levels": levels,
        "count": inputs.as_list(count),
    }.items():
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"{argument} must name a column of the census.")


def _compare(
    sample: Sample, people: Array, census: MapCensus, overlap: Overlap, count: str | None
) -> pd.DataFrame:
    """The covariates in both tables. It warns if the census's rows cannot be the survey's units."""
    areas = sample.data.domains.labels
    profile = overlap.profile.take(overlap.place_of_areas(areas))
    remedy = "Check that the census is whole. If its rows are cells, name their sizes in count."
    if (is_short := profile.rows < sample.data.model.domains.sizes).any():
        short = messages.listing(areas[is_short])
        warn(DataWarning, f"The census has fewer households than the survey in {short}. {remedy}")
    elif count is None and is_table_of_cells(sample.data, census.parts):
        sign = (
            "No two rows in an area of the census have the same covariates, unlike in the survey."
        )
        warn(DataWarning, f"{sign} {remedy}")
    return compare_covariates(sample, profile, people, "give the Survey its weights")


def _checked_fit(sample: Sample, fitter: Fitter) -> tuple[Parameters, NestedErrorFit]:
    """The fit, and the unweighted one with area effects alone that gives the residuals."""
    welfare = sample.data.y
    fit = fitter.fit(welfare[None])[0]
    y = fit.transformation.forward(welfare)
    plain = NestedErrorFit(sample.data, y, sample.data.model.fit(y[None]))
    other = "log.shift" if fitter.kind == "box.cox" else "box.cox"
    plausibility.check_fit(fit, fitter, welfare, y, f'Try transformation="{other}".')
    fitted = y - plain.residuals.to_numpy()
    plausibility.check_mean(fit.transformation, fitted, plain.errorvar, welfare)
    return fit, plain


def _check_values(
    values: Array, overlap: Overlap, measures: Measures, sample: Sample, fit: Parameters
) -> None:
    """Warn of implausible estimates, among the indicators that were asked for."""
    names = [name for name, _ in measures.columns]
    labels = pd.Index([f"{level} {code}" for level, own in overlap.levels.items() for code in own])
    plausibility.check_values(values, labels, names)
    ten = np.full((len(values), len(NAMES)), np.nan)
    for name in set(NAMES) & set(names):
        ten[:, NAMES.index(name)] = values[:, names.index(name)]
    plausibility.check_poorest(ten, labels, sample.data.y, fit.transformation)
    for name, caution in plausibility.cautions(ten, labels).items():
        if name in names:
            warn(DataWarning, caution)


def _measure(name: str, line: Line | None, fit: Parameters, lines: Mapping[Line, Array]) -> Measure:
    addition: Addition = "mean" if name in (*BY_LINE, "Mean") else None
    lowest_line = 1.0 if line is None else line if isinstance(line, float) else lines[line].min()
    known = dict(
        zip(NAMES, ranges(fit.transformation.least_welfare, lowest_line, 0).T, strict=True)
    )
    bounds = {
        **known,
        "Poor": (0.0, np.inf),
        "Poverty_Severity": known["Poverty_Gap"] ** 2,
        "Theil": (0.0, np.inf),
    }
    least, greatest = bounds.get(name, (-np.inf, np.inf))
    return Measure(name, line, "total" if name == "Poor" else addition, (least, greatest))


def _rows(overlap: Overlap, measures: Sequence[Measure], direct: Direct, has_lines: bool) -> Rows:
    levels, width, count = overlap.levels, len(measures), len(overlap.kept)
    keys: dict[str, Any] = {
        "level": pd.Index([name for name, codes in levels.items() for _ in codes]).repeat(width),
        "domain": pd.Index([level_text(one) for codes in levels.values() for one in codes]).repeat(
            width
        ),
        "indicator": [one.indicator for one in measures] * count,
    }
    if has_lines:
        keys["line"] = np.tile(np.array([one.line for one in measures], dtype=float), count)
    totals: dict[str | None, str] = {
        one._replace(indicator="Head_Count").name(has_lines): one.name(has_lines)
        for one in measures
        if one.indicator == "Poor"
    }
    return Rows(
        pd.RangeIndex(count * width),
        direct.estimates.ravel(),
        direct.variances.ravel(),
        direct.sampled.repeat(width),
        keys,
        needs_keys=True,
        sampsize=direct.sampsize.repeat(width),
        levels=Levels(overlap.cells, overlap.people, totals),
    )


def _areas(overlap: Overlap) -> pd.DataFrame:
    """Each area's code in the levels that it lies within, starting with its own."""
    columns = {
        level: codes[places].array
        for level, codes in overlap.levels.items()
        if (places := overlap.of_each_area(level)) is not None
    }
    return pd.DataFrame(columns)


def _status(
    sample: Sample,
    fit: Parameters,
    overlap: Overlap,
    measures: Measures,
    size: str | None,
    cluster: str | None,
) -> str:
    data, scale = sample.data, fit.transformation
    weighting = "unweighted" if sample.weights is None else "weighted"
    lambda_text = "" if scale.parameter is None else f" with lambda {scale.parameter:.6g}"
    lines = [
        data.design.formula,
        f"{len(data.y):,} records in {len(data.domains.labels):,} areas; a census of "
        f"{overlap.profile.rows.sum():,} in {len(overlap.profile.rows):,}",
        f"REML, {weighting}, transformation {scale.kind!r}{lambda_text}",
        "Estimates count " + ("households" if size is None else f"people, by {size}"),
    ]
    if measures.lines:
        lines.append(f"Poverty line: {', '.join(map(level_text, measures.lines))}")
    if sample.clusters is not None:
        known = "lacks their codes" if cluster is None else f"has their codes in {cluster}"
        lines.append(f"{sample.clusters.units.count:,} clusters have effects; the census {known}")
    return "\n".join(lines)


def _fit_summary(
    sample: Sample,
    fitter: Fitter,
    fit: Parameters,
    plain: NestedErrorFit,
    covariates: pd.DataFrame,
    status: str,
) -> FitSummary:
    """What ebp's model says of the same fit, without the records that it holds."""
    nothing = np.empty((0, 0))
    model = CensusModel(
        fit=plain, domains=Selection(pd.Index([]), nothing), sampsize=nothing, values=nothing,
        direct=nothing, vardir=nothing, names=None, ranges=nothing, people=nothing, additions=(),
        sample=sample, parameters=fit, threshold=np.nan, covariates=covariates,
        census_sizes=nothing, resampled=None, counting="", cautions={},
        two_fold=None if fitter.two_fold is None else fitter.two_fold.fit(plain._y[None]),
    )  # fmt: skip
    coefficients, described = model.coef(0.95), model.describe()
    sections = dict(described.sections) | {"": status, "Coefficients": coefficients}
    if len(inflation := inflation_of(sample)) > 1:
        sections["Variance inflation factors"] = inflation
    # Sorted by their fitted values, and without labels or areas, the residuals name no record.
    residuals, checks = model.residuals(), model.residual_checks()._plotted()
    order = np.argsort(checks.fitted, kind="stable")
    observations = checks.observations.drop(columns="domain").iloc[order].reset_index(drop=True)
    return FitSummary(
        Summary(f"Poverty map: {described.heading}", *sections.items()),
        sample.data.design.response,
        coefficients,
        model.variance_parameters(),
        replace(checks, observations=observations, fitted=checks.fitted[order]),
        residuals.iloc[order].reset_index(drop=True),
        covariates,
    )
