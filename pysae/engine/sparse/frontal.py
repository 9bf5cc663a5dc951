"""Block factorisation, and exact traces and diagonals of products of inverses.

At a front, write A = L diag(A11, S) L' with L = [[I, 0], [l, I]] and l = A21 A11^-1. A sparse E
between two inverses is carried through the same steps: E~ = L_A^-1 E L_B^-T. Any trace or diagonal
of A^-1 E B^-1 then needs A^-1 and B^-1 only on the factor's pattern, which is the selected inverse
of Takahashi's recursion. Nothing is approximated.

Matrices are the flat arrays of `fronts.py`, with an axis of samples before the last. They come in
two forms:

- A symmetric matrix is *halved*: stored as the F with F + F' the matrix, so its 11 blocks hold half
  their values. Adding a square X at its places, mirrors and all, then adds X + X'.
- Any other is *paired*: two flat arrays end to end, the second for the transposed 12 blocks.
"""

from functools import cached_property

import numpy as np

from pysae.engine.linalg import Array, inverse, logdet, transpose
from pysae.engine.sparse.fronts import Fronts, Stack


def _subtract(flat: Array, places: Array, values: Array) -> None:
    """Subtract at the same places, which may repeat, in each row of a contiguous array."""
    if flat.size > flat.shape[-1]:
        places = np.arange(0, flat.size, flat.shape[-1])[:, None] + places.ravel()
    np.subtract.at(flat.reshape(-1), places.ravel(), values.ravel())


def _paired_places(stack: Stack, floats: int) -> Array:
    return stack.places + floats * stack.mirrored


def _paired_blocks(stack: Stack, pair: Array) -> tuple[Array, Array, Array]:
    """The 11, 12 and 21 blocks, as views."""
    floats = pair.shape[-1] // 2
    square, below = stack.blocks(pair[..., :floats])
    return square, transpose(stack.blocks(pair[..., floats:])[1]), below


def _dots(left: Array, right: Array) -> Array:
    """The entrywise inner products of (J, B, ...) blocks: (B, J, J)."""
    shape = (*left.shape[:2], -1)
    return left.reshape(shape).swapaxes(0, 1) @ right.reshape(shape).transpose(1, 2, 0)


class Factor:
    """B symmetric matrices, ready for solves. They need not be positive definite."""

    def __init__(self, fronts: Fronts, halved: Array) -> None:
        """`halved` is overwritten."""
        self.fronts = fronts
        self.samples = len(halved)
        halved[:, fronts.padding] = 0.5
        self.steps: list[tuple[Stack, Array, Array]] = []
        """Each stack, with its A11^-1 and l."""
        for stack in fronts.stacks:
            pivot, lower = stack.blocks(halved)
            pivot[...] = inverse(pivot + transpose(pivot))
            scaled = lower @ pivot
            _subtract(halved, stack.places, scaled @ transpose(0.5 * lower))
            lower[...] = scaled
            self.steps.append((stack, pivot, lower))

    def solve(self, vectors: Array) -> Array:
        """A^-1 v for (B, m, D) vectors in the original order."""
        samples, count = max(self.samples, len(vectors)), vectors.shape[1]
        x = np.zeros((samples, self.fronts.positions, count))
        x[:, self.fronts.rank] = transpose(vectors)
        flat, columns = x.reshape(samples, -1), np.arange(count)
        parts = [x[:, s.pivots].reshape(samples, -1, s.width, count) for s in self.fronts.stacks]
        for (stack, _, lower), own in zip(self.steps, parts, strict=True):
            _subtract(flat, stack.boundary[..., None] * count + columns, lower @ own)
        for (stack, pivot, lower), own in zip(reversed(self.steps), reversed(parts), strict=True):
            np.subtract(pivot @ own, transpose(lower) @ x.take(stack.boundary, 1), out=own)
        return np.ascontiguousarray(transpose(x.take(self.fronts.rank, 1)))

    @cached_property
    def logdet(self) -> Array:
        return -np.sum([logdet(pivot).sum(-1) for _, pivot, _ in self.steps], axis=0)

    @cached_property
    def selected(self) -> Array:
        """A^-1 on the factor's pattern, with its values as they are."""
        selected = np.empty((self.samples, self.fronts.floats))
        for stack, pivot, lower in reversed(self.steps):
            z11, z21 = stack.blocks(selected)
            np.negative(selected.take(stack.places, -1) @ lower, out=z21)
            np.subtract(pivot, transpose(lower) @ z21, out=z11)
        return selected

    def on_boundary(self, stack: Stack) -> Array:
        return self.selected.take(stack.places, -1)

    def inverse_diagonal(self) -> Array:
        return self.selected.take(self.fronts.diagonal, -1)


class Sandwich:
    """A^-1 E A^-1 for a symmetric E."""

    def __init__(self, factor: Factor, halved: Array) -> None:
        """`halved` is overwritten by the blocks of E~."""
        self.factor, self.reduced = factor, halved
        for stack, _, lower in factor.steps:
            e11, e21 = stack.blocks(halved)
            e11[...] = e11 + transpose(e11)
            half_step = 0.5 * (lower @ e11)
            e21 -= half_step
            _subtract(halved, stack.places, lower @ transpose(e21))
            e21 -= half_step

    def trace_products(self) -> Array:
        """tr(A^-1 E_i A^-1 E_j) when E has a first axis of J terms: (B, J, J)."""
        total: Array = np.zeros(())
        for stack, pivot, _ in self.factor.steps:
            e11, e21 = stack.blocks(self.reduced)
            y21 = self.factor.on_boundary(stack) @ (e21 @ pivot)
            total = total + _dots(pivot @ e11 @ pivot, e11) + 2 * _dots(y21, e21)
        return total

    def diagonal(self) -> Array:
        """diag(A^-1 E A^-1): (..., B, D)."""
        product = np.empty_like(self.reduced)
        for stack, pivot, lower in reversed(self.factor.steps):
            e11, e21 = stack.blocks(self.reduced)
            y21 = self.factor.on_boundary(stack) @ (e21 @ pivot)
            _undo_symmetric(stack, lower, pivot @ e11 @ pivot, y21, product)
        return product.take(self.factor.fronts.diagonal, -1)


def _undo_symmetric(stack: Stack, lower: Array, y11: Array, y21: Array, product: Array) -> None:
    """Store a front's entries of L^-T Y L^-1, once those of the later fronts are stored."""
    own11, own21 = stack.blocks(product)
    np.subtract(y21, product.take(stack.places, -1) @ lower, out=own21)
    np.subtract(y11, transpose(lower) @ own21 + transpose(y21) @ lower, out=own11)


class MixedSandwich:
    """A^-1 F B^-1 for any F on the pattern."""

    def __init__(self, left: Factor, pair: Array, right: Factor) -> None:
        """`pair` is overwritten by the blocks of F~."""
        self.left, self.reduced, self.right = left, pair, right
        floats = left.fronts.floats
        for (stack, _, lower), (_, _, other) in zip(left.steps, right.steps, strict=True):
            f11, f12, f21 = _paired_blocks(stack, pair)
            f21 -= lower @ f11
            update = lower @ f12
            update += f21 @ transpose(other)
            _subtract(pair, _paired_places(stack, floats), update)
            f12 -= f11 @ transpose(other)

    def _inner(self, i: int) -> tuple[Array, Array, Array]:
        """The product's 11, 12 and 21 blocks at a front, before the L's are undone."""
        (stack, pivot, _), other = self.left.steps[i], self.right.steps[i][1]
        f11, f12, f21 = _paired_blocks(stack, self.reduced)
        return (
            pivot @ f11 @ other,
            pivot @ f12 @ self.right.on_boundary(stack),
            self.left.on_boundary(stack) @ (f21 @ other),
        )

    def trace_products(self) -> Array:
        """tr(A^-1 F_i B^-1 F_j') when F has a first axis of J terms: (B, J, J)."""
        total: Array = np.zeros(())
        for i, (stack, _, _) in enumerate(self.left.steps):
            for y, f in zip(self._inner(i), _paired_blocks(stack, self.reduced), strict=True):
                total = total + _dots(y, f)
        return total

    def diagonals(self) -> tuple[Array, Array]:
        """diag(A^-1 F B^-1) and diag(A^-1 F B^-1 F' A^-1): (B, D)."""
        left, floats = self.left, self.left.fronts.floats
        middle = self._reduced_middle()
        product, outer = np.empty_like(self.reduced), np.empty_like(middle)
        for i in reversed(range(len(left.steps))):
            (stack, pivot, lower), other = left.steps[i], self.right.steps[i][2]
            y11, y12, y21 = self._inner(i)
            y22 = product.take(_paired_places(stack, floats), -1)
            own11, own12, own21 = _paired_blocks(stack, product)
            own21[...] = y21 - y22 @ other
            own12[...] = y12 - transpose(lower) @ y22
            own11[...] = y11 - transpose(lower) @ own21 - y12 @ other
            # The part of F B^-1 F' that passes through the later fronts joins the rest.
            e11, e21 = stack.blocks(middle)
            passed = transpose(pivot @ _paired_blocks(stack, self.reduced)[1])
            x11 = pivot @ e11 @ pivot + y12 @ passed
            x21 = left.on_boundary(stack) @ (e21 @ pivot) + y22 @ passed
            _undo_symmetric(stack, lower, x11, x21, outer)
        return product.take(left.fronts.diagonal, -1), outer.take(left.fronts.diagonal, -1)

    def _reduced_middle(self) -> Array:
        """The blocks of E~, for the part of E = F B^-1 F' that arises front by stack."""
        middle = np.zeros((*self.reduced.shape[:-1], self.left.fronts.floats))
        for (stack, _, lower), (_, other, _) in zip(self.left.steps, self.right.steps, strict=True):
            f11, _, f21 = _paired_blocks(stack, self.reduced)
            e11, e21 = stack.blocks(middle)
            e11[...] = e11 + transpose(e11)
            half_step, scaled = 0.5 * (lower @ e11), f21 @ other
            e21 -= half_step
            update = lower @ transpose(e21) - 0.5 * scaled @ transpose(f21)
            _subtract(middle, stack.places, update)
            e21 += scaled @ transpose(f11) - half_step
            e11 += f11 @ other @ transpose(f11)
        return middle
