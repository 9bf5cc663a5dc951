"""Workbooks of Excel and LibreOffice: choosing the sheet that holds the table."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import limits, messages
from pysae.inputs.files.cells import Conventions
from pysae.inputs.files.grid import Placement, table_of
from pysae.inputs.files.ods import ods_sheets
from pysae.inputs.files.packing import Parts
from pysae.inputs.files.raw import check_shape
from pysae.inputs.files.rows import Row, filled
from pysae.inputs.files.stored import Sheet, excel_text, locked, rich_text
from pysae.inputs.files.xlsx import xlsx_sheets

_RAISED = 1


def xls_sheets(data: bytes, path: Path) -> dict[str, Sheet]:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )
    except xlrd.XLRDError as error:
        # An .xlsx file with a password is wrapped in the container of an .xls file.
        if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in data:
            raise locked(path) from None
        raise

    def text(cell: Any, runs: list[tuple[int, int]]) -> str:
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value)).upper()
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            default = "y-m-d" if cell.ctype == xlrd.XL_CELL_DATE else ""
            pattern = (shown and shown.format_str) or default
            return excel_text(cell.value, pattern, bool(book.datemode))
        if cell.ctype != xlrd.XL_CELL_TEXT:
            return ""
        runs = [(0, book.xf_list[cell.xf_index].font_index), *runs]
        ends = [*(start for start, _ in runs[1:]), None]
        return rich_text(
            [
                (cell.value[start:end], book.font_list[font].escapement == _RAISED)
                for (start, font), end in zip(runs, ends, strict=True)
            ]
        )

    def rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
        runs = sheet.rich_text_runlist_map
        for i, row in enumerate(sheet.get_rows()):
            yield i + 1, [text(cell, runs.get((i, j), [])) for j, cell in enumerate(row)]

    return {
        sheet.name: Sheet(
            rows(sheet),
            [(top + 1, left, right - left) for top, _, left, right in sheet.merged_cells],
        )
        for sheet in book.sheets()
    }


MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(
    data: bytes, sheet: str | None, where: Placement, given: Conventions, path: Path
) -> pd.DataFrame:
    sheets = _sheets(data, path)
    if not sheets:
        raise InputError(f"{path} has no sheets.")
    if sheet is not None and sheet not in sheets:
        raise InputError(
            f"{path} has no sheet {sheet!r}. "
            f"{messages.suggestion(str(sheet), list(sheets), 'sheets')}"
        )
    grids = {name: _grid(sheets[name].rows, path) for name in sheets if sheet in (None, name)}
    tables = [name for name, rows in grids.items() if sum(filled(c) > 1 for _, c in rows) > 1]
    if len(tables) > 1:
        raise InputError(
            f"{path} has tables on the sheets {messages.listing(tables)}. Choose one with sheet=."
        )
    name = tables[0] if tables else max(grids, key=lambda name: len(grids[name]))
    if lines := sorted(set(sheets[name].uncomputed) - set(where.skip)):
        warn(
            DataWarning,
            f"{path} has formulas that were saved without their results, in the rows "
            f"{messages.listing(lines)}, so those cells are missing. Open it in your spreadsheet "
            "program and save it again.",
        )
    where = replace(where, spans=sheets[name].spans)
    return table_of(grids[name], where, given, path, padded=True)


def _sheets(data: bytes, path: Path) -> dict[str, Sheet]:
    if not data.startswith(b"PK"):
        return xls_sheets(data, path)
    parts = Parts(zipfile.ZipFile(io.BytesIO(data)))
    if parts.is_open_document():
        manifest = "META-INF/manifest.xml"
        if manifest in parts and parts.tree(manifest).find(".//{*}encryption-data") is not None:
            raise locked(path)
        return ods_sheets(parts, path)
    if parts.main_part().lower().endswith(".bin"):
        raise InputError(f"{path} is a binary Excel workbook. Save it as .xlsx or CSV.")
    return xlsx_sheets(parts)


def _grid(rows: Iterable[Row], path: Path) -> list[Row]:
    kept, cells = [], 0
    for line, row in rows:
        if (cells := cells + len(row)) > limits.TABLE_CELLS:
            check_shape(line, cells // line + 1, path)
        if any(row):
            kept.append((line, row))
    return kept
