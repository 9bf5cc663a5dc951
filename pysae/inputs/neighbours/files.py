"""Neighbours from a file of any kind."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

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
    try:
        table = read_table(path, **reading)
    except HeaderMissing:
        return read_table(path, header=False, **reading)
    if is_sf_map(table):
        return read_r_map(path, reading.get("sheet"), reading.get("encoding"))
    return table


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
