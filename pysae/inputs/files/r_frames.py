"""R's data frames as pandas frames, with a note on each column that had to change."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pysae.inputs import messages
from pysae.inputs.files.r_vectors import Matrix

NOTES = "pysae_r_notes"
"""The key in `attrs` where notes wait, since only those of the chosen table are shown."""


def data_frame(names: Iterable[str | None], items: list[Any], row_names: Any) -> pd.DataFrame:
    index, notes = _index(row_names), list[str]()
    own = _column_names(names, notes)
    taken, columns = set(own), dict[str, Any]()
    for name, item in zip(own, items, strict=True):
        if isinstance(item, Matrix | pd.DataFrame):
            columns |= _split(name, item, taken, notes)
        elif item is None or len(item) != len(index):
            notes.append(
                f"Column {name!r} is left out, since it does not hold one readable value for each "
                "row. If you need it, make it a plain vector in R and save again."
            )
        else:
            columns[name] = _column(item)
    return _noted(pd.DataFrame(columns, index), notes)


def matrix_frame(matrix: Matrix) -> pd.DataFrame:
    notes: list[str] = []
    names = None if matrix.columns is None else _column_names(matrix.columns, notes)
    return _noted(pd.DataFrame(matrix.values, matrix.rows, names), notes)


def unique_names(names: list[str]) -> list[str]:
    """As R's `make.unique`: the first keeps its name, as it is the one that R would find."""
    taken, met, unique = set(names), set(), []
    for name in names:
        unique.append(_take(name, taken) if name in met else name)
        met.add(name)
    return unique


def _take(name: str, taken: set[str]) -> str:
    """The name, numbered if need be. It is added to those taken."""
    free, number = name, 0
    while free in taken:
        number += 1
        free = f"{name}.{number}"
    taken.add(free)
    return free


def _column_names(names: Iterable[str | None], notes: list[str]) -> list[str]:
    given = ["NA" if name is None else name for name in names]
    unique = unique_names(given)
    renamed = [new for old, new in zip(given, unique, strict=True) if new != old]
    if renamed:
        notes.append(f"Columns share a name, so the later ones are {messages.listing(renamed)}.")
    return unique


def _index(row_names: Any) -> pd.Index:
    """Rows that R merely counts are counted from 0. Others keep their names."""
    if row_names is None:
        return pd.RangeIndex(0)
    if row_names.dtype == object:
        return pd.Index(row_names)
    if len(row_names) == 2 and np.isnan(row_names[0]):  # R's short form of 1:n.
        return pd.RangeIndex(abs(int(row_names[1])))
    counted = np.array_equal(row_names, np.arange(1, len(row_names) + 1))
    return pd.RangeIndex(len(row_names)) if counted else pd.Index(row_names)


def _column(item: Any) -> Any:
    if isinstance(item, pd.Series):
        return item.array
    if not isinstance(item, list | dict):
        return item
    cells = np.empty(len(item), dtype=object)
    for row, cell in enumerate(item.values() if isinstance(item, dict) else item):
        cells[row] = cell[0] if isinstance(cell, np.ndarray) and len(cell) == 1 else cell
    return cells


def _split(
    name: str, item: Matrix | pd.DataFrame, taken: set[str], notes: list[str]
) -> dict[str, Any]:
    """The columns of a matrix or a frame that R holds as one column."""
    if isinstance(item, pd.DataFrame):
        notes += item.attrs.get(NOTES, [])
        parts = {_take(f"{name}.{inner}", taken): item[inner].array for inner in item}
    elif item.values.shape[1] == 1:
        return {name: item.values[:, 0]}
    else:
        parts = {_take(f"{name}{j}", taken): part for j, part in enumerate(item.values.T, 1)}
    inner_names = "" if item.columns is None else f" ({messages.listing(item.columns)})"
    notes.append(
        f"Column {name!r} holds columns of its own{inner_names}, which are read as "
        f"{messages.listing(parts)}."
    )
    return parts


def _noted(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if notes:
        frame.attrs[NOTES] = notes
    return frame
