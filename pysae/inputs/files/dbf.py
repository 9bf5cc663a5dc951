"""dBase tables, such as the one that comes with a shapefile."""

import codecs
import struct
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.files import raw
from pysae.inputs.files.cells import whole_numbers

_CODE_PAGES = {
    0x01: "cp437", 0x02: "cp850", 0x03: "cp1252", 0x13: "cp932", 0x26: "cp866", 0x4D: "cp936",
    0x4E: "cp949", 0x4F: "cp950", 0x64: "cp852", 0x65: "cp866", 0xC8: "cp1250", 0xC9: "cp1251",
    0xCA: "cp1254", 0xCB: "cp1253",
}  # fmt: skip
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
    encoding = encoding or _named(code_page) or _CODE_PAGES.get(data[29])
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


def _named(code_page: bytes) -> str | None:
    """The encoding that a .cpg file names, as in 'UTF-8', 'ANSI 1252' or '88591'."""
    name = code_page.decode("ascii", "ignore").strip().removeprefix("ANSI ")
    try:
        return codecs.lookup(f"iso8859-{name[4:]}" if name.startswith("8859") else name).name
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
