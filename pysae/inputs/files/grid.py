"""Finding the table in a grid of cells: its header, its rows, and what is only around it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs.files.cells import MISSING, Conventions, is_value, typed_columns
from pysae.inputs.files.headers import (
    Span,
    distinct_names,
    find_header,
    with_joined_header,
    without_descriptions,
)
from pysae.inputs.files.marks import split_margin
from pysae.inputs.files.raw import check_shape
from pysae.inputs.files.rows import (
    Row,
    extent,
    is_decoration,
    padded_to,
    report_unlabelled_total,
    without_column_numbers,
    without_notes,
    without_preamble,
    without_totals,
)


@dataclass(frozen=True)
class Placement:
    """What the user said about where the table is, and which of its cells are merged."""

    header: int | bool | None = None
    skip: Collection[int] = ()
    totals: bool = False
    spans: Collection[Span] = ()


def table_of(
    rows: list[Row], where: Placement, given: Conventions, path: Path, padded: bool
) -> pd.DataFrame:
    """The table in a grid of cells, without its titles, notes and totals.

    `padded` says that short rows merely end in empty cells, as in a spreadsheet.
    """
    rows = [
        row
        for row in rows
        if any(row[1]) and row[0] not in where.skip and not is_decoration(row, path)
    ]
    if not rows:
        raise InputError(f"{path} is empty.")
    if where.header is False:
        width = max(extent(cells) for _, cells in rows)
        names, body = [f"V{i + 1}" for i in range(width)], rows
    else:
        if where.header is None:
            rows = without_descriptions(without_preamble(rows), path)
        rows = with_joined_header(rows, where.spans, where.header, path)
        if not where.totals:
            rows = without_column_numbers(rows, path)
        at = find_header(rows, where.header, path)
        names, body = rows[at][1], rows[at + 1 :]
        if extent(names) > 1:  # A header may come again on each page.
            body = [row for row in body if row[1] != names]
    body = without_notes(body, extent(names), padded, path)
    if not body:
        raise InputError(f"{path} has a header and no rows.")
    names = names[: extent(names)]
    # R's write.table gives its row names no heading.
    if not padded and all(
        extent(cells) == len(names) + 1 or (len(cells) == len(names) + 1 and cells[-1])
        for _, cells in body
    ):
        names = ["", *names]
    check_shape(len(body), len(names), path)
    if not where.totals:
        body = without_totals(body, path)
    for line, cells in body:
        if len(cells) != len(names):
            if extent(cells) > len(names) or (len(cells) < len(names) and not padded):
                raise InputError(
                    f"Line {line} of {path} has {max(extent(cells), min(len(cells), len(names)))} "
                    f"fields, and the header has {len(names)}. Correct it, or name the "
                    f"separator with sep=. Only if it holds no data, pass skip=[{line}]."
                )
            cells[:] = padded_to(cells, len(names))
    frame = _frame(names, list(zip(*(cells for _, cells in body), strict=True)), given, path)
    if not where.totals:
        report_unlabelled_total(frame, body, path)
    return frame


def _with_key_apart(
    names: list[str], cells: list[Sequence[str]]
) -> tuple[list[str], list[Sequence[str]]]:
    """Add a column for each part of Eurostat's first one, which is headed 'unit,geo\\time'."""
    key, backslash, _ = names[0].partition("\\")
    parts = key.split(",")
    if not backslash or len(parts) < 2 or len({*names, *parts}) < len(names) + len(parts):
        return names, cells
    codes = [cell.split(",") for cell in cells[0]]
    if any(len(row) != len(parts) for row in codes):
        return names, cells
    return [*names, *parts], [*cells, *zip(*codes, strict=True)]


def _with_margins_apart(
    names: list[str], cells: list[Sequence[str]], given: Conventions
) -> tuple[list[str], list[Sequence[str]]]:
    """Make two columns of one with cells such as '12.3 ± 1.1'."""
    names, cells = names.copy(), cells.copy()
    for at in reversed(range(len(names))):
        name, joined = names[at], "".join(cells[at])
        if ("±" not in joined and "+/-" not in joined) or given.keeps_text(name):
            continue
        values, margins = zip(*map(split_margin, cells[at]), strict=True)
        parts = {*values, *margins} - {*given.na_values}
        if any(margins) and all(is_value(part) or part.lower() in MISSING for part in parts):
            other = f"{name} margin"
            while other in names:
                other += "_"
            warn(
                DataWarning,
                f"The column {name!r} has margins after ±, which are now in the column {other!r}.",
            )
            names[at : at + 1], cells[at : at + 1] = [name, other], [values, margins]
    return names, cells


def _frame(
    names: list[str], cells: list[tuple[str, ...]], given: Conventions, path: Path
) -> pd.DataFrame:
    kept = [i for i, name in enumerate(names) if name or any(cells[i])]
    labels = distinct_names([" ".join(names[i].split()) for i in kept], path)
    labels, texts = _with_margins_apart(labels, [cells[i] for i in kept], given)
    labels, texts = _with_key_apart(labels, texts)
    values = typed_columns(labels, texts, given)
    columns = {
        name or _unused(f"V{i + 1}", labels): column
        for i, (name, column) in enumerate(zip(labels, values, strict=True))
    }
    frame = pd.DataFrame(columns)
    if labels[0] or len(labels) == 1 or not frame.iloc[:, 0].is_unique:
        return frame
    index = pd.Index(values[0])
    counted = any(index.equals(pd.RangeIndex(start, start + len(index))) for start in (0, 1))
    return frame.iloc[:, 1:] if counted else frame.iloc[:, 1:].set_axis(index)


def _unused(name: str, taken: list[str]) -> str:
    """A name for a column without a heading, which must not take another column's place."""
    while name in taken:
        name += "_"
    return name
