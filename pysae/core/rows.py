"""The rows of a result's table: one for each area, sampled or not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array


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

    def series(self) -> dict[str | None, Array]:
        """The positions of each target's or indicator's rows. If none is named, None has all."""
        for key in ("target", "indicator") if self.needs_keys else ():
            if key in self.keys:
                codes, names = pd.factorize(np.asarray(self.keys[key]))
                return {name: np.flatnonzero(codes == i) for i, name in enumerate(names)}
        return {None: np.arange(len(self.index))}

    def table(self, columns: Mapping[str, Any], keys: bool = False) -> pd.DataFrame:
        """Values for each row as a frame, behind the keys if they are asked for or needed."""
        front = {}
        if keys or self.needs_keys:
            for name, codes in self.keys.items():
                front[f"{name}_code" if name in columns else name] = codes
        return pd.DataFrame({**front, **columns}, self.index)
