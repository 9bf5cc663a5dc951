"""Neighbours held in a table: a square matrix, a list of pairs, or a map whose areas touch."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.codes import Codes, locate
from pysae.inputs.map_codes import map_table
from pysae.inputs.neighbours.matrix import Proximity

_AUTOMATIC_NAME = re.compile(r"(?:V|X|column_)\d+")


def is_edge_list(frame: pd.DataFrame) -> bool:
    rows, width = frame.shape
    if rows != width:
        return width in (2, 3)
    # A tiny square table is a matrix when it is numeric, with zeros on its diagonal.
    return width in (2, 3) and any(value != 0 for value in np.diag(frame.to_numpy(dtype=object)))


def without_names(frame: pd.DataFrame) -> pd.DataFrame:
    """The pairs of codes in a list that also names both areas. Any other table is left as it is.

    In the Census Bureau's county adjacency files, a row without a first area continues the one
    above, and a row without a second is an island.
    """
    if frame.shape[1] not in (4, 5):
        return frame
    columns = [frame.iloc[:, i] for i in range(4)]
    codes = [column for column in columns if _holds_codes(column)]
    names = [column for column in columns if _holds_names(column)]
    if len(codes) != 2 or len(names) != 2:
        return frame
    if frame.shape[1] == 5:
        warn(
            DataWarning,
            f"The column {frame.columns[4]!r} of the list of neighbours was not used. To weight "
            "by it, pass only the two columns of codes and that one.",
        )
    area, other = (_code_values(column) for column in codes)
    area = area.where(names[0].notna() | area.notna(), area.ffill())
    other = other.where(names[1].notna() | other.notna(), area)
    return pd.DataFrame({"area": area, "neighbour": other}).infer_objects()


def _code_values(column: pd.Series) -> pd.Series:
    """Whole numbers that gaps made floats are whole again."""
    is_whole = column.dtype.kind == "f" and (column.dropna() % 1 == 0).all()
    return column.astype("Int64") if is_whole else column


def _holds_codes(column: pd.Series) -> bool:
    values = _code_values(column).dropna().astype(str)
    return bool(len(values) and values.str.fullmatch(r"[\w-]*\d[\w-]*|[A-Z]{2,3}").all())


def _holds_names(column: pd.Series) -> bool:
    has_letters = column.dropna().astype(str).str.contains(r"[^\W\d]{2}").any()
    return bool(column.dtype.kind == "O" and has_letters and not _holds_codes(column))


def from_square(frame: pd.DataFrame) -> Proximity:
    if frame.shape[1] == len(frame) + 1 and frame.iloc[:, 0].is_unique:
        first = frame.iloc[:, 0]
        if first.dtype.kind not in "f" or (locate(pd.Index(first), frame.columns[1:]) >= 0).all():
            frame = frame.iloc[:, 1:].set_axis(pd.Index(first))
    sides = [None if is_automatic(side) else side for side in (frame.index, frame.columns)]
    if sides[0] is not None and sides[1] is not None:
        frame = frame.iloc[:, column_order(frame.index, frame.columns)]
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "proxmat must hold numbers, with any labels in its first column."
        ) from None
    labels = sides[1] if sides[0] is None else sides[0]
    one_sided = (sides[0] is None) != (sides[1] is None)
    if one_sided and len(values) == values.shape[1] and np.diag(values).any():
        warn(
            DataWarning,
            "proxmat is labelled on one side only, and makes areas their own neighbours. If its "
            "rows or columns were reordered alone, give it the codes on both sides first.",
        )
    return Proximity(sparse.csr_array(values), labels)


def column_order(rows: pd.Index, columns: pd.Index) -> Array:
    """The columns of a square matrix in the order of its rows, if both name the same areas."""
    if len(rows) == len(columns) and columns.is_unique:
        # R's read.csv puts an X before a name that starts with a digit.
        bare = pd.Index([re.sub(r"^X(?=\d)", "", str(name)) for name in columns])
        for names in (
            (columns,) if is_automatic(columns) or bare.has_duplicates else (columns, bare)
        ):
            if ((positions := locate(rows, names)) >= 0).all():
                return positions
    return np.arange(len(columns))


def is_automatic(labels: pd.Index) -> bool:
    if labels.equals(pd.RangeIndex(len(labels))):
        return True
    numbered = [
        str(label).lstrip("VXcolumn_") for label in labels if _AUTOMATIC_NAME.fullmatch(str(label))
    ]
    return any(numbered == [str(i + start) for i in range(len(labels))] for start in (0, 1))


def from_edges(edges: pd.DataFrame, labels: pd.Index | None, directed: bool = False) -> Proximity:
    ends = pd.Index(pd.concat([edges.iloc[:, 0], edges.iloc[:, 1]]))
    if ends.hasnans:
        gaps = edges.iloc[:, :2].isna().any(axis=1).to_numpy()
        raise InputError(f"The edge list lacks a code in {messages.rows(gaps, edges.index)}.")
    areas = Codes.of(ends).labels if labels is None else labels
    if areas.has_duplicates:
        raise InputError(f"labels has duplicates: {messages.listing(areas[areas.duplicated()])}.")
    positions = locate(ends, areas)
    if (positions < 0).any():
        unknown = messages.listing(ends[positions < 0].unique())
        raise InputError(f"The neighbours name {unknown}, which the list of areas lacks.")
    weights = (
        pd.to_numeric(edges.iloc[:, 2], errors="coerce")
        if edges.shape[1] == 3
        else np.ones(len(edges))
    )
    start, end = positions.reshape(2, -1)
    links = pd.DataFrame(
        {"start": start, "end": end, "weight": np.asarray(weights, dtype=float)}
    ).drop_duplicates()
    if (twice := links.duplicated(["start", "end"])).any():
        pairs = zip(areas[links.start[twice]], areas[links.end[twice]], strict=True)
        raise InputError(f"The edge list gives two weights for {messages.listing(pairs)}.")
    if edges.shape[1] == 2:
        links = links[links.start != links.end]
    matrix = sparse.csr_array((links.weight, (links.start, links.end)), shape=(len(areas),) * 2)
    if not directed and not matrix.multiply(matrix.T).count_nonzero():
        matrix = matrix + matrix.T
    return Proximity(matrix, areas, lists_islands=labels is not None, weighted=edges.shape[1] == 3)


_SNAP = float(np.sqrt(np.finfo(float).eps))
"""Borders this close are one border. It is the default `snap` of spdep's poly2nb."""
_RELATIVE_SNAP = 1e-13
"""The rounding error of large coordinates, such as metres, is a share of their size."""


def touching(areas: Any) -> Proximity:
    """Neighbours share at least a point of their borders, but for rounding error."""
    start, end = _pairs(areas)
    matrix = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(len(areas),) * 2)
    index = areas.index
    labels = None if is_automatic(index) or index.has_duplicates else index
    return Proximity(matrix + matrix.T, labels, weighted=False, map_columns=map_table(areas))


def _pairs(areas: Any) -> tuple[Any, Any]:
    """The positions of each pair of neighbours, once.

    Distances are slow, so they are measured only between areas whose bounding boxes are close and
    that do not intersect.
    """
    import shapely

    shapes = np.asarray(areas.geometry.array)
    bounds = shapely.bounds(shapes)
    snap = max(_SNAP, _RELATIVE_SNAP * np.abs(bounds[np.isfinite(bounds)]).max(initial=0))
    boxes = shapely.box(*(bounds + snap * np.array([-1, -1, 1, 1])).T)
    start, end = areas.sindex.query(boxes)
    start, end = start[start < end], end[start < end]
    first, second = areas.sindex.query(shapes, predicate="intersects")
    near = np.isin(start * len(shapes) + end, first * len(shapes) + second)
    near[~near] = shapely.dwithin(shapes[start[~near]], shapes[end[~near]], snap)
    return start[near], end[near]
