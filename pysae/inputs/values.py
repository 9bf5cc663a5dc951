"""The kinds of column that R distinguishes, and R's ways to name and order their values."""

import datetime
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs.containers import typed
from pysae.inputs.labelled import label_codes
from pysae.inputs.spelling import collation_key, merged_spellings, whole_number

EXACT_UP_TO = 2**53
"""Beyond this, floats skip whole numbers."""
_TIMES = (datetime.date, np.datetime64)
_DURATIONS = (datetime.timedelta, np.timedelta64)


@dataclass(frozen=True)
class Factor:
    """A categorical column. Code -1 is a missing value."""

    codes: Array
    levels: tuple[str, ...]
    ordered: bool = False
    kind: str = "factor"
    """"factor", or "text" or "logical" for columns that become factors only in a model."""
    numbers: Mapping[str, float] | None = None
    """The number behind each level, if the levels are the value labels of a file."""
    labelled: bool = False
    """Whether it still counts as those numbers, as it does in R until factor() is called."""

    def __len__(self) -> int:
        return len(self.codes)

    def recoded(self, levels: tuple[str, ...]) -> "Factor":
        """This factor with other levels. Values that are not among them become missing."""
        position = {level: i for i, level in enumerate(levels)}
        lookup = np.array([position.get(level, -1) for level in self.levels] + [-1])
        return replace(self, codes=lookup[self.codes], levels=levels)

    def renamed(self, names: Sequence[str]) -> "Factor":
        """This factor with a new name for each level. Levels that get the same name become one."""
        return Factor(self.codes, tuple(names), self.ordered).recoded(tuple(dict.fromkeys(names)))

    def used(self) -> "Factor":
        """This factor without the levels that no row has."""
        counts = np.bincount(self.codes.ravel() + 1, minlength=len(self.levels) + 1)[1:].tolist()
        return self if all(counts) else self.recoded(tuple(compress(self.levels, counts)))


@dataclass(frozen=True)
class Matrix:
    """Several numeric columns that form one term."""

    values: Array
    names: tuple[str, ...] | None = None

    def __len__(self) -> int:
        return len(self.values)


class LongIntegers(np.ndarray[Any, Any]):
    """Floats that stand for longer integers. A result computed from them has no `exact`."""

    exact: Factor | None = None
    """The integers themselves, as levels."""


Value = Array | Factor | Matrix
"""A float array of shape (n,), or of shape () for a constant; a factor; or a matrix."""


def take_rows(value: Value, rows: Array) -> Value:
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    return replace(value, values=value.values[rows]) if isinstance(value, Matrix) else value[rows]


def logical(truth: Array, missing: Array | bool = False) -> Factor:
    codes = np.where(missing, -1, np.asarray(truth, dtype=int))
    return Factor(codes, ("FALSE", "TRUE"), kind="logical")


def number_text(value: float, penalty: int = 0) -> str:
    """A number as R writes it: 15 significant digits, in the shorter of the two notations.

    `penalty` is R's option scipen, which is added to the length of the scientific one.
    """
    if penalty >= 0 and abs(value) < 1e5 and value == int(value):
        return str(int(value))
    if not np.isfinite(value):
        return "NaN" if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    value = value or 0.0  # Zero has no sign.
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed, scientific = f"{value:.{max(decimals, 0)}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def factor_of_numbers(values: Array) -> Factor:
    missing = np.isnan(values)
    known = np.sort(values[~missing])
    distinct = np.concatenate((known[:1], known[1:][known[1:] > known[:-1]]))
    codes = np.where(missing, -1, distinct.searchsorted(values))
    labels = [level_text(value) for value in distinct.tolist()]
    levels = tuple(dict.fromkeys(labels))
    factor = Factor(codes, tuple(labels))
    return factor if len(levels) == len(labels) else factor.recoded(levels)


def level_text(value: Any) -> str:
    """A value as R names its level, except that a whole number never loses digits."""
    if isinstance(value, str):
        return str(value)
    if type(value) is float and abs(value) < 1e15:
        return number_text(value)
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, _DURATIONS) or not isinstance(value, float | int | np.number):
        return str(value)
    text, size = number_text(float(value)), abs(float(value))
    if size >= 1e15 and (isinstance(value, int | np.integer) or size <= EXACT_UP_TO):
        return text if "e" in text and float(text) == int(value) else str(int(value))
    return text


def to_value(column: Any, name: str) -> Value:
    """Read a column or a frame, whatever holds it, as one of R's kinds of column."""
    column = typed(column)
    if type(column) is np.ndarray and column.ndim == 1:
        if column.dtype == float:
            return column
        if column.dtype.kind in "iu":
            return _from_integers(column, column.astype(float))
    if isinstance(column, pd.DataFrame):
        return _matrix(column, name)
    if isinstance(column, pd.Categorical):
        return _from_categories(column, name)
    if isinstance(column, pd.arrays.IntegerArray):
        return _from_integers(column, column.to_numpy(float, na_value=np.nan))
    if isinstance(column, pd.arrays.BooleanArray):
        return logical(column.to_numpy(bool, na_value=False), column.isna())
    dtype = getattr(column, "dtype", None)
    if isinstance(dtype, pd.StringDtype):
        codes, distinct = pd.factorize(column)
        return _text(codes, distinct, name)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _days(column.tz_convert(None).to_numpy())
    if hasattr(column, "toarray"):
        column = column.toarray()
    # As objects, a list that mixes text and NaN keeps its missing values.
    array = np.asarray(column, dtype=None if isinstance(dtype, np.dtype) else object)
    if array.ndim > 2 or array.dtype.kind in "cV":
        raise InputError(f"{name} must be a vector or a matrix of real numbers, or of text.")
    if array.dtype.kind in "mM":
        array = _days(array)
    if array.ndim == 2:
        try:
            return Matrix(np.asarray(array, dtype=float))
        except (TypeError, ValueError):
            return Matrix(_matrix(pd.DataFrame(array), name).values)
    if array.dtype.kind == "f":
        return array.astype(float, copy=False)
    if array.dtype.kind in "iu":
        return _from_integers(array, array.astype(float))
    if array.dtype.kind == "b":
        return logical(array)
    return _from_objects(array.astype(object, copy=False), name)


def _days(times: Array) -> Array:
    """Durations in days, and dates in days from 1970."""
    spans = times - np.datetime64("1970-01-01") if times.dtype.kind == "M" else times
    return np.asarray(spans / np.timedelta64(1, "D"))


def _day(time: Any) -> float:
    """One date, time or duration as a number of days. A time with a zone is taken in UTC."""
    if isinstance(time, np.generic):
        return float(_days(np.asarray(time)))
    if isinstance(time, datetime.datetime):
        zone = None if time.tzinfo is None else datetime.UTC
        time = time - datetime.datetime(1970, 1, 1, tzinfo=zone)
    elif isinstance(time, datetime.date):
        time = time - datetime.date(1970, 1, 1)
    return float(time / datetime.timedelta(days=1))


def _from_integers(integers: Any, floats: Array) -> Array:
    if floats.ndim == 0 or not (np.abs(floats) >= EXACT_UP_TO).any():
        return floats
    codes, distinct = pd.factorize(integers, sort=True)
    long = floats.view(LongIntegers)
    long.exact = Factor(codes, tuple(level_text(int(value)) for value in distinct))
    return long


def _from_categories(column: pd.Categorical, name: str) -> Factor:
    levels = tuple(level_text(level) for level in column.categories)
    factor = Factor(column.codes.astype(int), levels, bool(column.ordered))
    codes = label_codes(column.dtype)
    if codes is None:
        merged = merged_spellings(levels, name)
        return factor if merged is None else factor.renamed(merged)
    if isinstance(codes[0], str):
        # Codes such as "01" can be compared with numbers, but are no quantities.
        spelt: list[Any] = [whole_number(code) for code in codes]
        return (
            factor
            if None in spelt
            else replace(factor, numbers=dict(zip(levels, spelt, strict=True)))
        )
    return replace(factor, numbers=dict(zip(levels, codes, strict=True)), labelled=True)


def _text(codes: Array, distinct: Any, name: str) -> Factor:
    labels = tuple(level_text(value) for value in distinct)
    labels = tuple(merged_spellings(labels, name) or labels)
    levels = tuple(sorted(set(labels), key=collation_key))
    return Factor(codes, labels, kind="text").recoded(levels)


def _from_objects(array: Array, name: str) -> Value:
    try:
        codes, distinct = pd.factorize(array.reshape(-1))
    except TypeError:
        raise InputError(f"{name} must hold numbers or text, one value in each row.") from None
    codes = codes.reshape(array.shape)
    if len(distinct) and all(isinstance(value, bool | np.bool_) for value in distinct):
        return logical(np.append(distinct, False)[codes], codes < 0)
    if any(all(isinstance(v, kind) for v in distinct) for kind in (_TIMES, _DURATIONS)):
        return np.asarray(np.array([*map(_day, distinct), np.nan])[codes])
    if all(isinstance(v, numbers.Number) and not isinstance(v, complex) for v in distinct):
        floats = np.asarray(np.append(distinct, np.nan).astype(float)[codes])
        whole = all(not isinstance(v, float) and abs(v) < np.inf and v == int(v) for v in distinct)
        return _from_integers(array, floats) if whole else floats
    return _text(codes, distinct, name)


def _matrix(frame: pd.DataFrame, name: str) -> Matrix:
    values = np.empty(frame.shape)
    for i, (_, column) in enumerate(frame.items()):
        value = to_value(column, name)
        try:
            if isinstance(value, Factor) and value.kind != "logical" and not value.labelled:
                value = np.array([*map(float, value.levels), np.nan])[value.codes]
        except ValueError:
            raise InputError(
                f"{name} has several columns, so all of them must be numeric."
            ) from None
        values[:, i] = to_numbers(value, name)
    return Matrix(values, tuple(map(str, frame.columns)))


def is_digit_codes(value: Value) -> bool:
    """Whether this is a column of text such as "01" and "12", which R's readers make numbers."""
    if not isinstance(value, Factor) or value.kind != "text" or value.codes.ndim == 0:
        return False
    spelt = map(whole_number, value.levels)
    return all(number is not None and abs(number) < EXACT_UP_TO for number in spelt)


def to_numbers(value: Value, name: str) -> Array:
    """A numeric vector or constant. Logical values count as 0 and 1, and the code "01" as 1."""
    if isinstance(value, Matrix):
        if value.values.shape[1] != 1:
            raise InputError(f"{name} has {value.values.shape[1]} columns, and must have one.")
        return value.values[:, 0]
    if isinstance(value, Factor):
        if value.kind == "logical":
            return np.where(value.codes < 0, np.nan, value.codes)
        if value.labelled and value.numbers is not None:
            known = [value.numbers.get(level, np.nan) for level in value.levels]
            return np.asarray(np.array([*known, np.nan], dtype=float)[value.codes])
        if is_digit_codes(value):
            return np.asarray(np.array([*map(float, value.levels), np.nan])[value.codes])
        words = [level for level in value.levels if np.isnan(parse_number(level))]
        words.sort(key=lambda word: word.lower() == "nan")
        example = f", such as {words[0]!r}" if words else ""
        raise InputError(
            f"{name} must be numeric, but it holds text or categories{example}. "
            "Correct those values, or convert it to numbers."
        )
    return np.asarray(value)


def is_decorated_number(text: str) -> bool:
    """Whether the text is a number with something around it, such as (0.5), 12% or <3."""
    return re.fullmatch(r"[(<>$€£]? ?[-+]?[0-9][0-9., ]*[-)%*$€£]*", text) is not None


def parse_number(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan
