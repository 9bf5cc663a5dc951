"""R's .rds and .RData files, read without R."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.files import r_frames, r_parser, r_shapes
from pysae.inputs.files.raw import read_bytes

MAGIC = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0")
_NUMBERS = {"REAL": float, "INT": np.int64, "LGL": bool, "CPLX": complex, "RAW": np.uint8}


def read_r_file(path: Path, data: bytes | None = None, encoding: str | None = None) -> Any:
    """The saved object as dicts, frames and arrays; for an .RData file, its objects by name.

    Code, environments and S4 objects come back as None, and are never evaluated. `encoding` is
    that of the strings which declare none.
    """
    data = read_bytes(path) if data is None else data
    try:
        "a".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"encoding={encoding!r} is not one that Python knows, such as 'cp1250'."
        ) from None
    try:
        parsed = _parsed(data)
        convert = _pairs if data.startswith(b"RD") else _value
        with r_parser.guesses() as guessed:
            saved = convert(parsed.object, encoding or parsed.extra.encoding or "utf-8")
    except Exception as error:  # The parser fails in many ways on a damaged file.
        raise InputError(
            f"{path} cannot be read as a file saved by R ({error}). If R can read it, save the "
            "table alone with saveRDS."
        ) from None
    if guessed:
        warn(
            DataWarning,
            f"{path} has text in an unknown encoding, so it was read as Windows-1252, which gives "
            f"{guessed[0][:40]!r}. If that is misspelt, convert it with R's iconv and save again.",
        )
    return saved


def _parsed(data: bytes) -> Any:
    from pysae.inputs.files import r_parser  # It imports rdata, which is slow to load.

    return r_parser.parse(data)


def _pairs(node: Any, encoding: str) -> dict[str, Any]:
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        if node.tag:
            tag = node.tag.referenced_object or node.tag
            pairs[_value(tag.value, encoding)] = _value(node.value[0], encoding)
        node = node.value[1]
    return pairs


def _value(node: Any, encoding: str) -> Any:
    kind = node.info.type.name
    if kind == "LIST":
        return _pairs(node, encoding) if node.tag else None
    if kind == "CHAR":
        return None if node.value is None else r_parser.decode(node.value, node.info.gp, encoding)
    if kind not in ("VEC", "STR", *_NUMBERS):
        return None
    attributes = _pairs(node.attributes, encoding)
    try:
        if "sfg" in attributes.get("class", ()):
            return _shape(node, attributes, encoding)
        if kind == "VEC":
            return _list(node.value, attributes, encoding)
        return r_frames.vector(_plain_values(node, encoding), attributes)
    except (ValueError, TypeError, LookupError, AttributeError):
        # R lets any object claim any class. One that belies it must not cost us the others.
        return None


def _shape(node: Any, attributes: dict[str, Any], encoding: str) -> r_shapes.Shape:
    """A geometry of sf, whose classes are such as XY, POLYGON and sfg."""
    if node.info.type.name == "VEC":
        contents = [_value(part, encoding) for part in node.value]
    else:
        contents = r_frames.vector(_plain_values(node, encoding), attributes)
    return r_shapes.Shape(attributes["class"][-2], contents)


def _plain_values(node: Any, encoding: str) -> Any:
    if node.info.type.name == "STR":
        return np.array([_value(item, encoding) for item in node.value], dtype=object)
    if np.ma.is_masked(node.value):
        return node.value.astype(float).filled(np.nan)
    return np.asarray(node.value, dtype=_NUMBERS[node.info.type.name])


def _list(nodes: list[Any], attributes: dict[str, Any], encoding: str) -> Any:
    classes = attributes.get("class", ())
    if "data.frame" in classes:
        columns = [_column(node, encoding) for node in nodes]
        names = attributes.get("names", [f"V{j + 1}" for j in range(len(nodes))])
        frame = r_frames.data_frame(names, columns, attributes.get("row.names"))
        if "sf" in classes and "sf_column" in attributes:
            frame.attrs[r_shapes.SHAPES] = next(iter(attributes["sf_column"]))
        return frame
    items = [_value(node, encoding) for node in nodes]
    if "sfc" in classes:
        return r_shapes.with_crs(items, attributes.get("crs"))
    if "names" not in attributes:
        return items
    names = r_frames.unique_names(list(attributes["names"]))
    fields = dict(zip(names, items, strict=True))
    return r_frames.clock_times(fields) if "POSIXlt" in classes else fields


def _column(node: Any, encoding: str) -> Any:
    """The values of a data frame's column. A logical one stays boolean if some are missing."""
    values = _value(node, encoding)
    is_logical = node.info.type.name == "LGL" and isinstance(values, np.ndarray | pd.Series)
    if is_logical and 0 < np.isnan(values).sum() < len(values):
        return pd.array(np.asarray(values), dtype="boolean")
    return values


def r_table(saved: Any, name: str | None, path: Path) -> pd.DataFrame:
    """The frame or matrix in a saved object, or the named one among several."""
    objects = saved if isinstance(saved, dict) else {name or "": saved}
    tables = {
        key: item
        for key, item in objects.items()
        if isinstance(item, pd.DataFrame | r_frames.Matrix)
    }
    if name is not None and name not in tables:
        raise InputError(
            f"{path} has no table {name!r}. {messages.suggestion(name, list(tables), 'tables')}"
        )
    if name is None and len(tables) != 1:
        found = (
            f"the tables {messages.listing(tables)}. Choose one with sheet="
            if tables
            else "no data frame or matrix"
        )
        raise InputError(f"{path} holds {found}.")
    table = tables[name] if name else next(iter(tables.values()))
    frame = table if isinstance(table, pd.DataFrame) else r_frames.matrix_frame(table)
    for note in frame.attrs.pop(r_frames.NOTES, ()):
        warn(DataWarning, f"{path}: {note}")
    return frame
