"""The weight that the integrated MSE gives to variance parameters before it sees the data.

A variance v has the density 1 / (1 + v / S)^2, where S is the data's total variance. That is nearly
flat among small values, and falls off far enough out for every average to exist. A density that is
flat on the standard deviation covers less than 92% with 15 areas. A correlation is uniform.

Each prior also maps free coordinates onto its parameter space.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, log_expit, logit

from pysae.engine.covariance.semidefinite import Semidefinite
from pysae.engine.covariance.space import Box
from pysae.engine.numerics.linalg import Array, outer, transpose


class Prior(ABC):
    centre: Array
    """(k,) coordinates near the fitted parameters, and inside the space."""

    @abstractmethod
    def theta(self, points: Array) -> Array:
        """The parameters at (N, k) coordinates."""

    @abstractmethod
    def log_density(self, points: Array) -> Array:
        """Of the coordinates, up to a constant: (N,)."""


def variance_log_density(log_share: Array) -> Array:
    """The prior density of log(v / S)."""
    return log_expit(log_share) + log_expit(-log_share)


class BoxPrior(Prior):
    """Its coordinates are the logarithms of the variances and the logits of the correlations."""

    def __init__(self, space: Box, fitted: Array, errors: Array, total_variance: float) -> None:
        """`errors` are rough standard errors of the fitted parameters."""
        self.space = space
        self.widths = np.where(space.is_correlation, space.upper - space.lower, total_variance)
        share = (fitted - space.lower) / self.widths
        margin = np.fmin(errors / self.widths / 2, 0.25)
        inside = np.clip(share, margin, 1 - margin)
        self.centre = np.where(space.is_correlation, logit(inside), np.log(share + margin))

    def theta(self, points: Array) -> Array:
        shares = np.where(self.space.is_correlation, expit(points), np.exp(points))
        return self.space.lower + self.widths * shares

    def log_density(self, points: Array) -> Array:
        # The logit of a uniform variable has the same density as log(v / S).
        return variance_log_density(points).sum(1)


class SemidefinitePrior(Prior):
    """A covariance matrix as the sum of the outer products of its Cholesky root's columns.

    Each column's squared length has the prior of a variance, and its direction is uniform. A prior
    that was flat on the matrix itself would inflate its small eigenvalues. The root is taken along
    the fitted matrix's principal axes, so the targets' order plays no part.

    The coordinates are the logarithms of the squared lengths, then the columns' tilts.
    """

    def __init__(
        self, space: Semidefinite, fitted: Array, total_covariance: Array, areas: int
    ) -> None:
        self.space = space
        deviations = np.sqrt(total_covariance.diagonal())
        # Some of the total keeps the axes of a singular matrix from being arbitrary.
        lifted = space.matrices(fitted - space.origin) + total_covariance / (2 * np.sqrt(areas))
        sizes, axes = np.linalg.eigh(lifted / outer(deviations))
        sizes, axes = sizes[::-1], axes[:, ::-1]
        self.axes = deviations[:, None] * axes * np.where((axes**3).sum(0) < -1e-9, -1, 1)
        self.centre = np.zeros(len(space.names))
        self.centre[: space.size] = np.log(sizes)

    def _tilts(self, points: Array) -> tuple[Array, Array]:
        """The (N, K, K) entries below the diagonal, and the (N, K) lengths of their columns."""
        below = np.tril(self.space.matrices(points), -1)
        return below, np.maximum(np.linalg.norm(below, axis=1), 1e-100)

    def theta(self, points: Array) -> Array:
        size = self.space.size
        below, tilts = self._tilts(points)
        along, across = 1 / np.cosh(tilts), np.tanh(tilts) / tilts
        directions = np.eye(size) * along[:, None] + below * across[:, None]
        roots = self.axes @ (directions * np.exp(points[:, None, :size] / 2))
        return self.space.origin + self.space.entries(roots @ transpose(roots))

    def log_density(self, points: Array) -> Array:
        size = self.space.size
        tilts, free_entries = self._tilts(points)[1], np.arange(size - 1, -1, -1)
        uniform = (free_entries - 1) * np.log(np.tanh(tilts) / tilts) - np.log(np.cosh(tilts))
        return (variance_log_density(points[:, :size]) + uniform).sum(1)
