"""Effects that follow a simultaneous autoregression over neighbours, in sparse or dense algebra.

The effects solve u = rho W u + v, so they exist only while I - rho W is not singular.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from pysae.engine.covariance.fields import Conditioned
from pysae.engine.numerics.linalg import Array

_DENSE_AREAS = 500
_ROUNDING = 5e-4
"""Rows that sum to 1 within this count as standardised. Solvers stop further from a pole."""


def singular_correlations(weights: sparse.csr_array) -> tuple[float, float]:
    """Where I - rho W first becomes singular, below and above 0, but no further out than 1."""
    largest_sum = float(abs(weights).sum(axis=1).max())
    if largest_sum <= 1 + _ROUNDING:
        return -1.0, 1.0
    least, greatest = _extreme_eigenvalues(weights, largest_sum)
    return 1 / min(least, -1.0), 1 / max(greatest, 1.0)


def _extreme_eigenvalues(weights: sparse.csr_array, largest_sum: float) -> tuple[float, float]:
    """The least and greatest real parts of W's eigenvalues, which its largest row sum bounds."""
    if weights.shape[0] <= _DENSE_AREAS:
        values = np.linalg.eigvals(weights.toarray()).real
        return float(values.min()), float(values.max())
    from scipy.sparse.linalg import ArpackError, eigs

    start = 1.5 + np.cos(np.arange(weights.shape[0]) ** 2.0)
    try:
        least, greatest = (
            eigs(weights, 1, which=end, v0=start, tol=1e-5, return_eigenvectors=False)[0].real
            for end in ("SR", "LR")
        )
    except ArpackError:
        return -largest_sum, largest_sum
    return float(least), float(greatest)


class Inverse(Protocol):
    """B symmetric matrices A, ready for solves."""

    @property
    def logdet(self) -> Array:
        """log |A|: (B,)."""

    def solve(self, vectors: Array) -> Array:
        """A^-1 v for (B, m, D) vectors."""

    def inverse_diagonal(self) -> Array:
        """diag(A^-1): (B, D)."""


class Sar(ABC):
    """C = (I - rho W)'(I - rho W) = I - rho (W + W') + rho^2 W'W for a proximity matrix W."""

    linear: sparse.csr_array | Array
    """W + W'."""
    quadratic: sparse.csr_array | Array
    """W'W."""
    cost: int
    """Roughly the floats that one factorisation holds."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights = weights
        self.size = weights.shape[0]
        self.poles = singular_correlations(weights)

    @abstractmethod
    def shifted(self, rho: Array, diagonal: Array) -> Inverse:
        """C + diag(diagonal), for (B, 1) correlations and a (B, D) diagonal."""

    @abstractmethod
    def conditioned(self, rho: Array, gain: Array, prior: Inverse | None) -> "SarConditioned":
        """C and M = C + diag(gain). `prior` is C, if that has been factorised."""

    def prior(self, rho: Array) -> Inverse:
        """C for (B, 1) correlations."""
        return self.shifted(rho, np.zeros((1, self.size)))

    def multiply(self, linear: Array, quadratic: Array, vectors: Array) -> Array:
        """(linear (W + W') + quadratic W'W) v."""
        columns = np.ascontiguousarray(vectors.reshape(-1, self.size).T)
        first, second = (
            (m @ columns).T.reshape(vectors.shape) for m in (self.linear, self.quadratic)
        )
        return linear[:, None] * first + quadratic[:, None] * second

    def colour(self, rho: float, innovations: Array) -> Array:
        """(I - rho W)^-1 z for (B, D) innovations."""
        pushed = innovations - rho * (self.weights.T @ innovations.T).T
        return self.prior(np.array([[rho]])).solve(pushed[None])[0]

    def is_singular(self, rho: float) -> bool:
        """Whether C is singular to working precision, judged by how much it magnifies a vector."""
        probe = np.cos(np.arange(self.size) ** 2.0) + 0.5
        return not np.abs(self.prior(np.array([[rho]])).solve(probe[None, None])).max() < 1e11


class SarConditioned(Conditioned):
    """C and M of a simultaneous autoregression, with their traces in rho. N = C^-1 - M^-1."""

    def __init__(self, field: Sar, rho: Array, gain: Array, prior: Inverse | None) -> None:
        self.field, self.rho = field, rho
        self._gain, self._prior = gain, prior

    @cached_property
    def prior(self) -> Inverse:
        """The prior precision C = (I - rho W)'(I - rho W), ready for solves."""
        return self._prior or self.field.prior(self.rho)

    @cached_property
    def factor(self) -> Inverse:
        """M = C + s diag(a), ready for solves, where the data give each area the precision a."""
        return self.field.shifted(self.rho, self._gain)

    def solve_prior(self, vectors: Array) -> Array:
        return self.prior.solve(vectors)

    def solve(self, vectors: Array) -> Array:
        return self.factor.solve(vectors)

    def multiply_prior(self, vectors: Array) -> Array:
        """C v."""
        return vectors + self.field.multiply(-self.rho, self.rho**2, vectors)

    def multiply_slope(self, vectors: Array) -> Array:
        """C' v."""
        return self.field.multiply(-np.ones_like(self.rho), 2 * self.rho, vectors)

    def logdet_ratio(self) -> Array:
        return self.factor.logdet - self.prior.logdet

    def inverse_diagonal(self) -> Array:
        return self.factor.inverse_diagonal()

    def prior_diagonal(self) -> Array:
        return self.prior.inverse_diagonal()

    @abstractmethod
    def slope_trace(self) -> Array:
        """tr(N C'), where N = C^-1 - M^-1 and C' is the derivative of C in rho."""

    @abstractmethod
    def prior_trace_products(self) -> Array:
        """tr(N C' N C') - tr(M^-1 C' M^-1 C')."""

    @abstractmethod
    def prior_sandwich(self) -> Array:
        """diag(M^-1 C' C^-1 C' M^-1)."""

    @abstractmethod
    def mixed_sandwich(self, slope: Array, bend: Array) -> Array:
        """diag(M^-1 (slope C' + bend C'') M^-1)."""
