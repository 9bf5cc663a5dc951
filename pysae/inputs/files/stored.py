"""A spreadsheet's typed cells as text that reads back as the same value."""

import datetime
import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from pysae.errors import InputError
from pysae.inputs.files.cells import MISSING, DateCell, NumberCell, PercentCell, is_value

ERROR_CELL = "#N/A"
"""Stands for any error that a formula gave. It is missing among numbers and among text."""


@dataclass
class Sheet:
    rows: Iterable[tuple[int, list[str]]] = ()
    """Each with its number, from 1."""
    spans: list[tuple[int, int, int]] = field(default_factory=list)
    """Each merged cell's row number, first column from 0, and width. Whole once rows are read."""
    uncomputed: list[int] = field(default_factory=list)
    """The row number of each formula saved without its result. It fills as the rows are read."""


def locked(path: Path) -> InputError:
    return InputError(
        f"{path} is locked with a password. Open it in your spreadsheet program, and save a copy "
        "without the password or the protection of the workbook."
    )


def number_text(value: float, digits: int = 0) -> str:
    """`digits` is the length of a format such as 00000."""
    if float(value).is_integer() and abs(value) < 1e15:
        return f"{int(value):0{digits}}"
    # A fourth decimal keeps 1.234 from looking like thousands.
    text = repr(float(value))
    return NumberCell(text + "0" if re.search(r"\.\d{3}$", text) else text)


def date_text(moment: datetime.datetime) -> str:
    is_day = moment.time() == datetime.time()
    return DateCell(moment.date() if is_day else moment.replace(tzinfo=None))


@functools.lru_cache(maxsize=256)
def _kind(pattern: str) -> str:
    bare = re.sub(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]', "", pattern.lower()).split(";")[0]
    if re.search("[dy]|mmm", bare):
        return "date"
    if re.search("[hms]", bare):
        return "duration" if "[" in bare else "time"
    return "percent" if "%" in bare else "number"


@functools.lru_cache(maxsize=256)
def _zeros(pattern: str) -> tuple[int, int]:
    """How many zeros a format puts in front of a code, and to how many digits it fills it.

    "0"0000 gives 1 and 4. Locales, colours, padding and the sections for other values are ignored.
    A space between the digits separates thousands, so such a format is not that of a code.
    """
    bare = re.sub(r"\[[^\]<>=]*\]|[_*].", "", pattern).replace('""', "").split(";")[0]
    code = re.fullmatch(r'((?:"0+"|\\0)*)(?:#*(0*)|General)', bare.replace("\\ ", " ").strip())
    return (code[1].count("0"), len(code[2] or "")) if code else (0, 0)


def _shown_digits(value: float, pattern: str) -> int:
    """The length of a code with the zeros that its format adds."""
    in_front, filled = _zeros(pattern)
    return in_front + max(filled, len(f"{value:.0f}")) if in_front else filled


def excel_text(value: float, pattern: str, from_1904: bool) -> str:
    """A number of Excel's, which only its format tells from a date or a code."""
    kind = _kind(pattern)
    if kind == "percent":
        return PercentCell(number_text(value))
    if kind == "number" or not 0 <= value < 2_900_000:
        return number_text(value, _shown_digits(value, pattern))
    elapsed = datetime.timedelta(milliseconds=round(value * 86_400_000))
    if kind == "duration":
        return str(elapsed)
    if from_1904:
        start = datetime.datetime(1904, 1, 1)
    else:  # Excel counts a 29 February 1900, which never was.
        start = datetime.datetime(1899, 12, 31 if value < 60 else 30)
    moment = start + elapsed
    return str(moment.time()) if kind == "time" and value < 1 else date_text(moment)


def rich_text(runs: list[tuple[str, bool]]) -> str:
    """Pieces of text, each raised or not. A number's raised pieces are footnotes, not digits."""
    level = "".join(text for text, raised in runs if not raised).strip()
    note = "".join(text for text, raised in runs if raised).strip(" ()[]")
    if note and level and (is_value(level) or level.lower() in MISSING):
        return f"{level} [{note}]"
    return "".join(text for text, _ in runs).strip()
