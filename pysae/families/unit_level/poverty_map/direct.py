"""The design-based direct estimates of every level of a poverty map."""

from collections.abc import Mapping, Sequence

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.families.direct.survey.statistic import checked_statistic
from pysae.families.unit_level.census.direct import Direct
from pysae.families.unit_level.census.sample import Sample
from pysae.families.unit_level.poverty_map.measures import INDICATORS, Line
from pysae.families.unit_level.poverty_map.overlap import Overlap
from pysae.inputs import messages
from pysae.inputs.codes import as_labels, locate
from pysae.inputs.table import Table


def direct_of_levels(
    survey: Survey,
    sample: Sample,
    kept: Array,
    overlap: Overlap,
    measures: Sequence[tuple[str, Line | None]],
    lines: Mapping[Line, Array],
) -> Direct:
    """A row for each domain of each level. `lines` and the mask `kept` cover all records."""
    table, welfare, found = Table(survey, "survey"), sample.data.y, []
    areas = overlap.place_of_areas(sample.data.domains.labels)[sample.data.domains.positions]
    statistics = {
        column: checked_statistic(
            name, None if line is None else lines[line], None, table, kept.size
        )
        for column, (name, line) in enumerate(measures)
        if _has_direct_estimate(name, welfare)
    }
    for (level, codes), cells in zip(overlap.levels.items(), overlap.cells, strict=True):
        places = _places_of_records(level, overlap, areas, table, kept)
        if places is None:
            reached = np.bincount(cells - cells.min(), np.isin(overlap.cells[0], areas)) > 0
            found.append(
                Direct.without_estimates(reached, np.where(reached, np.nan, 0), len(measures))
            )
            continue
        sampsize = np.bincount(places, minlength=len(codes))
        own = Direct.without_estimates(sampsize > 0, sampsize, len(measures))
        sampled, among_sampled = np.unique(places, return_inverse=True)
        for column, statistic in statistics.items():
            own.estimates[sampled, column], own.variances[sampled, column] = (
                in_estimators.direct_statistic(
                    survey, statistic, welfare, kept, among_sampled, sampled.size
                )
            )
        found.append(own)
    fields = zip(*(vars(one).values() for one in found), strict=True)
    return Direct(*(np.concatenate(field) for field in fields))


def _has_direct_estimate(indicator: str, welfare: Array) -> bool:
    if indicator == "Theil":
        return bool(welfare.min() >= 0)
    return indicator in INDICATORS and indicator != "Quintile_Share"


def _places_of_records(
    level: str, overlap: Overlap, areas: Array, table: Table, kept: Array
) -> Array | None:
    """Each record's place among the level's codes, by its area or else by its own code."""
    if (of_areas := overlap.of_each_area(level)) is not None:
        return np.asarray(of_areas[areas])
    if level not in table:
        warn(
            DataWarning,
            f"The level {level!r} splits the areas, and the survey lacks that column. So it has no "
            "direct estimates, and the column sampled says only whether its areas were. Add "
            f"{level!r} to the survey, coded as in the census.",
        )
        return None
    codes = as_labels(table.raw(level), level)[kept]
    places = locate(codes, overlap.levels[level])
    if (places < 0).any():
        raise InputError(
            f"The survey's {level!r} has {messages.listing(codes[places < 0].unique())}, which the "
            "census lacks. Code it alike in both, or drop the survey's column."
        )
    return places
