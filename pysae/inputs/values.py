"""The kinds of column that R distinguishes, and R's ways to name and order their values."""

import numbers
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.linalg import Array
from pysae.errors import InputError


@dataclass(frozen=True)
class Factor:
    """A categorical column. Code -1 is a missing value."""

    codes: Array
    levels: tuple[str, ...]
    ordered: bool = False
    kind: str = "factor"
    """"factor", or "text" or "logical" for columns that become factors only in a model."""

    def __len__(self) -> int:
        return len(self.codes)

    def recoded(self, levels: tuple[str, ...]) -> "Factor":
        """The same values under other levels. Values that are not among them go missing."""
        position = {level: i for i, level in enumerate(levels)}
        lookup = np.array([position.get(level, -1) for level in self.levels] + [-1])
        return Factor(lookup[self.codes], levels, self.ordered, self.kind)

    def used(self) -> "Factor":
        """Without the levels that no row has."""
        present = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        if present.all():
            return self
        return self.recoded(tuple(np.array(self.levels, dtype=object)[present]))


@dataclass(frozen=True)
class Matrix:
    """Several numeric columns that form one term."""

    values: Array
    names: tuple[str, ...] | None = None

    def __len__(self) -> int:
        return len(self.values)


Value = Array | Factor | Matrix
"""A float array of shape (n,), or of shape () for a constant; a factor; or a matrix."""


def take_rows(value: Value, rows: Array) -> Value:
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    return replace(value, values=value.values[rows]) if isinstance(value, Matrix) else value[rows]


def logical(truth: Array, missing: Array | bool = False) -> Factor:
    codes = np.where(missing, -1, np.asarray(truth, dtype=int))
    return Factor(codes, ("FALSE", "TRUE"), kind="logical")


def number_text(value: float) -> str:
    """A number as R writes it: 15 significant digits, in the shorter of the two notations."""
    if value == 0 or (abs(value) < 1e5 and value == int(value)):
        return str(int(value))
    if not np.isfinite(value):
        return "NaN" if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed, scientific = f"{value:.{max(decimals, 0)}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


def collation_key(text: str) -> tuple[Any, ...]:
    """Dictionary order, as R has it in an English locale: a, A, a-acute, b."""
    decomposed = unicodedata.normalize("NFD", text)
    letters = "".join(c for c in decomposed if not unicodedata.combining(c)).casefold()
    marks = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
    primary = [(c.isalnum(), marks.index(c) if c in marks else 64 + ord(c)) for c in letters]
    return primary, decomposed.casefold(), decomposed.swapcase()


def factor_of_numbers(values: Array) -> Factor:
    distinct = np.unique(values)
    distinct = distinct[~np.isnan(distinct)]
    codes = np.where(np.isnan(values), -1, np.searchsorted(distinct, values))
    labels = [number_text(value) for value in distinct.tolist()]
    levels = tuple(dict.fromkeys(labels))
    factor = Factor(codes, tuple(labels))
    return factor if len(levels) == len(labels) else factor.recoded(levels)


def level_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    return number_text(float(value)) if isinstance(value, float | int | np.number) else str(value)


def as_pandas(column: Any) -> Any:
    """Polars data as pandas data, without needing Arrow. Anything else is returned as it is."""
    if not type(column).__module__.startswith("polars"):
        return column
    if hasattr(column, "collect"):
        column = column.collect()
    if hasattr(column, "columns"):
        return pd.DataFrame({name: as_pandas(column[name]) for name in column.columns})
    categories = getattr(column.dtype, "categories", None)
    if type(column.dtype).__name__ == "Enum" and categories is not None:
        return pd.Categorical(column.to_list(), categories=categories.to_list())
    return column.to_numpy()


def to_value(column: Any, name: str) -> Value:
    """Read a Series, an array, a list or a frame as one of R's kinds of column."""
    column = as_pandas(column)
    if isinstance(column, pd.DataFrame):
        return Matrix(_floats(column, name), tuple(map(str, column.columns)))
    dtype = getattr(column, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        levels = tuple(level_text(level) for level in dtype.categories)
        return Factor(pd.Categorical(column).codes.astype(int), levels, bool(dtype.ordered))
    if np.ma.isMaskedArray(column):
        column = np.ma.filled(column.astype(object), np.nan)
    if hasattr(column, "toarray"):
        column = column.toarray()
    if isinstance(column, pd.Series) and isinstance(dtype, np.dtype):
        array = column.to_numpy()
    else:
        # As objects, a list that mixes text and NaN keeps its missing values.
        array = np.asarray(column, dtype=None if isinstance(dtype, np.dtype) else object)
    if array.ndim == 2:
        values = _floats(array, name)
        return Matrix(values)
    if array.ndim > 2 or array.dtype.kind in "cV":
        raise InputError(f"{name} must be a vector or a matrix of real numbers, or of text.")
    if array.dtype.kind in "fiu":
        return array.astype(float, copy=False)
    if array.dtype.kind == "b":
        return logical(array)
    if array.dtype.kind == "M":
        return (array - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return _from_objects(array.astype(object, copy=False), name)


def _from_objects(array: Array, name: str) -> Value:
    try:
        codes, distinct = pd.factorize(array.reshape(-1))
    except TypeError:
        raise InputError(f"{name} must hold numbers or text, one value in each row.") from None
    codes = codes.reshape(array.shape)
    if len(distinct) and all(isinstance(value, bool | np.bool_) for value in distinct):
        return logical(np.append(distinct, False)[codes], codes < 0)
    if all(isinstance(v, numbers.Number) and not isinstance(v, complex) for v in distinct):
        return np.asarray(np.append(distinct, np.nan).astype(float)[codes])
    labels = tuple(level_text(value) for value in distinct)
    levels = tuple(sorted(set(labels), key=collation_key))
    return Factor(codes, labels, kind="text").recoded(levels)


def _floats(table: Any, name: str) -> Array:
    try:
        if isinstance(table, pd.DataFrame):
            return table.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(table, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} has several columns, so all of them must be numeric.") from None


def to_numbers(value: Value, name: str) -> Array:
    """A numeric vector or constant. Logical values count as 0 and 1, as in R."""
    if isinstance(value, Matrix):
        if value.values.shape[1] != 1:
            raise InputError(f"{name} has {value.values.shape[1]} columns, and must have one.")
        return value.values[:, 0]
    if isinstance(value, Factor):
        if value.kind == "logical":
            return np.where(value.codes < 0, np.nan, value.codes)
        words = [level for level in value.levels if np.isnan(parse_number(level))]
        words.sort(key=lambda word: word.lower() == "nan")
        example = f", such as {words[0]!r}" if words else ""
        raise InputError(
            f"{name} must be numeric, but it holds text or categories{example}. "
            "Correct those values, or convert it to numbers."
        )
    return value


def is_decorated_number(text: str) -> bool:
    """Whether the text is a number with something around it, such as (0.5), 12% or <3."""
    return re.fullmatch(r"[(<>$€£]? ?[-+]?[0-9][0-9., ]*[-)%*$€£]*", text) is not None


def parse_number(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan
