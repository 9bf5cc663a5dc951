"""R's .rds and .RData files, read without R."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.inputs import messages
from pysae.inputs.files.raw import read_bytes

MAGIC = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0")
_EMPTY_MARKS = (250, 252)
"""R's base namespace and its unbound value."""


def read_r_file(path: Path, data: bytes | None = None) -> Any:
    """The saved object as dicts, frames and arrays; for an .RData file, its objects by name.

    Code, environments and S4 objects come back as None, and are never evaluated.
    """
    data = read_bytes(path) if data is None else data
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata warns about each class that it does not know.
            parsed = _parsed(data)
            return _value(parsed.object, parsed.extra.encoding or "utf-8")
    except Exception as error:  # The parser fails in many ways on a damaged file.
        raise InputError(f"{path} cannot be read as a file saved by R ({error}).") from None


def _parsed(data: bytes) -> Any:
    from rdata.parser import _parser, _xdr, parse_data

    class Parser(_xdr.ParserXDR):
        """Two repairs, without which rdata fails on every result that holds an lme4 fit.

        A constant within compiled code is stored as any other object is, and the marks that
        rdata does not know are read as NULL.
        """

        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            if info_int and _parser.RObjectType(info_int) in _parser.BYTECODE_SPECIAL_SET:
                return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
            start = self.file.tell()
            if self.parse_int() in _EMPTY_MARKS:
                return _parser.RObject(_parser.parse_r_object_info(254), None, None)
            self.file.seek(start)
            return super().parse_R_object(reference_list)

    is_workspace = data.startswith(b"RD")
    body = memoryview(data)[5:] if is_workspace else memoryview(data)
    if body[:2] == b"X\n":
        compact = _parser.DEFAULT_ALTREP_MAP
        return Parser(body[2:], expand_altrep=True, altrep_constructor_dict=compact).parse_all()
    return parse_data(data, extension=".rda" if is_workspace else ".rds")


def _pairs(node: Any, encoding: str) -> dict[str, Any]:
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        tag = node.tag.referenced_object or node.tag
        pairs[_value(tag.value, encoding)] = _value(node.value[0], encoding)
        node = node.value[1]
    return pairs


def _value(node: Any, encoding: str) -> Any:
    kind = node.info.type.name
    if kind == "LIST":
        return _pairs(node, encoding) if node.tag else None
    if kind == "CHAR":
        marked = "latin-1" if node.info.gp & 4 else "utf-8" if node.info.gp & 8 else encoding
        return None if node.value is None else node.value.decode(marked)
    if kind not in ("VEC", "STR", "REAL", "INT", "LGL"):
        return None
    attributes = _pairs(node.attributes, encoding)
    if kind == "VEC":
        return _list([_value(item, encoding) for item in node.value], attributes)
    if kind == "STR":
        values: Any = np.array([_value(item, encoding) for item in node.value], dtype=object)
    elif np.ma.is_masked(node.value):
        values = node.value.astype(float).filled(np.nan)
    else:
        values = np.asarray(node.value, dtype={"REAL": float, "INT": np.int64, "LGL": bool}[kind])
    return _vector(values, attributes)


def _vector(values: Any, attributes: dict[str, Any]) -> Any:
    if "levels" in attributes:
        codes = np.nan_to_num(values).astype(int) - 1
        return pd.Categorical.from_codes(
            codes, list(attributes["levels"]), "ordered" in attributes.get("class", ())
        )
    if len(attributes.get("dim", ())) == 2:
        values = values.reshape(tuple(attributes["dim"]), order="F")
        sides = attributes.get("dimnames") or [None, None]
        return _Matrix(values, *(sides.values() if isinstance(sides, dict) else sides))
    return pd.Series(values, attributes["names"]) if "names" in attributes else values


class _Matrix:
    def __init__(self, values: Any, rows: Any, columns: Any) -> None:
        self.values, self.rows, self.columns = values, rows, columns

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.values, dtype=dtype)


def _list(items: list[Any], attributes: dict[str, Any]) -> Any:
    if "names" not in attributes:
        return items
    fields = dict(zip(attributes["names"], items, strict=True))
    if "data.frame" not in attributes.get("class", ()):
        return fields
    columns: dict[str, Any] = {}
    for name, item in fields.items():
        if isinstance(item, _Matrix):
            width = item.values.shape[1]
            columns |= {
                name if width == 1 else f"{name}{j + 1}": item.values[:, j] for j in range(width)
            }
        else:
            columns[name] = item.array if isinstance(item, pd.Series) else item
    rows = attributes.get("row.names")
    return pd.DataFrame(columns, rows if rows is not None and rows.dtype == object else None)


def r_table(saved: Any, name: str | None, path: Path) -> pd.DataFrame:
    """The frame or matrix in a saved object, or the named one among several."""
    objects = saved if isinstance(saved, dict) else {name or "": saved}
    tables = {
        key: item for key, item in objects.items() if isinstance(item, pd.DataFrame | _Matrix)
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
    return (
        table
        if isinstance(table, pd.DataFrame)
        else pd.DataFrame(table.values, table.rows, table.columns)
    )
