"""dBase tables, such as the one that comes with a shapefile."""

import codecs
import re
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.files import raw
from pysae.inputs.files.cells import whole_numbers

_DRIVERS = {
    "cp437": (0x01, 0x09, 0x0B, 0x0D, 0x0F, 0x11, 0x15, 0x18, 0x19, 0x1B),
    "cp737": (0x6A,),
    "cp850": (0x02, 0x0A, 0x0E, 0x10, 0x12, 0x14, 0x16, 0x1A, 0x1D, 0x25, 0x37),
    "cp852": (0x1F, 0x22, 0x23, 0x40, 0x64, 0x87),
    "cp857": (0x6B, 0x88),
    "cp860": (0x24,),
    "cp861": (0x67,),
    "cp863": (0x1C, 0x6C),
    "cp865": (0x08, 0x17, 0x66),
    "cp866": (0x26, 0x65),
    "cp874": (0x50, 0x7C),
    "cp932": (0x13, 0x7B),
    "cp936": (0x4D, 0x7A),
    "cp949": (0x4E, 0x79),
    "cp950": (0x4F, 0x78),
    "cp1250": (0xC8,),
    "cp1251": (0xC9,),
    "cp1252": (0x03, 0x58, 0x59),
    "cp1253": (0xCB,),
    "cp1254": (0xCA,),
    "cp1255": (0x7D,),
    "cp1256": (0x7E,),
    "cp1257": (0xCC,),
    "mac_cyrillic": (0x96,),
    "mac_greek": (0x98,),
    "mac_latin2": (0x97,),
    "mac_roman": (0x04,),
}
"""The language drivers of each code page. 0x57 is absent: it means that of the writer's machine."""
_CODE_PAGES = {driver: page for page, drivers in _DRIVERS.items() for driver in drivers}
_DOUBLE_BYTE = ("cp932", "cp936", "cp949", "cp950")
_BINARY = {("I", 4): "<i4", ("B", 8): "<f8"}
_TRUTH = dict.fromkeys("TtYy", True) | dict.fromkeys("FfNn", False)


def is_dbf(data: bytes) -> bool:
    """Whether there is a version, a date and a first field as dBase writes them."""
    return (
        len(data) > 64
        and data[0] in (0x03, 0x30, 0x31, 0x32, 0x83, 0x8B, 0xF5)
        and data[2] <= 12
        and data[3] <= 31
        and data[43] in b"CNFLDIBMTY"
    )


def read_dbf(data: bytes, encoding: str | None, code_page: bytes, path: Path) -> pd.DataFrame:
    count, start, width = struct.unpack_from("<IHH", data, 4)
    encoding = encoding or _named(code_page) or _declared(data[29], data[start:])
    fields = []
    for at in range(32, start - 31, 32):
        if data[at] == 0x0D:
            break
        fields.append((data[at : at + 11].split(b"\0")[0], chr(data[at + 11]), data[at + 16]))
    raw.check_shape(count, len(fields), path)
    if start + count * width > len(data) or sum(size for *_, size in fields) >= width:
        raise InputError(f"{path} is damaged: it is a dBase table that is cut short.")
    records = np.frombuffer(data, np.uint8, count * width, start).reshape(count, width)
    if (deleted := records[:, 0] == ord("*")).any():
        warn(DataWarning, f"{path} marks {messages.rows(deleted)} as deleted, so left out.")
        records = records[~deleted]
    columns, offset = {}, 1
    for stored_name, kind, size in fields:
        name = raw.decode(stored_name, encoding, path)
        block = records[:, offset : (offset := offset + size)]
        if name in columns:
            raise InputError(f"{path} has several columns named {name!r}. Rename them.")
        if (kind, size) in _BINARY:
            columns[name] = np.frombuffer(block.tobytes(), _BINARY[kind, size]).copy()
        elif kind in "CNFLD":
            cells = [bytes(cell).replace(b"\0", b" ").replace(b"\n", b" ") for cell in block]
            texts = raw.decode(b"\n".join(cells), encoding, path).split("\n") if cells else []
            columns[name] = _typed([text.strip() for text in texts], kind)
        elif kind != "0":  # FoxPro's own bookkeeping.
            warn(
                DataWarning,
                f"The column {name!r} of {path} has dBase's type {kind}, and was left out. If you "
                "need it, save the table as CSV.",
            )
    return pd.DataFrame(columns)


def _declared(driver: int, records: bytes) -> str | None:
    """The language driver's code page. None is for UTF-8, which has no driver of its own.

    Programs write UTF-8 under any driver. Accented text in a single-byte page is hardly ever valid
    UTF-8, so text that is valid is taken as such.
    """
    page = _CODE_PAGES.get(driver)
    if page not in _DOUBLE_BYTE and not records.isascii():
        with suppress(UnicodeDecodeError):
            records.decode("utf-8")
            return None
    return page


def _named(code_page: bytes) -> str | None:
    """The encoding that a .cpg file names, as in 'UTF-8', 'ANSI 1252', 'OEM 850' or '88591'."""
    name = code_page.decode("ascii", "ignore").strip().upper()
    name = re.sub(r"^(?:ISO)?[ _-]?8859[ _-]?", "iso8859-", name)
    name = re.sub(r"^(?:ANSI|OEM|WINDOWS)?[ -]?(?=[0-9]+$)", "cp", name)
    try:
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        return None


def _typed(cells: list[str], kind: str) -> Any:
    if kind == "C":
        return np.array([cell or None for cell in cells], dtype=object)
    if kind == "D":
        return pd.to_datetime(
            [cell if cell.strip("0") else None for cell in cells], format="%Y%m%d"
        )
    if kind == "L":
        truth = pd.array([_TRUTH.get(cell) for cell in cells], dtype="boolean")
        return truth if truth.isna().any() else truth.astype(bool)
    cells = [cell.strip("*").replace(",", ".") for cell in cells]  # Stars fill a missing number.
    if all(cell.lstrip("-").isdecimal() for cell in cells if cell):
        return whole_numbers([int(cell) if cell else None for cell in cells])
    return np.array([cell or "nan" for cell in cells], dtype=float)
