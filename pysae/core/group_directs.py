"""A survey's direct estimates for groups of a result's areas, from their table or the records."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.area_columns import AreaColumns, distinct_labels
from pysae.core.family import FittedModel
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import columns, messages
from pysae.inputs.codes import code_column, locate
from pysae.inputs.containers import as_pandas
from pysae.inputs.table import DesignedRecords, Table

_GIVE_TABLE = (
    'Call direct_estimates(y, group, data=survey, variance="pooled"), and give its table instead.'
)


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups into which `by` puts a result's areas."""

    areas: AreaColumns
    by: Any
    keys: dict[str, pd.Index]
    """The groups' codes under their columns' names. Without `by` there is one group."""
    positions: Array
    """For each area, its position among the groups."""

    @property
    def names(self) -> pd.Index:
        """What a message calls each group."""
        return pd.Index(
            ["/".join(map(str, codes)) for codes in zip(*self.keys.values(), strict=True)]
        )


def is_direct(source: Any) -> bool:
    """Whether this is a `Survey`, or a table such as `direct_estimates` returns."""
    if isinstance(source, DesignedRecords):
        return True
    table = as_pandas(source)
    return isinstance(table, pd.DataFrame) and {"direct", "vardir"} <= set(table.columns)


def sources_by_series(
    model: FittedModel, names: list[str | None], source: Any, argument: str
) -> dict[str | None, Any]:
    """The `Survey` or the table for each of these targets or indicators that has one."""
    if is_direct(source) and len(names) == 1:
        return {names[0]: source}
    if isinstance(source, DesignedRecords):
        known = [name for name in names if model.survey_variable(name) is not None]
        return dict.fromkeys(known or names, source)
    if names == [None]:
        raise InputError(f"{argument} must be a Survey, or a table from direct_estimates.")
    is_named = isinstance(source, Mapping) and source and set(source) <= set(names)
    if not is_named or not all(map(is_direct, source.values())):
        raise InputError(
            f"This result estimates {messages.listing(names, 20)}, so {argument} must be a Survey, "
            f"or map those names to tables from direct_estimates, as in {{{names[0]!r}: table}}."
        )
    return dict(source)


def group_directs(
    model: FittedModel, series: str | None, source: Any, grouping: Grouping, argument: str
) -> tuple[Array, Array]:
    """Each group's direct estimate and its variance, which are NaN where the survey has none."""
    if isinstance(source, DesignedRecords):
        table = _table_of_survey(model, series, source, grouping)
        places = pd.Index(table["domain"]).get_indexer(grouping.names)
    else:
        table = as_pandas(source)
        places = _places_in_table(table, grouping, argument)
    direct, vardir = (
        np.append(columns.numbers(name, name, Table(table, argument), len(table)), np.nan)[places]
        for name in ("direct", "vardir")
    )
    if (vardir < 0).any():
        raise InputError(
            f"{argument} has a negative vardir for {messages.listing(grouping.names[vardir < 0])}. "
            f"{_GIVE_TABLE}"
        )
    return direct, vardir


def _places_in_table(table: pd.DataFrame, grouping: Grouping, argument: str) -> Array:
    """Each group's row in a table of direct estimates, or -1."""
    if grouping.by is None:
        if len(table) != 1:
            raise InputError(
                f"{argument} has {len(table):,} rows, and without by= there is one group. Pass "
                "by=, or call direct_estimates without dom."
            )
        return np.zeros(1, dtype=int)
    given, titles = Table(table, argument), list(grouping.keys)
    if len(titles) == 1 and titles[0] not in given:
        titles = ["domain"]
    groups = _groups_of_rows(given, titles, len(table), grouping)
    if (groups < 0).any():
        codes = pd.Index(given.raw(titles[0]))[groups < 0]
        raise InputError(
            f"{argument} has a row for {messages.listing(codes)}, and no area is in that group. "
            f"The groups are {messages.listing(grouping.names)}: estimate for those, or correct by."
        )
    return distinct_labels(grouping.names[groups], argument).get_indexer(grouping.names)


def _groups_of_rows(table: Table, titles: list[str], count: int, grouping: Grouping) -> Array:
    """The group of each row of a table that has the groups' codes in these columns, or -1."""
    of_groups, of_rows = [], []
    for title, codes in zip(titles, grouping.keys.values(), strict=True):
        distinct = codes.unique()
        of_groups.append(distinct.get_indexer(codes))
        of_rows.append(locate(code_column(title, title, table, count), distinct))
    return pd.MultiIndex.from_arrays(of_groups).get_indexer(pd.MultiIndex.from_arrays(of_rows))


def _table_of_survey(
    model: FittedModel, series: str | None, survey: DesignedRecords, grouping: Grouping
) -> pd.DataFrame:
    """The direct estimates under the groups' names. Records outside all groups are left out."""
    variable = model.survey_variable(series)
    if variable is None:
        subject = "this result's estimates" if series is None else repr(series)
        raise InputError(f"It is not known how {subject} would come from a Survey. {_GIVE_TABLE}")
    groups = _groups_of_records(survey, grouping)
    if (groups < 0).all():
        raise InputError(f"No record of the Survey has the code of an area or group. {_GIVE_TABLE}")
    names = np.append(grouping.names.to_numpy(dtype=object), [None])[groups]
    try:
        return survey._pooled_estimates(names, variable)
    except InputError as error:
        raise InputError(
            f"The Survey gives no direct estimates of {variable['y']!r}: {error} {_GIVE_TABLE}"
        ) from None


def _groups_of_records(survey: DesignedRecords, grouping: Grouping) -> Array:
    """Each record's group, or -1: by its area's code if it has one, or else by the group's own."""
    records, count, areas = Table(survey, "The Survey"), len(survey._records), grouping.areas
    codes = {areas.labels.name: areas.labels, **areas.keys}
    if isinstance(grouping.by, pd.Series) and grouping.by.index.name not in codes:
        labels = pd.Series(grouping.by.index, grouping.by.index)
        codes[grouping.by.index.name] = pd.Index(areas.matched(labels, "by"))
    for title, of_areas in codes.items():
        if isinstance(title, str) and title in records and of_areas.is_unique:
            places = locate(code_column(title, title, records, count), of_areas)
            return np.append(grouping.positions, -1)[places]
    if grouping.by is None:
        return np.zeros(count, dtype=int)
    if absent := [title for title in grouping.keys if title not in records]:
        raise InputError(
            f"The Survey has no column {messages.listing(absent)}, so its records' groups are not "
            "known. Give by as a column that the Survey has too, or as a Series whose index is "
            "named after the Survey's column of areas."
        )
    return _groups_of_rows(records, list(grouping.keys), count, grouping)
