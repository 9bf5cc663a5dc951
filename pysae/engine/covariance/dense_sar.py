"""A simultaneous autoregression with C^-1 and M^-1 held whole, as many neighbours need."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pysae.engine.covariance.sar import Inverse, Sar, SarConditioned
from pysae.engine.numerics.linalg import Array, apply, diagonal, inner, inverse, logdet, transpose

_WHOLE = 64
"""A matrix up to this size is inverted by LAPACK. Halving a larger one is about twice as fast."""


class DenseInverse:
    """The inverses of B symmetric matrices. They need not be positive definite."""

    def __init__(self, matrices: Array) -> None:
        self._pivots: list[Array] = []
        self.matrix = self._inverted(matrices)

    def _inverted(self, matrices: Array) -> Array:
        size = matrices.shape[-1]
        if size <= _WHOLE:
            self._pivots.append(inverse(matrices))
            return self._pivots[-1]
        top, rest = slice(size // 2), slice(size // 2, None)
        first = self._inverted(matrices[:, top, top])
        lower = matrices[:, rest, top] @ first
        second = self._inverted(matrices[:, rest, rest] - lower @ matrices[:, top, rest])
        result, below = np.empty_like(matrices), -(second @ lower)
        result[:, top, top] = first - transpose(lower) @ below
        result[:, rest, top], result[:, top, rest] = below, transpose(below)
        result[:, rest, rest] = second
        return result

    @cached_property
    def logdet(self) -> Array:
        return -np.sum([logdet(pivot) for pivot in self._pivots], axis=0)

    def solve(self, vectors: Array) -> Array:
        return vectors @ self.matrix

    def inverse_diagonal(self) -> Array:
        return diagonal(self.matrix).copy()


class DenseSar(Sar):
    def __init__(self, weights: sparse.csr_array) -> None:
        super().__init__(weights)
        whole = weights.toarray()
        self._terms = np.stack([whole + whole.T, whole.T @ whole])
        self.linear, self.quadratic = self._terms
        self.cost = self.size**2 // 4

    def matrix(self, linear: Array, quadratic: Array, added: Array | None = None) -> Array:
        """linear (W + W') + quadratic W'W + diag(added), for (B, 1) coefficients."""
        flat = np.hstack([linear, quadratic]) @ self._terms.reshape(2, -1)
        if added is not None:
            flat[:, :: self.size + 1] += added
        return flat.reshape(-1, self.size, self.size)

    def shifted(self, rho: Array, diagonal: Array) -> DenseInverse:
        return DenseInverse(self.matrix(-rho, rho**2, 1 + diagonal))

    def conditioned(self, rho: Array, gain: Array, prior: Inverse | None) -> "DenseConditioned":
        return DenseConditioned(self, rho, gain, prior)


def _trace(left: Array, right: Array) -> Array:
    """tr(left right) for (B, D, D) matrices."""
    return np.einsum("bij,bji->b", left, right)


class DenseConditioned(SarConditioned):
    field: DenseSar
    prior: DenseInverse
    factor: DenseInverse

    @cached_property
    def _slope(self) -> Array:
        """C'."""
        return self.field.matrix(-np.ones_like(self.rho), 2 * self.rho)

    @cached_property
    def _turned(self) -> Array:
        """M^-1 C'."""
        return self.factor.matrix @ self._slope

    def shifted_traces(self, shift: Array, diagonal: Array) -> tuple[Array, Array]:
        shifted, inverted = self.field.shifted(self.rho, shift[:, None]), self.factor.matrix
        with_prior = self.field.matrix(-self.rho, self.rho**2, np.ones(1)) @ shifted.matrix
        return (
            inner(diagonal, inner(inverted, shifted.matrix)),
            inner(diagonal, inner(inverted, transpose(with_prior))),
        )

    def slope_trace(self) -> Array:
        return np.einsum("bij,bij->b", self.prior.matrix - self.factor.matrix, self._slope)

    def trace_products(self, diagonals: Array) -> Array:
        inverted, count = self.factor.matrix, diagonals.shape[1]
        products = np.empty((len(inverted), count + 1, count + 1))
        products[:, :count, :count] = diagonals @ inverted**2 @ transpose(diagonals)
        with_slope = apply(diagonals, inner(self._turned, inverted))
        products[:, count, :count] = products[:, :count, count] = with_slope
        products[:, count, count] = _trace(self._turned, self._turned)
        return products

    def prior_trace_products(self) -> Array:
        turned = self.prior.matrix @ self._slope
        return _trace(turned, turned - 2 * self._turned)

    def sandwich(self, diagonal: Array) -> Array:
        return apply(self.factor.matrix**2, diagonal)

    def sandwiches(
        self, scale: Array, diagonal: Array, slope: Array | None, less: Array
    ) -> tuple[Array, Array]:
        inverted = self.factor.matrix
        left = inverted * diagonal[:, None]
        if slope is not None:
            left += slope[:, None] * self._turned
        double = inner(left @ inverted, left)
        return scale * inner(left, inverted), scale * double - self.sandwich(less)

    def prior_sandwich(self) -> Array:
        return inner(self._turned @ self.prior.matrix, self._turned)

    def mixed_sandwich(self, slope: Array, bend: Array) -> Array:
        middle = self.field.matrix(-slope, 2 * (slope * self.rho + bend))
        return inner(self.factor.matrix @ middle, self.factor.matrix)

    def reweighted_sandwich(self, weights: Array) -> Array:
        prior = self.field.matrix(-self.rho, self.rho**2, np.ones(1))
        left = self.factor.matrix @ prior * weights[:, None]
        return inner(left @ self.prior.matrix, left)
