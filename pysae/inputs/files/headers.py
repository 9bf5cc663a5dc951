"""Finding a table's header, which may take several rows."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import filterfalse
from pathlib import Path

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.files.cells import MISSING, is_absent, is_number, is_value
from pysae.inputs.files.rows import Row, extent, filled, padded_to

Span = tuple[int, int, int]
"""A merged cell's line, its first column from 0, and its width."""

_SAMPLE = 1000
_TOP = 30
_YEAR = re.compile(r"[12][0-9]{3}")
_QUALIFIER = re.compile(
    r"\b(lower|upper|bound|limit|interval|conf|confidence|ci|[lu]c[il]|lb|ub|margin|moe|error|"
    r"r?se|cv|flags?|quality|percent)\b|^%$",
    re.IGNORECASE,
)
"""Headings of columns that say something about the estimate on their left."""
_WITHHELD = re.compile(r"((less|fewer|more) than|under|over) [0-9.,]+|(too|not) \w+", re.IGNORECASE)
"""Words in place of a number."""


class HeaderMissing(InputError):
    """Raised when a file's first line holds data instead of column names."""


def with_joined_header(
    rows: list[Row], spans: Collection[Span], line: int | None, path: Path
) -> list[Row]:
    """Join headings that span columns with those under them, unless these can stand alone."""
    width = max(extent(cells) for _, cells in rows[:_TOP])
    for at, (number, cells) in enumerate(rows[:_TOP]):
        if not _is_heading(cells) and filled(cells) > 2:
            break
        first = next(i for i, cell in enumerate(cells) if cell)
        is_title = filled(cells) == 1 and not any(any(c[:first]) for _, c in rows[at:_TOP])
        if is_title or not _is_heading(cells) or line not in (None, number):
            continue
        is_merged = any(span[0] == number and span[2] > 1 for span in spans)
        names, end = _spread(rows[at], spans if is_merged else None, width), at + 1
        while end < len(rows) - 1 and rows[end][0] == rows[end - 1][0] + 1 and _repeats(names):
            lower = padded_to(rows[end][1], width)
            is_partial = is_merged and any(a and not b for a, b in zip(names, lower, strict=True))
            if not _is_heading(lower) or not (end > at + 1 or is_partial or _repeats(lower)):
                break
            lower = _spread(rows[end], spans, width)
            names = [f"{a} {b}".strip() for a, b in zip(names, lower, strict=True)]
            end += 1
        if end > at + 1 and not _repeats(names):
            if not is_merged:
                warn(
                    DataWarning,
                    f"Lines {number} to {rows[end - 1][0]} of {path} were read as one header: "
                    f"{messages.listing(names)}. If that is wrong, give the columns one row of "
                    "names.",
                )
            return [*rows[:at], (number, names), *rows[end:]]
    return rows


def _is_heading(cells: list[str]) -> bool:
    """Whether a row has neither numbers, other than years, nor only marks for missing ones."""
    has_numbers = any(is_value(cell) and not _YEAR.fullmatch(cell) for cell in cells)
    return not has_numbers and not all(map(is_absent, cells[1:]))


def _repeats(cells: list[str]) -> bool:
    return len(set(cells) - {""}) < filled(cells)


def _spread(row: Row, spans: Collection[Span] | None, width: int) -> list[str]:
    """Each heading over all its columns. Without merged cells, it reaches to the next one."""
    cells = padded_to(row[1], width)
    if spans is None:
        for i in range(1, width):
            cells[i] = cells[i] or cells[i - 1]
    for line, left, count in spans or ():
        if line == row[0]:
            for i in range(left, min(left + count, width)):
                cells[i] = cells[left]
    return cells


def without_descriptions(rows: list[Row], path: Path) -> list[Row]:
    """Drop a row that describes the columns from under their codes, as data.census.gov has."""
    if len(rows) < 3 or rows[1][0] != rows[0][0] + 1:
        return rows
    (_, codes), (line, words), (_, data) = rows[:3]
    width = extent(codes)
    if width < 2 or not filled(codes) == filled(words) == extent(words) == width:
        return rows
    if any(" " in code or is_value(code) for code in codes) or any(map(is_value, words)):
        return rows
    if any(word.startswith(("Estimate!!", "!!Total")) for word in words) and "GEO_ID" in codes:
        return [rows[0], *rows[2:]]
    over_numbers = [word for word, cell in zip(words, data, strict=False) if is_value(cell)]
    phrases = {word for word in over_numbers if " " in word and not is_absent(word)}
    phrases = set(filterfalse(_WITHHELD.fullmatch, phrases))
    are_codes = any(re.search("[0-9_]", code) for code in codes)
    if not are_codes or len(phrases) < 2 or 2 * len(phrases) <= len(over_numbers):
        return rows
    warn(
        DataWarning,
        f"Line {line} of {path} describes the columns, as in {min(phrases)!r}, and was left out. "
        f"To name the columns by it, pass header={line}.",
    )
    return [rows[0], *rows[2:]]


def distinct_names(names: list[str], path: Path) -> list[str]:
    """Name repeated headings of bounds and errors after the estimate that they follow."""
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if not repeated:
        return names
    renamed, owner = [], ""
    followers: dict[str, list[str]] = {}
    for name in names:
        if name in repeated:
            followers.setdefault(owner, []).append(name)
        else:
            owner = name
        renamed.append(f"{owner} {name}" if name in repeated else name)
    is_regular = "" not in followers and len({run[0] for run in followers.values()}) == 1
    may_precede = names[0] in followers and names[-1] not in repeated  # area, %, men, %, women
    are_qualifiers = all(map(_QUALIFIER.search, repeated))
    if not is_regular or may_precede or _repeats(renamed) or not are_qualifiers:
        raise InputError(
            f"{path} has several columns named {messages.listing(repeated)}. Rename them."
        )
    new = [name for name in renamed if name not in names]
    warn(
        DataWarning,
        f"{path} has several columns named {messages.listing(repeated)}. Each was named after the "
        f"column that it follows: {messages.listing(new, 2)}. If that is wrong, rename them.",
    )
    return renamed


def find_header(rows: list[Row], line: int | None, path: Path) -> int:
    if line is not None:
        for at, (number, _) in enumerate(rows):
            if number == line:
                return at
        raise InputError(f"header={line}, but that line of {path} is empty or absent.")
    head = rows[:_SAMPLE]
    counts = Counter(filled(cells) for _, cells in head)
    usual = max(counts, key=lambda count: (counts[count] * min(count, 2), count))
    wide = [
        at
        for at, (_, cells) in enumerate(head)
        if filled(cells) >= max(min(usual, 2), 0.6 * usual, usual - 1 if usual < 4 else 0)
    ]

    def numbers(at: int) -> int:
        return sum(map(is_value, head[at][1]))

    # The data begin where rows have about as many numbers as is usual further down.
    typical = sorted(map(numbers, wide[-50:]))[len(wide[-50:]) // 2]
    above = wide[
        : next(i for i, at in enumerate(wide) if 2 * numbers(at) >= typical + bool(typical))
    ]
    if not above:
        if wide[0] and _heads_row_names(head[wide[0] - 1], head[wide[0] :]):
            return wide[0] - 1
        _refuse_data_as_header(head[wide[0]], typical, path)
        return wide[0]
    # A row of data whose numbers are all suppressed is no header.
    numeric = {i for at in wide[-50:] for i, cell in enumerate(head[at][1]) if is_value(cell)}
    for at in above[1:]:
        earlier = [head[other][1] for other in above if other < at]
        if at in above and _is_suppressed(head[at][1], earlier, numeric):
            above = [other for other in above if other < at]
    above = [at for at in above if at == above[0] or not any(map(_is_mark, head[at][1]))]
    fullest = max(filled(head[at][1]) for at in above)
    chosen = [at for at in above if filled(head[at][1]) == fullest]
    second = [at for at in above if at > chosen[0] and (len(chosen) > 1 or not head[at][1][0])]
    below = head[chosen[0] + 1][1] if chosen[0] + 1 < len(head) else [""]
    if typical and head[chosen[0]][1][0] and _holds_units(below):
        second.append(chosen[0] + 1)
    if second:
        first, other = head[chosen[0]][0], head[second[0]][0]
        raise InputError(
            f"Lines {first} and {other} of {path} both look like headers. Give the line with the "
            f"column names in header=. The lines under it are kept as data; only if line {other} "
            f"holds units, add skip=[{other}]."
        )
    return chosen[0]


def _heads_row_names(row: Row, below: list[Row]) -> bool:
    """Whether this is the lone heading of one column, beside which R wrote its row names."""
    (line, cells), (next_line, first) = row, below[0]
    if next_line != line + 1 or len(first) < 2 or extent(first) > 2:
        return False
    if _YEAR.fullmatch(first[1]) and first[0] != "1":
        return False
    counted = all(other[0] == str(i) for i, (_, other) in enumerate(below, 1))
    return (len(cells) == 2 and not cells[0]) or (len(cells) == 1 and counted)


def _is_suppressed(cells: list[str], earlier: list[list[str]], numeric: set[int]) -> bool:
    """Whether the columns of numbers have their headings already, and only marks in this row."""

    def picked(row: list[str]) -> list[str]:
        return [row[i] if i < len(row) else "" for i in numeric if i]

    marks = [cell for cell in picked(cells) if cell and not is_value(cell)]
    may_be_names = len(set(marks)) == len(picked(cells)) and all(
        len(cell) == 1 and cell.islower() for cell in marks
    )
    return (
        any(all(picked(row)) for row in earlier) and all(map(is_absent, marks)) and not may_be_names
    )


def _is_mark(cell: str) -> bool:
    return cell == "NA" or (bool(cell) and cell.lower() in MISSING and not cell.isalpha())


def _holds_units(cells: list[str]) -> bool:
    return any(cells) and not cells[0] and not any(map(is_value, cells))


def _refuse_data_as_header(row: Row, typical: int, path: Path) -> None:
    """Years and codes may head columns. Fractions and repeated numbers do not."""
    numbers = [cell for cell in row[1] if is_number(cell) or (is_value(cell) and "." in cell)]
    if 2 * len(numbers) > typical > 0 and (
        len(set(numbers)) < len(numbers) or not all(map(str.isdecimal, numbers))
    ):
        raise HeaderMissing(
            f"Line {row[0]} of {path} looks like data rather than a header. If there is none, "
            "pass header=False; otherwise give its line in header=."
        )
