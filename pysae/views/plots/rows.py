"""Choosing and naming the rows of a result's table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import messages
from pysae.inputs.codes import locate

SERIES = ("target", "indicator")
"""The columns that tell apart estimates in different units."""


def key_columns(table: pd.DataFrame) -> list[str]:
    """The names of the columns that identify a row, which stand in front of the numbers."""
    names = list(table.columns)
    return names[
        : next(i for i, name in enumerate(names) if name in ("sampsize", "direct", "raw", "g1"))
    ]


def series_keys(keys: list[str]) -> list[str]:
    """Those of the key columns that part the rows into sets that can be shown together.

    They are the target or indicator, a `level` before `domain`, and a `line` after `indicator`.
    """
    level = ["level"] if keys[:2] == ["level", "domain"] else []
    line = ["line"] if keys[-2:] == ["indicator", "line"] else []
    return [*level, *(name for name in keys if name in SERIES), *line]


def area_keys(table: pd.DataFrame) -> list[str]:
    """The key columns that identify a row within one level and one target or indicator."""
    keys = key_columns(table)
    return [name for name in keys if name not in series_keys(keys)]


def selected(table: pd.DataFrame, where: Mapping[str, Any] | None) -> tuple[Array, str]:
    """The mask of the chosen rows, and a caption that says which they are.

    Of the levels, targets, indicators and lines that `where` leaves open, it takes the first.
    """
    keys, wanted = key_columns(table), {} if where is None else dict(where)
    mask = np.ones(len(table), dtype=bool)
    for name, value in wanted.items():
        if name not in keys:
            raise InputError(
                f"where names {name!r}. "
                f"{messages.suggestion(name, keys, 'columns that it can name')}"
            )
        mask &= locate(pd.Index(table[name]), pd.Index([value])) == 0
        if not mask.any():
            raise InputError(
                f"No row has {name} = {value!r}. It takes {messages.listing(table[name].unique())}."
            )
    for name in series_keys(keys):
        first = table[name][mask].iloc[0]
        if name not in wanted and not pd.isna(first):
            wanted[name] = first
            mask &= (table[name] == first).to_numpy()
    return mask, ", ".join(str(value) for value in wanted.values())


class Names:
    """Each row's label for a plot, made only for the few rows that need one."""

    def __init__(self, table: pd.DataFrame, keys: list[str]) -> None:
        identifying = [name for name in keys if name not in series_keys(keys)]
        self.parts = [table[name].to_numpy() for name in keys]
        if not identifying or table.index.name is not None:
            # The row's own label stands in for the first key that would identify it.
            others = self.parts[1:] if identifying else self.parts
            self.parts = [table.index.to_numpy(), *others]

    def __getitem__(self, row: int) -> str:
        return " ".join(str(part[row]) for part in self.parts)
