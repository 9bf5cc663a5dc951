"""The cells of an .xlsx workbook.

openpyxl's streaming reader drops raised text and merged cells, and gives warnings that could only
be silenced for the whole process, so the XML is read here.
"""

import datetime
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from pysae.inputs.files.stored import Sheet, date_text, excel_text, rich_text

_ASIAN_DATES = (*range(27, 32), 36, *range(50, 59))


def xlsx_sheets(archive: zipfile.ZipFile) -> dict[str, Sheet]:
    return _Workbook(archive).sheets


class _Workbook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.strings: list[str] = []
        self.formats: list[str] = []
        parts = {}
        for link in self._tree("xl/_rels/workbook.xml.rels"):
            part = posixpath.normpath(posixpath.join("/xl", link.get("Target"))).lstrip("/")
            kind = link.get("Type").rpartition("/")[2]
            if kind == "worksheet":
                parts[link.get("Id")] = part
            elif kind == "sharedStrings" and part in archive.namelist():
                self.strings = [_string(item) for item in self._elements(part, ("}si",))]
            elif kind == "styles" and part in archive.namelist():
                self.formats = _formats(self._tree(part))
        book = self._tree("xl/workbook.xml")
        self.from_1904 = any(
            item.get("date1904") in ("1", "true") for item in book.iterfind("{*}workbookPr")
        )
        self.sheets: dict[str, Sheet] = {}
        for item in book.iterfind("{*}sheets/{*}sheet"):
            key = next((value for name, value in item.items() if name.endswith("}id")), None)
            if key in parts:
                sheet = self.sheets[item.get("name")] = Sheet()
                sheet.rows = self._rows(parts[key], sheet)

    def _tree(self, part: str) -> Any:
        with self.archive.open(part) as file:
            return ElementTree.parse(file).getroot()

    def _elements(self, part: str, tags: tuple[str, ...]) -> Iterator[Any]:
        with self.archive.open(part) as file:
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
            yield line, cells

    def _text(self, cell: Any, space: str) -> str:
        kind, value = cell.get("t", "n"), cell.findtext(space + "v")
        if kind == "inlineStr":
            return "".join(map(_string, cell.findall(space + "is")))
        if not value:
            return ""
        if kind == "s":
            return self.strings[int(value)]
        if kind == "b":
            return "TRUE" if value in ("1", "true") else "FALSE"
        if kind == "d" and "-" in value:
            return date_text(datetime.datetime.fromisoformat(value))
        if kind != "n" or (len(value) > 15 and value.isdecimal()):
            return value.strip()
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
    runs = [(item.findtext("{*}t", ""), False)]
    for run in item.iterfind("{*}r"):
        raised = run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None
        runs.append((run.findtext("{*}t", ""), raised))
    return rich_text(runs).replace("_x000D_", "").replace("_x005F_", "_")


def _formats(styles: Any) -> list[str]:
    """The number format of each style."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    known = dict.fromkeys(_ASIAN_DATES, "y-m-d") | BUILTIN_FORMATS
    for item in styles.iterfind("{*}numFmts/{*}numFmt"):
        known[int(item.get("numFmtId"))] = item.get("formatCode", "")
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return [known.get(int(style.get("numFmtId", 0)), "") for style in used]
