"""A simultaneous autoregression over few areas, where the order of the arithmetic matters.

With few areas R's iteration often wanders for dozens of steps, and the last bit of a trace then
decides where a bootstrap sample ends. Seeded results stay the same from release to release only
while each sum here is taken in the same order, so keep that order even where another is shorter.
"""

import numpy as np
from scipy import sparse

from pysae.engine.covariance.dense_sar import DenseConditioned, DenseSar
from pysae.engine.covariance.sar import Inverse
from pysae.engine.linalg import Array

FEW_AREAS = 64


class SmallSar(DenseSar):
    def _products(self, weights: sparse.csr_array) -> Array:
        self.linear, self.quadratic = (weights + weights.T).tocsr(), (weights.T @ weights).tocsr()
        return np.stack([self.linear.toarray(), self.quadratic.toarray()])

    def conditioned(self, rho: Array, gain: Array, prior: Inverse) -> "SmallConditioned":
        return SmallConditioned(self, rho, gain, prior)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("...ij,...ij->...", left, right)


def _as_matrices(diagonals: Array) -> Array:
    size = diagonals.shape[-1]
    flat = np.zeros((*diagonals.shape[:-1], size * size))
    flat[..., :: size + 1] = diagonals
    return flat.reshape(*diagonals.shape, size)


class SmallConditioned(DenseConditioned):
    def shifted_traces(self, shift: Array, diagonal: Array) -> tuple[Array, Array]:
        shifted, inverted = self.field.shifted(self.rho, shift[:, None]).matrix, self.factor.matrix
        weights = _as_matrices(diagonal)
        prior = self.field.matrix(-self.rho, self.rho**2, np.ones(1))
        return _dot(inverted @ shifted, weights), _dot(inverted @ prior @ shifted, weights)

    def slope_trace(self) -> Array:
        return _dot(self.prior.matrix, self._slope) - _dot(self.factor.matrix, self._slope)

    def trace_products(self, diagonals: Array) -> Array:
        inverted = self.factor.matrix
        terms = [*_as_matrices(diagonals.swapaxes(0, 1)), self._slope]
        halves = [*(inverted * diagonals.swapaxes(0, 1)[:, :, None]), self._turned]
        products = np.empty((len(inverted), len(terms), len(terms)))
        for i, half in enumerate(halves):
            sandwich = half @ inverted
            for j in range(i + 1):
                products[:, i, j] = products[:, j, i] = _dot(sandwich, terms[j])
        return products

    def prior_trace_products(self) -> Array:
        prior, slope = self.prior.matrix, self._slope
        return _dot(prior @ slope @ prior, slope) - 2 * _dot(self._turned @ prior, slope)
