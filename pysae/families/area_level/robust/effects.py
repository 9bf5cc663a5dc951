"""Robust random effects, which solve Z' R^-1 clip(r - Z u) = Var(u)^-1 clip(u).

Each clip is at k standard deviations. u holds the area effects, then any time effects. Var(u) is
S P^-1 for a diagonal S of variances and a sparse P, and the equation is multiplied through by S so
that it still holds at a zero variance.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics import huber
from pysae.families.area_level.robust.equations import RobustProblem


class WeightedEquations(ABC):
    """The equation with each clip replaced by a fixed weight, which makes it linear."""

    @abstractmethod
    def solve(self, vectors: Array) -> Array:
        """(S Z' R^-1 W_rows Z + P W_effects)^-1 v."""

    @abstractmethod
    def error_variances(self) -> Array:
        """The (n,) variances of the error in Z u, for one sample with known coefficients."""


class Effects(ABC):
    """The equation at given variance parameters. Vectors are (m, n) rows or (m, q) effects."""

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
        """Z u."""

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
        """With the weights that `effects` implies."""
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
    """The plain model, for any number of samples: Z and P are the identity."""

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
