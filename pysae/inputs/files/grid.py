"""Finding the table in a grid of cells: its header, its rows, and what is only around it."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.files.cells import MISSING, Conventions, is_number, typed_columns
from pysae.inputs.files.raw import check_shape

Row = tuple[int, list[str]]
"""A line's number and its stripped cells."""

_SAMPLE = 1000
_NOTE = re.compile(
    r"[#*†©(\[]|\S+(\s\S+)?:|(\S+\s+){4}|(sources?|notes?|fuente|nota|quelle)\b", re.IGNORECASE
)
_TOTAL = re.compile(
    r"((grand|national) )?(totals?|totale|totaal|sum|insgesamt|gesamt|ensemble)"
    r"( general| nacional)?:?",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_+|]{3,}")


class HeaderMissing(InputError):
    """The first line holds data."""


@dataclass(frozen=True)
class Placement:
    """What the user said about where the table is."""

    header: int | bool | None = None
    skip: Collection[int] = ()
    totals: bool = False


def _extent(cells: list[str]) -> int:
    """The number of cells up to the last one that is filled."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def table_of(
    rows: list[Row], where: Placement, given: Conventions, path: Path, padded: bool
) -> pd.DataFrame:
    """`padded` says that short rows merely end in empty cells, as in a spreadsheet."""
    rows = [
        row
        for row in rows
        if any(row[1]) and row[0] not in where.skip and not _is_decoration(row[1])
    ]
    if not rows:
        raise InputError(f"{path} is empty.")
    if where.header is False:
        width = max(_extent(cells) for _, cells in rows)
        names, body = [f"V{i + 1}" for i in range(width)], rows
    else:
        at = _header(rows, where.header, path)
        names, body = rows[at][1], [row for row in rows[at + 1 :] if row[1] != rows[at][1]]
    body = _without_notes(body, _extent(names), padded)
    if not body:
        raise InputError(f"{path} has a header and no rows.")
    names = names[: _extent(names)]
    # R's write.table gives its row names no heading.
    if not padded and all(
        _extent(cells) == len(names) + 1 or (len(cells) == len(names) + 1 and cells[-1])
        for _, cells in body
    ):
        names = ["", *names]
    check_shape(len(body), len(names), path)
    if not where.totals:
        body = _without_total(body, path)
    for line, cells in body:
        if len(cells) != len(names):
            if _extent(cells) > len(names) or (len(cells) < len(names) and not padded):
                raise InputError(
                    f"Line {line} of {path} has {max(_extent(cells), min(len(cells), len(names)))} "
                    f"fields, and the header has {len(names)}. Correct it, leave it out with "
                    f"skip=[{line}], or name the separator with sep=."
                )
            cells[:] = (cells + [""] * len(names))[: len(names)]
    return _frame(names, list(zip(*(cells for _, cells in body), strict=True)), given, path)


def _is_decoration(cells: list[str]) -> bool:
    """A comment line or a ruled one."""
    first = cells[0]
    if first.startswith("#"):
        return first.startswith("# ") or (
            _filled(cells) == 1 and first.lower() not in MISSING and len(cells) == 1
        )
    return first[:1] in "-=_+|" and all(_RULE.fullmatch(cell) for cell in cells if cell)


def _header(rows: list[Row], line: int | None, path: Path) -> int:
    if line is not None:
        for at, (number, _) in enumerate(rows):
            if number == line:
                return at
        raise InputError(f"header={line}, but that line of {path} is empty or absent.")
    head = rows[:_SAMPLE]
    counts = Counter(_filled(cells) for _, cells in head)
    usual = max(counts, key=lambda count: (counts[count] * min(count, 2), count))
    wide = [
        at
        for at, (_, cells) in enumerate(head)
        if _filled(cells) >= max(min(usual, 2), 0.6 * usual, usual - 1 if usual < 4 else 0)
    ]

    def numbers(at: int) -> int:
        return sum(map(is_number, head[at][1]))

    # The data begin where rows have about as many numbers as is usual further down.
    typical = sorted(map(numbers, wide[-50:]))[len(wide[-50:]) // 2]
    above = wide[
        : next(i for i, at in enumerate(wide) if 2 * numbers(at) >= typical + bool(typical))
    ]
    if not above:
        _refuse_data_as_header(head[wide[0]], typical, path)
        return wide[0]
    # A row of data whose numbers are all suppressed is no header.
    above = [at for at in above if at == above[0] or not any(map(_is_mark, head[at][1]))]
    fullest = max(_filled(head[at][1]) for at in above)
    chosen = [at for at in above if _filled(head[at][1]) == fullest]
    second = [at for at in above if at > chosen[0] and (len(chosen) > 1 or not head[at][1][0])]
    below = head[chosen[0] + 1][1] if chosen[0] + 1 < len(head) else [""]
    if typical and head[chosen[0]][1][0] and _holds_units(below):
        second.append(chosen[0] + 1)
    if second:
        first, other = head[chosen[0]][0], head[second[0]][0]
        raise InputError(
            f"Lines {first} and {other} of {path} both look like headers. Give the line with the "
            f"column names in header=, and leave out a row of units with skip=[{other}]."
        )
    return chosen[0]


def _is_mark(cell: str) -> bool:
    return cell == "NA" or (bool(cell) and cell.lower() in MISSING and not cell.isalpha())


def _holds_units(cells: list[str]) -> bool:
    return any(cells) and not cells[0] and not any(map(is_number, cells))


def _refuse_data_as_header(row: Row, typical: int, path: Path) -> None:
    """Years and codes may head columns. Fractions and repeated numbers do not."""
    numbers = [cell for cell in row[1] if is_number(cell)]
    if 2 * len(numbers) > typical > 0 and (
        len(set(numbers)) < len(numbers) or not all(map(str.isdecimal, numbers))
    ):
        raise HeaderMissing(
            f"Line {row[0]} of {path} looks like data rather than a header. If there is none, "
            "pass header=False; otherwise give its line in header=."
        )


def _without_notes(body: list[Row], width: int, padded: bool) -> list[Row]:
    """Drop the notes under the table. A last row that only lacks its numbers stays."""
    end = len(body)
    while end and width > 1 and _may_be_note(body[end - 1][1], width):
        end -= 1
    numbered = end > 0 and is_number(body[end - 1][1][0])
    for at in range(end, len(body)):
        line, cells = body[at]
        first = next(cell for cell in cells if cell)
        apart = at > 0 and line > body[at - 1][0] + 1
        alone = len(cells) == 1 and not padded
        if not is_number(first) and (
            apart or alone or _NOTE.match(first) or (numbered and first.lower() not in MISSING)
        ):
            return body[:at]
    return body


def _may_be_note(cells: list[str], width: int) -> bool:
    if _filled(cells) == 1 or (_extent(cells) < width and _NOTE.match(cells[0])):
        return True
    return _filled(cells) < width and not any(map(is_number, cells))


def _without_total(body: list[Row], path: Path) -> list[Row]:
    def is_total(cells: list[str]) -> bool:
        return any(_TOTAL.fullmatch(cell) for cell in cells[:3])

    for at in (len(body) - 1, 0):
        if (
            is_total(body[at][1])
            and len(body) > 2
            and sum(is_total(cells) for _, cells in body) == 1
        ):
            warn(
                DataWarning,
                f"Line {body[at][0]} of {path} is a total, and was left out. To keep it, pass "
                "totals=True.",
            )
            return body[:at] + body[at + 1 :]
    return body


def _frame(
    names: list[str], cells: list[tuple[str, ...]], given: Conventions, path: Path
) -> pd.DataFrame:
    kept = [i for i, name in enumerate(names) if name or any(cells[i])]
    labels = [" ".join(names[i].split()) for i in kept]
    if repeated := [name for name, count in Counter(labels).items() if name and count > 1]:
        raise InputError(
            f"{path} has several columns named {messages.listing(repeated)}. Rename them."
        )
    values = typed_columns(labels, [cells[i] for i in kept], given)
    columns = {
        name or f"V{i + 1}": column
        for i, (name, column) in enumerate(zip(labels, values, strict=True))
    }
    frame = pd.DataFrame(columns)
    if labels[0] or len(labels) == 1 or not frame.iloc[:, 0].is_unique:
        return frame
    index = pd.Index(values[0])
    counted = any(index.equals(pd.RangeIndex(start, start + len(index))) for start in (0, 1))
    return frame.iloc[:, 1:] if counted else frame.iloc[:, 1:].set_axis(index)
