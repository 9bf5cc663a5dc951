"""Reading smooth functions at many nearby points from their values at a few of them."""

import itertools
from collections.abc import Callable

import numpy as np

from pysae.engine.linalg import Array


def interpolated(
    function: Callable[[Array], Array], points: Array, tolerance: float, price: float
) -> Array:
    """Row d of function(points[d]) for each of (D, k) points, or NaN where that is not reached.

    `function` gives (D, m) values, or (1, m) for all rows. Newton's interpolation goes up a degree
    at a time, until the estimated errors are within the tolerance or it is cheaper to leave the
    remaining rows to the caller, who can do `price` of them for the cost of one call.
    """
    offsets = points - np.median(points, axis=0)
    reach = np.abs(offsets).max(0)
    offsets = offsets / np.where(reach > 0, reach, 1.0)
    centre = int(np.square(offsets).sum(1).argmin())
    nodes, shapes = [centre], [np.ones(len(points))]
    coefficients = [function(points[centre])]
    values = shapes[0][:, None] * coefficients[0]
    last = errors = np.full(len(points), np.inf)
    for degree in itertools.count(1):
        known = len(nodes)
        _add_degree(offsets, degree, nodes, shapes)
        if len(nodes) == known:  # The nodes are all the distinct points.
            return values
        missed = ~(errors <= tolerance)
        if (missed & np.isfinite(values).all(1)).sum() <= price * (len(nodes) - known):
            break
        added = np.zeros(len(points))
        for node, shape in zip(nodes[known:], shapes[known:], strict=True):
            so_far = sum(s[node] * c for s, c in zip(shapes, coefficients, strict=False))
            coefficients.append(function(points[node]) - so_far)
            term = shape[:, None] * coefficients[-1]
            values, added = values + term, added + np.abs(term).max(1)
        # The degrees' contributions fall geometrically, and the next one is about the error.
        decay = 1.0 if degree == 1 else min(1.0, _largest(added) / _largest(last))
        last, errors = added, added * decay
    values[missed] = np.nan
    return values


def _largest(values: Array) -> float:
    return float(values.max(where=np.isfinite(values), initial=np.finfo(float).tiny))


def _add_degree(offsets: Array, degree: int, nodes: list[int], shapes: list[Array]) -> None:
    """For each monomial, a polynomial that is 0 at the nodes so far, and a node where it is 1.

    That is the point where it is largest (a Leja point), which keeps the interpolation stable.
    """
    for factors in itertools.combinations_with_replacement(range(offsets.shape[1]), degree):
        shape = offsets[:, factors].prod(1)
        for node, earlier in zip(nodes, shapes, strict=True):
            shape = shape - shape[node] * earlier
        peak = int(np.abs(shape).argmax())
        if abs(shape[peak]) > 1e-11:
            nodes.append(peak)
            shapes.append(shape / shape[peak])
