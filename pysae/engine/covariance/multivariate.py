"""Several targets in each area, with freely correlated effects and correlated sampling errors.

V has a K x K block for each area, and is linear in the K (K + 1) / 2 parameters.

Two things keep many targets affordable. A parameter's derivative has only two entries, so traces
are read off sums over the areas and need no product for each parameter. And the blocks are tiny, so
they are held as (K, K, B, D) and each step of the algebra is taken for all of them at once.
"""

from functools import cached_property

import numpy as np

from pysae.engine.covariance.diagonal import variance_floor
from pysae.engine.covariance.protocol import Covariance, Forms, Marginal
from pysae.engine.covariance.semidefinite import Semidefinite
from pysae.engine.numerics.linalg import Array, apply, diagonal, outer, transpose, unit_scales


def correlation_floor(matrices: Array) -> Array:
    """The least eigenvalue of each matrix's correlation form, in which a zero variance gives 0."""
    return np.linalg.eigvalsh(matrices * outer(unit_scales(matrices)))[..., 0]


def _root(matrices: Array) -> Array:
    """S with S S' the matrix. The symmetric root of the correlations is the same on any LAPACK."""
    sizes, directions = np.linalg.eigh(matrices * outer(unit_scales(matrices)))
    root = (directions * np.sqrt(np.maximum(sizes, 0))[..., None, :]) @ directions.swapaxes(-1, -2)
    return np.sqrt(np.maximum(diagonal(matrices), 0))[..., None] * root


def _invert(blocks: Array) -> tuple[Array, Array]:
    """The inverses and log-determinants of positive definite (K, K, ...) blocks, through L D L'."""
    size = len(blocks)
    lower, pivots = np.empty_like(blocks), np.empty_like(blocks[0])
    for j in range(size):
        scaled = lower[j, :j] * pivots[:j]
        column = blocks[j:, j] - np.einsum("ik...,k...->i...", lower[j:, :j], scaled)
        pivots[j] = column[0]
        lower[j:, j] = column / column[0]
    inverse = np.empty_like(blocks)
    for j in reversed(range(size)):
        below = slice(j + 1, size)
        column = np.einsum("ik...,k...->i...", inverse[below, below], lower[below, j])
        inverse[below, j] = inverse[j, below] = -column
        inverse[j, j] = 1 / pivots[j] + np.einsum("k...,k...->...", column, lower[below, j])
    return inverse, np.log(pivots).sum(0)


class TargetsMarginal(Marginal):
    def __init__(
        self, space: Semidefinite, sampling: Array, theta: Array, observed: Array | None
    ) -> None:
        """`sampling` is R as (K, K, D)."""
        self.space = space
        self.covariance = space.matrices(theta)[:, None]
        """G's block: (B, 1, K, K)."""
        effects = self.covariance.transpose(2, 3, 0, 1)
        total = np.add(effects, sampling[:, :, None], order="C")
        if observed is None:
            self.entries, self._logdets = _invert(total)
        else:
            seen = np.ascontiguousarray(self.by_area(observed).transpose(2, 0, 1))
            both = seen[:, None] & seen
            identity = np.eye(space.size)[:, :, None, None]
            self.entries, self._logdets = _invert(np.where(both, total, identity))
            self.entries *= both

    def by_area(self, vectors: Array) -> Array:
        """(..., n) as (..., D, K)."""
        return vectors.reshape(*vectors.shape[:-1], -1, self.space.size)

    @cached_property
    def precision(self) -> Array:
        """V^-1 as (B, D, K, K). `entries` holds the same as (K, K, B, D)."""
        return np.ascontiguousarray(self.entries.transpose(2, 3, 0, 1))

    def solve(self, vectors: Array) -> Array:
        pieces = self.by_area(vectors)
        if vectors.shape[1] == 1:
            by_target = np.ascontiguousarray(pieces[:, 0].transpose(2, 0, 1))
            solved = np.einsum("ik...,k...->i...", self.entries, by_target)
            return _as_rows(solved.transpose(1, 2, 0)[:, None])
        return _as_rows((pieces.swapaxes(1, 2) @ self.precision).swapaxes(1, 2))

    def effects(self, vectors: Array) -> Array:
        return _as_rows(self.by_area(vectors) @ self.covariance)

    def derivatives(self, vectors: Array) -> Array:
        moved = _as_rows(self.by_area(vectors)[:, None] @ self.space.units[:, None])
        return np.broadcast_to(moved, (max(len(moved), len(self.covariance)), *moved.shape[1:]))

    def logdet(self) -> Array:
        return self._logdets.sum(-1)

    def traces(self) -> Array:
        return np.tensordot(self.entries.sum(-1), self.space.units, ([0, 1], [1, 2]))

    def trace_products(self) -> Array:
        return self.traces_with(self.precision)

    def traces_with(self, blocks: Array) -> Array:
        """tr(A V_k V^-1 V_l) for a symmetric A with these (B, D, K, K) blocks: (B, k, k)."""
        shape = (*self.precision.shape[:2], -1)
        sums = transpose(blocks.reshape(shape)) @ self.precision.reshape(shape)
        sums = sums.reshape(-1, *[self.space.size] * 4)
        # V_k has ones at (a, b) and (b, a), and V_l at (c, d) and (d, c).
        c, d = self.space.rows, self.space.columns
        a, b = c[:, None], d[:, None]
        total = sums[:, a, c, b, d] + sums[:, a, d, b, c] + sums[:, b, c, a, d]
        return (total + sums[:, b, d, a, c]) / (np.where(a == b, 2, 1) * np.where(c == d, 2, 1))

    def effect_variances(self) -> Array:
        return np.tile(diagonal(self.covariance[:, 0]), self.entries.shape[-1])

    def own_weights(self) -> Array:
        return _as_rows((self.covariance * self.precision).sum(-1))

    @cached_property
    def unexplained(self) -> Array:
        """I - G V^-1: (B, D, K, K)."""
        return np.eye(self.space.size) - self.covariance @ self.precision

    def g1_blocks(self) -> Array:
        return self.unexplained @ self.covariance

    def g1_change_blocks(self, direction: Array) -> tuple[Array, Array]:
        moved = self.unexplained @ self.space.matrices(direction)[:, None]
        return moved @ transpose(self.unexplained), -moved @ self.precision @ transpose(moved)

    def g3_blocks(self, root: Array) -> Array:
        """The (B, D, K, K) blocks of g3, the error from estimating theta.

        The estimate of theta has the covariance root root', for a (B, k, k) root.
        """
        errors = self.space.matrices(transpose(root))
        moments = np.einsum("brai,brjc->bijac", errors, errors, optimize=True)
        flat = self.precision.reshape(*self.precision.shape[:2], -1)
        middle = flat @ moments.reshape(len(root), flat.shape[-1], -1)
        return self.unexplained @ middle.reshape(self.precision.shape) @ transpose(self.unexplained)

    def g1(self) -> Array:
        return _as_rows(diagonal(self.g1_blocks()))

    def g1_change(self, direction: Array) -> tuple[Array, Array]:
        first, second = self.g1_change_blocks(direction)
        return _as_rows(diagonal(first)), _as_rows(diagonal(second))

    def forms(self, x: Array) -> "TargetsForms":
        return TargetsForms(self, x)


def _as_rows(by_area: Array) -> Array:
    """(..., D, K) as (..., n)."""
    return by_area.reshape(*by_area.shape[:-2], -1)


class TargetsForms(Forms):
    """The design's quadratic forms in the multivariate model.

    Each target has its own coefficients, so a column of X is zero in the other targets' rows.
    """

    marginal: TargetsMarginal

    def __init__(self, marginal: TargetsMarginal, x: Array) -> None:
        super().__init__(marginal, x)
        self.owners = (x != 0).argmax(1) % marginal.space.size
        """(p,): the target of each column."""
        self.columns = marginal.by_area(x)[np.arange(len(x)), :, self.owners]
        """(p, D): each column in its own target's rows."""

    def _solved(self, target: int) -> Array:
        """V^-1 X in one target's rows: (p, B, D)."""
        solved = self.marginal.entries[target, self.owners]
        solved *= self.columns[:, None]
        return solved

    def cross(self, y: Array) -> Array:
        return self.marginal.solve(y[:, None])[:, 0] @ self.x.T

    def gram(self) -> Array:
        size, _, samples, areas = self.marginal.entries.shape
        gram = np.empty((samples, len(self.x), len(self.x)))
        for target in range(size):
            own = self.owners == target
            sums = self._solved(target).reshape(-1, areas) @ self.columns[own].T
            gram[:, :, own] = sums.reshape(len(self.x), samples, -1).swapaxes(0, 1)
        return gram

    def first(self) -> Array:
        space = self.marginal.space
        solved = np.stack([self._solved(target).swapaxes(0, 1) for target in range(space.size)], 1)
        forms = np.empty((len(solved), len(space.names), len(self.x), len(self.x)))
        for target in range(space.size):
            # Its variance, and then its covariances with the later targets.
            sums = solved[:, target, None] @ transpose(solved[:, target:])
            sums[:, 1:] += transpose(sums[:, 1:])
            forms[:, space.rows == target] = sums
        return forms

    def second(self, q: Array) -> Array:
        precision = self.marginal.precision
        return self.marginal.traces_with(precision @ self.synthetic_covariances(q) @ precision)

    def pairwise_traces(self, matrices: Array) -> Array:
        flat = (*matrices.shape[:2], -1)
        return matrices.reshape(flat) @ transpose(transpose(matrices).reshape(flat))

    def synthetic_covariances(self, q: Array) -> Array:
        """The blocks of X q X', for a symmetric (B, p, p) q: (B, D, K, K)."""
        size = self.marginal.space.size
        membership = np.eye(size)[:, self.owners]
        blocks = np.empty((len(q), self.columns.shape[1], size, size))
        for target in range(size):
            own = self.owners == target
            products = (q[:, :, own] @ self.columns[own]) * self.columns
            blocks[:, :, target] = transpose(membership @ products)
        return blocks


class Multivariate(Covariance):
    """Area effects with one K x K covariance, whose entries are theta.

    Row d K + j is target j of area d.
    """

    space: Semidefinite

    def __init__(self, sampling: Array, names: tuple[str, ...]) -> None:
        """`sampling` is the (D, K, K) covariance of the sampling errors."""
        self.sampling = sampling
        variances = diagonal(sampling)
        self.noise = variances.ravel()
        self._sampling_entries = np.ascontiguousarray(sampling.transpose(1, 2, 0))
        floors = np.array([variance_floor(np.append(column, 0.0)) for column in variances.T])
        singular = bool((correlation_floor(sampling) < 1e-9).any())
        self.space = Semidefinite(
            names, np.diag(floors * 1e6), floors if singular else np.zeros_like(floors)
        )

    def at(self, theta: Array, observed: Array | None = None) -> TargetsMarginal:
        return TargetsMarginal(self.space, self._sampling_entries, theta, observed)

    @property
    def cost(self) -> int:
        return self.sampling.size

    def innovation_scales(self, theta: Array) -> Array:
        return np.ones(self.noise.size)

    def noise_scales(self) -> Array:
        return np.ones(self.noise.size)

    def colour(self, theta: Array, innovations: Array) -> Array:
        return self._mix(self.space.matrices(theta), innovations)

    def colour_noise(self, innovations: Array) -> Array:
        return self._mix(self.sampling, innovations)

    def _mix(self, covariance: Array, innovations: Array) -> Array:
        by_area = innovations.reshape(len(innovations), -1, self.space.size)
        return apply(_root(covariance), by_area).reshape(innovations.shape)
