"""From text to typed columns: numbers in either convention, codes and missing values."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.values import is_decorated_number

_MARKS = r"""
    na n/a n.a. n.a nan null none nil n.d. k.a. np suppressed missing . .. ... : - -- ---
    * ** *** **** ***** x (x) [x] c (c) [c] s (s) (d) (na) n (n) [z] [u]
    #n/a #na #div/0! #value! #num! #ref! #null!
"""
MISSING = frozenset(["", "\u2013", "\u2014", "\u2026", *_MARKS.split()])
"""What tables print for a missing or suppressed number, in any letter case."""

_CENSUS_CODES = (-999999999, -888888888, -666666666, -555555555, -333333333, -222222222)
"""The US Census Bureau's numeric marks for a value that is not available."""
_PLAIN = str.maketrans("\u2212\xa0\u202f\u2009\u2019", "-   '") | {
    0xFEE0 + i: i for i in b"0123456789+-.,"
}
"""Typographic and full-width forms of the characters in numbers."""


def _number(decimal: str, other: str) -> str:
    groups = "|".join(rf"(?:[{mark}][0-9]{{3}})+" for mark in (other, " ", "'"))
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{groups}))"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return rf"[+-]?(?:{digits}(?:[eE][+-]?[0-9]+)?|(?i:inf|infinity))|{digits}-"


_PATTERNS = {".": _number(".", ","), ",": _number(",", ".")}
_NUMBER = re.compile("|".join(_PATTERNS.values()))
_NOT = {
    mark: re.compile(rf"^(?!(?:{pattern})$).+", re.MULTILINE) for mark, pattern in _PATTERNS.items()
}
_CODE = re.compile(r"^(?:0[0-9]+|[0-9]{16,})$", re.MULTILINE)
_NOT_DOTTED = re.compile(r"^(?![0-9]+\.[0-9]+$).+", re.MULTILINE)
_TWO_WAYS = re.compile(r"^.*[.,].*$", re.MULTILINE)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.translate(_PLAIN)) is not None


@dataclass(frozen=True)
class Conventions:
    """What the user said about the cells, and what the file's form implies."""

    decimal: str | None = None
    na_values: Collection[str] = ()
    text: Collection[str] = ()
    """The columns to leave as text."""
    point_is_decimal: bool = False
    """Whether the form of the file settles that 1.234 is a fraction."""
    bare_na_is_missing: bool = False
    """R quotes text, so in its files an unquoted NA is missing even among text."""


class _Column:
    def __init__(self, name: str, cells: Sequence[str], given: Conventions) -> None:
        self.name = name
        self.codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        self.cells: list[str] = [
            "" if cell in given.na_values else cell for cell in distinct.tolist()
        ]
        self.plain = "\n".join(
            "" if cell.lower() in MISSING else cell.replace("\n", "?") for cell in self.cells
        ).translate(_PLAIN)
        rejected = {mark: pattern.findall(self.plain) for mark, pattern in _NOT.items()}
        self.words = set(rejected["."]) & set(rejected[","])
        self.counter = {
            mark: next((cell for cell in cells if cell not in self.words), None)
            for mark, cells in rejected.items()
        }
        """For each decimal mark, a number that rules it out."""
        self.is_code = name.casefold() in map(str.casefold, given.text) or bool(
            _CODE.search(self.plain)
        )
        has_numbers = bool(self.plain.strip()) or not any(
            cell.isalpha() and len(cell) == 1 for cell in self.cells
        )
        self.is_numeric = has_numbers and not self.words and not self.is_code

    def marks(self) -> set[str]:
        return {mark for mark, counter in self.counter.items() if counter is None}

    def numbers(self, mark: str) -> Any:
        grouping = "," if mark == "." else "."
        plain = self.plain.translate(str.maketrans(mark, ".", grouping + " '"))
        plain = re.sub(r"(?m)^(.+)-$", r"-\1", plain)
        values = np.array([cell or "nan" for cell in plain.split("\n")], dtype=float)
        values[np.isin(values, _CENSUS_CODES)] = np.nan
        negative = values[values < 0]
        if negative.size == 1 and negative[0] in (-99, -999, -9999, -99999, -999999):
            warn(
                DataWarning,
                f"The column {self.name!r} has {negative[0]:.0f} as its only negative value. If "
                "that marks a missing one, pass it in na_values=.",
            )
        self._report_merged_codes(plain, values)
        is_whole = not re.search("[.eEi]", plain) and (np.abs(values) < 2**53).all()
        return (values.astype(np.int64) if is_whole else values)[self.codes]

    def _report_merged_codes(self, plain: str, values: Any) -> None:
        """Codes such as 1.1 and 1.10 are one number."""
        twins = pd.Index(values).duplicated(keep=False) & ~np.isnan(values)
        if twins.any() and not _NOT_DOTTED.search(plain):
            merged = np.array(self.cells)[values == values[twins][0]]
            warn(
                DataWarning,
                f"The column {self.name!r} has {messages.listing(merged)}, which were read as one "
                "number. If it holds codes, name it in text=.",
            )

    def texts(self, given: Conventions) -> Any:
        cells = [
            re.sub(r"^'(?=[=+\-@])", "", unicodedata.normalize("NFC", cell)) for cell in self.cells
        ]
        absent = ("", "NA") if given.bare_na_is_missing else ("",)
        if {cell.upper() for cell in cells} - {"", "NA"} in (
            {"TRUE", "FALSE"},
            {"TRUE"},
            {"FALSE"},
        ) and not self.is_code:
            truth = pd.array(
                [{"TRUE": True, "FALSE": False}.get(cell.upper()) for cell in cells],
                dtype="boolean",
            )
            return (truth if truth.isna().any() else truth.astype(bool))[self.codes]
        if not self.is_code:
            self._report_oddities(cells)
        return np.array([None if cell in absent else cell for cell in cells], dtype=object)[
            self.codes
        ]

    def _report_oddities(self, cells: list[str]) -> None:
        odd = np.array([cell in self.words for cell in self.plain.split("\n")])
        numbers = np.array([bool(cell) for cell in self.plain.split("\n")]) & ~odd
        decorated = self.words and all(map(is_decorated_number, self.words))
        if decorated or 0 < 3 * odd[self.codes].sum() < numbers[self.codes].sum():
            warn(
                DataWarning,
                f"The column {self.name!r} was read as text, because it has "
                f"{messages.listing(sorted(self.words), 3)}. If that marks a missing value, pass "
                "it in na_values=; if the column holds codes, name it in text=.",
            )
        distinct = pd.Index(cells).unique()
        if (twins := distinct[distinct.map(_essence).duplicated(keep=False)]).size:
            warn(
                DataWarning,
                f"The column {self.name!r} has {messages.listing(twins)}, which differ only in "
                "case, width or punctuation. They count as different values.",
            )


def _essence(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold().strip(".,;") or cell


def typed_columns(
    names: Sequence[str], cells: Sequence[Sequence[str]], given: Conventions
) -> list[Any]:
    """An array for each column. One whose numbers could be read two ways follows the others."""
    columns = [_Column(name, column, given) for name, column in zip(names, cells, strict=True)]
    shown = {
        mark
        for column in columns
        if column.is_numeric and len(column.marks()) == 1
        for mark in column.marks()
    }
    return [
        column.numbers(_decimal(column, shown, given)) if column.is_numeric else column.texts(given)
        for column in columns
    ]


def _decimal(column: _Column, shown: set[str], given: Conventions) -> str:
    marks = column.marks()
    if given.decimal and given.decimal not in marks:
        raise InputError(
            f"The column {column.name!r} has {column.counter[given.decimal]!r}, which does not fit "
            f"decimal={given.decimal!r}."
        )
    if not marks:
        raise InputError(
            f"The column {column.name!r} mixes decimal points and commas: {column.counter[',']!r} "
            f"and {column.counter['.']!r}. Correct one of them."
        )
    doubtful = _TWO_WAYS.search(column.plain)
    if given.decimal or len(marks) == 1 or not doubtful:
        return given.decimal or max(marks)
    if len(shown) == 1:
        return max(shown)
    if given.point_is_decimal and not shown and "," not in column.plain:
        return "."
    raise InputError(
        f"In the column {column.name!r}, {doubtful[0]!r} could have decimals or thousands, and "
        "nothing else in the file says which. Pass decimal='.' or decimal=','."
    )
