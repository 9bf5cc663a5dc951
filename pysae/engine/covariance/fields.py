"""How the effects of different areas relate: the protocol, and effects that are independent.

A field has effects with covariance s C^-1. When the data give each area the precision a, the
effects' conditional covariance is s M^-1 with M = C + s diag(a). All that the models need is
written with the inverses of C and M. C' is the derivative of C in rho.
"""

from abc import ABC, abstractmethod

import numpy as np

from pysae.engine.numerics.linalg import Array, transpose


class Conditioned(ABC):
    """C and M for B samples. Vectors are (B, m, D), and diagonals are (B, D)."""

    @abstractmethod
    def solve_prior(self, vectors: Array) -> Array:
        """C^-1 v."""

    @abstractmethod
    def solve(self, vectors: Array) -> Array:
        """M^-1 v."""

    @abstractmethod
    def logdet_ratio(self) -> Array:
        """log |M| - log |C|."""

    @abstractmethod
    def inverse_diagonal(self) -> Array:
        """diag(M^-1)."""

    @abstractmethod
    def prior_diagonal(self) -> Array:
        """diag(C^-1)."""

    @abstractmethod
    def shifted_traces(self, shift: Array, diagonal: Array) -> tuple[Array, Array]:
        """tr(E M^-1 N^-1) and tr(E M^-1 C N^-1), for a diagonal E and N = C + shift I."""

    @abstractmethod
    def trace_products(self, diagonals: Array) -> Array:
        """tr(M^-1 E_i M^-1 E_j) over (B, j, D) diagonal matrices, and then C' if there is a rho."""

    @abstractmethod
    def sandwich(self, diagonal: Array) -> Array:
        """diag(M^-1 E M^-1) for a diagonal E."""

    @abstractmethod
    def sandwiches(
        self, scale: Array, diagonal: Array, slope: Array | None, less: Array
    ) -> tuple[Array, Array]:
        """s diag(M^-1 U M^-1) and diag(M^-1 (s U M^-1 U - diag(less)) M^-1).

        s is the (B, 1) scale, and U is diag(diagonal) + slope C'.
        """

    @abstractmethod
    def reweighted_sandwich(self, weights: Array) -> Array:
        """diag(M^-1 C E C^-1 E C M^-1) for E = diag(weights)."""


class Uncorrelated(Conditioned):
    """C = I."""

    def __init__(self, variance: Array, precision: Array) -> None:
        self.gain = variance * precision
        self.inverse = 1 / (1 + self.gain)

    def solve_prior(self, vectors: Array) -> Array:
        return vectors

    def solve(self, vectors: Array) -> Array:
        return vectors * self.inverse[:, None]

    def logdet_ratio(self) -> Array:
        return np.log1p(self.gain).sum(-1)

    def inverse_diagonal(self) -> Array:
        return self.inverse

    def prior_diagonal(self) -> Array:
        return np.ones_like(self.inverse)

    def shifted_traces(self, shift: Array, diagonal: Array) -> tuple[Array, Array]:
        trace = (diagonal * self.inverse).sum(-1) / (1 + shift)
        return trace, trace

    def trace_products(self, diagonals: Array) -> Array:
        scaled = self.solve(diagonals)
        return scaled @ transpose(scaled)

    def sandwich(self, diagonal: Array) -> Array:
        return diagonal * self.inverse**2

    def sandwiches(
        self, scale: Array, diagonal: Array, slope: Array | None, less: Array
    ) -> tuple[Array, Array]:
        double = diagonal**2 * self.inverse**3
        return scale * self.sandwich(diagonal), scale * double - self.sandwich(less)

    def reweighted_sandwich(self, weights: Array) -> Array:
        return self.sandwich(weights**2)
