"""A spreadsheet's typed cells as text that reads back as the same value."""

import datetime
import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from pysae.inputs.files.cells import MISSING, DateCell, PercentCell, is_value


@dataclass
class Sheet:
    rows: Iterable[tuple[int, list[str]]] = ()
    """Each with its number, from 1."""
    spans: list[tuple[int, int, int]] = field(default_factory=list)
    """Each merged cell's row number, first column from 0, and width. Whole once rows are read."""


def number_text(value: float, digits: int = 0) -> str:
    """`digits` is the length of a format such as 00000."""
    if float(value).is_integer() and abs(value) < 1e15:
        return f"{int(value):0{digits}}"
    # A fourth decimal keeps 1.234 from looking like thousands.
    text = repr(float(value))
    return text + "0" if re.search(r"\.\d{3}$", text) else text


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


def excel_text(value: float, pattern: str, from_1904: bool) -> str:
    """A number of Excel's, which only its format tells from a date or a code."""
    kind = _kind(pattern)
    if kind == "percent":
        return PercentCell(number_text(value))
    if kind == "number" or not 0 <= value < 2_900_000:
        return number_text(value, 0 if pattern.strip("0") else len(pattern))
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
