"""The checked arguments of poverty_map: its indicators, its lines and its sample."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, MseWarning, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.census.indicators import custom_indicator
from pysae.families.unit_level.census.sample import Sample, nested_clusters, read_sample
from pysae.families.unit_level.poverty_map.measures import BY_LINE, Line, Measures
from pysae.inputs import columns, messages, options
from pysae.inputs.codes import Codes, code_column, combined
from pysae.inputs.files.dataset import ParquetSource
from pysae.inputs.formula.syntax import Name, deparse, names_in, parse
from pysae.inputs.formula.terms import revised
from pysae.inputs.table import Table

_HEAPED = 0.02
"""A greater share of the records exactly at the line biases a rate by over a point."""


def as_list(argument: Any) -> list[Any]:
    """An argument that takes one value or several, as a list."""
    if argument is None:
        return []
    return list(argument) if np.iterable(argument) and not isinstance(argument, str) else [argument]


def checked_measures(indicators: Any, line: Any) -> Measures:
    lines = [one if isinstance(one, str) else options.real(one, "line", 0) for one in as_list(line)]
    if len(lines) > 1 and any(isinstance(one, str) for one in lines):
        raise InputError("line must be one or more numbers, or the name of one column.")
    is_named = isinstance(indicators, Mapping)
    pairs = list(indicators.items()) if is_named else [(one, one) for one in as_list(indicators)]
    is_valid = [isinstance(name, str) and (callable(one) or one == name) for name, one in pairs]
    if not pairs or not all(is_valid):
        raise InputError(
            "indicators must be a list of names, or a mapping such as "
            "{'Mean': 'Mean', 'mine': function}, in which a built-in one keeps its name."
        )
    wanted = [custom_indicator(name, one) if callable(one) else one for name, one in pairs]
    measures = Measures.of(wanted, lines)
    with_line = [name for name, one in measures.customs.items() if "threshold" in one.takes]
    with_line += [name for name in measures.names if name in BY_LINE]
    if with_line and not lines:
        raise InputError(
            f"line is required for {messages.listing(with_line)}. Give the poverty line in the "
            "units of welfare, or name other indicators."
        )
    return measures if with_line else Measures.of(wanted, ())


def census_columns(census: Any) -> list[str]:
    if isinstance(census, str | os.PathLike):
        return list(ParquetSource(Path(census), {}).names)
    return list(Table(census, "census").names)


def size_column(survey: Survey, in_census: Sequence[str]) -> str | None:
    """The column of household sizes, which the census must have if the survey counts people."""
    name = survey._size_column
    if survey._sizes is not None and name is None:
        raise InputError(
            "The Survey's size is a vector, but the census must count people alike. Give size as "
            "the name of a column that both tables have."
        )
    if name is not None and name not in in_census:
        raise InputError(
            f"The Survey counts people by size={name!r}, but the census has no column {name!r}. "
            "Add its households' sizes under that name, or leave size out of the Survey to count "
            "households."
        )
    return name


def without_dot(formula: Any, survey: Survey, in_census: Sequence[str], roles: list[Any]) -> str:
    """The formula, with a dot replaced by the shared columns that have no other role."""
    if not isinstance(formula, str):
        raise InputError(f"formula must be text such as 'y ~ x', not {type(formula).__name__}.")
    if "." not in names_in(parse(formula)) or "~" not in formula:
        return formula
    response, _, right = formula.partition("~")
    stated = [survey._given[key] for key in ("weights", "strata", "cluster", "fpc", "replicates")]
    taken = [*roles, *names_in(parse(response))]
    # Sizes that vary stay in. Without them, the people of large households would seem too rich.
    if not in_estimators.has_unequal_sizes(survey):
        taken.append(survey._size_column)
    taken += [
        one for value in stated if isinstance(value, str | list | tuple) for one in as_list(value)
    ]
    barred = {name for name in taken if isinstance(name, str)}
    shared = [name for name in Table(survey).names if name in in_census and name not in barred]
    if not shared:
        raise InputError(
            "The dot stands for the covariates that the survey and the census share, and there are "
            "none. Give them the same names in both tables."
        )
    whole = f"{response.strip()} ~ {' + '.join(deparse(Name(name)) for name in shared)}"
    return whole if right.strip() == "." else revised(whole, formula)


def checked_sample(
    formula: str, survey: Survey, area: str, in_census: Sequence[str]
) -> tuple[Sample, Array, str | None]:
    """The sample, the mask of its records, and the census's column of clusters if it has one."""
    table = Table(survey, "survey")
    sample = read_sample(formula, table, area, None, None, na_rm=True)
    kept = sample.kept(table)
    if in_estimators.is_weighted(survey):
        weights = survey._design.weights[kept]
        if (weights <= 0).any():
            raise InputError(
                f"The Survey's weights are not positive in "
                f"{messages.rows(weights <= 0, sample.frame.index)}, and the model needs them to "
                "be. Make the response missing in those rows."
            )
        sample = replace(sample, weights=weights)
    if not in_estimators.has_clusters(survey):
        return sample, kept, None
    sample, cluster = _with_clusters(sample, survey, kept, in_census)
    return sample, kept, cluster


def _with_clusters(
    sample: Sample, survey: Survey, kept: Array, in_census: Sequence[str]
) -> tuple[Sample, str | None]:
    if survey._design.replicates is not None:
        warn(
            MseWarning,
            "Replicate weights name no clusters, so the model has no cluster effects, and its MSEs "
            "are too small if a cluster's records are alike. Give the Survey its cluster.",
        )
        return sample, None
    areas, drawn = sample.data.domains, survey._design.stages[0].cluster[kept]
    count = np.unique(combined(areas.positions, drawn)).size
    if not len(areas.labels) < count < drawn.size:
        warn(
            MseWarning,
            "Cluster effects need an area with several sampled clusters, and a cluster with "
            "several records, so the model has none and its MSEs may be wrong. Give larger areas "
            "as area, and put these among the levels.",
        )
        return sample, None
    name, codes = as_list(survey._given["cluster"])[0], pd.Index(drawn)
    if not isinstance(name, str) or name not in in_census:
        return replace(sample, clusters=nested_clusters(codes, areas)), None
    named = code_column(name, "cluster", Table(survey, "survey"))[kept]
    if np.unique(combined(areas.positions, Codes.unsorted(named).positions)).size < count:
        raise InputError(
            f"The codes of {name!r} repeat between the strata of an area, so they cannot be found "
            "in the census. Give each cluster a code of its own, or drop the census's column."
        )
    return replace(sample, clusters=nested_clusters(named, areas)), name


def lines_of_records(line: Line, survey: Survey, sample: Sample, kept: Array) -> Array:
    """Each record's poverty line. It warns of one that cannot be in the units of welfare."""
    lines, welfare = np.full(kept.size, np.inf), sample.data.y
    if isinstance(line, str):
        lines[kept] = columns.numbers(line, "line", Table(survey, "survey"))[kept]
    else:
        lines[kept] = line
    if (bad := kept & ~(np.isfinite(lines) & (lines > 0))).any():
        raise InputError(
            f"line ({line}) is not positive in {messages.rows(bad, survey._records.index)} "
            "of the survey. Correct those rows."
        )
    if np.unique(welfare < lines[kept]).size == 1:
        warn(
            DataWarning,
            f"line={line!r} lies outside the survey's welfare, from {welfare.min():g} to "
            f"{welfare.max():g}. Give it in the response's units, untransformed.",
        )
    at_line = welfare == lines[kept]
    if _is_heap(at_line) and not cuts_between_scores([line], welfare):
        warn(
            DataWarning,
            f"{at_line.mean():.0%} of the survey's welfare equals line={line!r}. That is not poor, "
            "but a continuous model counts about half of it as poor. Put the line midway between "
            "it and the next lower value.",
        )
    return lines


def cuts_between_scores(lines: Sequence[Line], welfare: Array) -> dict[Line, float]:
    """The continuity correction of each line that has a heap of welfare on both sides.

    With scores of 2 and 4, the poor at a line of 4 are those whom a continuous model puts below 3.
    """
    cuts: dict[Line, float] = {}
    for line in lines:
        if isinstance(line, str) or not welfare.min() < line <= welfare.max():
            continue
        below, above = welfare[welfare < line].max(), welfare[welfare >= line].min()
        if _is_heap(welfare == below) and _is_heap(welfare == above):
            cuts[line] = float(below + above) / 2
    return cuts


def _is_heap(is_equal: Array) -> bool:
    return bool(is_equal.mean() > _HEAPED and is_equal.sum() > 5)
