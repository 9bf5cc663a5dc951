"""Domain codes and periods, which may be numbers, text or categories."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn_once
from pysae.inputs import columns, messages
from pysae.inputs.containers import as_pandas, typed
from pysae.inputs.labelled import label_codes
from pysae.inputs.spelling import collation_key, merged_spellings, plain_spelling
from pysae.inputs.table import Table
from pysae.inputs.values import EXACT_UP_TO, parse_number

_PERIOD = re.compile(r"(?P<year>\d{4})[- ]?(?P<unit>[QM])(?P<part>\d\d?)", re.IGNORECASE)


def as_labels(values: Any, name: str) -> pd.Index:
    """A vector of codes. Spellings of one code, such as "North " and "North", become one."""
    values = as_pandas(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, set | frozenset) or _dimensions(values) != 1:
        raise InputError(
            f"{name} must be a column name or a vector with one code in each row. To cross several "
            "columns, join them into one first."
        )
    if isinstance(values, pd.MultiIndex):
        return pd.Index(values, tupleize_cols=False, copy=True)
    title = getattr(values, "name", None)
    values = typed(values)
    holds_objects = getattr(values, "dtype", object) == np.dtype(object)
    if holds_objects and pd.api.types.infer_dtype(values) in ("integer", "integer-na"):
        values = _whole_numbers(values)
    codes = _in_one_spelling(pd.Index(values, name=title, tupleize_cols=False, copy=True), name)
    if codes.inferred_type in ("string", "categorical") and codes.isin(["", " "]).any():
        warn_once(
            DataWarning,
            f"{name} is blank in some rows, which count as a group of their own. Drop those rows "
            "if their code is unknown, or else give them one.",
        )
    return codes


def _dimensions(values: Any) -> int:
    try:
        return np.ndim(values)
    except ValueError:  # A list of vectors of unequal lengths, or of names and vectors.
        return 2


def _in_one_spelling(codes: pd.Index, name: str) -> pd.Index:
    if isinstance(codes, pd.CategoricalIndex):
        if (merged := merged_spellings(codes.categories, name)) is None:
            return codes
        places, categories = pd.factorize(pd.Index(merged))
        positions = np.append(places, -1)[codes.codes]
        return pd.Index(
            pd.Categorical.from_codes(positions, categories, codes.ordered), name=codes.name
        )
    if codes.inferred_type not in ("string", "mixed", "mixed-integer"):
        return codes
    try:
        distinct = codes.unique().dropna()
    except TypeError:
        raise InputError(f"{name} must hold numbers or text, one code in each row.") from None
    if (merged := merged_spellings(distinct.tolist(), name)) is None:
        return codes
    spellings = pd.Index([*merged, None], dtype=codes.dtype, name=codes.name)
    return spellings[distinct.get_indexer(codes)]


def _whole_numbers(objects: Any) -> Any:
    """The values as nullable integers, since pandas would make them floats if one is missing."""
    try:
        return typed(pd.array(np.asarray(objects, dtype=object), dtype="Int64"))
    except (TypeError, OverflowError):
        return np.asarray(objects, dtype=object)


def code_column(
    argument: Any, name: str, table: Table, rows: int | None = None, complete: bool = True
) -> pd.Index:
    """A column of codes, given as a name or a vector."""
    if argument is None:
        raise InputError(f"{name} is required: give a column name or a vector.")
    if isinstance(argument, str):
        if table.index is not None and argument in table.index.names and argument not in table:
            return code_column(table.index.get_level_values(argument), name, table, rows, complete)
        values = as_labels(table.raw(argument), columns.describe(argument, name))
    else:
        table.refuse_several(argument, name)
        table.check_order(argument, name)
        values = as_labels(argument, name)
    label = columns.describe(argument, name)
    columns.check_length(np.empty(len(values)), label, rows)
    if complete:
        require_codes(values, label, table.labels(len(values)))
    return values


def require_codes(values: pd.Index, label: str, index: pd.Index) -> None:
    if values.hasnans:
        raise InputError(
            f"{label} is missing in {messages.rows(values.isna(), index)}. If the code is the text "
            "'NA', read the file with pysae.read_table, which keeps it."
        )


def _is_numeric(labels: pd.Index) -> bool:
    return labels.inferred_type in ("integer", "floating", "mixed-integer-float", "decimal")


def _plain(labels: pd.Index) -> pd.Index:
    """The values themselves, in one type for each kind of code."""
    if isinstance(labels.dtype, pd.ArrowDtype):
        labels = pd.Index(typed(labels))
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.astype(object) if labels.hasnans else np.asarray(labels))
    return pd.DatetimeIndex(labels) if labels.inferred_type == "date" else labels


def _file_codes(labels: pd.Index) -> pd.Index | None:
    """The codes behind the value labels of a Stata, SPSS or SAS column."""
    codes = label_codes(labels.dtype)
    if codes is None:
        return None
    return pd.Index(pd.Categorical.from_codes(pd.Categorical(labels).codes, codes))


def locate(values: pd.Index, among: pd.Index) -> Array:
    """The position of each value among distinct labels, or -1.

    Text is matched with text but for the spaces around it, and with numbers by value, so "01" finds
    1. A labelled column meets numbers by its numbers and text by its labels, or else the other way.
    """
    own, theirs = _file_codes(values), _file_codes(among)
    if own is None and theirs is None:
        return _locate(values, among)
    by_code = (values if own is None else own, among if theirs is None else theirs)
    if own is not None and theirs is not None:
        # Two files may number the same names differently, as Stata's encode does.
        known = {str(label): label.code for label in among.dtype.categories}
        agree = all(known.get(label, label.code) == label.code for label in values.dtype.categories)
        return _locate(*by_code) if agree else _locate(values, among)
    ways = [by_code, (values, among)]
    if not _is_numeric(_plain(values if own is None else among)):
        ways.reverse()
    found = _locate(*ways[0])
    return found if (found >= 0).any() else _locate(*ways[1])


def _locate(values: pd.Index, among: pd.Index) -> Array:
    values, among = _plain(values), _plain(among)
    if values.dtype != among.dtype and _is_long(values) | _is_long(among):
        if any(side.dtype.kind == "f" and _is_long(side) for side in (values, among)):
            raise InputError(
                "Codes of 16 digits or more are held as floats, which lose their last digits. "
                "Read them as integers or as text."
            )
        if _is_numeric(values) and _is_numeric(among):
            # pandas would compare integers of two types as floats.
            positions, distinct = pd.factorize(values)
            place = {code: i for i, code in enumerate(among.tolist())}
            return np.array([place.get(code, -1) for code in distinct.tolist()] + [-1])[positions]
    if _is_numeric(values) != _is_numeric(among):
        values, among = _as_numbers(values), _as_numbers(among)
    found = among.get_indexer(values)
    if (found < 0).any() and among.inferred_type == values.inferred_type == "string":
        bare = pd.Index([plain_spelling(code) for code in among.tolist()])
        if bare.is_unique:
            found[found < 0] = bare.get_indexer(values[found < 0].map(plain_spelling))
    return found


def _is_long(labels: pd.Index) -> bool:
    if labels.dtype.kind not in "iuf":
        return False
    return bool((np.abs(labels.to_numpy(float, na_value=np.nan)) > EXACT_UP_TO).any())


def _as_numbers(labels: pd.Index) -> pd.Index:
    if _is_numeric(labels):
        return labels.astype(object)
    codes, distinct = pd.factorize(labels)
    numbers: list[Any] = []
    for label in map(str, distinct):
        number = int(label) if label.strip().isdecimal() else parse_number(label)
        numbers.append(label if number != number else number)
    converted = pd.Index(numbers, dtype=object)
    if converted.has_duplicates:
        raise InputError(
            f"The codes {messages.listing(distinct[converted.duplicated(keep=False)])} are equal "
            "as numbers, so they cannot be matched with numeric codes. Make both sides text."
        )
    return converted[codes]


@dataclass(frozen=True)
class Codes:
    """Each row's position among distinct labels."""

    positions: Array
    labels: pd.Index

    @classmethod
    def of(cls, values: pd.Index) -> "Codes":
        """Labels in R's order: by value, by category, or as in a dictionary."""
        if _is_numeric(values) or values.inferred_type not in ("string", "mixed", "mixed-integer"):
            return cls(*pd.factorize(values, sort=True))
        positions, labels = pd.factorize(values)
        keys = [collation_key(str(label)) for label in labels.tolist()]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)
        return cls(np.argsort(order)[positions], labels[order])

    @classmethod
    def unsorted(cls, values: pd.Index) -> "Codes":
        """Labels in the order of their first rows."""
        return cls(*pd.factorize(values))

    @property
    def values(self) -> pd.Index:
        return self.labels[self.positions]

    def extended(self, values: pd.Index) -> "Codes":
        """These codes followed by more rows. A new code is added to the labels."""
        positions = locate(values, self.labels)
        added, labels = pd.factorize(values[positions < 0])
        positions[positions < 0] = len(self.labels) + added
        joined = self.labels.append(labels) if len(labels) else self.labels
        return Codes(np.concatenate([self.positions, positions]), joined)


def _ordinal(period: re.Match[str]) -> int:
    per_year = 4 if period["unit"].upper() == "Q" else 12
    if not 1 <= int(period["part"]) <= per_year:
        raise InputError(f"time holds {period[0]!r}, but a year has {per_year} such periods.")
    return int(period["year"]) * per_year + int(period["part"])


def period_numbers(periods: Codes) -> Array:
    """Each row's time as a whole number, so that differences are true lags."""
    labels = periods.labels
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8[periods.positions]
    if (
        isinstance(labels, pd.CategoricalIndex)
        and labels.ordered
        and not _is_numeric(_plain(labels))
    ):
        return labels.codes.astype(int)[periods.positions]
    dated = [_PERIOD.fullmatch(str(label).strip()) for label in labels]
    if all(dated) and len({match["unit"].upper() == "Q" for match in dated if match}) == 1:
        return np.array([_ordinal(match) for match in dated if match])[periods.positions]
    numbers = np.array([parse_number(str(label)) for label in labels])
    if np.isnan(numbers).any() and (codes := _file_codes(labels)) is not None:
        numbers = np.array([parse_number(str(code)) for code in codes])
    bad = ~np.isfinite(numbers) | (numbers != np.round(numbers))
    if bad.any():
        raise InputError(
            f"Autocorrelated time effects need to know the lags, and time holds "
            f"{messages.listing(labels[bad], 3)}. Use whole numbers such as years, quarters or "
            "months written as 2020Q3 or 2020M07, pandas periods, or an ordered categorical of all "
            "periods."
        )
    whole = numbers.astype(np.int64)
    _warn_of_packed_dates(whole)
    return whole[periods.positions]


def _warn_of_packed_dates(numbers: Array) -> None:
    """Warn of quarters such as 20204 and months such as 202012, which jump at each new year."""
    if len(np.unique(np.diff(np.sort(numbers)))) < 2:
        return
    for base, per_year, unit, example in ((10, 4, "quarters", "Q4"), (100, 12, "months", "M12")):
        years, parts = np.divmod(numbers, base)
        fits = (years >= 1900) & (years < 2200) & (parts >= 1) & (parts <= per_year)
        if fits.all() and np.ptp(years) > 0 and np.ptp(parts) > 0:
            warn_once(
                DataWarning,
                f"time looks like years and {unit}, but is read as plain numbers, so each new year "
                f"is {base - per_year + 1} periods after the end of the last. Write {unit} as in "
                f"2020{example}.",
            )


def combined(outer: Array, inner: Array) -> Array:
    """Positions among the distinct pairs, so that an inner code may recur in other outer ones."""
    return np.unique(outer.astype(np.int64) * (inner.max() + 1) + inner, return_inverse=True)[1]


def require_distinct(cells: Array, keys: dict[str, Codes], remedy: str) -> None:
    """Refuse two rows for one cell, naming the cell by its codes."""
    repeated = np.flatnonzero(np.bincount(cells)[cells] > 1)
    if repeated.size:
        rows = repeated[np.unique(cells[repeated], return_index=True)[1]]
        named = [codes.labels[codes.positions[rows]] for codes in keys.values()]
        shown = list(zip(*named, strict=True)) if len(named) > 1 else list(named[0])
        raise InputError(
            f"Duplicated ({', '.join(keys)}): {messages.listing(shown)} has more than one row. "
            f"{remedy}"
        )


def area_codes(area: Any, table: Table, rows: int) -> pd.Index | None:
    """A distinct code for each row, named after its column; None if `area` was not given."""
    if area is None:
        return None
    values = code_column(area, "area", table, rows)
    codes = Codes.unsorted(values)
    remedy = "Keep one row for each area. For several periods or subdomains use eblupFH2."
    require_distinct(codes.positions, {"area": codes}, remedy)
    return values.to_flat_index().rename(columns.source_name(area, "area"))


def area_argument(area: Any, synonym: str, value: Any) -> tuple[str, Any]:
    """The name and value of the argument with the areas' codes: `area`, or else its synonym."""
    if area is None:
        return synonym, value
    if value is not None:
        raise InputError(f"area and {synonym} both give the areas' codes. Pass only one of them.")
    return "area", area
