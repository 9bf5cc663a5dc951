"""Comparing a result's rows with each other and with a value: draws, differences and ranks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.area_columns import AreaColumns
from pysae.core.family import FittedModel
from pysae.core.joint import Combinations
from pysae.core.rows import SERIES
from pysae.core.uncertainty import Uncertainty, WeightedSums, require_memory
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import messages, options
from pysae.inputs.codes import locate


def draws_table(
    uncertainty: Uncertainty, count: int, generator: np.random.Generator
) -> pd.DataFrame:
    """A row for each joint draw of the true values, and a column for each row of the result."""
    index = uncertainty.model.rows().index
    require_memory(count, len(index), "Ask for fewer, or aggregate the rows first.")
    values, done = np.empty((count, len(index))), 0
    for some in uncertainty.draws_in_batches(count, generator):
        values[done : done + len(some)] = some
        done += len(some)
    return pd.DataFrame(values, pd.RangeIndex(count, name="draw"), index, copy=False)


def differences(uncertainty: Uncertainty, first: Any, second: Any, level: float) -> pd.DataFrame:
    """The first rows' true values less the second's, pair by pair."""
    firsts, seconds = _paired_labels(first, second)
    finder = _RowFinder(uncertainty.model)
    pairs = [finder.matching_rows(a, b) for a, b in zip(firsts, seconds, strict=True)]
    left, right = np.concatenate(pairs, axis=1)
    owner, signs = np.tile(np.arange(left.size), 2), np.repeat([1.0, -1.0], left.size)
    found = WeightedSums(uncertainty, Combinations(owner, np.append(left, right), signs, left.size))
    lower, upper = found.limits(found.estimates, found.mse, level)
    lengths = [pair.shape[1] for pair in pairs]
    labels = {
        "first": pd.Series(firsts).repeat(lengths).array,
        "second": pd.Series(seconds).repeat(lengths).array,
    }
    shared = {
        name: codes[left]
        for name, codes in finder.keys.items()
        if codes.nunique() > 1 and codes[left].equals(codes[right]) and name != finder.area_key
    }
    numbers = {"estimate": found.estimates, "mse": found.mse, "lower": lower, "upper": upper}
    return pd.DataFrame(labels | shared | numbers)


def _paired_labels(first: Any, second: Any) -> tuple[list[Any], list[Any]]:
    """Two lists of one length. A single label is compared with each of the other side's."""
    firsts, seconds = (
        list(side) if np.iterable(side) and not isinstance(side, str | tuple) else [side]
        for side in (first, second)
    )
    count = max(len(firsts), len(seconds))
    if not firsts or not seconds or {len(firsts), len(seconds)} - {1, count}:
        raise InputError(
            f"first has {len(firsts)} labels and second has {len(seconds)}. They are compared in "
            "pairs, so give as many of each, or one on either side. To compare two groups of "
            "areas, aggregate them first."
        )
    return firsts * (count // len(firsts)), seconds * (count // len(seconds))


class _RowFinder:
    """Finds a result's rows by an area's label, or by a tuple of values of the key columns."""

    def __init__(self, model: FittedModel) -> None:
        rows = model.rows()
        self.index, self.has_levels = rows.index, rows.levels is not None
        self.keys = {name: pd.Index(codes) for name, codes in rows.keys.items()}
        areas = [
            name for name in self.keys if name not in (*SERIES, *rows.series_keys, rows.period)
        ]
        # A single label is sought in the first key, even where an aggregate has periods there.
        self.area_key = next(iter(self.keys)) if areas else None
        self.columns = list(self.keys.values())
        if self.area_key is None:
            self.columns.insert(0, rows.index.get_level_values(0) if self.keys else rows.index)
        elif pd.MultiIndex.from_arrays(self.columns).has_duplicates:
            self.columns.append(rows.index)
        self._numbered = [column.factorize() for column in self.columns]

    def matching_rows(self, first: Any, second: Any) -> Array:
        """(2, pairs) positions. Labels with several rows pair those of one indicator and period."""
        if self.has_levels:
            first, second = self._with_level(first, "first"), self._with_level(second, "second")
        left, right = self._rows(first, "first"), self._rows(second, "second")
        used = min(self._width(first), self._width(second))
        if left.size == right.size == 1:
            self._require_one_unit(left[0], right[0])
            return np.array([left, right])
        rest = np.array([numbers for numbers, _ in self._numbered[used:]]).T
        places = {tuple(rest[row]): row for row in right} if rest.size else {}
        pairs = [
            (row, places[key]) for row in left if places and (key := tuple(rest[row])) in places
        ]
        if not pairs or len(places) < right.size:
            raise InputError(
                f"{first!r} and {second!r} stand for several rows that do not pair off. Name each "
                f"row by a tuple of its {messages.listing(list(self.keys))}. Where those repeat, "
                "add its label in the index, which must have no repeats."
            )
        return np.array(pairs).T

    def _with_level(self, label: Any, side: str) -> tuple[Any, ...]:
        """The label as a tuple that starts with its level, which a code alone must settle."""
        values = label if isinstance(label, tuple) else (label,)
        if len(values) > 1 and values[0] in self.keys["level"]:
            return values
        numbers, codes = self._numbered[1]
        levels = self.keys["level"][numbers == locate(pd.Index(values[:1]), codes)[0]].unique()
        if len(levels) > 1:
            raise InputError(
                f"{side} names {values[0]!r}, which is a code in {messages.listing(levels)}. Give "
                f"its level too, as in {(levels[0], *values)!r}."
            )
        if levels.empty:
            raise InputError(
                f"{side} names {label!r}, which is no row of this result. Its areas are "
                f"{messages.listing(codes)}."
            )
        return (levels[0], *values)

    def _width(self, label: Any) -> int:
        """The number of key columns that a label names."""
        is_of_columns = isinstance(label, tuple) and len(self.columns) > 1
        return len(label) if is_of_columns else 1

    def _rows(self, label: Any, side: str) -> Array:
        if isinstance(label, tuple) and len(label) == 1:
            (label,) = label
        values = label if self._width(label) > 1 else (label,)
        found = np.full(len(self.index), len(values) <= len(self.columns))
        for value, (numbers, distinct) in zip(values, self._numbered, strict=False):
            if isinstance(value, tuple):
                place = distinct.get_indexer([value])[0]
            else:
                place = locate(pd.Index([value]), distinct)[0]
            found &= (numbers == place) & (place >= 0 or pd.isna(value) is True)
        if not found.any() and self.area_key and not isinstance(self.index, pd.RangeIndex):
            found = self.index.isin([label])
        if not found.any():
            raise InputError(
                f"{side} names {label!r}, which is no row of this result. Its areas are "
                f"{messages.listing(self._numbered[0][1])}."
            )
        return np.flatnonzero(found)

    def _require_one_unit(self, left: int, right: int) -> None:
        codes = self.keys.get("indicator")
        if codes is not None and codes[left] != codes[right]:
            raise InputError(
                f"{codes[left]!r} and {codes[right]!r} are different indicators. Give two areas, "
                "to get their difference in each indicator."
            )


def rank_table(uncertainty: Uncertainty, level: float) -> pd.DataFrame:
    """Each row's rank among those of its series, period and level, with an interval from draws."""
    from scipy.stats import rankdata

    tail = (1 - options.real(level, "level", 0, 1)) / 2
    rows, estimates = uncertainty.model.rows(), uncertainty.model.estimates()
    require_memory(uncertainty.standard_count, estimates.size, "Aggregate the rows first.")
    is_known = np.isfinite(estimates) & (uncertainty.mse >= 0)
    draws = np.concatenate(list(uncertainty.standard_draws()))
    table = np.full((3, estimates.size), np.nan)
    for group in rows.comparable():
        if not (known := group[is_known[group]]).size:
            continue
        # Rows that tie, as rates at 0 do, could each have any of the ranks that they share.
        own = rankdata(estimates[known], "min")
        least, greatest = (rankdata(draws[:, known], ties, axis=1) for ties in ("min", "max"))
        lower = np.quantile(least, tail, axis=0, method="lower")
        upper = np.quantile(greatest, 1 - tail, axis=0, method="higher")
        table[:, known] = own, np.minimum(lower, own), np.maximum(upper, own)
    columns = dict(zip(("rank", "lower", "upper"), table, strict=True))
    kind = "int64" if is_known.all() else "Int64"
    return rows.table(columns, keys=True).astype(dict.fromkeys(columns, kind))


def chances_above(uncertainty: Uncertainty, data: Any, value: Any) -> pd.Series:
    """The probability that each row's true value is above its threshold."""
    model = uncertainty.model
    rows = model.rows()
    series, thresholds = rows.series(every_level=True), np.full(len(rows.index), np.nan)
    is_by_series = isinstance(value, Mapping) and None not in series
    if is_by_series and not set(value) <= set(series):
        raise InputError(
            f"value names {messages.listing(list(set(value) - set(series)))}, but this result "
            f"estimates {messages.listing([str(name) for name in series], 20)}."
        )
    for name, positions in series.items():
        if is_by_series and name not in value:
            continue
        given = value[name] if is_by_series else value
        if isinstance(given, str | Mapping) or np.ndim(given):
            areas = rows.series()[name]
            thresholds[areas] = AreaColumns.of(model, data, areas).numbers(given, "value")
        else:
            thresholds[positions] = options.real(given, "value")
    return pd.Series(uncertainty.distributions.chance_above(thresholds), rows.index, name="exceeds")
