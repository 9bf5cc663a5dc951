"""The areas of a map that touch."""

from typing import Any

import numpy as np
from scipy import sparse

from pysae.inputs.map_codes import map_table
from pysae.inputs.neighbours.matrix import Proximity
from pysae.inputs.neighbours.tables import is_automatic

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
