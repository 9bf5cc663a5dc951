"""A file's bytes and text, within the size limit."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import limits

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**24
_LITTER = re.compile(
    r"\._.*|\.DS_Store|__MACOSX|Icon\r|desktop\.ini|(eh)?thumbs\.db|~\$.*|\$RECYCLE\.BIN|@eaDir"
    r"|.*[:\uf03a]Zone\.Identifier",
    re.IGNORECASE,
)


def is_litter(name: str) -> bool:
    """Whether a file manager or an office program left this file, or a folder on its path."""
    return any(_LITTER.fullmatch(part) for part in re.split(r"[/\\]", name))


def check_size(size: int, path: Path, state: str = "is") -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{path} {state} over the limit of {limits.FILE_BYTES / 2**20:,.0f} MB for a table. "
            "Give a census to ebBHF as Parquet, which is read in parts."
        )


def check_shape(rows: int, columns: int, path: Path) -> None:
    if columns > limits.TABLE_COLUMNS or rows * columns > limits.TABLE_CELLS:
        raise InputError(
            f"{path} has at least {rows:,} rows and {columns:,} columns, past the limits of "
            f"{limits.TABLE_COLUMNS:,} columns and {limits.TABLE_CELLS:,} cells."
        )


def check_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(
            f"{path} is a folder, not a file." if path.is_dir() else f"There is no file {path}."
        )
    check_size(path.stat().st_size, path)


def read_bytes(path: Path) -> bytes:
    """The contents, unpacked if they are in gzip, bzip2 or xz."""
    check_file(path)
    data = path.read_bytes()
    return decompressed(data, path) if is_compressed(data) else data


def is_compressed(data: bytes) -> bool:
    return data.startswith(tuple(_PACKERS))


def decompressed(data: bytes, path: Path) -> bytes:
    opener = next(opener for magic, opener in _PACKERS.items() if data.startswith(magic))
    try:
        # Measure first, so that a file that unpacks without end is refused in little memory.
        with opener(io.BytesIO(data)) as file:
            size = 0
            while chunk := file.read(_CHUNK):
                check_size(size := size + len(chunk), path, "unpacks to")
        with opener(io.BytesIO(data)) as file:
            return file.read()
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path} is damaged and cannot be unpacked ({error}).") from None


def decode(data: bytes, encoding: str | None, path: Path) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if not (marked or encoding) and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"encoding={encoding!r} is not one that Python knows, such as 'cp1250'."
        ) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if marked or encoding:
            raise InputError(
                f"{path} is not valid {marked or encoding} in line {line}. Check encoding=."
            ) from None
        text = _western(data, line, path)
    if "\0" in text:
        raise InputError(f"{path} holds binary data, and is in no format that read_table knows.")
    return text.lstrip("\ufeff")


def _western(data: bytes, line: int, path: Path) -> str:
    """Nothing in a file names its code page, so the usual one is tried, and never silently."""
    text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        return text
    if re.search("\ufffd|[\x80-\uffff]{4}", text):
        raise InputError(
            f"{path} is neither UTF-8 (see line {line}) nor Western European text. Name its code "
            "page with encoding=, such as 'cp1250', 'cp1251' or 'shift_jis'."
        )
    example = re.search(r"[A-Za-z]{0,20}[\x80-\uffff]\w{0,20}", text)
    warn(
        DataWarning,
        f"{path} is not UTF-8, so it was read as Windows-1252, which gives "
        f"{example and example[0]!r}. If that is misspelt, name the code page with encoding=.",
    )
    return text
