"""What fitting, MSEs, bootstraps and diagnostics need from a covariance structure.

Every area-level model is y = X b + u + e with Var(u) = G(theta), a known Var(e) = R, and
V = G + R. A row without a direct estimate stays in every array: V^-1 stands for the inverse over
the observed rows, padded with zeros. The same formulas then predict observed and missing rows,
and deleting a domain is only a change of mask.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pysae.engine.covariance.space import Space
from pysae.engine.numerics.linalg import Array, apply, inner, transpose


class Marginal(ABC):
    """V at B values of theta. Operands and results are (B, m, n) stacks of vectors."""

    @abstractmethod
    def solve(self, vectors: Array) -> Array:
        """V^-1 v."""

    @abstractmethod
    def effects(self, vectors: Array) -> Array:
        """G v."""

    @abstractmethod
    def derivatives(self, vectors: Array) -> Array:
        """V_k v for each parameter, where V_k = dV/dtheta_k: (B, k, m, n)."""

    @abstractmethod
    def logdet(self) -> Array:
        """log |V|: (B,)."""

    @abstractmethod
    def traces(self) -> Array:
        """tr(V^-1 V_k): (B, k)."""

    @abstractmethod
    def trace_products(self) -> Array:
        """tr(V^-1 V_k V^-1 V_l): (B, k, k)."""

    @abstractmethod
    def effect_variances(self) -> Array:
        """diag(G): (B, n)."""

    @abstractmethod
    def own_weights(self) -> Array:
        """diag(G V^-1), the weight of each row's direct estimate in its own predictor: (B, n)."""

    @abstractmethod
    def g1(self) -> Array:
        """diag(G - G V^-1 G), the MSE of the best predictor: (B, n)."""

    @abstractmethod
    def g1_change(self, direction: Array) -> tuple[Array, Array]:
        """The coefficients of t and t^2 in g1 when G becomes G + t sum_k direction_k V_k.

        The first is the derivative that the ML bias term needs. The second is minus the variance
        that the predictor gains from an error of `direction` in theta, which is what g3 sums.
        """

    def variance_traces(self, variances: list[int]) -> Array:
        """The columns of `traces` for these variances, which a structure may find more cheaply."""
        return self.traces()[:, variances]

    def quadratic_forms(self, vector: Array) -> Array:
        """v' V^-1 V_k V^-1 v for (B, n) vectors: (B, k)."""
        solved = self.solve(vector[:, None])
        return inner(self.derivatives(solved)[:, :, 0], solved)

    def forms(self, x: Array) -> "Forms":
        """The quadratic forms of a (p, n) design."""
        return Forms(self, x)


class Forms:
    """Quadratic forms in the design. A structure may override them with faster ones."""

    def __init__(self, marginal: Marginal, x: Array) -> None:
        self.marginal = marginal
        self.x = x

    @cached_property
    def vx(self) -> Array:
        """V^-1 X: (B, p, n)."""
        return self.marginal.solve(self.x[None])

    @cached_property
    def _dvx(self) -> Array:
        return self.marginal.derivatives(self.vx)

    def cross(self, y: Array) -> Array:
        """X' V^-1 y for (B, n) vectors: (B, p)."""
        return apply(self.vx, y)

    def gram(self) -> Array:
        """X' V^-1 X: (B, p, p)."""
        return self.vx @ self.x.T

    def first(self) -> Array:
        """X' V^-1 V_k V^-1 X: (B, k, p, p)."""
        return self._dvx @ transpose(self.vx)[:, None]

    def second(self, q: Array) -> Array:
        """tr(q X' V^-1 V_k V^-1 V_l V^-1 X): (B, k, k)."""
        samples, k, p, n = self._dvx.shape
        solved = self.marginal.solve(self._dvx.reshape(samples, k * p, n))
        weighted = (q[:, None] @ self._dvx).reshape(samples, k, p * n)
        return weighted @ transpose(solved.reshape(samples, k, p * n))

    def pairwise_traces(self, matrices: Array) -> Array:
        """tr(A_k A_l) for (B, k, p, p) matrices: (B, k, k)."""
        return np.einsum("bkij,blji->bkl", matrices, matrices)


class Covariance(ABC):
    """A family G(theta) together with the sampling variances."""

    space: Space
    noise: Array
    """(n,) sampling variances. Those of missing rows are any positive number."""

    @abstractmethod
    def at(self, theta: Array, observed: Array | None = None) -> Marginal:
        """V for (B, k) parameters, over the rows marked in the (B, n) mask, by default all."""

    @abstractmethod
    def innovation_scales(self, theta: Array) -> Array:
        """The standard deviations of the independent draws behind u, for (k,) parameters."""

    @abstractmethod
    def colour(self, theta: Array, innovations: Array) -> Array:
        """The (B, n) effects u made from (B, draws) innovations."""

    def noise_scales(self) -> Array:
        """The standard deviations of the independent draws behind e."""
        return np.sqrt(self.noise)

    def colour_noise(self, innovations: Array) -> Array:
        """The (B, n) sampling errors made from (B, n) innovations."""
        return innovations

    @property
    def cost(self) -> int:
        """Roughly the floats that one sample's factorisation holds. It sizes batches."""
        return self.noise.size
