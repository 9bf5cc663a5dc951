"""The rows of a result's table: one for each area, sampled or not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.inputs.values import level_text

SERIES = ("target", "indicator")
"""The key columns that tell apart estimates in different units."""


def series_name(indicator: str, line: Any) -> str:
    """What a mapping calls an indicator at one of several lines, such as "Head_Count at 700"."""
    return indicator if pd.isna(line) else f"{indicator} at {level_text(line)}"


@dataclass(frozen=True, eq=False)
class Levels:
    """How the levels of a table overlap, if its key columns begin with `level` and `domain`.

    Every series has the same domains in the same order, with the model's own areas first. A cell
    is a part of the population that no level splits.
    """

    cells: Array
    """(levels, cells) each cell's place among a series' rows."""
    people: Array
    """(cells,)"""
    totals: Mapping[str | None, str]
    """For a rate, the series that is that rate times the population."""

    @property
    def areas(self) -> int:
        """The number of the model's areas."""
        return int(self.cells[0].max()) + 1


@dataclass(frozen=True, eq=False)
class Rows:
    """What is known of each row before any model is fitted. Values are on the published scale."""

    index: pd.Index
    direct: Array
    """NaN where there is no direct estimate."""
    vardir: Array
    sampled: Array
    keys: dict[str, Any] = field(default_factory=dict)
    """The columns that say which area, period or target a row is."""
    needs_keys: bool = False
    """Whether the index alone does not say that, so that every table must show the keys."""
    sampsize: Array | None = None
    area_codes: pd.Index | None = None
    """Each row's code, where the data have one row for each area and were given their codes."""
    period: str | None = None
    """The key column of the periods, if the rows are areas in several periods."""
    unnamed_periods: Array | None = None
    """Each row's period, in a panel that has them from the order of its rows and not a column."""
    levels: Levels | None = None

    @property
    def series_key(self) -> str | None:
        """The key column that names each row's target or indicator, if there is one."""
        return next((key for key in SERIES if self.needs_keys and key in self.keys), None)

    @property
    def series_keys(self) -> list[str]:
        """The key columns that tell the series apart: `series_key`, and any `line` after it."""
        if list(self.keys)[-2:] == ["indicator", "line"]:
            return ["indicator", "line"]
        return [] if self.series_key is None else [self.series_key]

    def series(self, every_level: bool = False) -> dict[str | None, Array]:
        """The positions of each target's or indicator's rows. If none is named, None has all.

        Of several levels it gives the model's own areas, unless `every_level` is set.
        """
        if self.series_key is None:
            return {None: np.arange(len(self.index))}
        codes, distinct = pd.factorize(np.asarray(self.keys[self.series_key]))
        names = distinct.tolist()
        if len(self.series_keys) > 1:
            lines, values = pd.factorize(np.asarray(self.keys["line"]), use_na_sentinel=False)
            codes, pairs = pd.factorize(codes * len(values) + lines)
            names = [series_name(names[i // len(values)], values[i % len(values)]) for i in pairs]
        count = None if every_level or self.levels is None else self.levels.areas
        return {name: np.flatnonzero(codes == i)[:count] for i, name in enumerate(names)}

    def periods(self) -> Array | None:
        """A number for each row's period, whether or not a column names it. None if no panel."""
        if self.period is None:
            return self.unnamed_periods
        return pd.factorize(np.asarray(self.keys[self.period]))[0]

    def comparable(self) -> list[Array]:
        """The positions of each set of rows that can be ranked: one series, period and level."""
        if self.levels is not None:
            every = self.series(every_level=True).values()
            return [rows[np.unique(places)] for rows in every for places in self.levels.cells]
        periods = self.periods()
        if periods is None:
            return list(self.series().values())
        return [
            rows[periods[rows] == period]
            for rows in self.series().values()
            for period in np.unique(periods[rows])
        ]

    def table(self, columns: Mapping[str, Any], keys: bool = False) -> pd.DataFrame:
        """Values for each row as a frame, behind the keys if they are asked for or needed."""
        front = {}
        if keys or self.needs_keys:
            for name, codes in self.keys.items():
                front[f"{name}_code" if name in columns else name] = codes
        return pd.DataFrame({**front, **columns}, self.index)
