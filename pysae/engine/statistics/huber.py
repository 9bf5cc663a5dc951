"""Huber's influence function."""

import numpy as np
from scipy.special import chdtr, ndtr

from pysae.engine.numerics.linalg import Array


def weight(values: Array, k: float) -> Array:
    """Huber's weight psi(x) / x = min(1, k / |x|), element by element."""
    return k / np.maximum(np.abs(values), k) if k < np.inf else np.ones_like(values)


def expected_square(k: float) -> float:
    """K = E psi(Z)^2 for a standard normal Z."""
    return float(chdtr(3, k * k) + 2 * k * k * ndtr(-k)) if k < 40 else 1.0


def variance_inflation(k: float) -> float:
    """For normal data, the variance of Huber's estimate of a variance over that of the plain one.

    It solves mean(psi(x / s)^2) = K, so the ratio is Var psi(Z)^2 / (2 E[Z^2; |Z| < k]^2).
    """
    if k >= 40:
        return 1.0
    fourth_moment = 3 * chdtr(5, k * k) + 2 * k**4 * ndtr(-k)
    return float((fourth_moment - expected_square(k) ** 2) / (2 * chdtr(3, k * k) ** 2))


class Slopes:
    """Slopes of psi for a primal-dual Newton method (Chan, Golub and Mulet 1999).

    Newton's own slope is 0 where psi is clipped, which sends a step too far; the weight psi(x) / x
    is safe but slow. These start as the weights, and fall to 0 where the clipping proves right.
    """

    def __init__(self, k: float) -> None:
        self.k = k
        self._dual: Array | float = 0.0

    def at(self, values: Array) -> Array:
        damping = np.maximum(1 - self._dual * np.sign(values), 1e-9)
        return np.where(np.abs(values) <= self.k, 1.0, weight(values, self.k) * damping)

    def record(self, values: Array, slopes: Array, change: Array) -> None:
        """Take note of the change that the step made in the values."""
        expected = np.clip(values, -self.k, self.k) + slopes * change
        self._dual = np.clip(expected / self.k, -1, 1)
