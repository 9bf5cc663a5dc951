"""How the effects of different areas relate: not at all, or by simultaneous autoregression.

A field has effects with covariance s C^-1. When the data give each area the precision a, the
effects' conditional covariance is s M^-1 with M = C + s diag(a). Both C and M are sparse, and all
that the models need is written with their inverses. C' is the derivative of C in rho.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from pysae.engine.linalg import Array, transpose
from pysae.engine.sparse.dissection import LEAF_SIZE, Tree
from pysae.engine.sparse.frontal import Factor, InverseSandwich, Sparse, trace_products
from pysae.engine.sparse.spectrum import singular_correlations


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
    def sandwich(self, diagonal: Array, slope: Array | None = None) -> Array:
        """diag(M^-1 U M^-1) for U = diag(diagonal) + slope C'."""

    @abstractmethod
    def double_sandwich(self, diagonal: Array, slope: Array | None = None) -> Array:
        """diag(M^-1 U M^-1 U M^-1) for the same U."""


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

    def sandwich(self, diagonal: Array, slope: Array | None = None) -> Array:
        return diagonal * self.inverse**2

    def double_sandwich(self, diagonal: Array, slope: Array | None = None) -> Array:
        return diagonal**2 * self.inverse**3


class Sar:
    """C = (I - rho W)'(I - rho W) = I - rho (W + W') + rho^2 W'W for a proximity matrix W."""

    def __init__(self, weights: sparse.csr_array, leaf_size: int = LEAF_SIZE) -> None:
        self.weights = weights
        self.size = weights.shape[0]
        self.poles = singular_correlations(weights)
        self.linear = (weights + weights.T).tocsr()
        self.quadratic = (weights.T @ weights).tocsr()
        reach = abs(weights) + sparse.csr_array(sparse.identity(self.size))
        self.tree = Tree((reach.T @ reach).tocsr(), leaf_size)
        self._entries = np.stack(
            [self.tree.entries(self.linear), self.tree.entries(self.quadratic)]
        )

    def matrix(self, linear: Array, quadratic: Array, diagonal: Array | None = None) -> Sparse:
        """linear (W + W') + quadratic W'W + diag(diagonal), for (B, 1) coefficients."""
        entries = np.hstack([linear, quadratic]) @ self._entries
        return Sparse(
            len(entries), entries, None if diagonal is None else diagonal.take(self.tree.order, -1)
        )

    def prior(self, rho: Array) -> Factor:
        return Factor(self.tree, self.matrix(-rho, rho**2, np.ones((1, self.size))))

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
    def __init__(self, field: Sar, variance: Array, rho: Array, precision: Array) -> None:
        gain = variance * precision
        self.field = field
        self.rho = np.broadcast_to(rho, (len(gain), 1))
        self.prior = field.prior(self.rho)
        self.factor = Factor(field.tree, field.matrix(-self.rho, self.rho**2, 1 + gain))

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

    def shifted_traces(self, shift: Array, diagonal: Array) -> tuple[Array, Array]:
        field, rho, ones = self.field, self.rho, np.ones_like(diagonal)
        shifted = Factor(field.tree, field.matrix(-rho, rho**2, ones + shift[:, None]))
        zero = 0 * rho
        middles = [(zero, zero, diagonal), (zero, zero, ones), (-rho, rho**2, ones)]
        traces = trace_products(
            [InverseSandwich(self.factor, field.matrix(*m), shifted) for m in middles]
        )
        return traces[:, 0, 1], traces[:, 0, 2]

    def _between(self, diagonal: Array | None, slope: Array | None) -> InverseSandwich:
        if slope is None:
            assert diagonal is not None
            matrix = Sparse(len(self.rho), None, diagonal.take(self.field.tree.order, -1))
        else:
            matrix = self.field.matrix(
                -slope * np.ones_like(self.rho), 2 * slope * self.rho, diagonal
            )
        return InverseSandwich(self.factor, matrix, self.factor)

    @cached_property
    def _slope(self) -> Sparse:
        return self.field.matrix(-np.ones_like(self.rho), 2 * self.rho)

    @cached_property
    def _slopes(self) -> tuple[InverseSandwich, InverseSandwich]:
        return InverseSandwich(self.prior, self._slope, self.prior), InverseSandwich(
            self.factor, self._slope, self.factor
        )

    @cached_property
    def slope_trace(self) -> Array:
        """tr(N C'), where N = C^-1 - M^-1."""
        return self._slopes[0].trace() - self._slopes[1].trace()

    def trace_products(self, diagonals: Array) -> Array:
        terms = [self._between(diagonals[:, j], None) for j in range(diagonals.shape[1])]
        return trace_products([*terms, self._slopes[1]])

    def prior_trace_products(self) -> Array:
        """tr(N C' N C') - tr(M^-1 C' M^-1 C')."""
        mixed = trace_products([InverseSandwich(self.factor, self._slope, self.prior)])
        return (trace_products([self._slopes[0]]) - 2 * mixed)[:, 0, 0]

    def sandwich(self, diagonal: Array, slope: Array | None = None) -> Array:
        return self._between(diagonal, slope).diagonal()

    def double_sandwich(self, diagonal: Array, slope: Array | None = None) -> Array:
        return self._through(self._between(diagonal, slope))

    def _through(self, inner: InverseSandwich) -> Array:
        return InverseSandwich(self.factor, Sparse(len(self.rho)), self.factor, inner).diagonal()

    @cached_property
    def prior_sandwich(self) -> Array:
        """diag(M^-1 C' C^-1 C' M^-1)."""
        return self._through(InverseSandwich(self.factor, self._slope, self.prior))

    def mixed_sandwich(self, slope: Array, bend: Array) -> Array:
        """diag(M^-1 (slope C' + bend C'') M^-1)."""
        matrix = self.field.matrix(-slope, 2 * (slope * self.rho + bend))
        return InverseSandwich(self.factor, matrix, self.factor).diagonal()
