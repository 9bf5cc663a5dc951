"""Several targets in each area, with freely correlated effects and correlated sampling errors."""

import numpy as np

from pysae.engine.covariance.blocks import BlockCovariance
from pysae.engine.covariance.diagonal import variance_floor
from pysae.engine.covariance.protocol import Marginal
from pysae.engine.covariance.semidefinite import Semidefinite
from pysae.engine.covariance.targets import TargetsMarginal
from pysae.engine.numerics.linalg import Array, apply, diagonal, outer, unit_scales

_FEW_TARGETS = 3
"""Up to this many, any blocks' algebra is quick enough."""


def correlation_floor(matrices: Array) -> Array:
    """The least eigenvalue of each matrix's correlation form, in which a zero variance gives 0."""
    return np.linalg.eigvalsh(matrices * outer(unit_scales(matrices)))[..., 0]


def _root(matrices: Array) -> Array:
    """S with S S' the matrix. The symmetric root of the correlations is the same on any LAPACK."""
    sizes, directions = np.linalg.eigh(matrices * outer(unit_scales(matrices)))
    root = (directions * np.sqrt(np.maximum(sizes, 0))[..., None, :]) @ directions.swapaxes(-1, -2)
    return np.sqrt(np.maximum(diagonal(matrices), 0))[..., None] * root


class Multivariate(BlockCovariance):
    """Row d K + j is target j of area d. theta holds the entries of the K x K covariance."""

    space: Semidefinite

    def __init__(self, sampling: Array, names: tuple[str, ...]) -> None:
        """`sampling` is the (D, K, K) covariance of the sampling errors."""
        self.sampling = sampling
        variances = diagonal(sampling)
        self.noise = variances.ravel()
        self.stacks = [np.arange(self.noise.size).reshape(variances.shape)]
        self._sampling_entries = np.ascontiguousarray(sampling.transpose(1, 2, 0))
        floors = np.array([variance_floor(np.append(column, 0.0)) for column in variances.T])
        singular = bool((correlation_floor(sampling) < 1e-9).any())
        self.space = Semidefinite(
            names, np.diag(floors * 1e6), floors if singular else np.zeros_like(floors)
        )

    def quickly_at(self, theta: Array, observed: Array | None = None) -> Marginal:
        if self.space.size <= _FEW_TARGETS:
            return self.at(theta, observed)
        return self.by_entries(theta, observed)

    def by_entries(self, theta: Array, observed: Array | None) -> TargetsMarginal:
        """V in the algebra that suits many targets, which also gives whole MSE matrices."""
        return TargetsMarginal(self.space, self._sampling_entries, theta, observed)

    def blocks(self, theta: Array, stack: int) -> tuple[Array, Array]:
        units = self.space.units
        return self.space.matrices(theta)[:, None], np.broadcast_to(
            units[:, None], (len(theta), len(units), 1, *units.shape[1:])
        )

    def noise_blocks(self, stack: int) -> Array:
        return self.sampling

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
