"""Neighbours as R saves them: spdep's nb and listw, and the matrices of the Matrix package."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.errors import InputError
from pysae.inputs import messages
from pysae.inputs.files import raw
from pysae.inputs.neighbours.matrix import Proximity, with_ids
from pysae.inputs.neighbours.tables import column_order

_MATRIX_CLASS = re.compile(r"[dlni](?P<shape>[gst])(?P<storage>[CRT]|e|y|r)Matrix")
_ROW_NUMBERS_START = (0, 1)
"""sp numbers a map's rows from 0, and sf from 1."""


def read_r_neighbours(path: Path) -> Proximity | None:
    """The one nb, listw or Matrix in a file, or None if it holds none."""
    from pysae.inputs.files import r_parser  # It imports rdata, which is slow to load.

    data = raw.read_bytes(path)
    try:
        root = r_parser.parse(data).object
        objects = _pairs(root) if root.info.type.name == "LIST" else {"": root}
        found = {name: near for name, node in objects.items() if (near := _neighbours(node))}
    except Exception as error:  # The parser fails in many ways on a damaged file.
        raise InputError(f"{path} cannot be read as neighbours saved by R ({error}).") from None
    if len(found) > 1:
        raise InputError(
            f"{path} holds the neighbours {messages.listing(found)}. Save the one to use in a "
            "file of its own, with saveRDS."
        )
    return next(iter(found.values()), None)


def _pairs(node: Any) -> dict[str, Any]:
    """The parser's nodes in a list of attributes or of saved objects, by name."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST" and node.tag is not None:
        tag = node.tag.referenced_object or node.tag
        pairs[_text(tag.value)] = node.value[0]
        node = node.value[1]
    return pairs


def _text(node: Any) -> str:
    try:
        return str(node.value.decode("cp1252" if node.info.gp & 4 else "utf-8"))
    except UnicodeDecodeError:
        return str(node.value.decode("latin-1"))


def _vector(node: Any) -> Any:
    """The values of a vector, which are none for NULL."""
    kind = None if node is None else node.info.type.name
    if kind == "STR":
        return [None if item.value is None else _text(item) for item in node.value]
    if kind not in ("INT", "REAL", "LGL"):
        return []
    values = node.value
    if levels := _vector(_pairs(node.attributes).get("levels")):
        return [levels[code - 1] for code in values]
    return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)


def _neighbours(node: Any) -> Proximity | None:
    attributes = _pairs(node.attributes)
    classes = _vector(attributes.get("class"))
    if "listw" in classes:
        fields = dict(zip(_vector(attributes["names"]), node.value, strict=True))
        return _from_lists(fields["neighbours"], fields["weights"])
    if "nb" in classes:
        return _from_lists(node, None)
    if classes and (kind := _MATRIX_CLASS.fullmatch(classes[0])):
        return _from_slots(attributes, kind["shape"], kind["storage"])
    return None


def _from_lists(nb: Any, weights: Any) -> Proximity:
    """An nb lists positions from 1, and a lone 0 for an island."""
    lists = [[int(j) - 1 for j in _vector(item) if j > 0] for item in nb.value]
    starts = np.repeat(np.arange(len(lists)), [len(others) for others in lists])
    ends = np.array([j for others in lists for j in others], dtype=int)
    values = (
        np.ones(len(ends))
        if weights is None
        else np.concatenate([_vector(item) for item in weights.value])
    )
    matrix = sparse.csr_array((values, (starts, ends)), shape=(len(lists),) * 2)
    near = Proximity(matrix, weighted=weights is not None)
    ids = _vector(_pairs(nb.attributes).get("region.id"))
    return with_ids(
        near, pd.Index(ids if len(ids) else range(1, len(lists) + 1)), _ROW_NUMBERS_START
    )


def _from_slots(slots: dict[str, Any], shape: str, storage: str) -> Proximity:
    size = tuple(_vector(slots["Dim"]))
    i, j, p = (np.asarray(_vector(slots.get(name)), dtype=int) for name in "ijp")
    x = np.asarray(_vector(slots["x"]), float) if "x" in slots else np.ones(max(len(i), len(j)))
    if storage == "C":
        j = np.repeat(np.arange(size[1]), np.diff(p))
    elif storage == "R":
        i = np.repeat(np.arange(size[0]), np.diff(p))
    elif storage != "T":
        j, i = np.divmod(np.arange(len(x)), size[0])
    if shape != "g":  # A symmetric or triangular matrix keeps one triangle.
        kept = i <= j if _vector(slots["uplo"]) == ["U"] else i >= j
        i, j, x = i[kept], j[kept], x[kept]
    matrix = sparse.csr_array((x, (i, j)), shape=size)
    if shape == "s":
        matrix = matrix + sparse.csr_array((x * (i != j), (j, i)), shape=size)
    rows, columns = (pd.Index(_vector(side)) for side in slots["Dimnames"].value)
    near = Proximity(matrix)
    if len(rows) and len(columns):
        near = replace(near, matrix=matrix[:, column_order(rows, columns)])
    ids = rows if len(rows) else columns
    return with_ids(near, ids, _ROW_NUMBERS_START) if len(ids) else near
