"""The cells of an OpenDocument spreadsheet."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pysae.inputs.files.cells import PercentCell
from pysae.inputs.files.packing import Parts
from pysae.inputs.files.raw import check_shape
from pysae.inputs.files.stored import ERROR_CELL, Sheet, date_text, number_text, rich_text

_TABLE, _OFFICE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "text", "style")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_ERROR = re.compile(r"Err:[0-9]+|#N/A|#[A-Z/0]+[!?]")
_DURATION = re.compile(r"(-?)P(?:0+Y)?(?:0+M)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_MOST_SPACES = 100


def ods_sheets(parts: Parts, path: Path) -> dict[str, Sheet]:
    sheets = {}
    raised: set[str] = set()
    sheet, rows, line, count = Sheet(), [], 1, 0
    with parts.open("content.xml") as file:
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
        elif cell.get(_TABLE + "formula") and not (len(cell) or cell.get(_OFFICE + "value-type")):
            sheet.uncomputed.append(line)
        column += times
    return cells


def _text(cell: Any, raised: set[str]) -> str:
    kind = cell.get(_OFFICE + "value-type")
    lines = [rich_text(list(_runs(line, raised, False))) for line in cell.findall(_TEXT + "p")]
    shown = "\n".join(lines).strip()
    if _is_error(cell, shown):
        return ERROR_CELL
    name = "value" if kind in ("float", "currency", "percentage") else f"{kind}-value"
    stored = cell.get(_OFFICE + name, "").strip()
    if not stored:
        return shown
    try:
        return _stored_text(kind, stored, shown)
    except ValueError:  # R's readODS writes NA where the number or the date would be.
        return stored


def _is_error(cell: Any, shown: str) -> bool:
    """OpenOffice stores an error as the number 0, and only what it shows says otherwise."""
    if "error" in (cell.get(_CALC + "value-type"), cell.get(_OFFICE + "value-type")):
        return True
    return bool(cell.get(_TABLE + "formula") and _ERROR.fullmatch(shown))


def _stored_text(kind: str, stored: str, shown: str) -> str:
    if kind in ("float", "currency", "percentage"):
        text = number_text(float(stored), len(shown) if re.fullmatch("0[0-9]+", shown) else 0)
        return PercentCell(text) if kind == "percentage" else text
    if kind == "date":
        return date_text(datetime.datetime.fromisoformat(stored))
    if kind == "time":
        return _time_text(stored)
    if kind == "boolean":
        return {"1": "TRUE", "0": "FALSE"}.get(stored, stored.upper())
    return shown or stored


def _time_text(stored: str) -> str:
    """An ISO duration such as PT10H01M30S, as a time of day if it is less than a day."""
    found = _DURATION.fullmatch(stored)
    if found is None:
        return stored
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
    elapsed = datetime.timedelta(days, round(seconds, 3), minutes=minutes, hours=hours)
    return found[1] + str(elapsed if elapsed.days else (datetime.datetime.min + elapsed).time())


def _runs(element: Any, raised: set[str], is_raised: bool) -> Iterator[tuple[str, bool]]:
    is_raised = is_raised or element.get(_TEXT + "style-name") in raised
    if element.tag in (_TEXT + "s", _TEXT + "tab", _TEXT + "line-break"):
        yield " " * min(int(element.get(_TEXT + "c", 1)), _MOST_SPACES), is_raised
    else:
        yield element.text or "", is_raised
    for child in element:
        yield from _runs(child, raised, is_raised)
        yield child.tail or "", is_raised
