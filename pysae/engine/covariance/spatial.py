"""Area effects that follow a simultaneous autoregression, alone or over time effects."""

from copy import copy
from functools import cached_property

import numpy as np

from pysae.engine.covariance.area_effect import AreaEffect, AreaMarginal
from pysae.engine.covariance.diagonal import NoEffects, variance_floor
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.covariance.sar import Inverse, Sar, SarConditioned
from pysae.engine.covariance.space import Parameter, correlation
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, inner


class SpatialEffect(AreaEffect):
    """Area effects u = rho W u + v, with Var(v) = s I."""

    def __init__(
        self, within: Covariance, areas: Groups, field: Sar, names: tuple[str, str]
    ) -> None:
        floor = variance_floor(within.noise) if isinstance(within, NoEffects) else 0.0
        rho = correlation(names[1], names[0], poles=field.poles)
        super().__init__(within, areas, Parameter(names[0], floor), rho)
        self.field = field
        self.held_prior: Inverse | None = None

    def holding_rho(self, theta: Array) -> "SpatialEffect":
        """A copy that factorises C once, for parameters with the same rho as these."""
        held = copy(self)
        held.held_prior = self.field.prior(theta[:, 1:2])
        return held

    def at(self, theta: Array, observed: Array | None = None) -> "SpatialMarginal":
        return SpatialMarginal(self, theta, observed)

    def colour_areas(self, theta: Array, innovations: Array) -> Array:
        return self.field.colour(theta[1], innovations)

    @property
    def cost(self) -> int:
        return self.within.cost + self.field.cost


class SpatialMarginal(AreaMarginal):
    def __init__(self, covariance: SpatialEffect, theta: Array, observed: Array | None) -> None:
        super().__init__(covariance, theta, observed)
        self.sar, self.rho = covariance.field, theta[:, 1:2]
        self.held_prior = covariance.held_prior
        self.alone = isinstance(covariance.within, NoEffects)

    @cached_property
    def field(self) -> SarConditioned:
        gain = self.variance * self.precision
        rho = np.broadcast_to(self.rho, (len(gain), 1))
        return self.sar.conditioned(rho, gain, self.held_prior)

    @cached_property
    def _slope_trace(self) -> Array:
        return self.field.slope_trace()

    @cached_property
    def _prior_sandwich(self) -> Array:
        return self.field.prior_sandwich()

    def solve(self, vectors: Array) -> Array:
        if not self.alone:
            return super().solve(vectors)
        # With one estimate in an area, V^-1 = C M^-1 diag(a). This form subtracts nothing, so it
        # stays accurate when a sampling variance is tiny.
        solved = self.field.solve(self.areas.sum(self.weights * vectors))
        return self.areas.spread(self.field.multiply_prior(solved)) * (self.weights > 0)

    def quadratic_forms(self, vector: Array) -> Array:
        if not self.alone:
            return super().quadratic_forms(vector)
        # V^-1 v = C m, so the two solves with C that the derivatives take are not needed.
        m = self.field.solve(self.areas.sum(self.weights * vector[:, None]))
        by_variance = inner(m, self.field.multiply_prior(m))
        return np.hstack([by_variance, -self.variance * inner(m, self.field.multiply_slope(m))])

    def area_derivatives(self, sums: Array) -> Array:
        field = self.field
        solved = field.solve_prior(sums)
        turned = -self.variance[:, None] * field.solve_prior(field.multiply_slope(solved))
        return np.stack([solved, turned], 1)

    def traces(self) -> Array:
        return _with_rho(super().traces(), -self._slope_trace)

    def variance_traces(self, variances: list[int]) -> Array:
        return _with_rho(super().traces(), np.nan)[:, variances]

    def trace_products(self) -> Array:
        s, with_slope = self.variance[:, 0], self._field_products[:, -1]
        row = np.column_stack(
            [
                with_slope[:, 0] - self._slope_trace / s,
                with_slope[:, -1] + self.field.prior_trace_products(),
                -self.variance * with_slope[:, 1:-1],
            ]
        )
        row[s == 0] = 0.0
        others = np.flatnonzero(np.arange(row.shape[1]) != 1)
        products = np.empty((*row.shape, row.shape[1]))
        products[:, others[:, None], others] = super().trace_products()
        products[:, 1] = products[:, :, 1] = row
        return products

    def uncertainty_change(self, direction: Array, a1: Array, a2: Array) -> tuple[Array, Array]:
        first, second = super().uncertainty_change(direction, a1, a2)
        return first, second - self.variance * direction[:, 1:] ** 2 * self._prior_sandwich

    def curvature(self, covariance: Array, vectors: Array) -> Array:
        """H v, where H = sum_kl covariance_kl d2G/dtheta_k dtheta_l / 2. g4 is diag(U H U').

        U = I - G V^-1, and `covariance` is that of theta: (B, k, k).
        """
        field = self.field
        cross, own = covariance[:, 0, 1:2], self.variance * covariance[:, 1, 1:2]
        solved = field.solve_prior(self.areas.sum(vectors))
        turned = field.multiply_slope(solved)
        twice = own[:, None] * field.multiply_slope(field.solve_prior(turned))
        bent = cross[:, None] * turned + self.sar.multiply(np.zeros_like(own), own, solved)
        return self.areas.spread(field.solve_prior(twice - bent))

    def g4(self, covariance: Array) -> Array:
        """The bias of g1 from G's curvature in rho (Singh, Shukla and Kundu 2005): (B, n)."""
        cross, own = covariance[:, 0, 1:2], self.variance * covariance[:, 1, 1:2]
        by_area = own * self._prior_sandwich - self.field.mixed_sandwich(cross, own / 2)
        return self.areas.spread(by_area) * self._exposure**2


def _with_rho(others: Array, rho: Array | float) -> Array:
    """(B, k) values, from those of the other parameters and that of rho, which comes second."""
    values = np.empty((len(others), others.shape[1] + 1))
    values[:, 0], values[:, 1], values[:, 2:] = others[:, 0], rho, others[:, 1:]
    return values
