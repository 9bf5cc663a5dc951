"""Local coordinates in which the likelihood's ridges are straight.

Towards +-1 a correlation inflates its effects, so the likelihood has a ridge on which the variance
falls as a power of 1 - |rho|: the first power for AR(1), and up to the second for SAR. Straight
steps can only crawl along it. A chart divides the variance by that power, fitted to the ridge's
slope at the current point. The point itself has the same coordinates in both systems.
"""

from dataclasses import dataclass, replace

import numpy as np

from pysae.engine.covariance.space import Space
from pysae.engine.numerics.linalg import Array, transpose


@dataclass(frozen=True)
class Reparametrisation:
    """Charts around B points. Without correlations it changes nothing."""

    space: Space
    origin: Array
    """(B, k)."""
    powers: Array
    """(B, k), read at the correlations."""

    @classmethod
    def around(cls, space: Space, theta: Array, information: Array) -> "Reparametrisation":
        powers = np.zeros_like(theta)
        for rho, variance in space.correlations.items():
            slope = information[:, variance, rho] / information[:, variance, variance]
            power = slope * (space.pole(rho, theta[:, rho]) - theta[:, rho]) / theta[:, variance]
            powers[:, rho] = np.where(
                theta[:, variance] > 0, np.clip(np.nan_to_num(power), 0, 2), 0
            )
        return cls(space, theta, powers)

    def take(self, samples: Array) -> "Reparametrisation":
        return replace(self, origin=self.origin[samples], powers=self.powers[samples])

    def _stretch(self, point: Array, rho: int) -> tuple[Array, Array]:
        """The factor on the variance, and its logarithm's derivative in the correlation."""
        pole, power = self.space.pole(rho, self.origin[:, rho]), self.powers[:, rho]
        side = np.divide(1.0, pole, out=np.zeros_like(pole), where=pole != 0)
        gap = 1 - side * point[:, rho]
        return (gap / (1 - side * self.origin[:, rho])) ** power, -side * power / gap

    def theta(self, point: Array) -> Array:
        """The parameters at (B, k) coordinates."""
        theta = point.copy()
        for rho, variance in self.space.correlations.items():
            theta[:, variance] *= self._stretch(point, rho)[0]
        return theta

    def gradient(self, point: Array, gradient: Array) -> Array:
        """Turn (B, ..., k) derivatives in the parameters into derivatives in the coordinates."""
        result = gradient.copy()
        for rho, variance in self.space.correlations.items():
            factor, slope = self._stretch(point, rho)
            result.T[variance] *= factor
            result.T[rho] += result.T[variance] * point[:, variance] * slope
        return result

    def metric(self, matrices: Array) -> Array:
        """The same for (B, k, k) informations at the origin."""
        return self.gradient(self.origin, transpose(self.gradient(self.origin, matrices)))
