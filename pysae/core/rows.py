"""The rows of a result's table: one for each area, sampled or not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array

SERIES = ("target", "indicator")
"""The key columns that tell apart estimates in different units."""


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

    @property
    def series_key(self) -> str | None:
        """The key column that names each row's target or indicator, if there is one."""
        return next((key for key in SERIES if self.needs_keys and key in self.keys), None)

    def series(self) -> dict[str | None, Array]:
        """The positions of each target's or indicator's rows. If none is named, None has all."""
        if self.series_key is None:
            return {None: np.arange(len(self.index))}
        codes, names = pd.factorize(np.asarray(self.keys[self.series_key]))
        return {name: np.flatnonzero(codes == i) for i, name in enumerate(names.tolist())}

    def periods(self) -> Array | None:
        """A number for each row's period, whether or not a column names it. None if no panel."""
        if self.period is None:
            return self.unnamed_periods
        return pd.factorize(np.asarray(self.keys[self.period]))[0]

    def comparable(self) -> list[Array]:
        """The positions of each set of rows that can be ranked: one indicator in one period."""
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
