"""The cells of an .xlsx workbook.

openpyxl's streaming reader drops raised text and merged cells, and gives warnings that could only
be silenced for the whole process, so the XML is read here.
"""

import datetime
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from pysae.inputs.files.packing import Parts
from pysae.inputs.files.stored import ERROR_CELL, Sheet, date_text, excel_text, rich_text

_ASIAN_DATES = (*range(27, 32), 36, *range(50, 59))
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


def xlsx_sheets(parts: Parts) -> dict[str, Sheet]:
    return _Workbook(parts).sheets


class _Workbook:
    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.strings: list[str] = []
        self.formats: list[str] = []
        main, worksheets = parts.main_part(), {}
        for link in parts.relations(main):
            if link.kind == "worksheet":
                worksheets[link.id] = link.part
            elif link.kind == "sharedStrings" and link.part in parts:
                self.strings = [_string(item) for item in self._elements(link.part, ("}si",))]
            elif link.kind == "styles" and link.part in parts:
                self.formats = _formats(parts.tree(link.part))
        book = parts.tree(main)
        self.from_1904 = any(
            item.get("date1904") in ("1", "true") for item in book.iterfind("{*}workbookPr")
        )
        self.sheets: dict[str, Sheet] = {}
        for item in book.iterfind("{*}sheets/{*}sheet"):
            key = next((value for name, value in item.items() if name.endswith("}id")), None)
            if key in worksheets:
                sheet = self.sheets[_unescaped(item.get("name"))] = Sheet()
                sheet.rows = self._rows(worksheets[key], sheet)

    def _elements(self, part: str, tags: tuple[str, ...]) -> Iterator[Any]:
        with self.parts.open(part) as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag.endswith(tags):
                    yield element
                    element.clear()

    def _rows(self, part: str, sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
        line = 0
        for element in self._elements(part, ("}row", "}mergeCell")):
            if element.tag.endswith("}mergeCell"):
                corners = element.get("ref").split(":")
                left, right = _column(corners[0]), _column(corners[-1])
                sheet.spans.append((int(re.sub(r"\D", "", corners[0])), left, right - left + 1))
                continue
            line = int(float(element.get("r", line + 1)))
            cells: list[str] = []
            column = -1
            space = element.tag.removesuffix("row")
            for cell in element.findall(space + "c"):
                column = _column(cell.get("r")) if cell.get("r") else column + 1
                if text := self._text(cell, space):
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = text
                elif cell.find(space + "f") is not None and cell.get("t", "n") == "n":
                    sheet.uncomputed.append(line)
            yield line, cells

    def _text(self, cell: Any, space: str) -> str:
        kind, value = cell.get("t", "n"), cell.findtext(space + "v")
        if kind == "inlineStr":
            return "".join(map(_string, cell.findall(space + "is")))
        if kind == "e":
            return ERROR_CELL
        if not value:
            return ""
        if kind == "s":
            return self.strings[int(value)]
        if kind == "b":
            return "TRUE" if value in ("1", "true") else "FALSE"
        if kind == "d" and "-" in value:
            return date_text(datetime.datetime.fromisoformat(value))
        if kind != "n" or (len(value) > 15 and value.isdecimal()):
            return _unescaped(value).strip()
        style = int(cell.get("s") or 0)
        pattern = self.formats[style] if style < len(self.formats) else ""
        return excel_text(float(value), pattern, self.from_1904)


def _column(reference: str) -> int:
    """The position from 0 of a cell such as AB12."""
    number = 0
    for letter in reference.rstrip("0123456789").strip("$").upper()[:3]:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _string(item: Any) -> str:
    runs = [(_unescaped(item.findtext("{*}t", "")), False)]
    for run in item.iterfind("{*}r"):
        raised = run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None
        runs.append((_unescaped(run.findtext("{*}t", "")), raised))
    return rich_text(runs)


def _unescaped(text: str) -> str:
    """_x00F6_ is a code unit of UTF-16. Every line ending becomes a line feed, as in CSV."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    text = units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return re.sub("\r+\n?", "\n", text)


def _formats(styles: Any) -> list[str]:
    """The number format of each style."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    known = dict.fromkeys(_ASIAN_DATES, "y-m-d") | BUILTIN_FORMATS
    for item in styles.iterfind("{*}numFmts/{*}numFmt"):
        known[int(item.get("numFmtId"))] = item.get("formatCode", "")
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return [known.get(int(style.get("numFmtId", 0)), "") for style in used]
