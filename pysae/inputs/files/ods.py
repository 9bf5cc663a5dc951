"""The cells of an OpenDocument spreadsheet."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pysae.inputs.files.cells import PercentCell
from pysae.inputs.files.raw import check_shape
from pysae.inputs.files.stored import Sheet, date_text, number_text, rich_text

_TABLE, _OFFICE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "text", "style")
)


def ods_sheets(archive: zipfile.ZipFile, path: Path) -> dict[str, Sheet]:
    sheets = {}
    raised: set[str] = set()
    sheet, rows, line, count = Sheet(), [], 1, 0
    with archive.open("content.xml") as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag == _STYLE + "style" and any(map(_raises, element)):
                raised.add(element.get(_STYLE + "name", ""))
            elif element.tag == _TABLE + "table-row":
                cells = _cells(element, line, sheet, raised, path)
                times = max(1, int(element.get(_TABLE + "number-rows-repeated", 1)))
                if cells:
                    check_shape(count := count + times, len(cells), path)
                    rows.append((line, times, cells))
                line += times
                element.clear()
            elif element.tag == _TABLE + "table":
                check_shape(count, max((len(cells) for *_, cells in rows), default=0), path)
                sheet.rows = _repeated(rows)
                sheets[element.get(_TABLE + "name", "")] = sheet
                sheet, rows, line, count = Sheet(), [], 1, 0
    return sheets


def _repeated(rows: list[tuple[int, int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    for line, times, cells in rows:
        for step in range(times):
            yield line + step, cells.copy()


def _raises(properties: Any) -> bool:
    return bool(re.match("super|[1-9]", properties.get(_STYLE + "text-position", "")))


def _cells(row: Any, line: int, sheet: Sheet, raised: set[str], path: Path) -> list[str]:
    cells: list[str] = []
    column = 0
    for cell in row:
        times = max(1, int(cell.get(_TABLE + "number-columns-repeated", 1)))
        if (width := int(cell.get(_TABLE + "number-columns-spanned", 1))) > 1:
            sheet.spans.append((line, column, width))
        if text := _text(cell, raised):
            check_shape(1, column + times, path)
            cells += [""] * (column - len(cells)) + [text] * times
        column += times
    return cells


def _text(cell: Any, raised: set[str]) -> str:
    kind = cell.get(_OFFICE + "value-type")
    lines = [rich_text(list(_runs(line, raised, False))) for line in cell.findall(_TEXT + "p")]
    shown = "\n".join(lines).strip()
    if kind in ("float", "currency", "percentage"):
        value = float(cell.get(_OFFICE + "value"))
        text = number_text(value, len(shown) if re.fullmatch("0[0-9]+", shown) else 0)
        return PercentCell(text) if kind == "percentage" else text
    if kind == "date":
        return date_text(datetime.datetime.fromisoformat(cell.get(_OFFICE + "date-value")))
    if kind == "boolean":
        return cell.get(_OFFICE + "boolean-value").upper()
    return shown or cell.get(_OFFICE + "string-value", "")


def _runs(element: Any, raised: set[str], is_raised: bool) -> Iterator[tuple[str, bool]]:
    is_raised = is_raised or element.get(_TEXT + "style-name") in raised
    is_space = element.tag in (_TEXT + "s", _TEXT + "tab", _TEXT + "line-break")
    yield " " if is_space else element.text or "", is_raised
    for child in element:
        yield from _runs(child, raised, is_raised)
        yield child.tail or "", is_raised
