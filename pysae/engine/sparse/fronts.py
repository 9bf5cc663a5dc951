"""Where the entries of a sparse factorisation are stored.

A front is a block of nodes that are eliminated together, its pivots, with the later nodes that they
touch, its boundary. It holds the pivots' columns: a square for the pivots (the 11 block), and a row
for each boundary node (the 21 block). An entry above an 11 block shares the place of its mirror.

Fronts of about one size that do not depend on each other are padded with zeros and stacked, so that
one call of NumPy serves them all. A matrix on the factor's pattern is all stacks in one flat array,
after any leading axes.
"""

from dataclasses import dataclass

import numpy as np

from pysae.engine.linalg import Array
from pysae.engine.sparse.ordering import Front


@dataclass(frozen=True)
class Stack:
    """c fronts, each padded to w pivots and b boundary nodes."""

    pivots: slice
    """Their c w positions in the elimination order."""
    boundary: Array
    """(c, b) positions."""
    squares: slice
    """The 11 blocks' part of a flat array."""
    rectangles: slice
    """The 21 blocks' part."""
    width: int
    places: Array
    """(c, b, b): where each pair of boundary nodes is stored, in a later front."""
    mirrored: Array
    """(c, b, b): the pairs that lie above the 11 blocks."""

    def blocks(self, flat: Array) -> tuple[Array, Array]:
        """The (..., c, w, w) and (..., c, b, w) blocks, as views."""
        leading, width = flat.shape[:-1], self.width
        return (
            flat[..., self.squares].reshape(*leading, -1, width, width),
            flat[..., self.rectangles].reshape(*leading, *self.boundary.shape, width),
        )


class Fronts:
    """The storage for fronts, which are given stack by stack in the order of elimination."""

    def __init__(self, stacks: list[list[Front]]) -> None:
        fronts = [front for stack in stacks for front in stack]
        counts = np.array([len(stack) for stack in stacks])
        widths = np.array([max(front.pivots.size for front in stack) for stack in stacks])
        reaches = np.array([max(front.boundary.size for front in stack) for stack in stacks])
        self.front_floats = sum((front.pivots.size + front.boundary.size) ** 2 for front in fronts)
        """The entries of all fronts taken as squares, which measures the work."""

        self._widths = widths.repeat(counts)
        self._firsts = _offsets(self._widths)
        self._owners = np.arange(len(fronts)).repeat(self._widths)
        self.positions = self._owners.size + 1
        """The padded length of the elimination order. The last position pads the boundaries."""
        self.rank = np.empty(sum(front.pivots.size for front in fronts), dtype=int)
        """Each node's position."""
        for front, first in zip(fronts, self._firsts, strict=True):
            self.rank[front.pivots] = np.arange(first, first + front.pivots.size)
        boundaries = [np.sort(self.rank[front.boundary]) for front in fronts]

        sizes = counts * widths * (widths + reaches)
        self.floats = int(sizes.sum())
        """The length of a flat array."""
        starts, in_stack = _offsets(sizes), np.arange(len(fronts)) - _offsets(counts).repeat(counts)
        middles = starts + counts * widths**2
        squares = starts.repeat(counts) + in_stack * self._widths**2
        rectangles = middles.repeat(counts) + in_stack * (widths * reaches).repeat(counts)
        self._index_rows(boundaries, squares, rectangles)

        self.stacks = []
        for i, first in enumerate(_offsets(counts)):
            start, count, width = int(self._firsts[first]), int(counts[i]), int(widths[i])
            boundary, places, mirrored = self._padded(boundaries[first : first + count])
            parts = slice(starts[i], middles[i]), slice(middles[i], starts[i] + sizes[i])
            pivots = slice(start, start + count * width)
            self.stacks.append(Stack(pivots, boundary, *parts, width, places, mirrored))

        every = np.arange(self._owners.size)
        diagonal = self._row_starts(every, self._owners) + every - self._firsts[self._owners]
        self.diagonal = diagonal[self.rank]
        """Where each node's diagonal entry is stored."""
        self.padding = np.delete(diagonal, self.rank)
        """The same for the pivots that only pad a front."""

    def locate(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Where entries are stored, and their sides: -1 in a 21 block, 1 in its mirror, else 0."""
        rows, columns = self.rank[rows], self.rank[columns]
        sides = np.sign(self._owners[columns] - self._owners[rows])
        rows, columns = np.where(sides > 0, columns, rows), np.where(sides > 0, rows, columns)
        owners = self._owners[columns]
        return self._row_starts(rows, owners) + columns - self._firsts[owners], sides

    def _index_rows(self, boundaries: list[Array], squares: Array, rectangles: Array) -> None:
        """List every front's rows in one sorted array, so that one search finds any of them."""
        keys, starts = [], []
        for i, (boundary, width) in enumerate(zip(boundaries, self._widths, strict=True)):
            own, later = np.arange(width), np.arange(boundary.size)
            keys += [i * self.positions + self._firsts[i] + own, i * self.positions + boundary]
            starts += [squares[i] + width * own, rectangles[i] + width * later]
        self._row_keys, self._row_places = np.concatenate(keys), np.concatenate(starts)

    def _row_starts(self, rows: Array, owners: Array) -> Array:
        """Where the rows at these positions start in these fronts."""
        found = self._row_keys.searchsorted(owners * self.positions + rows)
        return self._row_places[found]

    def _padded(self, boundaries: list[Array]) -> tuple[Array, Array, Array]:
        """A stack's `boundary`, `places` and `mirrored`."""
        count, reach = len(boundaries), max(boundary.size for boundary in boundaries)
        positions = np.full((count, reach), self.positions - 1)
        # Padding adds only zeros to its place, and multiplies what it reads there by zero.
        places = np.full((count, reach, reach), self.floats - 1, dtype=np.int32)
        mirrored = np.zeros(places.shape, dtype=bool)
        for i, boundary in enumerate(boundaries):
            size, owners = boundary.size, self._owners[boundary]
            distinct, which = np.unique(owners, return_inverse=True)
            lower = self._row_starts(boundary[:, None], distinct)[:, which]
            lower += boundary - self._firsts[owners]
            above = owners[:, None] < owners
            positions[i, :size] = boundary
            places[i, :size, :size] = np.where(above, lower.T, lower)
            mirrored[i, :size, :size] = above
        return positions, places, mirrored


def _offsets(sizes: Array) -> Array:
    """Where consecutive parts of these sizes start."""
    return sizes.cumsum() - sizes
