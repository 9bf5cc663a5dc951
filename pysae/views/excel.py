"""The workbook to circulate: a formatted table, then its quality, model and method in words.

Only the first sheet has more than one column. So `read_table` finds one table, and needs no sheet=.
"""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.views.quality import (
    CAUTION,
    CV_FLAGS,
    UNKNOWN,
    UNRELIABLE,
    Flag,
    flags,
    on_another_scale,
    scale_note,
)
from pysae.views.summary import Summary, number

NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LIKE_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
"""Excel would read the text _x0041_ as A, unless its first underscore is itself escaped."""
_EXACT = 10**15
"""A spreadsheet keeps 15 digits of a number."""
_LINE = 100
_SAME_UNIT = ("direct", "lower", "upper")

Line = tuple[str, str]
"""Text and its style: heading, text, table, or a flag's colour."""


@dataclass(frozen=True)
class About:
    """What a result's workbook says beside its table."""

    summary: Summary
    method: Mapping[str, str] = field(default_factory=dict)
    cv_flags: tuple[float, float] = CV_FLAGS
    transformed: tuple[str, ...] = ()
    """The responses that their formulas transform, such as log(y). Their rows get no flags."""


def write_excel(
    table: pd.DataFrame, rows: list[list[Any]], about: About | None, path: Path
) -> None:
    """Write the table as a workbook. `rows` holds its cells as Python's own values."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    marks = _marks(table, about) if about and "cv" in table else []
    _table_sheet(book.create_sheet("estimates"), table, rows, marks)
    if about is not None:
        if marks:
            _text_sheet(book.create_sheet("quality"), _quality(table, about))
        _text_sheet(book.create_sheet("model"), _model(about.summary))
        if about.method:
            _text_sheet(book.create_sheet("method"), _method(about.method))
    book.save(path)


def _marks(table: pd.DataFrame, about: About) -> list[Flag | None]:
    exempt = on_another_scale(table, about.transformed)
    found = flags(table["cv"], about.cv_flags)
    return [None if is_exempt else flag for flag, is_exempt in zip(found, exempt, strict=True)]


def _number_format(column: pd.Series) -> str:
    """About four digits of a typical value. "@" is for text, and for codes too long for numbers."""
    if column.dtype.kind != "f":
        whole = [v for v in column.tolist() if isinstance(v, int) and not isinstance(v, bool)]
        if not whole:
            return "General"
        if max(map(abs, whole)) >= _EXACT:
            return "@"
        return "General" if any(isinstance(v, float) for v in column.tolist()) else "0"
    sizes = np.abs(column.to_numpy(float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if (sizes == sizes.round()).all() and (sizes < _EXACT).all():
        return "0"
    decimals = 3 - math.floor(math.log10(np.median(sizes)))
    if not -9 < decimals < 9:
        return "0.000E+00"
    return "#,##0" if decimals <= 0 else "#,##0." + "0" * decimals


def _formats(table: pd.DataFrame) -> list[str]:
    formats = [_number_format(column) for _, column in table.items()]
    names = list(table.columns)
    for place, name in enumerate(names):
        if table.dtypes.iloc[place].kind != "f":
            continue
        if name in ("cv", "direct_cv"):
            formats[place] = "0.000"
        elif name in _SAME_UNIT and "estimate" in names:
            formats[place] = formats[names.index("estimate")]
    return formats


def _row_formats(table: pd.DataFrame) -> list[list[str]]:
    """A number format for each indicator or target, so a rate is not rounded like an income."""
    formats = _formats(table)
    by_row = [formats] * len(table)
    key = next((name for name in ("indicator", "target") if name in table), None)
    if key is not None and table[key].dtype.kind != "f":
        real = [dtype.kind == "f" for dtype in table.dtypes]
        for lines in table.groupby(table[key].astype(str).to_numpy()).indices.values():
            own = _formats(table.iloc[lines])
            own = [own[place] if real[place] else formats[place] for place in range(len(own))]
            for line in lines:
                by_row[line] = own
    return by_row


def column_width(name: str, cells: Iterable[tuple[Any, str]]) -> int:
    """A column's width, enough for every number, which would otherwise show as ####."""

    def length(value: Any, pattern: str) -> int:
        if not isinstance(value, float):
            return len(str(value))
        if pattern == "General" or "E" in pattern:
            return 11
        return len(f"{value:,.{len(pattern.partition('.')[2])}f}")

    return min(60, 5 + max([len(name), *(length(*cell) for cell in cells)]))


def text_cell(sheet: Any, text: str) -> Any:
    """A cell that stays text, even if it looks like a formula."""
    from openpyxl.cell.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, _LIKE_AN_ESCAPE.sub("_x005F_", NOT_XML.sub("\ufffd", text)))
    cell.data_type, cell.number_format = "s", "@"
    return cell


def _cell(sheet: Any, value: Any, pattern: str = "General") -> Any:
    from openpyxl.cell.cell import WriteOnlyCell

    if value is not None and (isinstance(value, str) or pattern == "@"):
        return text_cell(sheet, str(value))
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = "General" if isinstance(value, bool) else pattern
    return cell


def _table_sheet(
    sheet: Any, table: pd.DataFrame, rows: list[list[Any]], marks: Sequence[Flag | None]
) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    names, formats = list(map(str, table.columns)), _row_formats(table)
    header = [_cell(sheet, name) for name in names]
    for place, cell in enumerate(header):
        column = [(row[place], own[place]) for row, own in zip(rows, formats, strict=True)]
        width = column_width(names[place], column)
        sheet.column_dimensions[get_column_letter(place + 1)].width = width
        cell.font, cell.fill = Font(name="Calibri", b=True), PatternFill("solid", "DDE5F0")
        if table.dtypes.iloc[place].kind in "iuf" and all(own != "@" for _, own in column):
            cell.alignment = Alignment(horizontal="right")
    sheet.freeze_panes, sheet.print_title_rows = "B2", "1:1"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.append(header)
    estimate = "estimate" if "estimate" in names else "direct"
    flagged = [place for place, name in enumerate(names) if name in (estimate, "cv")]
    for line, row in enumerate(rows):
        cells = [_cell(sheet, *pair) for pair in zip(row, formats[line], strict=True)]
        if marks and (flag := marks[line]):
            for place in flagged:
                mark, pattern = f'"{flag.mark} "', formats[line][place]
                cells[place].number_format = f"{mark}{pattern};{mark}-{pattern}"
                cells[place].fill = PatternFill("solid", flag.colour)
        sheet.append(cells)


def _text_sheet(sheet: Any, lines: list[Line]) -> None:
    from openpyxl.styles import Font, PatternFill

    fonts = {"heading": Font(name="Calibri", b=True), "table": Font(name="Courier New", sz=10)}
    sheet.column_dimensions["A"].width = _LINE
    sheet.sheet_view.showGridLines = False
    sheet.page_setup.fitToHeight = 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    for text, style in lines:
        cell = _cell(sheet, text or None)
        if style in fonts:
            cell.font = fonts[style]
        elif style != "text":
            cell.fill = PatternFill("solid", style)
        sheet.append([cell])


def _paragraphs(text: str) -> list[Line]:
    return [
        (part, "text")
        for line in text.splitlines()
        for part in textwrap.wrap(line, _LINE, break_on_hyphens=False)
    ]


def _quality(table: pd.DataFrame, about: About) -> list[Line]:
    opening = [("Quality flags", "heading")]
    if about.transformed:
        opening += _paragraphs(scale_note(about.transformed))
    judged = table[~on_another_scale(table, about.transformed)]
    if judged.empty:
        return opening
    marks = flags(judged["cv"], about.cv_flags)
    low, high = about.cv_flags
    rules = {
        CAUTION: f"CV above {low:g}, up to {high:g}",
        UNRELIABLE: f"CV above {high:g}",
        UNKNOWN: "no CV",
    }

    def share(flag: Flag | None) -> str:
        return f"{marks.count(flag):,} of {len(judged):,} rows"

    return [
        *opening,
        ("The CV is the root MSE over the estimate, as a fraction: 0.2 is 20%.", "text"),
        ("", "text"),
        (f"No mark: CV up to {low:g}. {share(None)}.", "text"),
        *(
            (f"{flag.mark} means {flag.meaning}: {rule}. {share(flag)}.", flag.colour)
            for flag, rule in rules.items()
        ),
        ("", "text"),
        ("Marks and rounding are cell formats. The cells hold the unrounded numbers.", "text"),
    ]


def _model(summary: Summary) -> list[Line]:
    lines = [(summary.heading, "heading")]
    for name, body in summary.sections:
        if name == "Estimates":
            continue
        lines += [("", "text"), (name, "heading")] if name else [("", "text")]
        if isinstance(body, str):
            lines += _paragraphs(body)
        else:
            lines += [(line, "table") for line in body.to_string(float_format=number).splitlines()]
    return lines


def _method(method: Mapping[str, str]) -> list[Line]:
    lines: list[Line] = []
    for name, text in method.items():
        lines += [(name, "heading"), *_paragraphs(text), ("", "text")]
    return lines
