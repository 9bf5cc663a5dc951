"""Multifrontal factorisation, and exact traces and diagonals of products of inverses.

At a front, write A = L diag(A11, S) L' with L = [[I, 0], [l, I]] and l = A21 A11^-1. A sparse E
between two inverses is carried through the same steps: E~ = L_A^-1 E L_B^-T. Any trace or diagonal
of A^-1 E B^-1 then needs A^-1 and B^-1 only on each front's boundary, which is the selected
inverse of Takahashi's recursion. Nothing is approximated. Every block has a sample axis first.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysae.engine.numerics.linalg import Array, diagonal, inverse, logdet, transpose
from pysae.engine.sparse.dissection import Front, Tree

_KEPT_FLOATS = 2**24
"""A selected inverse larger than this is computed again when needed, rather than stored."""


@dataclass(frozen=True)
class Sparse:
    """B matrices on a tree's pattern: listed entries plus a diagonal."""

    samples: int
    entries: Array | None = None
    """(B, entries)."""
    diagonal: Array | None = None
    """(B, D), in elimination order."""


def _assemble(front: Front, matrix: Sparse, updates: dict[int, Array]) -> Array:
    """The front's block: the matrix's own entries, plus what its children left over."""
    size = front.size
    flat = np.zeros((matrix.samples, size * size))
    if matrix.entries is not None:
        flat[:, front.places] = matrix.entries[:, front.entries]
    if matrix.diagonal is not None:
        flat[:, : front.width * (size + 1) : size + 1] += matrix.diagonal[:, front.pivots]
    for child, places in front.squares:
        targets = places.ravel().astype(np.intp)
        for block, update in zip(flat, updates.pop(child), strict=True):
            np.add.at(block, targets, update.ravel())
    return flat.reshape(-1, size, size)


def _hand_down(front: Front, blocks: Sequence[Array], boundaries: dict[int, Array]) -> None:
    """Give each child its boundary's part of a matrix known on this front, as 11, 12, 21, 22."""
    if front.children:
        top, bottom = np.concatenate(blocks[:2], -1), np.concatenate(blocks[2:], -1)
        whole = np.concatenate([top, bottom], -2).reshape(len(top), -1)
        for child, places in front.squares:
            boundaries[child] = whole.take(places, -1)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("bij,bij->b", left, right)


class Factor:
    """A symmetric matrix, ready for solves. It need not be positive definite."""

    def __init__(self, tree: Tree, matrix: Sparse) -> None:
        self.tree = tree
        self.samples = matrix.samples
        self.pivots: list[Array] = []
        """A11^-1 at each front."""
        self.lower: list[Array] = []
        """l at each front."""
        updates: dict[int, Array] = {}
        for i, front in enumerate(tree.fronts):
            block, w = _assemble(front, matrix, updates), front.width
            self.pivots.append(inverse(block[:, :w, :w]))
            self.lower.append(block[:, w:, :w] @ self.pivots[i])
            updates[i] = block[:, w:, w:] - self.lower[i] @ block[:, :w, w:]
        self._diagonal = np.empty((self.samples, tree.order.size))
        self._kept: list[Array] | None = None
        self._swept = False

    def solve(self, vectors: Array) -> Array:
        """A^-1 v for (B, m, D) vectors in the original order."""
        if len(self.pivots) == 1:
            return vectors @ self.pivots[0]  # One front keeps the original order.
        x = vectors.take(self.tree.order, -1)
        if len(x) < self.samples:
            x = np.repeat(x, self.samples, 0)
        steps = list(zip(self.tree.fronts, self.pivots, self.lower, strict=True))
        for front, _, lower in steps:
            x[..., front.boundary] -= x[..., front.pivots] @ transpose(lower)
        for front, pivot, lower in reversed(steps):
            x[..., front.pivots] = x[..., front.pivots] @ pivot - x.take(front.boundary, -1) @ lower
        return x.take(self.tree.rank, -1)

    @cached_property
    def logdet(self) -> Array:
        return -np.sum([logdet(pivot) for pivot in self.pivots], axis=0)

    def inverse_diagonal(self) -> Array:
        if not self._swept:
            for _ in self.boundary_inverses():
                pass
        return self._diagonal.take(self.tree.rank, -1)

    def boundary_inverses(self) -> Iterable[Array]:
        """A^-1 on each front's boundary, from the last front to the first."""
        if self._kept is None and self.tree.floats * self.samples <= _KEPT_FLOATS:
            self._kept = list(self._sweep())
        return self._kept or self._sweep()

    def _sweep(self) -> Iterator[Array]:
        boundaries: dict[int, Array] = {}
        for i, front in reversed(list(enumerate(self.tree.fronts))):
            z22 = boundaries.pop(i, np.empty((self.samples, 0, 0)))
            z21 = -(z22 @ self.lower[i])
            z11 = self.pivots[i] - transpose(self.lower[i]) @ z21
            self._diagonal[:, front.pivots] = diagonal(z11)
            _hand_down(front, (z11, transpose(z21), z21, z22), boundaries)
            self._swept |= i == 0
            yield z22


class InverseSandwich:
    """A sparse E between two inverses: A^-1 E B^-1. Where B is A, E must be symmetric."""

    def __init__(
        self, left: Factor, matrix: Sparse, right: Factor, through: "InverseSandwich | None" = None
    ) -> None:
        """With `through`, which is A^-1 F K^-1, the middle is E + F K^-1 F', and B is A."""
        self.left, self.right, self.through = left, right, through
        self.tree = left.tree
        self.blocks: list[tuple[Array, Array, Array]] = []
        """E~11, E~12 and E~21 at each front."""
        updates: dict[int, Array] = {}
        for i, front in enumerate(self.tree.fronts):
            block, w = _assemble(front, matrix, updates), front.width
            lower, upper = left.lower[i], transpose(right.lower[i])
            e11 = block[:, :w, :w].copy()
            e21 = block[:, w:, :w] - lower @ e11
            e22 = block[:, w:, w:] - lower @ block[:, :w, w:]
            e22 -= e21 @ upper
            if through:
                f11, _, f21 = through.blocks[i]
                pivot = through.right.pivots[i]
                scaled = f21 @ pivot
                e11 += f11 @ pivot @ transpose(f11)
                e21 += scaled @ transpose(f11)
                e22 += scaled @ transpose(f21)
            e12 = transpose(e21) if left is right else block[:, :w, w:] - e11 @ upper
            self.blocks.append((e11, e12, e21))
            updates[i] = e22

    def trace(self) -> Array:
        """tr(A^-1 E), when B is A."""
        parts = [_dot(p, e[0]) for p, e in zip(self.left.pivots, self.blocks, strict=True)]
        return np.sum(parts, axis=0)

    def inner_blocks(self, i: int, left: Array, right: Array) -> tuple[Array, Array, Array]:
        """The product's 11, 12 and 21 blocks before L is undone, given the boundary inverses."""
        e11, e12, e21 = self.blocks[i]
        y21 = left @ (e21 @ self.right.pivots[i])
        y12 = transpose(y21) if self.left is self.right else self.left.pivots[i] @ e12 @ right
        return self.left.pivots[i] @ e11 @ self.right.pivots[i], y12, y21

    def diagonals(self) -> Array:
        """diag(A^-1 E B^-1), and with `through` also diag(A^-1 F K^-1): (1 or 2, B, D)."""
        result = np.empty((2 if self.through else 1, self.left.samples, self.tree.order.size))
        through = self.through
        outer: dict[int, Array] = {}
        nested: dict[int, Array] = {}
        empty = np.empty((self.left.samples, 0, 0))
        for i, left, right in (through or self).descend():
            y11, y12, y21 = self.inner_blocks(i, left, left if through else right)
            if through:
                # The part of F K^-1 F' that passes through the later fronts.
                known = nested.pop(i, empty)
                scaled = transpose(self.left.pivots[i] @ through.blocks[i][1])
                y11 = y11 + transpose(scaled) @ right @ scaled
                y21 = y21 + known @ scaled
                y12 = transpose(y21)
                own = through.undo(i, *through.inner_blocks(i, left, right), known, nested)
                result[1, :, self.tree.fronts[i].pivots] = diagonal(own)
            y11 = self.undo(i, y11, y12, y21, outer.pop(i, empty), outer)
            result[0, :, self.tree.fronts[i].pivots] = diagonal(y11)
        return result.take(self.tree.rank, -1)

    def undo(
        self, i: int, y11: Array, y12: Array, y21: Array, y22: Array, boundaries: dict[int, Array]
    ) -> Array:
        """Turn inner blocks into the product's own entries, and return those of the pivots."""
        upper, lower = transpose(self.left.lower[i]), self.right.lower[i]
        y21 = y21 - y22 @ lower
        y11 = y11 - upper @ y21 - y12 @ lower
        front = self.tree.fronts[i]
        if front.children:
            y12 = transpose(y21) if self.left is self.right else y12 - upper @ y22
            _hand_down(front, (y11, y12, y21, y22), boundaries)
        return y11

    def descend(self) -> Iterator[tuple[int, Array, Array]]:
        """Each front from the last, with A^-1 and B^-1 on its boundary."""
        fronts = reversed(range(len(self.blocks)))
        if self.left is self.right:
            return ((i, z, z) for i, z in zip(fronts, self.left.boundary_inverses(), strict=True))
        return zip(
            fronts, self.left.boundary_inverses(), self.right.boundary_inverses(), strict=True
        )


def trace_products(terms: Sequence[InverseSandwich]) -> Array:
    """tr(A^-1 E_i B^-1 E_j) for terms that share A and B: (B, terms, terms)."""
    first = terms[0]
    total = np.zeros((first.left.samples, len(terms), len(terms)))
    for i, left, right in first.descend():
        for row, term in enumerate(terms):
            y11, y12, y21 = term.inner_blocks(i, left, right)
            for column, other in enumerate(terms[: row + 1]):
                e11, e12, e21 = other.blocks[i]
                part = _dot(y11, e11)
                if e21.size:
                    below = _dot(y21, e21)
                    part += below
                    part += below if first.left is first.right else _dot(y12, e12)
                total[:, row, column] += part
    return total + transpose(np.tril(total, -1))
