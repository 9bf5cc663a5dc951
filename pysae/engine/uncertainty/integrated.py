"""The integrated MSE: g1 + g2 + (BLUP(theta) - estimate)^2, averaged over theta.

The average is over the restricted likelihood, times the prior described below. It needs no
expansion about the fitted parameters, so it holds at a boundary and with few areas.

A variance v has the density 1 / (1 + v / S)^2, where S is the data's total variance. That is nearly
flat among small values, and falls off far enough out for every average to exist. A density that is
flat on the standard deviation covers less than 92% with 15 areas. A correlation is uniform.

Each prior also maps free coordinates onto its parameter space.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit, logit

from pysae.engine.covariance.semidefinite import Semidefinite
from pysae.engine.covariance.space import Box
from pysae.engine.fitting import exact
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.linalg import Array, diagonal, outer, transpose
from pysae.engine.numerics.parallel import batch_size, batches
from pysae.engine.numerics.quadrature import Nodes, nodes_for
from pysae.engine.uncertainty import mse

_MANY_ROWS = 2000
"""Past this the likelihood is nearly normal, and a quarter of the points will do."""


class Prior(ABC):
    centre: Array
    """(k,) coordinates near the fitted parameters, and inside the space."""

    @abstractmethod
    def theta(self, points: Array) -> Array:
        """The parameters at (N, k) coordinates."""

    @abstractmethod
    def log_density(self, points: Array) -> Array:
        """The log prior density of (N, k) coordinates, up to a constant: (N,)."""


def variance_log_density(log_share: Array) -> Array:
    """The prior density of log(v / S)."""
    return log_expit(log_share) + log_expit(-log_share)


class BoxPrior(Prior):
    """The prior of bounded parameters, in log variances and the logits of correlations."""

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
        """The Cholesky root's (N, K, K) entries below the diagonal, and their columns' lengths."""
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


@dataclass(frozen=True)
class Posterior:
    """Weighted values of the variance parameters, given one sample."""

    problem: Problem
    nodes: Nodes

    def mean(self, statistics: Callable[[Gls], tuple[Array, ...]]) -> list[Array]:
        """The weighted mean of each statistic, which has a row for each value of theta."""
        totals: list[Array] = []
        for rows in _batches(self.problem, len(self.nodes.weights)):
            found = statistics(self.problem.at(self.nodes.points[rows]))
            sums = [np.tensordot(self.nodes.weights[rows], values, 1) for values in found]
            totals = [a + b for a, b in zip(totals, sums, strict=True)] if totals else sums
        return totals

    def terms(self, estimates: Array) -> mse.MseTerms:
        """The MSE of these (n,) estimates. Twice g3 is their mean squared gap from the BLUP."""

        def statistics(fit: Gls) -> tuple[Array, ...]:
            return fit.marginal.g1(), mse.g2(fit), (fit.eblup() - estimates) ** 2 / 2

        g1, g2, g3 = (term[None] for term in self.mean(statistics))
        return mse.MseTerms(g1, g2, g3, np.zeros_like(g1))

    def synthetic_mse(self, x: Array, estimates: Array) -> Array:
        """The MSE of estimates for (p, m) new rows, whose effects are unrelated to the sample's."""

        def errors(fit: Gls) -> tuple[Array, ...]:
            g1 = fit.marginal.effect_variances().mean(1, keepdims=True)
            g2 = (fit.q @ x * x).sum(1)
            return (g1 + g2 + (fit.beta @ x - estimates) ** 2,)

        return self.mean(errors)[0]


def posterior(problem: Problem, peak: Array | None = None) -> Posterior:
    """The posterior of theta for one sample, as weighted points, whichever method fitted it.

    `peak` is the (1, k) exact REML estimate, if the caller has it.
    """
    problem = replace(problem, method="REML")
    if peak is None:
        peak = exact.maximise(problem, 100).theta
    prior = _prior(problem, problem.at(peak))

    def log_density(points: Array) -> Array:
        theta = prior.theta(points)
        heights = [problem.at(theta[rows]).objective() for rows in _batches(problem, len(points))]
        return np.concatenate(heights) + prior.log_density(points)

    found = nodes_for(log_density, prior.centre, _spread(problem, prior), _count(problem))
    return Posterior(problem, Nodes(prior.theta(found.points), found.weights))


def _batches(problem: Problem, count: int) -> Iterator[slice]:
    return batches(count, batch_size(problem.x.size + problem.covariance.cost))


def _count(problem: Problem) -> int:
    parameters = len(problem.covariance.space.names)
    count = 128 if parameters == 1 else 256 if parameters == 2 else 512 if parameters <= 6 else 2048
    return count // 4 if np.max(problem.count) > _MANY_ROWS else count


def _prior(problem: Problem, fit: Gls) -> Prior:
    space, noise = problem.covariance.space, problem.covariance.noise
    residuals = exact.least_squares_residuals(problem)
    if isinstance(space, Semidefinite):
        by_area = residuals.reshape(-1, space.size)
        seen = ~np.isnan(by_area)
        scaled = np.nan_to_num(by_area) / np.sqrt(seen.sum(0))
        total = scaled.T @ scaled + space.typical_noise
        return SemidefinitePrior(space, fit.theta[0], total, int(seen.any(1).sum()))
    assert isinstance(space, Box)
    total_variance = np.nanmean(residuals**2) + np.median(noise[~np.isnan(residuals)])
    return BoxPrior(space, fit.theta[0], diagonal(fit.information())[0] ** -0.5, total_variance)


def _spread(problem: Problem, prior: Prior) -> Array:
    """A first guess at the covariance of the coordinates, from the information at their centre."""
    steps = 1e-4 * np.eye(prior.centre.size)
    slopes = (prior.theta(prior.centre + steps) - prior.theta(prior.centre - steps)) / 2e-4
    information = np.nan_to_num(problem.at(prior.theta(prior.centre[None])).information()[0])
    sizes, directions = np.linalg.eigh(slopes @ information @ slopes.T)
    return (directions / (np.maximum(sizes, 0) + 0.5)) @ directions.T
