"""An elimination order that keeps a factorisation sparse, in dense blocks that suit NumPy.

The order is by minimum degree. For a map with D areas the work then grows about as D^1.5, and the
memory as D log D. Nodes are merged into fronts, and fronts into stacks, wherever the zeros that
this stores cost less than handling them apart. Costs are in rough microseconds.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pysae.engine.linalg import Array

_FRONT_OVERHEAD = 10.0
_STACK_OVERHEAD = 30.0
_STACK_COST = 3000.0
"""A stack that costs more would not stay in the processor's cache."""
_WIDTH = 16


@dataclass(frozen=True)
class Front:
    pivots: Array
    """Nodes that are eliminated together."""
    boundary: Array
    """The later nodes that they touch by then."""


def elimination_stacks(pattern: sparse.csr_array, width: int = _WIDTH) -> list[list[Front]]:
    """The fronts of a symmetric pattern, in stacks that each depend only on earlier stacks.

    A front has at most `width` pivots, and one more for every two nodes of its boundary.
    """
    order, parents, reaches = _elimination_tree(pattern)
    owners = _merged(parents.tolist(), reaches.tolist(), width)
    order = order[np.argsort(owners, kind="stable")]
    widths = np.unique(owners, return_counts=True)[1]
    return [stack for level in _levels(pattern, order, widths) for stack in _stacked(level)]


def _elimination_tree(pattern: sparse.csr_array) -> tuple[Array, Array, Array]:
    """The order; and for each step, the first later step that it touches, and how many it does.

    SciPy orders by minimum degree only inside a factorisation, so the graph's Laplacian is
    factorised: no entry of its factor cancels or dies away.
    """
    size = pattern.shape[0]
    links = sparse.csc_matrix(
        (-np.ones(pattern.nnz), pattern.indices, pattern.indptr), (size, size)
    )
    laplacian = sparse.csc_matrix(links + sparse.diags(np.diff(pattern.indptr) + 1e-6))
    factor = splu(laplacian, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    lower = factor.L
    reaches = np.diff(lower.indptr) - 1
    columns = np.repeat(np.arange(size, dtype=np.int32), reaches + 1)
    below = np.where(lower.indices > columns, lower.indices, size)
    parents = np.minimum.reduceat(below, lower.indptr[:-1])
    # Parts of the map that do not touch are chained, so that islands can share a front.
    roots = np.flatnonzero(reaches == 0)
    parents[roots[:-1]] = roots[1:]
    return np.argsort(factor.perm_c), parents, reaches


def _merged(parents: list[int], reaches: list[int], narrow: int) -> Array:
    """For each step, the last step of its front."""
    size = len(parents)
    widths, owners = [1] * size, list(range(size))
    children: list[list[int]] = [[] for _ in range(size + 1)]
    for step, reach in enumerate(reaches):
        # The child that touches most of the same nodes adds the fewest zeros.
        for child in sorted(children[step], key=reaches.__getitem__, reverse=True):
            width = widths[step] + widths[child]
            apart = _cost(widths[step], reach) + _cost(widths[child], reaches[child])
            # One more pivot always looks cheap, so a chain of them is cut by its width.
            if width <= narrow + reach // 2 and _cost(width, reach) < apart + _FRONT_OVERHEAD:
                widths[step] = width
                owners[child] = step
        children[parents[step]].append(step)
    for step in reversed(range(size)):
        owners[step] = owners[owners[step]]
    return np.array(owners)


def _levels(pattern: sparse.csr_array, order: Array, widths: Array) -> list[list[Front]]:
    """The fronts of these widths along the order, grouped by how many generations lie below."""
    rows = pattern[order]
    neighbours, owners = np.argsort(order)[rows.indices], np.arange(widths.size).repeat(widths)
    inherited: list[list[Array]] = [[] for _ in widths]
    heights = [0] * widths.size
    levels: dict[int, list[Front]] = {}
    for i, (stop, width) in enumerate(zip(widths.cumsum(), widths, strict=True)):
        # A front touches its pivots' neighbours, and all that its children left behind.
        own = neighbours[rows.indptr[stop - width] : rows.indptr[stop]]
        touched = np.concatenate([own, *inherited[i]])
        boundary = np.unique(touched[touched >= stop])
        if boundary.size:
            parent = owners[boundary[0]]
            inherited[parent].append(boundary)
            heights[parent] = max(heights[parent], heights[i] + 1)
        levels.setdefault(heights[i], []).append(Front(order[stop - width : stop], order[boundary]))
    return [levels[height] for height in sorted(levels)]


def _stacked(fronts: list[Front]) -> list[list[Front]]:
    """From the dearest front down, each joins the stack that it pads least, or starts another."""
    stacks: list[list[Front]] = []
    open_shapes: dict[int, tuple[int, int]] = {}
    for front in sorted(fronts, key=lambda f: _cost(f.pivots.size, f.boundary.size), reverse=True):
        own = front.pivots.size, front.boundary.size
        chosen, shape, least = len(stacks), own, _cost(*own) + _STACK_OVERHEAD
        for i, (width, reach) in open_shapes.items():
            padded, count = (max(width, own[0]), max(reach, own[1])), len(stacks[i])
            added = (count + 1) * _cost(*padded) - count * _cost(width, reach)
            if added < least:
                chosen, shape, least = i, padded, added
        if chosen == len(stacks):
            stacks.append([])
        stacks[chosen].append(front)
        open_shapes[chosen] = shape
        if len(stacks[chosen]) * _cost(*shape) > _STACK_COST:
            del open_shapes[chosen]
    return stacks


def _cost(width: int, reach: int) -> float:
    """The products, inverses and moves that one step of Fisher scoring spends on a front."""
    products = width * (8 * width**2 + 14 * width * reach + 14 * reach**2)
    return products / 20_000 + 0.05 * width**2 + 0.015 * width * reach + 0.02 * reach**2
