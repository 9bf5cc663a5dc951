"""Area effects that follow a simultaneous autoregression, alone or over time effects."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from pysae.engine.covariance.area_effect import AreaEffect, AreaMarginal
from pysae.engine.covariance.dense_sar import DenseSar
from pysae.engine.covariance.diagonal import NoEffects, variance_floor
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.covariance.sar import Inverse, Sar, SarConditioned
from pysae.engine.covariance.small_sar import FEW_AREAS, SmallSar
from pysae.engine.covariance.sparse_sar import SparseSar
from pysae.engine.groups import Groups
from pysae.engine.linalg import Array
from pysae.engine.space import Parameter, correlation
from pysae.engine.sparse.ordering import elimination_stacks

_CROWDED = 0.25
"""With this share of C filled, dense algebra is the faster."""


def sar_field(weights: sparse.csr_array) -> Sar:
    """The field over a proximity matrix, in the algebra that suits it."""
    size = weights.shape[0]
    if size <= FEW_AREAS:
        return SmallSar(weights)
    # C joins all the neighbours of an area with each other.
    if np.diff(weights.indptr).max() ** 2.0 > _CROWDED * size**2:
        return DenseSar(weights)
    pattern = sar_pattern(weights)
    if pattern.nnz > _CROWDED * size**2:
        return DenseSar(weights)
    return SparseSar(weights, pattern, elimination_stacks(pattern))


def sar_pattern(weights: sparse.csr_array) -> sparse.csr_array:
    """Where C can differ from zero."""
    reach = (weights != 0) + sparse.csr_array(sparse.identity(weights.shape[0], bool))
    return (reach.T @ reach).tocsr()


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
        return self.sar.conditioned(rho, gain, self.held_prior or self.sar.prior(rho))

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

    def area_derivatives(self, sums: Array) -> Array:
        field = self.field
        solved = field.solve_prior(sums)
        turned = -self.variance[:, None] * field.solve_prior(field.multiply_slope(solved))
        return np.stack([solved, turned], 1)

    def traces(self) -> Array:
        return np.insert(super().traces(), 1, -self._slope_trace, axis=1)

    def variance_traces(self, variances: list[int]) -> Array:
        return np.insert(super().traces(), 1, np.nan, axis=1)[:, variances]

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
        products = np.insert(np.insert(super().trace_products(), 1, 0.0, axis=1), 1, 0.0, axis=2)
        products[:, 1] = products[:, :, 1] = row
        return products

    def uncertainty_change(self, direction: Array, a1: Array, a2: Array) -> tuple[Array, Array]:
        first, second = super().uncertainty_change(direction, a1, a2)
        return first, second - self.variance * direction[:, 1:] ** 2 * self._prior_sandwich

    def g4(self, covariance: Array) -> Array:
        """The bias of g1 from G's curvature in rho (Singh, Shukla and Kundu 2005): (B, n)."""
        cross, own = covariance[:, 0, 1:2], self.variance * covariance[:, 1, 1:2]
        by_area = own * self._prior_sandwich - self.field.mixed_sandwich(cross, own / 2)
        return self.areas.spread(by_area) * self._exposure**2
