"""From text to typed columns: numbers in either convention, codes and missing values."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import DataWarning, warn
from pysae.inputs import messages
from pysae.inputs.files.marks import Evidence, decimal_marks, split_marks, split_marks_of_column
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
_SECTION = re.compile(r"[0-9]{1,2}(\.[0-9]{0,2})?")
_SECTION_NAME = re.compile(r"\b(nr|no|num|number|nummer|id|code|pos|section|item)\b", re.IGNORECASE)
_MEANINGS = {"%": "So 12% is 12. ", "+": "A top code, with +, is only a lower bound. "}
_CODE = re.compile(r"^(?:0[0-9]+|[0-9]{16,})$", re.MULTILINE)
_BOUND = re.compile(",[0-9]00[+-]$")
_NOT_DOTTED = re.compile(r"^(?![0-9]+\.[0-9]+$).+", re.MULTILINE)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.translate(_PLAIN)) is not None


def is_value(cell: str) -> bool:
    """Whether the cell is a number, with or without marks."""
    return is_number(cell) or is_number(split_marks(cell.translate(_PLAIN))[0])


def is_absent(cell: str) -> bool:
    """Whether the cell stands for a missing number, perhaps with a flag, as ': c' does."""
    return cell.lower() in MISSING or split_marks(cell)[0].lower() in MISSING


def whole_numbers(values: list[int | None]) -> Any:
    """Integers, or floats if some are missing, unless these would round a long code."""
    largest = max((abs(value) for value in values if value is not None), default=0)
    if largest >= 2**63:
        return np.array([None if value is None else str(value) for value in values], dtype=object)
    if None not in values:
        return np.array(values, dtype=np.int64)
    return np.array(values, dtype=float) if largest < 2**53 else pd.array(values, dtype="Int64")


class DateCell(str):
    """A spreadsheet's date, in ISO form."""


class NumberCell(str):
    """A number that the file stores as one, so its point says nothing about the text around it."""


class PercentCell(NumberCell):
    """A fraction that a spreadsheet shows as a percentage."""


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

    def keeps_text(self, name: str) -> bool:
        return name.casefold() in map(str.casefold, self.text)


def _without_point(number: str) -> str:
    """0.25 as 25e-2, which means the same whatever the decimal mark."""
    negative, digits, exponent = Decimal(number).as_tuple()
    return f"{'-' * negative}{''.join(map(str, digits))}e{exponent}"


class _Column:
    def __init__(self, name: str, cells: Sequence[str], given: Conventions) -> None:
        self.name = name
        self.codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        self.cells: list[str] = [
            "" if cell in given.na_values else cell for cell in distinct.tolist()
        ]
        self.kinds = set(map(type, cells))
        self.stored_fractions: dict[str, str] = {
            cell: _without_point(cell)
            for cell in (cells if self.kinds != {str} else ())
            if isinstance(cell, NumberCell) and "." in cell
        }
        unpointed = (self.stored_fractions.get(cell, cell) for cell in self.cells)
        self.plain = "\n".join(
            "" if cell.lower() in MISSING else cell.replace("\n", "?") for cell in unpointed
        ).translate(_PLAIN)
        self.is_date = (
            DateCell in self.kinds
            and not given.keeps_text(name)
            and all(
                isinstance(cell, DateCell) or cell.lower() in MISSING or cell in given.na_values
                for cell in cells
            )
        )
        rejected = self._rejected()
        self.removed = self._remove_marks(set(rejected["."]) & set(rejected[","]), given)
        if self.removed:
            rejected = self._rejected()
        self.words = set(rejected["."]) & set(rejected[","])
        self.counter = {
            mark: next((cell for cell in cells if cell not in self.words), None)
            for mark, cells in rejected.items()
        }
        """For each decimal mark, a number that rules it out."""
        self.is_code = given.keeps_text(name) or bool(_CODE.search(self.plain))
        has_numbers = bool(self.plain.strip()) or not any(
            cell.isalpha() and len(cell) == 1 for cell in self.cells
        )
        self.is_numeric = has_numbers and not self.words and not self.is_code

    def _rejected(self) -> dict[str, list[str]]:
        """For each decimal mark, the cells that are no numbers with it."""
        return {mark: pattern.findall(self.plain) for mark, pattern in _NOT.items()}

    def _remove_marks(self, words: set[str], given: Conventions) -> list[str]:
        """Take the signs and flags off, if that leaves only numbers, and return them."""
        bare, removed = {}, []
        for word, number, marks in split_marks_of_column(words):
            if number.lower() in MISSING or number in given.na_values:
                number = ""
            elif not is_number(number):
                return []
            bare[word] = number
            removed += marks
        if not bare:
            return []
        cells = self.plain.split("\n")
        numbers = [bare.get(cell, cell) for cell in cells]
        # Letters that alone tell labels apart, as in '12 b' and '12 c', are part of them.
        is_lettered = not {"A", "B", "C", "D"}.isdisjoint(removed)
        are_sections = is_lettered and 3 * len(set(numbers)) <= 2 * len(cells)
        are_labels = (
            len(set(numbers)) < len(cells) == len(self.codes)
            and (are_sections or all(map(str.isdecimal, numbers)))
            and all(cell in bare for cell in cells)
            and all(map(str.isalpha, removed))
        )
        are_words = not any(numbers) and any(cell[0].isalpha() for cell in bare)
        if are_labels or are_words or (is_lettered and _SECTION_NAME.search(self.name)):
            return []
        self.plain = "\n".join(numbers)
        return sorted(set(removed))

    def is_outline(self, is_first: bool) -> bool:
        """Whether these may be section numbers, which say nothing about the decimal mark."""
        cells = self.plain.split()
        if not all(map(_SECTION.fullmatch, cells)):
            return False
        parts = [tuple(int(part or 0) for part in cell.partition(".")[::2]) for cell in cells]
        counts_on = len(parts) > 1 and all(
            after == (before[0], before[1] + 1) or (after[0] > before[0] and after[1] <= 1)
            for before, after in itertools.pairwise(parts)
        )
        leads = is_first and parts == sorted(parts) and any(minor == 1 for _, minor in parts)
        return leads or counts_on or bool(_SECTION_NAME.search(self.name))

    def dates(self) -> Any:
        days = [cell or "NaT" for cell in self.plain.split("\n")]
        return np.array(days, dtype="datetime64[us]")[self.codes]

    def _report_marks(self) -> None:
        if self.removed:
            meanings = [_MEANINGS[mark] for mark in self.removed if mark in _MEANINGS]
            warn(
                DataWarning,
                f"The column {self.name!r} was read as numbers, without the marks "
                f"{messages.listing(self.removed, 20)}. {''.join(meanings)}To keep the cells as "
                "printed, name it in text=.",
            )
        if PercentCell in self.kinds:
            warn(
                DataWarning,
                f"The column {self.name!r} is shown with % in the sheet, and was read as the "
                "fractions that are stored: 12% is 0.12. Check that its errors are on that scale.",
            )

    def _signed(self, plain: str) -> str:
        """A minus after a number is its sign, unless it marks the floor of the column."""
        trailing = set(re.findall(r"(?m)^(.+)-$", plain))
        if len(trailing) == 1:
            (number,) = trailing
            others = [float(cell) for cell in plain.split() if not cell.endswith("-")]
            is_floor = min(others, default=0) >= float(number) > 0
            printed = next(cell for cell in self.plain.split("\n") if cell.endswith("-"))
            reading = f"a bottom code, {number} or less" if is_floor else f"-{number}"
            warn(
                DataWarning,
                f"The column {self.name!r} has {printed!r}, which was read as {reading}. If that "
                "is wrong, write the number as it is meant, with any minus in front.",
            )
            if is_floor:
                return re.sub(r"(?m)-$", "", plain)
        return re.sub(r"(?m)^(.+)-$", r"-\1", plain)

    def evidence(self, is_first: bool) -> Evidence:
        return Evidence(
            self.name,
            self.plain,
            self.counter,
            is_outline=self.is_outline(is_first),
            has_stored_fractions=bool(self.stored_fractions),
            is_money=bool(re.search("[$£]", self.name + "".join(self.removed)))
            or any(map(_BOUND.search, self.cells)),
        )

    def numbers(self, mark: str) -> Any:
        grouping = "," if mark == "." else "."
        plain = self.plain.translate(str.maketrans(mark, ".", grouping + " '"))
        plain = self._signed(plain)
        self._report_marks()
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
        if "." not in plain and (power := re.search(r"(?m)^[0-9]+E[0-9]+$", plain)):
            warn(
                DataWarning,
                f"The column {self.name!r} has {power[0]!r}, which was read as a power of ten. If "
                "it holds codes, name it in text=.",
            )
        alike = pd.Index(values).duplicated(keep=False) & ~np.isnan(values)
        is_dotted = not _NOT_DOTTED.search(re.sub(r"e-(?=[0-9])", ".", plain))
        if alike.any() and not self.removed and is_dotted:
            merged = np.array(self.cells)[values == values[alike][0]]
            warn(
                DataWarning,
                f"The column {self.name!r} has {messages.listing(merged)}, which were read as one "
                "number. If it holds codes, name it in text=.",
            )

    def texts(self, given: Conventions) -> Any:
        cells = [
            re.sub(r"^'(?=[=+\-@])", "", unicodedata.normalize("NFC", cell)) for cell in self.cells
        ]
        cells = ["" if cell == "#N/A" else cell for cell in cells]  # A spreadsheet's own mark.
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

    def _unreadable(self) -> set[str]:
        """The cells that keep the column from being numbers."""
        return {word for word in self.words if not is_value(word)} or self.words

    def _report_oddities(self, cells: list[str]) -> None:
        odd = np.array([cell in self.words for cell in self.plain.split("\n")])
        numbers = np.array([bool(cell) for cell in self.plain.split("\n")]) & ~odd
        decorated = self.words and all(map(is_decorated_number, self.words))
        if decorated or 0 < 3 * odd[self.codes].sum() < numbers[self.codes].sum():
            # A cell with digits holds a value, which na_values= would lose.
            valued = [word for word in self._unreadable() if re.search("[0-9]", word)]
            remedy = (
                "If those are numbers, write them plainly"
                if valued
                else "If that marks a missing value, pass it in na_values="
            )
            warn(
                DataWarning,
                f"The column {self.name!r} was read as text, because it has "
                f"{messages.listing(sorted(self._unreadable()), 3)}. {remedy}; if the column holds "
                "codes, name it in text=.",
            )
        distinct = pd.Index(cells).unique()
        if (alike := distinct[distinct.map(_essence).duplicated(keep=False)]).size:
            warn(
                DataWarning,
                f"The column {self.name!r} has {messages.listing(alike)}, which differ only in "
                "case, width or punctuation. They count as different values.",
            )


def _essence(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold().strip(".,;") or cell


def typed_columns(
    names: Sequence[str], cells: Sequence[Sequence[str]], given: Conventions
) -> list[Any]:
    """An array for each column. One whose numbers could be read two ways follows the others."""
    columns = [_Column(name, column, given) for name, column in zip(names, cells, strict=True)]
    for at, column in enumerate(columns):
        # Section numbers are text where the decimal mark is a comma.
        if given.decimal == "," and column.counter[","] and column.is_outline(at == 0):
            column.is_numeric = False
            if not column.is_code:
                warn(
                    DataWarning, f"The column {column.name!r} was read as section numbers, as text."
                )
    numeric = [column for column in columns if column.is_numeric]
    evidence = [column.evidence(column is columns[0]) for column in numeric]
    found = decimal_marks(evidence, given.decimal, given.point_is_decimal)
    marks = dict(zip(numeric, found, strict=True))

    def typed(column: _Column) -> Any:
        if column.is_date:
            return column.dates()
        if column.is_numeric:
            return column.numbers(marks[column])
        return column.texts(given)

    return [typed(column) for column in columns]
