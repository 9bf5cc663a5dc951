"""Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.errors import InputError
from pysae.inputs import limits, messages
from pysae.inputs.files.cells import Conventions
from pysae.inputs.files.grid import Placement, Row, table_of
from pysae.inputs.files.raw import check_shape, check_size

Sheets = dict[str, Iterable[list[str]]]


def read_workbook(
    data: bytes, sheet: str | None, where: Placement, given: Conventions, path: Path
) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        sheets = _modern(data, path) if data.startswith(b"PK") else _legacy(data)
        if sheet is not None and sheet not in sheets:
            raise InputError(
                f"{path} has no sheet {sheet!r}. "
                f"{messages.suggestion(str(sheet), list(sheets), 'sheets')}"
            )
        grids = {name: _grid(rows, path) for name, rows in sheets.items() if sheet in (None, name)}
    tables = [
        name for name, rows in grids.items() if sum(len(c) - c.count("") > 1 for _, c in rows) > 1
    ]
    if len(tables) > 1:
        raise InputError(
            f"{path} has tables on the sheets {messages.listing(tables)}. Choose one with sheet=."
        )
    rows = grids[tables[0]] if tables else max(grids.values(), key=len, default=[])
    return table_of(rows, where, given, path, padded=True)


def _grid(rows: Iterable[list[str]], path: Path) -> list[Row]:
    kept, cells = [], 0
    for line, row in enumerate(rows, 1):
        if (cells := cells + len(row)) > limits.TABLE_CELLS:
            check_shape(line, cells // line + 1, path)
        if any(row):
            kept.append((line, row))
    return kept


def _text(value: Any, digits: int = 0) -> str:
    """A cell as text that reads back as the same value. `digits` is a format such as 00000."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if float(value).is_integer() and abs(value) < 1e15:
            return f"{int(value):0{digits}}"
        # A fourth decimal keeps 1.234 from looking like thousands.
        text = repr(float(value))
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value).strip()


def _modern(data: bytes, path: Path) -> Sheets:
    import openpyxl

    if not zipfile.is_zipfile(io.BytesIO(data)):
        raise InputError(f"{path} is damaged: it begins as an Excel workbook and is cut short.")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(entry.file_size for entry in archive.infolist()), path, "unpacks to")
        if not any(name.startswith("xl/workbook.xml") for name in archive.namelist()):
            raise InputError(
                f"{path} is an archive but no Excel workbook. Unpack it, or save it as .xlsx or "
                "CSV."
            )

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # Some programs write wrong ones.
        for row in sheet.iter_rows():
            yield [_text(cell.value, _padding(cell)) for cell in row]

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return {sheet.title: rows(sheet) for sheet in book.worksheets}


def _padding(cell: Any) -> int:
    pattern = cell.number_format if isinstance(cell.value, int | float) else None
    return len(pattern) if pattern and not pattern.strip("0") else 0


def _legacy(data: bytes) -> Sheets:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return None
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    return {
        sheet.name: [[_text(value(c)) for c in row] for row in sheet.get_rows()]
        for sheet in book.sheets()
    }
