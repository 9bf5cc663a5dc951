"""`select=` in poverty_map: the choice of terms, and the candidates in survey and census."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.model_building import Selection, select_terms
from pysae.engine.numerics.linalg import Array
from pysae.engine.selection.candidates import Observations
from pysae.errors import DataWarning, muted, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.design import Design
from pysae.families.direct.survey.domains import estimate_domains
from pysae.families.direct.survey.records import Survey
from pysae.families.direct.survey.statistic import Statistic
from pysae.families.unit_level.base.inputs import covariates
from pysae.families.unit_level.census.comparability import comparison
from pysae.families.unit_level.census.transformations import best_transformations
from pysae.families.unit_level.poverty_map.census import NAME, census_source
from pysae.inputs import messages
from pysae.inputs.codes import combined
from pysae.inputs.formula.design import ModelFrame, model_frame
from pysae.inputs.table import Table
from pysae.inputs.values import Factor, Value, to_numbers, to_value

_SIGNIFICANT = 3.0
"""In the design's standard errors."""
_BATCH = 100_000


def build_model(
    formula: str, survey: Survey, given: Mapping[str, Any]
) -> tuple[Selection, pd.DataFrame | None]:
    """The choice among the formula's terms, and any candidates' comparison with the census.

    `given` has poverty_map's arguments. All candidates are judged on the same complete records.
    """
    table, design = Table(survey, "survey"), survey._design
    areas = pd.factorize(pd.Series(table.raw(given["area"])))[0]
    frame = model_frame(formula, table, ("area", (areas < 0) | (design.weights <= 0)))
    kept = frame.kept
    if not kept.all():
        warn(
            DataWarning,
            f"select left out {(~kept).sum():,} records that lack a candidate, the response, the "
            "area or a weight. Fill them in, or leave out the candidates that are often missing.",
        )
    records = pd.DataFrame({name: table.raw(name) for name in frame.design.sources})[kept]
    has_clusters = in_estimators.has_clusters(survey) and design.replicates is None
    clusters = design.stages[0].cluster[kept] if has_clusters else None
    seen = Observations(frame.y, areas[kept], clusters, design.weights[kept])
    selection = choose_covariates(
        given["select"], frame, Table(records), seen, given["transformation"]
    )
    if not (names := covariates(frame.design)):
        return selection, None
    census, count = given["census"], given["count"]
    return selection, compare_candidates(records[names], design, kept, census, count)


def choose_covariates(
    method: str, candidates: ModelFrame, records: Table, seen: Observations, kind: str
) -> Selection:
    """Choose the terms for welfare `seen.y`, under a transformation of this kind.

    The transformation's parameter and the terms depend on each other. So a first model is chosen
    on the scale where welfare itself is most normal, and it sets the scale of the final choice.
    """
    if seen.clusters is not None:
        seen = replace(seen, clusters=combined(seen.areas, seen.clusters))
    y = _transformed(seen.y, kind, np.ones((1, len(seen.y))))
    if kind not in ("no", "log"):
        with muted():
            first = select_terms("bic", candidates.design, candidates.x, replace(seen, y=y))
            y = _transformed(seen.y, kind, model_frame(first.formula, records).x)
    return select_terms(method, candidates.design, candidates.x, replace(seen, y=y))


def _transformed(welfare: Array, kind: str, x: Array) -> Array:
    """Welfare on the scale that best suits its least-squares fit to the (p, n) columns."""
    basis = np.linalg.qr(x.T)[0]

    def loglik(y: Array) -> Array:
        return np.asarray(-len(welfare) / 2 * np.log(np.square(y - y @ basis @ basis.T).sum(1)))

    return best_transformations(kind, welfare[None], None, loglik)[0].forward(welfare)


def compare_candidates(
    records: pd.DataFrame, design: Design, kept: Array, census: Any, count: str | None
) -> pd.DataFrame:
    """Each candidate variable's mean, or its levels' shares, in the survey and in the census.

    `records` has the variables, in the rows of the design that `kept` marks. Both sides count
    households. The census is read in batches, and its missing values are passed over.
    """
    values = {str(name): to_value(column, str(name)) for name, column in records.items()}
    levels = {name: v.used().levels for name, v in values.items() if isinstance(v, Factor)}
    names = [name + level for name in values for level in levels.get(name, [""])]
    x = np.vstack([_columns(value, name, levels) for name, value in values.items()])
    weights = design.weights[kept] / design.weights[kept].sum()
    means = x @ weights
    spreads = np.sqrt((x - means[:, None]) ** 2 @ weights)
    errors = np.array([_standard_error(row, design, kept) for row in x])
    kinds = {name: "number" for name in values if name not in levels}
    kinds |= {name: "logical" for name, v in values.items() if getattr(v, "kind", "") == "logical"}
    sums = np.zeros((3, len(x)))
    for batch in _batches(census, list(values), kinds, count):
        own = [_columns(to_value(batch[name], name), name, levels) for name in values]
        gaps = np.vstack(own) - means[:, None]
        is_known = np.isfinite(gaps)
        gaps[~is_known] = 0.0
        units = np.ones(len(batch)) if count is None else batch[count].to_numpy(float)
        sums += [is_known @ units, gaps @ units, gaps**2 @ units]
    with np.errstate(all="ignore"):
        shift, square = sums[1:] / sums[0]
    of_census = means + shift, np.sqrt(np.maximum(square - shift**2, 0))
    table = comparison(names, (means, spreads), of_census, _SIGNIFICANT * errors)
    table.insert(1, "survey_se", errors)
    if table.flag.any():
        warn(
            DataWarning,
            f"The survey and the census differ in {messages.listing(table.index[table.flag], 20)}. "
            "Check that both code these candidates alike, or leave them out, as in 'y ~ . - x'. "
            "The result's covariates has the comparison.",
        )
    return table


def _columns(value: Value, name: str, levels: dict[str, tuple[str, ...]]) -> Array:
    """A variable as one row of numbers, or as a row for each of the survey's levels."""
    if name not in levels:
        return to_numbers(value, f"The column {name!r} of {NAME}")[None]
    if not isinstance(value, Factor):  # It is coded otherwise, so it has none of the levels.
        return np.zeros((len(levels[name]), len(value)))
    places = pd.Index(value.levels).get_indexer(pd.Index(levels[name]))
    return np.where(value.codes < 0, np.nan, value.codes == places[:, None])


def _standard_error(values: Array, design: Design, kept: Array) -> float:
    y = np.zeros(len(kept))
    y[kept] = values
    whole = np.zeros(len(kept), dtype=int)
    found = estimate_domains(design, Statistic("mean"), y, whole, 1, np.flatnonzero(kept))
    return float(np.sqrt(found.variances[0]))


def _batches(
    census: Any, names: list[str], kinds: dict[str, str], count: str | None
) -> Iterator[pd.DataFrame]:
    if count is not None:
        names, kinds = list(dict.fromkeys([*names, count])), kinds | {count: "number"}
    source = census_source(census, names, kinds)
    if isinstance(source, pd.DataFrame):
        return (source.iloc[start : start + _BATCH] for start in range(0, len(source), _BATCH))
    return (frame for piece in source.pieces() for frame in piece.batches(names))
