"""The cells of an .xls workbook."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pysae.inputs.files.stored import Sheet, excel_text, locked, rich_text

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
