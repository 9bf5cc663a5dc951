"""Neighbours from a file of any kind, including spdep's nb and listw as R saves them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.codes import locate
from pysae.inputs.files import raw
from pysae.inputs.files.headers import HeaderMissing
from pysae.inputs.files.r_shapes import is_sf_map
from pysae.inputs.files.reader import read_table
from pysae.inputs.map_files import is_map_file, read_map, read_r_map
from pysae.inputs.neighbours.matrix import Proximity, with_ids
from pysae.inputs.neighbours.tables import column_order, from_edges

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


def read_neighbours(path: Path, **reading: Any) -> Any:
    """What a file holds, in a form that `proximity` takes. `reading` is for `read_table`."""
    suffix = path.suffix.lower()
    if suffix in (".gal", ".gwt"):
        text = raw.decode(raw.read_bytes(path), reading.get("encoding"), path)
        return _gal(text, path) if suffix == ".gal" else _gwt(text, path)
    if is_map_file(path):
        return read_map(path)
    if suffix in (".rds", ".rda", ".rdata") and (saved := read_r_neighbours(path)) is not None:
        return saved
    if (graph := _inla_graph(path)) is not None:
        return graph
    headerless: dict[str, Any] = {**reading, "header": False}
    try:
        table = read_table(path, **reading)
    except HeaderMissing:
        return read_table(path, **headerless)
    if is_sf_map(table):
        return read_r_map(path, reading.get("sheet"), reading.get("encoding"))
    if reading.get("header") is None and _is_headed_by_a_pair(table, path):
        return read_table(path, **headerless)
    return table


def _is_headed_by_a_pair(table: pd.DataFrame, path: Path) -> bool:
    """Whether a list has no header, so that its first areas were taken for the columns' names."""
    rows, width = table.shape
    if not 2 <= width <= 5 or width in (rows, rows + 1):
        return False
    cells = table.astype(str).to_numpy()
    if list(table.columns[:2]) == ["0", "1"]:  # pandas heads unnamed columns so.
        pairs = set(map(tuple, cells[:, :2]))
        if "0" in cells[:, :2] and pairs.isdisjoint({("0", "1"), ("1", "0")}):
            warn(
                DataWarning,
                f"The first line of {path} was taken for a header, but could say that the areas 0 "
                "and 1 are neighbours. Start the file with a header such as area,neighbour.",
            )
        return ("1", "0") in pairs and ("0", "1") not in pairs
    return not set(cells.ravel()).isdisjoint(table.columns[:2])


def _inla_graph(path: Path) -> Proximity | None:
    """The count of areas, then each one's number, count and neighbours. None for other files."""
    data = raw.read_bytes(path).removeprefix(b"\xef\xbb\xbf")
    if not re.match(rb"\s*[0-9]+[ \t]*[\r\n]\s*[0-9]+\s+[0-9]", data):
        return None
    try:
        return _numbered_graph(_gal(data.decode("latin-1"), path))
    except (InputError, ValueError):
        if path.suffix.lower() not in (".adj", ".graph"):
            return None
    raise InputError(
        f"{path} is not a whole graph file of INLA. It needs the count of areas, then each area's "
        "number, count and neighbours, with the areas numbered from 0 or from 1."
    )


def _numbered_graph(lists: dict[str, list[str]]) -> Proximity:
    numbers = pd.Index(sorted(map(int, lists)))
    first, count = min(numbers), len(numbers)
    if first > 1 or not numbers.equals(pd.RangeIndex(first, first + count)):
        raise ValueError("The areas are not numbered in turn.")
    pairs = {(int(area), int(other)) for area, others in lists.items() for other in others}
    links = np.array([pair for pair in pairs if pair[0] != pair[1]], dtype=int).reshape(-1, 2)
    matrix = sparse.csr_array((np.ones(len(links)), tuple(links.T - first)), shape=(count, count))
    return Proximity(matrix, weighted=False, row_numbers=numbers)


def _gal(text: str, path: Path) -> dict[str, list[str]]:
    header, _, body = text.strip().partition("\n")
    words, neighbours, position = body.split(), {}, 0
    try:
        counts = header.split()
        count = int(counts[min(1, len(counts) - 1)])
        while position < len(words):
            stop = position + 2 + max(int(words[position + 1]), 0)
            neighbours[words[position]] = words[position + 2 : stop]
            position = stop
    except (ValueError, IndexError):
        count = -1
    if count != len(neighbours) or position != len(words):
        raise InputError(
            f"{path} is not a whole GAL file: reading stopped after {len(neighbours):,} areas. It "
            "needs a header with the count, then each area's code, count and neighbours."
        )
    return neighbours


def _gwt(text: str, path: Path) -> Proximity:
    """GeoDa writes distances in the third column, so only row-standardised values are weights."""
    lines = [line.split() for line in text.splitlines() if line.strip()]
    try:
        count = int(lines[0][min(1, len(lines[0]) - 1)])
        edges = pd.DataFrame([(start, end, float(value)) for start, end, value in lines[1:]])
        areas = pd.Index(pd.concat([edges[0], edges[1]]).unique())
    except (ValueError, LookupError):
        count, areas = -1, pd.Index([])
    if count < len(areas):
        raise InputError(
            f"{path} is not a whole GWT file. It needs a header with the count of areas, then a "
            "line for each pair with two codes and a number."
        )
    if areas.str.fullmatch(r"0|[1-9]\d*").all():
        for start in (0, 1):  # Record numbers go in their own order, whatever that of the lines.
            order = locate(pd.RangeIndex(start, start + len(areas)), areas)
            areas = areas[order] if (order >= 0).all() else areas
    if not np.allclose(edges.groupby(0)[2].sum(), 1, atol=1e-3):
        if edges[2].nunique() > 1:
            warn(
                DataWarning,
                f"The numbers in {path} may be distances, so only its pairs are used, as in R's "
                "read.gwt2nb. To use them as weights, pass the three columns as an edge list.",
            )
        edges = edges[[0, 1]]
    return replace(from_edges(edges, areas, directed=True), lists_islands=count == len(areas))
