"""One effect variance, from a likelihood that may be adjusted to keep it above zero."""

from dataclasses import dataclass

import numpy as np

from pysae.engine.covariance.diagonal import variance_floor
from pysae.engine.fitting import exact
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics import brent
from pysae.engine.numerics.linalg import Array

_NOTICEABLE = 0.004
"""The log-likelihood that is lost a tenth of a standard error from the peak."""
_OVERFLOW = 700.0


def likelihood_of(method: str) -> str:
    return "REML" if method in ("reml", "amrl", "amrl_yl") else "ML"


@dataclass(frozen=True)
class VarianceSolver:
    method: str
    """As fh names it."""
    interval: tuple[float, float]
    is_given: bool
    """Whether the user chose the interval. The exact solver keeps only to such a one."""
    follows_r: bool

    def height(self, fit: Gls) -> Array:
        """The logarithm of what the method maximises: (B,)."""
        if self.method in ("amrl", "ampl"):  # Li and Lahiri's factor.
            return fit.objective() + np.log(fit.theta[:, 0])
        if self.method.endswith("_yl"):  # Yoshimori and Lahiri's.
            shrinkage = fit.marginal.own_weights().sum(1)
            return fit.objective() + np.log(np.arctan(shrinkage)) / fit.problem.count
        return fit.objective()

    def solve(self, problem: Problem) -> tuple[Array, Array]:
        """The (B,) variances of a batch of samples or of masks, and the steps that each took."""
        count = max(len(problem.y), 1 if problem.observed is None else len(problem.observed))
        if not self.follows_r:
            return self._exactly(problem, count)
        intervals = [self.interval] * count
        if self.method.endswith("_yl"):
            found = self._on_the_likelihood_s_own_scale(problem, intervals)
            if found is not None:
                return found
        return brent.minimise(lambda i, at: -self._heights(problem, i, at), intervals)

    def is_optimal(self, fit: Gls) -> bool:
        """Whether no variance nearby, nor in a small problem any on a grid, is clearly better."""
        problem, variance = fit.problem, fit.theta[0, 0]
        step = 0.1 * fit.information("ML")[0, 0, 0] ** -0.5
        others = np.array([variance - step, variance + step])
        if np.max(problem.count) <= exact.THOROUGH_ROWS:
            others = np.append(others, self._grid(problem)[::2])
        others = np.clip(others, *self._range(problem))
        return (
            not self.height(problem.at(others[:, None])).max() > self.height(fit)[0] + _NOTICEABLE
        )

    def _heights(self, problem: Problem, samples: Array, variances: Array) -> Array:
        return self.height(problem.take(samples).at(variances[:, None]))

    def _on_the_likelihood_s_own_scale(
        self, problem: Problem, intervals: list[tuple[float, float]]
    ) -> tuple[Array, Array] | None:
        """emdi's steps for these methods. A constant factor keeps them, and avoids underflow."""
        first: list[Array] = []
        greatest = [0.0]

        def loss(samples: Array, variances: Array) -> Array:
            heights = self._heights(problem, samples, variances)
            if not first:
                first.append(heights)
            gains = heights - first[0][samples]
            greatest.append(gains.max())
            return -np.exp(np.minimum(gains, _OVERFLOW) - _OVERFLOW / 2)

        found = brent.minimise(loss, intervals)
        return found if max(greatest) < _OVERFLOW else None

    def _range(self, problem: Problem) -> tuple[float, float]:
        floor = variance_floor(problem.covariance.noise)
        return (
            (max(floor, self.interval[0]), self.interval[1]) if self.is_given else (floor, np.inf)
        )

    def _grid(self, problem: Problem) -> Array:
        noise = problem.covariance.noise
        least = (noise.min() + variance_floor(noise)) / 100
        grid = np.geomspace(least, 100 * (self.interval[1] + np.median(noise)), 40)
        return np.unique(np.clip(np.append(0.0, grid), *self._range(problem)))

    def _exactly(self, problem: Problem, count: int) -> tuple[Array, Array]:
        """Between the neighbours of the best point of a grid, in the data's own units."""
        grid, every = self._grid(problem), np.arange(count)
        heights = [self._heights(problem, every, np.full(count, point)) for point in grid]
        best = np.argmax(np.nan_to_num(heights, nan=-np.inf), axis=0)
        low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, grid.size - 1)]
        intervals = list(zip(low.tolist(), high.tolist(), strict=True))
        resolution = 1e-8 * grid[min(1, grid.size - 1)]
        found, steps = brent.minimise(
            lambda i, at: -self._heights(problem, i, at), intervals, resolution
        )
        is_end_as_good = np.array(heights[0]) >= self._heights(problem, every, found) - 1e-12
        return np.where(is_end_as_good, grid[0], found), steps
