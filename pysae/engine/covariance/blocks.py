"""Covariances that are block-diagonal with small dense blocks. Blocks of one size are stacked.

Stationary AR(1) effects over time are of this kind, with a block for each series.
"""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysae.engine.covariance.diagonal import variance_floor
from pysae.engine.covariance.protocol import Covariance, Marginal
from pysae.engine.covariance.space import Box, Parameter, correlation
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import (
    Array,
    diagonal,
    logdet,
    outer,
    symmetric_inverse,
    transpose,
)
from pysae.errors import InputError

SERIES_CELLS = 250_000_000
"""The limit on the squared lengths of all series, each of which is held as dense matrices."""


class BlockCovariance(Covariance):
    """A block-diagonal G, whose blocks of one size are held as one stack.

    With c blocks of size T in a stack, an axis of length 1 stands for c equal blocks.
    """

    stacks: list[Array]
    """For each block size, the (c, T) rows of its blocks."""

    @abstractmethod
    def blocks(self, theta: Array, stack: int) -> tuple[Array, Array]:
        """G as (B, c, T, T) and its derivatives as (B, k, c, T, T)."""

    def noise_blocks(self, stack: int) -> Array:
        """R as (c, T, T)."""
        rows = self.stacks[stack]
        return self.noise[rows][..., None] * np.eye(rows.shape[1])

    def at(self, theta: Array, observed: Array | None = None) -> Marginal:
        return BlockMarginal(self, theta, observed)

    @cached_property
    def in_order(self) -> bool:
        """Whether the blocks are of one size and follow each other, so that no row has to move."""
        return np.array_equal(self.stacks[0].ravel(), np.arange(self.noise.size))

    @property
    def cost(self) -> int:
        return sum(rows.size * rows.shape[1] for rows in self.stacks)


@dataclass(frozen=True)
class Stack:
    rows: Array
    effects: Array
    slopes: Array
    total: Array
    """V, with the rows and columns of missing estimates replaced by the identity's."""
    precision: Array

    def unexplained(self) -> Array:
        """I - G V^-1."""
        return np.eye(self.rows.shape[1]) - self.effects @ self.precision

    def g1(self) -> Array:
        return self.unexplained() @ self.effects

    def g1_change(self, direction: Array) -> tuple[Array, Array]:
        unexplained = self.unexplained()
        moved = unexplained @ (direction[:, :, None, None, None] * self.slopes).sum(1)
        return moved @ transpose(unexplained), -moved @ self.precision @ transpose(moved)


class BlockMarginal(Marginal):
    def __init__(self, covariance: BlockCovariance, theta: Array, observed: Array | None) -> None:
        self.size = covariance.noise.size
        self.in_order = covariance.in_order
        self.stacks = []
        for i, rows in enumerate(covariance.stacks):
            effects, slopes = covariance.blocks(theta, i)
            total = effects + covariance.noise_blocks(i)
            if observed is None:
                precision = symmetric_inverse(total)
            else:
                seen = outer(observed[:, rows])
                total = np.where(seen, total, np.eye(rows.shape[1]))
                precision = symmetric_inverse(total) * seen
            self.stacks.append(Stack(rows, effects, slopes, total, precision))

    def _gather(self, parts: Iterable[Array]) -> Array:
        """(..., c, T) values for each stack, as (..., n)."""
        if self.in_order:
            (part,) = parts
            return part.reshape(*part.shape[:-2], self.size)
        result = None
        for stack, part in zip(self.stacks, parts, strict=True):
            if result is None:
                result = np.empty((*part.shape[:-2], self.size))
            result[..., stack.rows] = part
        assert result is not None
        return result

    def _multiply(self, matrices: Iterable[Array], vectors: Array) -> Array:
        """Symmetric (..., c, T, T) blocks times (..., m, n) vectors."""

        def product(stack: Stack, blocks: Array) -> Array:
            pieces = vectors if self.in_order else vectors.take(stack.rows.ravel(), -1)
            pieces = pieces.reshape(*vectors.shape[:-1], *stack.rows.shape)
            if blocks.shape[-3] == 1:
                return pieces @ blocks
            return (pieces.swapaxes(-2, -3) @ blocks).swapaxes(-2, -3)

        return self._gather(map(product, self.stacks, matrices))

    def solve(self, vectors: Array) -> Array:
        return self._multiply((stack.precision for stack in self.stacks), vectors)

    def effects(self, vectors: Array) -> Array:
        return self._multiply((stack.effects for stack in self.stacks), vectors)

    def derivatives(self, vectors: Array) -> Array:
        return self._multiply((stack.slopes for stack in self.stacks), vectors[:, None])

    def logdet(self) -> Array:
        return np.sum([logdet(stack.total).sum(-1) for stack in self.stacks], axis=0)

    def traces(self) -> Array:
        return np.sum(
            [(s.precision[:, None] * s.slopes).sum((2, 3, 4)) for s in self.stacks], axis=0
        )

    def trace_products(self) -> Array:
        total = []
        for stack in self.stacks:
            product = stack.precision[:, None] @ stack.slopes
            shape = (*product.shape[:2], -1)
            total.append(product.reshape(shape) @ transpose(transpose(product).reshape(shape)))
        return np.sum(total, axis=0)

    def effect_variances(self) -> Array:
        return self._gather(diagonal(s.effects) + np.zeros(s.rows.shape) for s in self.stacks)

    def own_weights(self) -> Array:
        return self._gather((stack.effects * stack.precision).sum(-1) for stack in self.stacks)

    def g1(self) -> Array:
        return self._gather(diagonal(stack.g1()) for stack in self.stacks)

    def g1_change(self, direction: Array) -> tuple[Array, Array]:
        first, second = zip(*(stack.g1_change(direction) for stack in self.stacks), strict=True)
        return self._gather(map(diagonal, first)), self._gather(map(diagonal, second))


class Autoregressive(BlockCovariance):
    """Cov(u_s, u_t) = variance rho^|s - t| / (1 - rho^2), for whole-number times with any gaps."""

    space: Box

    def __init__(self, noise: Array, series: Groups, times: Array, names: tuple[str, str]) -> None:
        if (cells := int(series.sizes @ series.sizes)) > SERIES_CELLS:
            raise InputError(
                f"AR(1) effects cannot hold series of up to {series.sizes.max():,} periods: their "
                f"squared lengths add up to {cells:,}, and the limit is {SERIES_CELLS:,}. Merge "
                "periods, keep the recent ones, or use independent time effects."
            )
        self.noise = noise
        self.times = times
        self.stacks = series.by_size(times)
        self._lags = []
        for rows in self.stacks:
            offsets = times[rows] - times[rows[:, :1]]
            if (offsets == offsets[0]).all():
                offsets = offsets[:1]
            lags = np.abs(offsets[:, :, None] - offsets[:, None])
            distinct = np.unique(lags)
            self._lags.append((distinct, distinct.searchsorted(lags)))
        spacing = int(np.gcd.reduce(np.concatenate([distinct for distinct, _ in self._lags]))) or 1
        self.space = Box(
            Parameter(names[0], variance_floor(noise)), correlation(names[1], names[0], spacing)
        )

    def blocks(self, theta: Array, stack: int) -> tuple[Array, Array]:
        lags, pattern = self._lags[stack]
        variance, rho = theta[:, :1], theta[:, 1:]
        shape = rho**lags / (1 - rho**2)
        slope = (lags * rho ** np.maximum(lags - 1, 0) + 2 * rho * shape) / (1 - rho**2)
        return (variance * shape).take(pattern, -1), np.stack([shape, variance * slope], 1).take(
            pattern, -1
        )

    def innovation_scales(self, theta: Array) -> Array:
        return np.full(self.noise.size, np.sqrt(theta[0]))

    def colour(self, theta: Array, innovations: Array) -> Array:
        rho = theta[1]
        effects = innovations / np.sqrt(1 - rho**2)
        for rows in self.stacks:
            for before, now in zip(rows.T[:-1], rows.T[1:], strict=True):
                carried = rho ** (self.times[now] - self.times[before])
                effects[:, now] = (
                    carried * effects[:, before] + np.sqrt(1 - carried**2) * effects[:, now]
                )
        return effects
