"""Writing several tables as the sheets of an Excel or OpenDocument workbook. Text stays text."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.views.excel import NOT_XML, column_width, text_cell
from pysae.views.files import replacing
from pysae.views.summary import Summary
from pysae.views.tables import plain_cells, with_labels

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
    """Its sections one below another, without the estimates, which get sheets of their own."""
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
        {".xlsx": _excel, ".ods": _open_document}[suffix](sheets, draft)


def _widths(rows: Rows) -> list[int]:
    """Each column's width in characters. A line of text alone runs on into the empty cells."""
    tables = [row for row in rows if len(row) > 1]
    return [
        column_width("", [(row[place], "General") for row in tables if place < len(row)])
        for place in range(max(map(len, rows)))
    ]


def _excel(sheets: Mapping[str, Rows], path: Path) -> None:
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
