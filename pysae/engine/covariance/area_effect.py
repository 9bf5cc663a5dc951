"""An effect shared by the rows of each area, on top of a structure within areas.

V = s Z C^-1 Z' + A, where Z marks each row's area and A is block-diagonal by area. By Woodbury's
identity V^-1 = A^-1 - s A^-1 Z M^-1 Z' A^-1, with M = C + s diag(a) and a = Z' A^-1 1. Nesting
this gives the two-fold and three-fold models; a SAR field gives the spatial ones.
"""

from functools import cached_property

import numpy as np

from pysae.engine.covariance.fields import Conditioned, Uncorrelated
from pysae.engine.covariance.protocol import Covariance, Marginal
from pysae.engine.covariance.space import Box, Parameter
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, apply, inner


class AreaEffect(Covariance):
    """Independent area effects. theta holds this level's parameters, then those within."""

    space: Box

    def __init__(self, within: Covariance, areas: Groups, *parameters: Parameter) -> None:
        assert isinstance(within.space, Box)
        self.within = within
        self.areas = areas
        self.noise = within.noise
        self.own = len(parameters)
        self.space = Box(*parameters, *within.space.parameters)

    def at(self, theta: Array, observed: Array | None = None) -> "AreaMarginal":
        return AreaMarginal(self, theta, observed)

    def innovation_scales(self, theta: Array) -> Array:
        own = np.full(self.areas.count, np.sqrt(theta[0]))
        return np.concatenate([own, self.within.innovation_scales(theta[self.own :])])

    def colour(self, theta: Array, innovations: Array) -> Array:
        own, rest = np.split(innovations, [self.areas.count], axis=1)
        shared = self.areas.spread(self.colour_areas(theta, own))
        return shared + self.within.colour(theta[self.own :], rest)

    def colour_areas(self, theta: Array, innovations: Array) -> Array:
        return innovations

    @property
    def cost(self) -> int:
        return self.within.cost + self.noise.size


class AreaMarginal(Marginal):
    def __init__(self, covariance: AreaEffect, theta: Array, observed: Array | None) -> None:
        self.own = covariance.own
        self.areas = covariance.areas
        self.variance = theta[:, :1]
        self.within = covariance.within.at(theta[:, self.own :], observed)
        self.weights = self.within.solve(np.ones((1, 1, covariance.noise.size)))
        """A^-1 1: (B, 1, n)."""
        self.precision = self.areas.sum(self.weights[:, 0])
        """a: (B, D)."""

    @cached_property
    def field(self) -> Conditioned:
        return Uncorrelated(self.variance, self.precision)

    def solve(self, vectors: Array) -> Array:
        solved = self.within.solve(vectors)
        shared = self.variance[:, None] * self.field.solve(self.areas.sum(solved))
        result = self.areas.spread(shared)
        result *= self.weights
        return np.subtract(solved, result, out=result)

    def effects(self, vectors: Array) -> Array:
        shared = self.variance[:, None] * self.field.solve_prior(self.areas.sum(vectors))
        return self.areas.spread(shared) + self.within.effects(vectors)

    def area_derivatives(self, sums: Array) -> Array:
        """The derivatives of s C^-1 in this level's parameters, times (B, m, D) vectors."""
        return sums[:, None]

    def derivatives(self, vectors: Array) -> Array:
        own = self.areas.spread(self.area_derivatives(self.areas.sum(vectors)))
        return np.concatenate([own, self.within.derivatives(vectors)], 1)

    def logdet(self) -> Array:
        return self.within.logdet() + self.field.logdet_ratio()

    @cached_property
    def _pushed(self) -> Array:
        """A_k A^-1 1, where A_k is A's derivative in the k-th inner parameter: (B, k, n)."""
        return self.within.derivatives(self.weights)[:, :, 0]

    @cached_property
    def _losses(self) -> Array:
        """-da/dtheta_k, where a = 1' A^-1 1 is the precision from an area's rows: (B, k, D)."""
        return self.areas.sum(self.weights * self._pushed)

    def traces(self) -> Array:
        inverse = self.field.inverse_diagonal()
        within = self.within.traces() - self.variance * apply(self._losses, inverse)
        return np.column_stack([inner(self.precision, inverse), within])

    @cached_property
    def _field_products(self) -> Array:
        return self.field.trace_products(np.concatenate([self.precision[:, None], self._losses], 1))

    def trace_products(self) -> Array:
        count = 1 + self._losses.shape[1]
        products = self._field_products[:, :count, :count].copy()
        inverse, s = self.field.inverse_diagonal(), self.variance
        cross = apply(self._losses, inverse) - s * products[:, 0, 1:]
        products[:, 0, 1:] = products[:, 1:, 0] = cross
        weighted = self._pushed * self.areas.spread(s * inverse)[:, None]
        products[:, 1:, 1:] *= s[:, None] ** 2
        products[:, 1:, 1:] += self.within.trace_products()
        products[:, 1:, 1:] -= 2 * weighted @ self.within.solve(self._pushed).swapaxes(1, 2)
        return products

    @cached_property
    def _exposure(self) -> Array:
        """h = 1 - G_within A^-1 1: how much of the area effect's error reaches each row."""
        return 1 - self.within.effects(self.weights)[:, 0]

    @cached_property
    def _uncertainty(self) -> Array:
        """t = s diag(M^-1) for each row: the conditional variance of its area's effect."""
        return self.areas.spread(self.variance * self.field.inverse_diagonal())

    def effect_variances(self) -> Array:
        shared = self.areas.spread(self.variance * self.field.prior_diagonal())
        return shared + self.within.effect_variances()

    def own_weights(self) -> Array:
        return self.within.own_weights() + self._uncertainty * self._exposure * self.weights[:, 0]

    def g1(self) -> Array:
        return self.within.g1() + self._uncertainty * self._exposure**2

    def uncertainty_change(self, direction: Array, a1: Array, a2: Array) -> tuple[Array, Array]:
        """The Taylor coefficients of t by area, given those of a."""
        s, step, a = self.variance, direction[:, :1], self.precision
        change = step * a + s * a1  # With slope C', this is the derivative of M.
        slope = direction[:, 1:] if self.own > 1 else None
        less = step**2 * a + 2 * s * step * a1 + s**2 * a2
        single, second = self.field.sandwiches(s, change, slope, less)
        return step * self.field.inverse_diagonal() - single, second

    def g1_change(self, direction: Array) -> tuple[Array, Array]:
        # Expand each factor of g1 = g1_within + t h^2 to the second order.
        within, inward = self.within, direction[:, self.own :]

        def moved(vectors: Array) -> Array:
            return np.einsum("bk,bkmn->bmn", inward, within.derivatives(vectors))

        push0 = moved(self.weights)
        w1 = -within.solve(push0)
        push1 = moved(w1)
        w2 = -within.solve(push1)
        h0 = self._exposure
        h1 = -(within.effects(w1) + push0)[:, 0]
        h2 = -(within.effects(w2) + push1)[:, 0]
        a1, a2 = self.areas.sum(w1[:, 0]), self.areas.sum(w2[:, 0])
        t0 = self._uncertainty
        t1, t2 = map(self.areas.spread, self.uncertainty_change(direction[:, : self.own], a1, a2))
        first, second = within.g1_change(inward)
        return (
            first + t1 * h0**2 + 2 * t0 * h0 * h1,
            second + t2 * h0**2 + 2 * t1 * h0 * h1 + t0 * (h1**2 + 2 * h0 * h2),
        )
