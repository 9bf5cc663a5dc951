"""Rows that add up other rows, known by their labels or by their numbers."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, warn
from pysae.inputs import messages
from pysae.inputs.files.cells import is_value
from pysae.inputs.files.rows import Row

_TOTAL = re.compile(
    r"((grand|national) )?(totals?|totale|totaal|sum|insgesamt|gesamt|ensemble)"
    r"( general| nacional)?:?",
    re.IGNORECASE,
)
_SUBTOTAL = re.compile(r"\b((sub|sous)[- ]?tota(ls?|le|al)|zwischensumme)\b", re.IGNORECASE)
_SUMS = "totals?|totale|totaal|insgesamt|gesamt|zusammen|summe|ogółem|razem|итого|всего"
_NAMED_TOTAL = re.compile(
    rf"^({_SUMS})\b|\b({_SUMS})[):]?$|^(overall|(whole|entire) country)$|^all (the )?(areas|"
    r"regions|counties|districts|states|provinces|municipalities|countries|domains|tracts)\b",
    re.IGNORECASE,
)
_LETTERS = re.compile(r"[^\W\d]{3}")
_JOINED = re.compile(r"[\w-]+([,;|/.:][\w-]+)+")
_CODE = re.compile(r"\b[A-Z]{1,3}\b|[A-Za-z][0-9]")
_MOST_LEVELS = 4


def without_totals(body: list[Row], path: Path) -> list[Row]:
    """Drop totals and subtotals. One that recurs may be a category, like Male and Female."""
    distinct = {cell for _, cells in body for cell in cells[:3] if _LETTERS.search(cell)}
    sums = set(filter(_names_a_sum, distinct))
    if any(map(_is_joined_key, sums)) and _has_joined_keys(body):
        sums = {label for label in sums if not _is_joined_key(label)}
    found = {
        line: next(cell for cell in cells[:3] if cell in sums)
        for line, cells in (body if sums else ())
        if not sums.isdisjoint(cells[:3])
    }
    if not found or len(body) < 3 or len(found) == len(body):
        return body
    counts = Counter(found.values())
    ends = (body[0][0], body[-1][0])
    labels = {
        line: next((cell for cell in cells if cell and not is_value(cell)), "")
        for line, cells in body
        if line in found
    }
    is_category = len(found) > 1 and 2 * len(found) >= len(body)  # As in 'Ayr, total', 'Ayr, men'.
    dropped = {
        line: label
        for line, label in found.items()
        if _SUBTOTAL.search(label)
        or (counts[label] == 1 and label == labels[line] and not is_category)
        or (len(found) == 1 and line in ends and _TOTAL.fullmatch(label))
    }
    if dropped and len(dropped) < len(body):
        verb = "is a total, and was" if len(dropped) == 1 else "are totals, and were"
        warn(
            DataWarning,
            f"{_lines(dropped, path)} {verb} left out: "
            f"{messages.listing(dict.fromkeys(dropped.values()))}. To keep every row, pass "
            "totals=True.",
        )
        body = [row for row in body if row[0] not in dropped]
    if kept := {line: label for line, label in found.items() if line not in dropped}:
        warn(
            DataWarning,
            f"{_lines(kept, path)}, labelled {messages.listing(dict.fromkeys(kept.values()))}, "
            "stayed in the table. Name sums of other rows in skip=, or else pass totals=True.",
        )
    return body


def _names_a_sum(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label) or _SUBTOTAL.search(label) or _NAMED_TOTAL.search(label))


def _is_joined_key(cell: str) -> bool:
    """Whether these are joined codes, as in Eurostat's TOTAL,NR,DE11, where TOTAL is a category."""
    return bool(_JOINED.fullmatch(cell) and _CODE.search(cell))


def _has_joined_keys(body: list[Row]) -> bool:
    return 2 * sum(any(map(_is_joined_key, cells[:3])) for _, cells in body) > len(body)


def _lines(labels: dict[int, str], path: Path) -> str:
    return f"{'Line' if len(labels) == 1 else 'Lines'} {messages.listing(labels)} of {path}"


def report_unlabelled_total(frame: pd.DataFrame, body: list[Row], path: Path) -> None:
    """Warn of a row, such as the country's, whose counts are the sums of the other rows'.

    One column is enough only for an exact sum in the first or last row.
    """
    columns_of: dict[tuple[int, int], list[str]] = {}
    exact = set()
    for name, column in frame.select_dtypes("number").items():
        values = np.nan_to_num(column.to_numpy(dtype=float, na_value=np.nan), posinf=0, neginf=0)
        row = int(values.argmax())
        if levels := _times_repeated(values, row):
            columns_of.setdefault((row, levels), []).append(str(name))
            if row in (0, len(values) - 1) and values.sum() == 2 * values[row]:
                exact.add((row, levels))
    for (row, levels), names in columns_of.items():
        if len(names) > 1 or (row, levels) in exact:
            line, cells = body[row]
            labels = [cell for cell in cells[:4] if cell and not is_value(cell)] or cells[:1]
            groups = " Other rows seem to be sums for regions." if levels > 1 else ""
            warn(
                DataWarning,
                f"Line {line} of {path}, labelled {messages.listing(labels)}, is the total of the "
                f"areas in {messages.listing(names, 3)}, and stayed in the table.{groups} Leave it "
                f"out with skip=[{line}], or else pass totals=True.",
            )
            return


def _times_repeated(values: Array, row: int) -> int:
    """How often the other rows add up to this one, but for rounding: twice for states and counties.

    0 if they do not, or if the numbers are so few or so small that it may be chance.
    """
    total, parts = values[row], np.count_nonzero(values) - 1
    if not 100 <= total < 1e15 or values.min() < 0:
        return 0
    rest = values.sum() - total
    levels = round(rest / total)
    if not 1 <= levels <= _MOST_LEVELS or parts < 3**levels:
        return 0
    return int(levels) if abs(rest - levels * total) <= min(1e-3 * total, parts / 2) else 0
