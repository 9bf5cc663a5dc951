"""What the class and the other attributes of an R vector make of its values."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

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
