"""Neighbours from a file of any kind."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs.codes import locate
from pysae.inputs.files import raw
from pysae.inputs.files.headers import HeaderMissing
from pysae.inputs.files.r_shapes import is_sf_map
from pysae.inputs.files.reader import read_table
from pysae.inputs.map_files import is_map_file, read_map, read_r_map
from pysae.inputs.neighbours.matrix import Proximity
from pysae.inputs.neighbours.r_objects import read_r_neighbours
from pysae.inputs.neighbours.tables import from_edges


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
