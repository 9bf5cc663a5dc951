"""Packed files: a table in gzip, bzip2, xz, zip or tar, and the parts of a zipped workbook."""

import io
import posixpath
import tarfile
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import limits, messages
from pysae.inputs.files import raw

_ENDINGS = (".gz", ".gzip", ".bz2", ".xz", ".tgz")
_NOT_TABLES = """
    .shp .shx .prj .cpg .sbn .sbx .qix .qmd .xml .pdf .md .doc .docx .rtf .htm .html .png .jpg
    .do .sps .sas .sas7bcat .r .py
"""
_DOCUMENTS = ("readme", "license", "licence")


@dataclass(frozen=True)
class Contents:
    data: bytes
    was_packed: bool
    suffix: str
    """The ending of the innermost name, in lower case."""
    sheet: str | None
    """The user's sheet=, unless it chose a file of an archive."""
    code_page: bytes
    """What the .cpg file says that comes with a shapefile's table."""
    catalogues: dict[str, bytes]
    """The SAS catalogues of value labels in the same archive, by name."""


def unpack(path: Path, sheet: str | None) -> Contents:
    data, name = path.read_bytes(), PurePosixPath(path.name)
    code_page = _code_page_beside(path)
    catalogues: dict[str, bytes] = {}
    for depth in range(limits.PACKING_DEPTH + 1):
        if raw.is_compressed(data):
            data = raw.decompressed(data, path)
            name = name.with_suffix("") if name.suffix.lower() in _ENDINGS else name
        elif files := _archived(data, path):
            chosen, sheet = _choice(list(files), sheet, path)
            data, name = files[chosen], PurePosixPath(chosen)
            catalogues |= {n: file for n, file in files.items() if n.lower().endswith(".sas7bcat")}
            beside = str(name.with_suffix(".cpg")).lower()
            code_page = next((files[other] for other in files if other.lower() == beside), b"")
        elif data.startswith((b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")):
            raise InputError(f"{path} is packed with zstd, 7z or RAR. Unpack it first.")
        else:
            return Contents(data, depth > 0, name.suffix.lower(), sheet, code_page, catalogues)
    raise InputError(f"{path} is packed more than {limits.PACKING_DEPTH} times. Unpack it first.")


def _code_page_beside(path: Path) -> bytes:
    for beside in (path.with_suffix(".cpg"), path.with_suffix(".CPG")):
        if path.suffix.lower() == ".dbf" and beside.is_file():
            return raw.read_bytes(beside)
    return b""


def _archived(data: bytes, path: Path) -> dict[str, bytes]:
    """The files of an archive by name. A workbook is a zip file too, but has none."""
    files = {}
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        if not zipfile.is_zipfile(io.BytesIO(data)):
            raise InputError(f"{path} is damaged: it is a workbook or zip file that is cut short.")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
            raw.check_size(sum(entry.file_size for entry in entries), path, "unpacks to")
            if any(entry.flag_bits & 1 for entry in entries):
                raise InputError(f"{path} is locked with a password. Unpack it first.")
            if Parts(archive).is_document():
                return {}
            for entry in entries:
                with archive.open(entry) as file:
                    files[entry.filename] = file.read(entry.file_size)
    elif data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
            members = [member for member in tar if member.isfile()]
            raw.check_size(sum(member.size for member in members), path, "unpacks to")
            for member in members:
                if stream := tar.extractfile(member):
                    files[member.name] = stream.read()
    else:
        return {}
    if not files:
        raise InputError(f"{path} is an empty archive.")
    return files


def _choice(names: list[str], sheet: str | None, path: Path) -> tuple[str, str | None]:
    """The file to read, and what is left of sheet=, which may be 'book.xlsx/Sheet1'."""
    for name in names if sheet else ():
        if sheet == name or str(sheet).startswith(name + "/"):
            return name, str(sheet)[len(name) + 1 :] or None
    tables = [name for name in names if _may_be_table(PurePosixPath(name))]
    if len(named := [name for name in tables if PurePosixPath(name).name == sheet]) == 1:
        return named[0], None
    if not tables:
        raise InputError(
            f"{path} holds no table, only {messages.listing(names)}. If one of these is a table, "
            "name it in sheet=."
        )
    if len(tables) == 1:
        return tables[0], sheet
    others = [name for name in tables if not name.lower().endswith(".txt")]
    if len(others) > 1 or not others or sheet:
        raise InputError(f"{path} holds {messages.listing(tables)}. Choose one with sheet=.")
    warn(
        DataWarning,
        f"{path} holds {messages.listing(tables)}, of which {others[0]!r} was read. Name the one "
        "you want in sheet=.",
    )
    return others[0], None


def _may_be_table(name: PurePosixPath) -> bool:
    return not (
        any(part.startswith(".") for part in name.parts)
        or raw.is_litter(str(name))
        or name.suffix.lower() in _NOT_TABLES.split()
        or name.stem.lower() in _DOCUMENTS
    )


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
