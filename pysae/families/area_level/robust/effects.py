"""Robust random effects, which solve Z' R^-1 clip(r - Z u) = Var(u)^-1 clip(u).

Each clip is at k standard deviations. u holds the area effects, then any time effects. Var(u) is
S P^-1 for a diagonal S of variances and a sparse P, and the equation is multiplied through by S so
that it still holds at a zero variance.

The robust effects of a spatial model, or of a balanced panel whose rows run area by area.

The weighted equations are solved level by level. Given its area's effect, a row's time effect
follows from a tridiagonal system. What is then left for the area effects is
(C + diag(gain)) W_areas, which the area field's own algebra inverts.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from pysae.engine.covariance.area_effect import AreaEffect
from pysae.engine.covariance.fields import Conditioned, Uncorrelated
from pysae.engine.covariance.spatial import SpatialEffect
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics import huber
from pysae.families.area_level.robust.equations import RobustProblem


class WeightedEquations(ABC):
    """The effects' equation with each clip replaced by a fixed weight, which makes it linear."""

    @abstractmethod
    def solve(self, vectors: Array) -> Array:
        """(S Z' R^-1 W_rows Z + P W_effects)^-1 v."""

    @abstractmethod
    def error_variances(self) -> Array:
        """The (n,) variances of the error in Z u, for one sample with known coefficients."""


class Effects(ABC):
    """The robust equation for the random effects, at given variance parameters.

    Vectors are (m, n) rows or (m, q) effects.
    """

    counted: Array | slice = slice(None)
    """The effects that R would have, and that its stopping rule therefore counts."""
    variances: Array
    """The diagonal of S."""
    deviations: Array
    """The effects' standard deviations, with a stand-in for those that are fixed at zero."""

    def __init__(self, problem: RobustProblem) -> None:
        noise, observed = problem.covariance.noise, problem.observed
        self.noise = noise if observed is None else np.where(observed[0], noise, np.inf)
        """The sampling variances. That of an unsampled row is infinite: it has no weight."""

    @abstractmethod
    def spread(self, effects: Array) -> Array:
        """Z u: the random part of each row's estimate."""

    @abstractmethod
    def collect(self, rows: Array) -> Array:
        """Z' v."""

    @abstractmethod
    def precision(self, effects: Array) -> Array:
        """P u."""

    @abstractmethod
    def weighted(self, row_weights: Array, effect_weights: Array) -> WeightedEquations:
        """The linear equations with these weights."""

    def standardised(self, residuals: Array, effects: Array) -> tuple[Array, Array]:
        return (residuals - self.spread(effects)) / np.sqrt(self.noise), effects / self.deviations

    def smoother(self, residuals: Array, effects: Array, k: float) -> "Smoother":
        """The linear map from residuals to effects, with the weights that `effects` implies."""
        rows, own = (huber.weight(v, k) for v in self.standardised(residuals, effects))
        return Smoother(self, rows, self.weighted(rows, own))

    def best_linear(self, solved: Array) -> Array:
        """Var(u) Z' v."""
        prior = self.weighted(np.zeros_like(solved), np.ones_like(self.deviations))
        return prior.solve(self.variances * self.collect(solved))

    def gap(self, residuals: Array, effects: Array, k: float) -> Array:
        """S times the equation's left side minus its right."""
        rows, own = (np.clip(v, -k, k) for v in self.standardised(residuals, effects))
        pull = self.variances * self.collect(rows / np.sqrt(self.noise))
        return pull - self.precision(own * self.deviations)

    def solve(
        self, residuals: Array, effects: Array, k: float, max_iterations: int
    ) -> tuple[Array, int, bool]:
        """The exact solution by Newton's method, the steps taken, and whether they were enough."""
        slopes = huber.Slopes(k), huber.Slopes(k)
        for iteration in range(max_iterations + 1):
            gap = self.gap(residuals, effects, k)
            if iteration == max_iterations or (np.abs(gap) <= self._negligible(residuals)).all():
                break
            values = self.standardised(residuals, effects)
            local = [slope.at(value) for slope, value in zip(slopes, values, strict=True)]
            step = self.weighted(*local).solve(gap)
            changes = self.standardised(np.zeros(1), step)
            for slope, *noted in zip(slopes, values, local, changes, strict=True):
                slope.record(*noted)
            effects = effects + step
        return effects, iteration, bool((np.abs(gap) <= self._negligible(residuals)).all())

    def _negligible(self, residuals: Array) -> Array:
        pull = self.variances * self.collect(
            self.noise**-0.5 + 1e-4 * np.abs(residuals) / self.noise
        )
        return 1e-10 * (pull + self.deviations)


@dataclass(frozen=True)
class Smoother:
    """The linear map B from residuals to effects."""

    effects: Effects
    row_weights: Array
    equations: WeightedEquations

    def __call__(self, residuals: Array) -> Array:
        pull = self.effects.collect(residuals * self.row_weights / self.effects.noise)
        return self.equations.solve(self.effects.variances * pull)


class IndependentEffects(Effects):
    """The effects' equation in the plain model, where Z and P are the identity, for B samples."""

    def __init__(self, problem: RobustProblem, variance: Array) -> None:
        super().__init__(problem)
        self.counted = problem.sampled
        self.variances = variance
        self.deviations = np.sqrt(np.where(variance > 0, variance, problem.covariance.noise.mean()))

    def spread(self, effects: Array) -> Array:
        return effects

    def collect(self, rows: Array) -> Array:
        return rows

    def precision(self, effects: Array) -> Array:
        return effects

    def weighted(self, row_weights: Array, effect_weights: Array) -> WeightedEquations:
        return _RowByRow(self, row_weights, effect_weights)


class _RowByRow(WeightedEquations):
    def __init__(self, effects: Effects, row_weights: Array, effect_weights: Array) -> None:
        self.effects, self.row_weights, self.effect_weights = effects, row_weights, effect_weights
        self.total = effects.variances * row_weights / effects.noise + effect_weights

    def solve(self, vectors: Array) -> Array:
        return vectors / self.total

    def error_variances(self) -> Array:
        variance, noise = self.effects.variances, self.effects.noise
        from_errors = (variance * self.row_weights) ** 2 / noise
        return ((from_errors + variance * self.effect_weights**2) / self.total**2)[0]


def effects_at(problem: RobustProblem, theta: Array) -> Effects:
    """The effects' equation at (B, k) parameters. Only the plain model takes several samples."""
    if problem.structure.is_plain:
        return IndependentEffects(problem, theta)
    return CorrelatedEffects(problem, theta[0])


class CorrelatedEffects(Effects):
    """The equation of one sample's area effects, followed by its time effects if it has any."""

    def __init__(self, problem: RobustProblem, theta: Array) -> None:
        super().__init__(problem)
        covariance, rows = problem.covariance, self.noise.size
        assert isinstance(covariance, AreaEffect)
        self.covariance, self.theta, self.areas = covariance, theta, problem.areas
        self.periods = rows // self.areas.count if problem.structure.is_temporal else 0
        self._sar = covariance.field if isinstance(covariance, SpatialEffect) else None
        variances, shapes = [np.full(self.areas.count, theta[0])], [np.ones(self.areas.count)]
        if self._sar:
            self._rho = theta[None, 1:2]
            self._prior = self._sar.prior(self._rho)
            shapes[0] = self._prior.inverse_diagonal()[0]
        if self.periods:
            variance, rho = theta[-2:]
            variances.append(np.full(rows, variance))
            shapes.append(np.full(rows, 1 / (1 - rho**2)))
        self.variances = np.concatenate(variances)
        self.deviations = np.sqrt(
            np.where(
                self.variances > 0, self.variances * np.concatenate(shapes), covariance.noise.mean()
            )
        )

    def split(self, effects: Array) -> tuple[Array, Array]:
        """The areas' part and the periods' part."""
        return effects[..., : self.areas.count], effects[..., self.areas.count :]

    @cached_property
    def time_precision(self) -> sparse.dia_array:
        """The time effects' block of P, with its bands from the upper to the lower."""
        rho, rows = self.theta[-1], self.noise.size
        period = np.arange(rows) % self.periods
        has_earlier, has_later = 1.0 * (period > 0), 1.0 * (period < self.periods - 1)
        bands = [-rho * has_earlier, 1 + rho**2 * (has_earlier + has_later - 1), -rho * has_later]
        return sparse.dia_array((bands, [1, 0, -1]), shape=(rows, rows))

    def conditioned(self, precision: Array) -> Conditioned:
        """The area field, when the data give the areas these (1, D) precisions."""
        if self._sar:
            return self._sar.conditioned(self._rho, self.theta[0] * precision, self._prior)
        return Uncorrelated(self.theta[0], precision)

    def spread(self, effects: Array) -> Array:
        by_area, by_period = self.split(effects)
        rows = self.areas.spread(by_area)
        return rows + by_period if self.periods else rows

    def collect(self, rows: Array) -> Array:
        by_area = self.areas.sum(rows)
        return np.concatenate([by_area, rows], -1) if self.periods else by_area

    def precision(self, effects: Array) -> Array:
        by_area, by_period = self.split(effects)
        if self._sar:
            by_area = by_area + self._sar.multiply(-self._rho, self._rho**2, by_area[None])[0]
        if self.periods:
            by_period = (self.time_precision @ by_period.T).T
        return np.concatenate([by_area, by_period], -1)

    def weighted(self, row_weights: Array, effect_weights: Array) -> "_ByLevel":
        return _ByLevel(self, row_weights, effect_weights)


class _ByLevel(WeightedEquations):
    def __init__(self, effects: CorrelatedEffects, row_weights: Array, weights: Array) -> None:
        self.effects, self.areas, self.variance = effects, effects.areas, effects.theta[0]
        self.data = row_weights / effects.noise
        """The diagonal of R^-1 W_rows."""
        self.area_weights, time_weights = effects.split(weights.reshape(1, -1))
        self.exposure = np.ones_like(self.data)
        """How much of a change in its area's effect a row's time effect does not take back."""
        if effects.periods:
            self.bands = effects.time_precision.data * time_weights
            self.bands[1] += effects.theta[-2] * self.data[0]
            self.exposure = self._solve_times((effects.time_precision @ time_weights.T).T)
        precision = self.areas.sum(self.data * self.exposure)
        self.field = effects.conditioned(precision / self.area_weights)

    def _solve_times(self, vectors: Array) -> Array:
        try:
            return solve_banded((1, 1), self.bands, vectors.T, check_finite=False).T
        except np.linalg.LinAlgError:  # The callers detect this in the result.
            return np.full_like(vectors, np.nan)

    def _solve_areas(self, vectors: Array) -> Array:
        return self.field.solve(vectors[None])[0] / self.area_weights

    def solve(self, vectors: Array) -> Array:
        by_area, by_period = self.effects.split(vectors)
        if not self.effects.periods:
            return self._solve_areas(by_area)
        times = self._solve_times(by_period)
        areas = self._solve_areas(by_area - self.variance * self.areas.sum(self.data * times))
        return np.hstack([areas, times - (1 - self.exposure) * self.areas.spread(areas)])

    def error_variances(self) -> Array:
        # A row's error is the error within its area, plus its exposure to the area effect's error.
        within, cross, pulled = self._within_areas()
        field, weights = self.field, self.area_weights
        of_area = field.sandwich(pulled) + self.variance * field.reweighted_sandwich(weights)
        of_area = self.areas.spread(of_area / weights**2)
        own_share = self.areas.spread(field.inverse_diagonal() / weights)
        return (within + self.exposure * (2 * own_share * cross + self.exposure * of_area))[0]

    def _within_areas(self) -> tuple[Array, Array, Array]:
        """What the time effects and the sampling errors cause, if the area effects were known.

        These are the variance of each row's error, its covariance with the pull on its area's
        effect, and the variance of that pull.
        """
        effects = self.effects
        covariance, noise, periods = effects.covariance, effects.covariance.noise, effects.periods
        within, cross = np.zeros_like(self.data), np.zeros_like(self.data)
        if not periods:
            return within, cross, self.areas.sum((self.variance * self.data) ** 2 * noise)
        pulled = np.zeros_like(self.area_weights)
        for period in range(periods):
            # Areas do not meet at this level, so one innovation in each serves them all at once.
            unit = 1.0 * (np.arange(noise.size) % periods == period)[None]
            times = covariance.within.colour(effects.theta[-2:], np.sqrt(effects.theta[-2]) * unit)
            for truth, seen in ((times, times), (0.0, np.sqrt(noise) * unit)):
                fitted = self._solve_times(effects.theta[-2] * self.data * seen)
                pull = self.variance * self.areas.sum(self.data * (seen - fitted))
                within += (fitted - truth) ** 2
                cross += (fitted - truth) * self.areas.spread(pull)
                pulled += pull**2
        return within, cross, pulled
