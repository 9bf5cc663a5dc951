"""Weighted points that stand for a smooth density in a few dimensions. Nothing is random.

Sobol's points are spread by a heavy-tailed distribution and weighted by the density. The spread is
then moved to the weighted points' mean and covariance, until enough of the points carry weight.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import softmax, stdtrit

from pysae.engine.numerics.linalg import Array

_MOST_ROUNDS = 12
_GOOD_SHARE = 0.7
"""The spread fits well enough once the effective number of points is this share of them."""


@dataclass(frozen=True)
class Nodes:
    points: Array
    """(N, k)."""
    weights: Array
    """(N,), summing to 1."""

    @property
    def effective(self) -> float:
        """The number of equally weighted points that would be as accurate."""
        return float(1 / (self.weights @ self.weights))


def nodes_for(
    log_density: Callable[[Array], Array], centre: Array, covariance: Array, count: int
) -> Nodes:
    """`count` points, a power of 2, for a density known up to a factor, from a guess at its shape.

    `log_density` takes (N, k) points. Those of negligible weight are left out of the result.
    """
    standard, log_spread = standard_points(count, len(centre))
    best = Nodes(centre[None], np.ones(1))
    for _ in range(_MOST_ROUNDS):
        points = centre + standard @ np.linalg.cholesky(covariance).T
        log_weights = np.nan_to_num(log_density(points), nan=-np.inf, neginf=-np.inf) - log_spread
        found = Nodes(points, softmax(log_weights))
        if not np.isfinite(found.effective):
            break
        has_settled = best.effective > count / 5 and found.effective < 1.1 * best.effective
        if found.effective >= best.effective:
            best = found
        if has_settled or found.effective > _GOOD_SHARE * count:
            break
        weights = _tempered(points, log_weights, count / 5)
        centre = weights @ points
        covariance = (weights * (points - centre).T) @ (points - centre)
    kept = best.weights > 1e-12
    return Nodes(best.points[kept], best.weights[kept] / best.weights[kept].sum())


def _tempered(points: Array, log_weights: Array, least: float) -> Array:
    """The weights, flattened until `least` points carry them, so that their moments are stable."""
    for power in 0.8 ** np.arange(100):
        weights = softmax(power * log_weights)
        if Nodes(points, weights).effective >= least:
            break
    return weights


@cache
def standard_points(count: int, size: int) -> tuple[Array, Array]:
    """Sobol's points as independent Student variables of unit variance, and their log-density."""
    from scipy.stats import qmc  # It is slow to import.

    freedom = max(4, size)  # In many dimensions, heavy tails in each would waste most points.
    uniform = qmc.Sobol(size, scramble=False).random(count) + 0.5 / count
    student = stdtrit(freedom, uniform)
    log_density = -(freedom + 1) / 2 * np.log1p(student**2 / freedom).sum(1)
    return student * np.sqrt((freedom - 2) / freedom), log_density
