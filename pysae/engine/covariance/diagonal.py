"""Independent effects with one variance: the Fay-Herriot model, and the lowest level of others."""

import numpy as np

from pysae.engine.covariance.protocol import Covariance, Forms, Marginal
from pysae.engine.covariance.space import Box, Parameter
from pysae.engine.numerics.linalg import Array, inner


def variance_floor(noise: Array) -> float:
    """The least variance that keeps V well conditioned: 0 unless a sampling variance is tiny."""
    least = float(noise.min())
    if least > 1e-6 * noise.max():
        return 0.0
    positive = noise[noise > 0]
    if not positive.size:
        return np.finfo(float).tiny ** 0.25
    return max(1e-6 * float(np.median(positive)) - least, 0.0)


class Diagonal(Covariance):
    """G = theta I."""

    space: Box

    def __init__(self, noise: Array, name: str = "refvar") -> None:
        self.noise = noise
        self.space = Box(Parameter(name, variance_floor(noise)))

    def at(self, theta: Array, observed: Array | None = None) -> "DiagonalMarginal":
        return DiagonalMarginal(theta, self.noise, observed)

    def innovation_scales(self, theta: Array) -> Array:
        return np.full(self.noise.size, np.sqrt(theta[0]))

    def colour(self, theta: Array, innovations: Array) -> Array:
        return innovations


class DiagonalMarginal(Marginal):
    def __init__(self, variance: Array, noise: Array, observed: Array | None) -> None:
        self.variance = variance
        self.noise = noise
        self.observed = observed
        self.total = variance + noise
        self.weights = (1.0 if observed is None else observed) / self.total

    def solve(self, vectors: Array) -> Array:
        return vectors * self.weights[:, None]

    def effects(self, vectors: Array) -> Array:
        return vectors * self.variance[:, None]

    def derivatives(self, vectors: Array) -> Array:
        return vectors[:, None]

    def logdet(self) -> Array:
        logs = np.log(self.total)
        return logs.sum(-1) if self.observed is None else inner(logs, self.observed)

    def traces(self) -> Array:
        return self.weights.sum(-1, keepdims=True)

    def trace_products(self) -> Array:
        return inner(self.weights, self.weights)[:, None, None]

    def effect_variances(self) -> Array:
        return np.broadcast_to(self.variance, self.total.shape)

    def own_weights(self) -> Array:
        return self.variance * self.weights

    def _unexplained(self) -> Array:
        """1 - gamma: the share of an area's effect that its direct estimate does not reveal."""
        share = self.noise / self.total
        return share if self.observed is None else np.where(self.observed, share, 1.0)

    def g1(self) -> Array:
        return self.variance * self._unexplained()

    def g1_change(self, direction: Array) -> tuple[Array, Array]:
        slope = direction * self._unexplained() ** 2
        return slope, -direction * slope * self.weights

    def forms(self, x: Array) -> Forms:
        return _WeightedSums(self, x) if len(self.weights) > len(x) else Forms(self, x)


class _WeightedSums(Forms):
    """The design's quadratic forms for many samples, as weights times products of its columns."""

    def __init__(self, marginal: DiagonalMarginal, x: Array) -> None:
        super().__init__(marginal, x)
        self.weights = marginal.weights
        self.products = (x[:, None] * x).reshape(-1, x.shape[1]).T

    def _sums(self, weights: Array) -> Array:
        return (weights @ self.products).reshape(-1, len(self.x), len(self.x))

    def cross(self, y: Array) -> Array:
        return (self.weights * y) @ self.x.T

    def gram(self) -> Array:
        return self._sums(self.weights)

    def first(self) -> Array:
        return self._sums(self.weights * self.weights)[:, None]

    def second(self, q: Array) -> Array:
        cubes = self._sums(self.weights * self.weights * self.weights)
        return np.einsum("bij,bij->b", q, cubes)[:, None, None]


class NoEffects(Covariance):
    """G = 0: sampling errors alone, for a model whose only effects are shared ones."""

    def __init__(self, noise: Array) -> None:
        self.noise = noise
        self.space = Box()
        # A zero variance needs a finite weight. This one is lost in rounding beside any other.
        self._positive = np.maximum(noise, 1e-14 * variance_floor(noise))

    def at(self, theta: Array, observed: Array | None = None) -> Marginal:
        return _NoiseMarginal(np.zeros((len(theta), 1)), self._positive, observed)

    def innovation_scales(self, theta: Array) -> Array:
        return np.empty(0)

    def colour(self, theta: Array, innovations: Array) -> Array:
        return np.zeros((len(innovations), self.noise.size))


class _NoiseMarginal(DiagonalMarginal):
    def derivatives(self, vectors: Array) -> Array:
        return super().derivatives(vectors)[:, :0]

    def traces(self) -> Array:
        return np.empty((len(self.weights), 0))

    def trace_products(self) -> Array:
        return np.empty((len(self.weights), 0, 0))

    def g1_change(self, direction: Array) -> tuple[Array, Array]:
        return np.zeros_like(self.weights), np.zeros_like(self.weights)
