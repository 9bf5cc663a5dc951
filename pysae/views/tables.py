"""Writing one table as CSV, Excel, Parquet or JSON, or several as the sheets of a workbook."""

import json
import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.views.excel import NOT_XML, About, column_width, text_cell, write_excel
from pysae.views.files import check_destination, replacing
from pysae.views.summary import Summary

_EXCEL_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![0-9.]*$))|[\t\r]")


def with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its row labels as the first column, unless they only count the rows."""
    index = table.index
    if index.names == [None] and index.equals(pd.RangeIndex(len(index))):
        return table
    labels = {}
    for level, given in enumerate(index.names):
        unnamed = "row" if index.nlevels == 1 else f"row_{level + 1}"
        name, values = unnamed if given is None else str(given), index.get_level_values(level)
        if name not in table:
            labels[name] = values
        elif table[name].tolist() != values.tolist():
            labels[f"{name}_label"] = values
    return pd.concat([pd.DataFrame(labels), table.reset_index(drop=True)], axis=1)


def csv_text(table: pd.DataFrame, sep: str = ",") -> str:
    """Text that looks like a formula gets an apostrophe in front, which read_table drops."""

    def guarded(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    table = with_labels(table)
    texts = {
        name: column.astype(object).map(guarded)
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    table = table.assign(**texts).rename(columns=guarded)
    # Python 3.11 quotes a carriage return only if the lines end in one. Those that end
    # lines lie outside the quotes, in every second piece.
    pieces = table.to_csv(index=False, sep=sep, lineterminator="\r\n").split('"')
    pieces[::2] = [piece.replace("\r\n", "\n") for piece in pieces[::2]]
    return '"'.join(pieces)


def plain_cells(table: pd.DataFrame) -> list[list[Any]]:
    """Rows of Python's own values, with None for a missing or infinite number."""
    plain = table.astype(object).mask(table.isna() | table.isin([np.inf, -np.inf]), None)
    return [
        [v if v is None or isinstance(v, bool | int | float | str) else str(v) for v in row]
        for row in plain.to_numpy().tolist()
    ]


def _excel(table: pd.DataFrame, path: Path, about: About | None = None) -> None:
    if len(table) > _EXCEL_ROWS:
        raise InputError(
            f"The table has {len(table):,} rows, more than Excel holds. Write CSV or Parquet."
        )
    table = with_labels(table)
    write_excel(table, plain_cells(table), about, path)


def _json(table: pd.DataFrame, path: Path) -> None:
    table = with_labels(table)
    rows = (
        json.dumps(dict(zip(map(str, table.columns), row, strict=True)), ensure_ascii=False)
        for row in plain_cells(table)
    )
    path.write_text("[\n" + ",\n".join(rows) + "\n]\n", encoding="utf-8")


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    ".csv": lambda table, path: path.write_bytes(csv_text(table).encode()),
    ".tsv": lambda table, path: path.write_bytes(csv_text(table, "\t").encode()),
    ".xlsx": _excel,
    ".parquet": lambda table, path: with_labels(table).to_parquet(path, index=False),
    ".json": _json,
}


def check_table_destination(path: Path) -> None:
    check_destination(path)
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"The name {path} must end in one of {', '.join(_WRITERS)}.")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def write_table(table: pd.DataFrame, path: Path, about: About | None = None) -> None:
    """Write a table in the format of the path's ending. Only a workbook also holds `about`."""
    check_table_destination(path)
    with replacing(path) as draft:
        if is_workbook(path):
            _excel(table, draft, about)
        else:
            _WRITERS[path.suffix.lower()](table, draft)


Rows = list[list[Any]]

_MOST_ROWS = 1_048_576
_ODS_TYPE = "application/vnd.oasis.opendocument.spreadsheet"
_ODF = "urn:oasis:names:tc:opendocument:xmlns"
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_MANIFEST = (
    f'{_XML}<manifest:manifest xmlns:manifest="{_ODF}:manifest:1.0" manifest:version="1.2">'
    f'<manifest:file-entry manifest:full-path="/" manifest:media-type="{_ODS_TYPE}"/>'
    '<manifest:file-entry manifest:full-path="content.xml" manifest:media-type="text/xml"/>'
    "</manifest:manifest>"
)


def table_rows(table: pd.DataFrame) -> Rows:
    table = with_labels(table)
    return [list(map(str, table.columns)), *plain_cells(table)]


def summary_rows(summary: Summary) -> Rows:
    """A summary's sections as spreadsheet rows, without the estimates, which get sheets."""
    rows: Rows = [[summary.heading]]
    for name, body in summary.sections:
        if name != "Estimates":
            rows += [[None], [name]] if name else [[None]]
            rows += (
                [[line] for line in body.splitlines()]
                if isinstance(body, str)
                else table_rows(body)
            )
    return rows


def write_workbook(sheets: Mapping[str, Rows], path: Path, suffix: str) -> None:
    if path.suffix.lower() != suffix:
        raise InputError(f"The name {path} must end in {suffix}.")
    if max(map(len, sheets.values())) > _MOST_ROWS:
        raise InputError("The table has more rows than a sheet holds. Write CSV or Parquet.")
    with replacing(path) as draft:
        {".xlsx": _excel_sheets, ".ods": _open_document}[suffix](sheets, draft)


def _widths(rows: Rows) -> list[int]:
    """Each column's width in characters. A line of text alone runs on into the empty cells."""
    tables = [row for row in rows if len(row) > 1]
    return [
        column_width("", [(row[place], "General") for row in tables if place < len(row)])
        for place in range(max(map(len, rows)))
    ]


def _excel_sheets(sheets: Mapping[str, Rows], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for place, width in enumerate(_widths(rows), 1):
            sheet.column_dimensions[get_column_letter(place)].width = width
        for row in rows:
            sheet.append([text_cell(sheet, v) if isinstance(v, str) else v for v in row])
    book.save(path)


def _open_document(sheets: Mapping[str, Rows], path: Path) -> None:
    names = ("office", "style", "table", "text")
    spaces = " ".join(f'xmlns:{name}="{_ODF}:{name}:1.0"' for name in names)
    widths = {name: _widths(rows) for name, rows in sheets.items()}
    styles = "".join(map(_ods_column_style, sorted(set().union(*widths.values()))))
    content = (
        f'{_XML}<office:document-content {spaces} office:version="1.2">'
        f"<office:automatic-styles>{styles}</office:automatic-styles>"
        "<office:body><office:spreadsheet>"
        + "".join(_ods_sheet(name, rows, widths[name]) for name, rows in sheets.items())
        + "</office:spreadsheet></office:body></office:document-content>"
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", _ODS_TYPE, zipfile.ZIP_STORED)  # First and uncompressed.
        archive.writestr("META-INF/manifest.xml", _MANIFEST)
        archive.writestr("content.xml", content)


def _ods_column_style(width: int) -> str:
    """A character of the default font is about 2 mm wide."""
    return (
        f'<style:style style:name="width{width}" style:family="table-column">'
        f'<style:table-column-properties style:column-width="{2 * width}mm"/></style:style>'
    )


def _ods_sheet(name: str, rows: Rows, widths: list[int]) -> str:
    columns = "".join(f'<table:table-column table:style-name="width{width}"/>' for width in widths)
    lines = (f"<table:table-row>{''.join(map(_ods_cell, row))}</table:table-row>" for row in rows)
    return f"<table:table table:name={quoteattr(name)}>{columns}{''.join(lines)}</table:table>"


def _ods_cell(value: Any) -> str:
    if value is None:
        return "<table:table-cell/>"
    text = NOT_XML.sub("\ufffd", str(value))
    if isinstance(value, str | bool | np.bool_):
        kind = f'"string" office:string-value={quoteattr(text)}'
    else:
        kind = f'"float" office:value="{text}"'
    return (
        f"<table:table-cell office:value-type={kind}>"
        f"<text:p>{escape(text)}</text:p></table:table-cell>"
    )
