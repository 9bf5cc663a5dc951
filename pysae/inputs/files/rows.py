"""The rows of a grid of cells, and those that are not areas: comments, notes and totals."""

import itertools
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, warn
from pysae.inputs import messages
from pysae.inputs.files.cells import MISSING, is_number, is_value

Row = tuple[int, list[str]]
"""A line's number and its stripped cells."""


def extent(cells: list[str]) -> int:
    """The number of cells up to the last one that is filled."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def padded_to(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


_NOTE = re.compile(
    r"[#*†‡©(\[¹²³]|[0-9][)/] |\S+(\s\S+)?:"
    r"|(sources?|(foot)?notes?|fuente|nota|quelle)\b(?! [^\W\d]+$)",  # Not "Source Hill".
    re.IGNORECASE,
)
_PLAIN_NOTE = re.compile(r"(?i:sources?|(foot)?notes?|fuente|nota|quelle) ?:|.*:$|[*†‡]+ [a-z]")
"""The start of a note even if numbers follow, as in 'Source: census, 2021'."""
_CAPTION = re.compile(r":( |$)|^©")
_RULE = re.compile(r"[-=_+|]{3,}")
_HEAD = 30


def is_decoration(row: Row, path: Path) -> bool:
    """Whether a row is a comment or a ruled line, and so holds no data."""
    line, cells = row
    first = cells[0]
    if first.startswith("# "):
        if any(map(is_value, cells[1:])):
            warn(
                DataWarning,
                f"Line {line} of {path} begins with '# ', and was left out as a comment. If it "
                "holds data, remove that sign.",
            )
        return True
    if first.startswith("#"):
        return len(cells) == 1 and first.lower() not in MISSING
    return first[:1] in "-=_+|" and all(_RULE.fullmatch(cell) for cell in cells if cell)


def without_preamble(rows: list[Row]) -> list[Row]:
    """Drop titles and lines such as 'Date:', 2011 down to the empty line over the table."""
    start, has_setting = 0, False
    for at, ((line, cells), (next_line, _)) in enumerate(itertools.pairwise(rows[:_HEAD])):
        is_setting = filled(cells) == 2 and cells[0].endswith(":")
        if not is_setting and filled(cells) > 1:
            return rows if _has_numbers_but_years(cells) else rows[start:]
        has_setting |= is_setting
        if has_setting and next_line > line + 1:
            start = at + 1
    return rows


def _has_numbers_but_years(cells: list[str]) -> bool:
    return any(is_value(cell) and not re.fullmatch("[12][0-9]{3}", cell) for cell in cells)


def without_column_numbers(rows: list[Row], path: Path) -> list[Row]:
    """Drop a row such as 1, 2, 3 or (1), (2), (3) from under the header."""
    for at in range(1, min(len(rows) - 1, _HEAD)):
        (line, cells), above = rows[at], rows[at - 1][1]
        if filled(above) < filled(cells) or not _counts_columns(cells):
            continue
        if _has_numbers_but_years(above):
            break
        below = [padded_to(other, len(cells)) for _, other in rows[at + 1 : at + _HEAD]]
        pairs = list(zip(cells, zip(*below, strict=True), strict=True))
        among_text = any(
            cell.isdecimal() and any(column) and not any(map(_may_be_value, filter(None, column)))
            for cell, column in pairs
        )
        unlabelled = not cells[0] and all(other[0] for other in below)
        if among_text or unlabelled or cells[extent(cells) - 1].endswith((")", "]")):
            warn(
                DataWarning,
                f"Line {line} of {path} numbers the columns, and was left out. To keep it, pass "
                "totals=True.",
            )
            return rows[:at] + rows[at + 1 :]
        if filled(cells) > 2 and any(
            cell.isdecimal() and all(len(other) > 2 for other in column) for cell, column in pairs
        ):
            warn(
                DataWarning,
                f"Line {line} of {path} was kept as data. If it only numbers the columns, leave "
                f"it out with skip=[{line}].",
            )
        break
    return rows


def _may_be_value(cell: str) -> bool:
    return is_value(cell) or (cell.lower() in MISSING and len(cell) > 1)


def _counts_columns(cells: list[str]) -> bool:
    """Columns of labels may have letters, as in A, B, 1, 2."""
    bare = [cell.strip("()[]").upper() for cell in cells if cell]
    letters = [cell for cell in bare if cell.isalpha()]
    numbers = bare[len(letters) :]
    return (
        len(numbers) > 1
        and letters == list("ABCDEF"[: len(letters)])
        and any(numbers == [str(i + start) for i in range(len(numbers))] for start in (0, 1))
    )


def without_notes(body: list[Row], width: int, padded: bool, path: Path) -> list[Row]:
    """Drop the notes under the table. A last row that only lacks its numbers stays."""
    end = len(body)
    while end and width > 1 and _may_be_note(body[end - 1][1], width, padded):
        end -= 1
    numbered = end > 0 and is_number(body[end - 1][1][0])
    above = body[max(0, end - _HEAD) : end] or body[:_HEAD]
    labels_look_like_notes = 2 * sum(_starts_like_note(cells[0]) for _, cells in above) > len(above)
    for at in range(end, len(body)):
        line, cells = body[at]
        first = next(cell for cell in cells if cell)
        if is_number(first):
            continue
        apart = at > 0 and line > body[at - 1][0] + 1
        alone = len(cells) == 1 and not padded
        no_label = _is_sentence(first) or (numbered and first.lower() not in MISSING)
        is_marked = _starts_like_note(first) and not labels_look_like_notes
        if _has_numbers_in_place(cells, width, padded) and not is_marked:
            continue
        is_note = is_marked or (no_label and (apart or alone))
        if is_note and not any(_has_numbers_in_place(c, width, padded) for _, c in body[at:]):
            return body[:at]
        if is_note or apart or alone or no_label:
            labels = [next(cell for cell in cells if cell) for _, cells in body[at:]]
            warn(
                DataWarning,
                f"From line {line} on, {path} was taken to hold notes, which were left out: "
                f"{messages.listing(labels, 3)}. For an area, write NA in its empty cells.",
            )
            return body[:at]
    return body


def _starts_like_note(text: str) -> bool:
    return bool(_NOTE.match(text) or _PLAIN_NOTE.match(text))


def _is_sentence(text: str) -> bool:
    """Names are long too, but most of their longer words have capitals."""
    words = text.split()
    small = sum(word.islower() and len(word) > 2 for word in words)
    return len(words) > 4 and (2 * small > len(words) or text.endswith(".") or len(words) > 10)


def _has_numbers_in_place(cells: list[str], width: int, padded: bool) -> bool:
    """Whether the row has the table's shape, and numbers after its label."""
    return (padded or len(cells) >= width) and any(map(is_value, cells[1:]))


def _may_be_note(cells: list[str], width: int, padded: bool) -> bool:
    if filled(cells) == 1 or _PLAIN_NOTE.match(cells[0]):
        return True
    if _has_numbers_in_place(cells, width, padded):  # Data, unless like 'Sample size:', 1200.
        return extent(cells) < width and bool(_CAPTION.search(cells[0]))
    if extent(cells) < width and _NOTE.match(cells[0]):
        return True
    has_values = any(is_value(cell) for cell in cells) or any(
        cell and cell.lower() in MISSING for cell in cells[1:]
    )
    return filled(cells) < width and not has_values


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
