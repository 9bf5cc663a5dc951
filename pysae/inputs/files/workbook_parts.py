"""The parts of a zipped workbook, and the relations that say which is which (ECMA-376, part 2)."""

import posixpath
import zipfile
from typing import IO, Any, NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

_OPEN_DOCUMENT = {"mimetype", "meta-inf/manifest.xml"}
_OFFICE_DOCUMENT = {"[content_types].xml", "_rels/.rels"}
_MAIN_PARTS = ("content.xml", "xl/workbook.xml", "xl/workbook.bin")


class Relation(NamedTuple):
    id: str
    kind: str
    """The last word of its type, such as "worksheet"."""
    part: str


class Parts:
    """A zip file whose members are found in any letter case, and with either kind of slash."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.names = {_plain(name): name for name in archive.namelist()}

    def __contains__(self, part: str) -> bool:
        return _plain(part) in self.names

    def is_open_document(self) -> bool:
        return "content.xml" in self or self.names.keys() >= _OPEN_DOCUMENT

    def is_document(self) -> bool:
        """Whether this is one file of an office program, rather than an archive of files."""
        return (
            self.is_open_document()
            or self.names.keys() >= _OFFICE_DOCUMENT
            or any(part in self for part in _MAIN_PARTS)
        )

    def open(self, part: str) -> IO[bytes]:
        if part not in self:
            raise ValueError(f"it lacks its part {part}")
        return self.archive.open(self.names[_plain(part)])

    def tree(self, part: str) -> Any:
        with self.open(part) as file:
            return ElementTree.parse(file).getroot()

    def relations(self, part: str) -> list[Relation]:
        """What a part refers to. The part "" is the package itself."""
        folder, name = posixpath.split(part)
        found = []
        for link in self.tree(posixpath.join(folder, "_rels", name + ".rels")):
            target = posixpath.join("/", folder, link.get("Target").replace("\\", "/"))
            found.append(Relation(link.get("Id"), link.get("Type").rpartition("/")[2], target))
        return found

    def main_part(self) -> str:
        """The part that lists a workbook's sheets."""
        for link in self.relations("") if "_rels/.rels" in self else ():
            if link.kind == "officeDocument":
                return link.part
        return "xl/workbook.bin" if "xl/workbook.bin" in self else "xl/workbook.xml"


def _plain(name: str) -> str:
    return posixpath.normpath(unquote(name).replace("\\", "/")).lstrip("/").lower()
