"""R's vectors and data frames as pandas objects, with a note on each column that changed."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pysae.inputs import messages

_DAY = 86400
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}


class Matrix:
    def __init__(self, values: Any, rows: Any, columns: Any) -> None:
        self.values, self.rows, self.columns = values, rows, columns

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.values, dtype=dtype)


def vector(values: Any, attributes: dict[str, Any]) -> Any:
    """An array, a Series if the values have names, or a Matrix."""
    values = _typed(values, attributes)
    if len(attributes.get("dim", ())) == 2:
        values = np.asarray(values).reshape(tuple(attributes["dim"]), order="F")
        sides = attributes.get("dimnames") or [None, None]
        return Matrix(values, *(sides.values() if isinstance(sides, dict) else sides))
    if "names" in attributes and not isinstance(values, pd.Categorical):
        return pd.Series(values, attributes["names"])
    return values


def _typed(values: Any, attributes: dict[str, Any]) -> Any:
    classes = attributes.get("class", ())
    if "integer64" in classes:
        return _long_integers(values)
    if values.dtype == float:
        values = np.where(np.isnan(values), np.nan, values)  # NumPy warns about R's own NaN.
    if "factor" in classes:
        return _factor(values, list(attributes["levels"]), "ordered" in classes)
    if "haven_labelled_spss" in classes or "labelled_spss" in classes:
        return _without_user_missing(values, attributes)
    if "Date" in classes:
        return pd.array(_microseconds(values, _DAY).view("datetime64[us]"))
    if "POSIXct" in classes:
        return _instants(values, attributes.get("tzone", [""])[0])
    if "difftime" in classes:
        return pd.array(_microseconds(values, _SECONDS[attributes["units"][0]]))
    return values


def _long_integers(values: Any) -> Any:
    """bit64 keeps each integer in the bits of a double."""
    integers = values.view(np.int64)
    missing = integers == np.iinfo(np.int64).min
    return pd.arrays.IntegerArray(integers, missing) if missing.any() else integers


def _factor(values: Any, levels: list[str | None], ordered: bool) -> pd.Categorical:
    """R allows a level twice, and NA as a level. pandas allows neither."""
    names = ["<NA>" if level is None else level for level in levels]
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    codes = np.array([-1, *(places[name] for name in names)])
    return pd.Categorical.from_codes(codes[np.nan_to_num(values).astype(int)], [*places], ordered)


def _without_user_missing(values: Any, attributes: dict[str, Any]) -> Any:
    """SPSS's codes for answers such as "refused", which R's `is.na` counts as missing."""
    column = pd.Series(values)
    missing = column.isin(list(attributes.get("na_values", ())))
    if "na_range" in attributes:
        missing |= column.between(*attributes["na_range"])
    if not missing.any():
        return values
    blank: Any = None if values.dtype == object else np.nan
    return np.where(missing, blank, values)


def _microseconds(values: Any, seconds_each: int) -> Any:
    counts = np.round(values * (seconds_each * 1e6))
    return np.where(np.abs(counts) < 2.0**63, counts, np.nan).astype("timedelta64[us]")


def _instants(seconds: Any, zone: str) -> Any:
    """Times in their own zone, or in UTC if they name none that is known here."""
    times = pd.DatetimeIndex(_microseconds(seconds, 1).view("datetime64[us]")).tz_localize("UTC")
    with suppress(LookupError, ValueError):
        times = times.tz_convert(zone or "UTC")
    return times.array


def clock_times(fields: dict[str, Any]) -> Any:
    """The times of a POSIXlt, which is a list of years, months and so on."""
    part = {name: np.asarray(fields[name], float) for name in list(fields)[:6]}
    months = ((part["year"] - 70) * 12 + part["mon"]).astype("datetime64[M]")
    seconds = (part["mday"] - 1) * _DAY + part["hour"] * 3600 + part["min"] * 60 + part["sec"]
    return pd.array(months + _microseconds(seconds, 1))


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
    """Distinct names, as from R's `make.unique`: the first of each keeps its name."""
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
