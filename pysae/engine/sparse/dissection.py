"""Nested dissection: an elimination order that keeps a factorisation sparse.

A separator cuts the graph in two, each half is cut again, and separators are eliminated after
their halves. For a map with D areas the work grows as D^1.5 and the memory as D log D. A small or
dense graph is not cut, which makes the factorisation an ordinary dense one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError

LEAF_SIZE = 64
_DEEPEST = 400
"""Links at random leave only cuts that peel off a node or two. This many in a row are enough."""
DENSE_AREAS = 12_000
"""The most areas in one dense block. A fit holds about twelve such matrices, of 1.2 GB each."""


@dataclass(frozen=True)
class Front:
    """A dense block: the nodes eliminated together, then the later nodes that they touch."""

    pivots: slice
    """Positions in the elimination order."""
    boundary: Array
    children: tuple[tuple[int, Array], ...]
    """Each child front, with the places of its boundary within this block."""
    entries: slice
    """This block's part of the tree's list of matrix entries."""
    places: Array
    """Where those entries go in the flattened block."""

    @cached_property
    def width(self) -> int:
        return self.pivots.stop - self.pivots.start

    @cached_property
    def size(self) -> int:
        return self.width + self.boundary.size

    @cached_property
    def squares(self) -> list[tuple[int, Array]]:
        """Each child front, with where its boundary's square lies in the flattened block."""
        compact = np.min_scalar_type(self.size**2)
        return [
            (child, (places[:, None] * self.size + places).astype(compact))
            for child, places in self.children
        ]


class Tree:
    """The fronts of a symmetric pattern, children before their parents."""

    def __init__(self, pattern: sparse.csr_array, leaf_size: int = LEAF_SIZE) -> None:
        size = pattern.shape[0]
        parts: list[tuple[Array, list[int]]] = []
        # The graph routines of SciPy 1.11 misread 64-bit indices.
        structure = (pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32))
        graph = sparse.csr_array((pattern.data, *structure), pattern.shape)
        _dissect(graph, np.arange(size), leaf_size, parts)
        self.order = np.concatenate([nodes for nodes, _ in parts])
        self.rank = np.argsort(self.order)
        permuted = pattern[self.order][:, self.order]
        self.fronts: list[Front] = []
        rows, columns = [], []
        start = entry = 0
        for nodes, children in parts:
            stop = start + nodes.size
            span = permuted.indptr[start : stop + 1]
            row = np.repeat(np.arange(start, stop), np.diff(span))
            column = permuted.indices[span[0] : span[-1]]
            inside, beyond = column >= start, column >= stop
            touched = np.concatenate([column, *(self.fronts[c].boundary for c in children)])
            boundary = np.unique(touched[touched >= stop])
            members = np.concatenate([np.arange(start, stop), boundary])
            require_room(members.size)
            rows.append(np.concatenate([row[inside], column[beyond]]))
            columns.append(np.concatenate([column[inside], row[beyond]]))
            places = members.searchsorted(rows[-1]) * members.size + members.searchsorted(
                columns[-1]
            )
            links = tuple((c, members.searchsorted(self.fronts[c].boundary)) for c in children)
            entries = slice(entry, entry + places.size)
            self.fronts.append(Front(slice(start, stop), boundary, links, entries, places))
            start, entry = stop, entries.stop
        self._rows = self.order[np.concatenate(rows)]
        self.columns = self.order[np.concatenate(columns)]
        """The column of each listed entry, in the original order."""
        self.floats = sum(front.size**2 for front in self.fronts)

    def entries(self, matrix: sparse.csr_array) -> Array:
        """A matrix within the pattern, as the list of entries that the fronts index."""
        return np.asarray(matrix[self._rows, self.columns]).ravel()


def require_room(areas: int) -> None:
    """Refuse a dense block of this many areas if it is past the limit."""
    if areas > DENSE_AREAS:
        raise InputError(
            f"The proximity matrix links so many areas that {areas:,} of them would be held in "
            f"dense matrices, and the limit is {DENSE_AREAS:,}. Keep only each area's nearest "
            "neighbours, or set the weights beyond some distance to zero."
        )


def _dissect(
    graph: sparse.csr_array,
    nodes: Array,
    leaf_size: int,
    parts: list[tuple[Array, list[int]]],
    depth: int = 0,
) -> list[int]:
    """Append the parts of a subgraph, each with its children, and return the topmost ones."""

    def below(mask: Array) -> list[int]:
        chosen = np.flatnonzero(mask)
        # A leaf is not looked at, so it needs no subgraph.
        subgraph = graph[chosen][:, chosen] if chosen.size > leaf_size else graph
        return _dissect(subgraph, nodes[chosen], leaf_size, parts, depth + 1) if chosen.size else []

    children: list[int] = []
    if nodes.size > leaf_size and depth < _DEEPEST:
        count, component = csgraph.connected_components(graph, connection="strong")
        if count > 1:
            # Whole components go to two sides, so that many islands end up sharing leaves.
            sizes = np.bincount(component)
            largest_first = np.argsort(-sizes, kind="stable")
            taken = max(1, int(np.searchsorted(sizes[largest_first].cumsum(), nodes.size / 2)))
            side = np.isin(component, largest_first[:taken])
            return below(side) + below(~side)
        left, separator = _separate(graph)
        if separator.sum() < 0.4 * nodes.size:
            children = below(left & ~separator) + below(~left & ~separator)
            nodes = nodes[separator]
    parts.append((nodes, children))
    return [len(parts) - 1]


def _separate(graph: sparse.csr_array) -> tuple[Array, Array]:
    """One side of the best cut across the graph's long axis, and the nodes that seal it."""

    def distances(node: int) -> Array:
        return csgraph.dijkstra(graph, indices=node, unweighted=True)

    near = distances(int(csgraph.breadth_first_order(graph, 0, return_predecessors=False)[-1]))
    far = distances(int(near.argmax()))
    best, lowest = (np.ones(near.size, dtype=bool),) * 2, np.inf
    for key in (near, far, near - far, far - near):
        level = (key - key.min()).astype(int)
        reach = np.maximum.reduceat(level[graph.indices], graph.indptr[:-1])
        # Cutting after level t needs the nodes at or below t with a neighbour above it.
        within = np.bincount(level).cumsum()
        clear = np.bincount(reach, minlength=within.size).cumsum()
        balance = clear * (near.size - within)
        costs = np.where(balance > 0, (within - clear) / np.maximum(balance, 1), np.inf)
        cut = int(costs.argmin())
        if costs[cut] < lowest:
            best, lowest = (level <= cut, (level <= cut) & (reach > cut)), costs[cut]
    return best[0], best[1]
