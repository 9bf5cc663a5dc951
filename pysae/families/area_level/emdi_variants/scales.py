"""The scales on which an area-level model can be fitted, and the ways back from them."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, logit, ndtr

from pysae.engine.numerics.linalg import Array

_POINTS = np.linspace(-8, 8, 65)
_WEIGHTS = np.exp(-(_POINTS**2) / 2) / np.exp(-(_POINTS**2) / 2).sum()
"""The trapezoid rule for a standard normal, which is exact to rounding for a smooth function."""
_RIGHT_ANGLE = np.pi / 2


class Scale(ABC):
    bounds = (-np.inf, np.inf)
    """Of the published values."""

    @abstractmethod
    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        """The direct estimates and their variances on this scale, given effective sample sizes."""

    @abstractmethod
    def back(self, values: Array) -> Array:
        """The inverse. It never falls, so it also turns an interval's limits back."""

    def possible_bias(self, values: Array, noise: Array) -> Array:
        """How far transforming may pull direct estimates with these variances from values."""
        return np.zeros_like(values)

    def expectation(self, mean: Array, variance: Array) -> Array:
        """The mean of `back` over a normal distribution."""
        return self._spread_back(mean, variance) @ _WEIGHTS

    def squared_error(self, estimate: Array, mean: Array, variance: Array) -> Array:
        """The mean squared gap between an estimate and `back` of a normal variable."""
        return (self._spread_back(mean, variance) - estimate[..., None]) ** 2 @ _WEIGHTS

    def _spread_back(self, mean: Array, variance: Array) -> Array:
        return self.back(mean[..., None] + np.sqrt(variance)[..., None] * _POINTS)


class Identity(Scale):
    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        return direct, vardir

    def back(self, values: Array) -> Array:
        return values


class Log(Scale):
    bounds = (0.0, np.inf)

    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        return np.log(direct), vardir / direct**2

    def back(self, values: Array) -> Array:
        return np.exp(values)

    def expectation(self, mean: Array, variance: Array) -> Array:
        return np.exp(mean + variance / 2)


class Logit(Scale):
    bounds = (0.0, 1.0)

    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        rates = np.where(direct == 0, 0.001, np.where(direct == 1, 0.999, direct))
        return logit(rates), vardir / (rates * (1 - rates)) ** 2

    def back(self, values: Array) -> Array:
        return expit(values)


class Arcsine(Scale):
    """An angle below 0 stands for a rate of 0, and one past a right angle for a rate of 1."""

    bounds = (0.0, 1.0)

    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        return np.arcsin(np.sqrt(direct)), 1 / (4 * sizes)

    def back(self, values: Array) -> Array:
        return np.sin(np.clip(values, 0, _RIGHT_ANGLE)) ** 2

    def possible_bias(self, values: Array, noise: Array) -> Array:
        """A count's angle is pulled towards the nearer end, by at most half a standard error."""
        inside = np.clip(values, 1e-9, _RIGHT_ANGLE - 1e-9)
        return np.clip(-noise / np.tan(2 * inside), -np.sqrt(noise) / 2, np.sqrt(noise) / 2)

    def expectation(self, mean: Array, variance: Array) -> Array:
        """In closed form: sin^2 t = (1 - cos 2t) / 2, and cos 2t is the real part of exp(2it)."""
        deviation = np.sqrt(np.maximum(variance, 1e-30))
        low, high = (np.clip((end - mean) / deviation, -30, 30) for end in (0, _RIGHT_ANGLE))
        tilted = ndtr(high - 2j * deviation) - ndtr(low - 2j * deviation)
        cosine = (np.exp(2j * mean - 2 * variance) * tilted).real
        return np.clip((ndtr(high) - ndtr(low) - cosine) / 2 + ndtr(-high), 0, 1)


SCALES: dict[str, Scale] = {"no": Identity(), "log": Log(), "arcsin": Arcsine(), "logit": Logit()}
