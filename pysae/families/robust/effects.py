"""Robust random effects, which solve Z' R^-1 clip(r - Z u) = Var(u)^-1 clip(u).

Each clip is at k standard deviations. u holds the area effects, then any time effects. Var(u) is
S P^-1 for a diagonal S of variances and a sparse P, and the equation is multiplied through by S so
that it still holds at a zero variance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pysae.engine.covariance.spatial import SpatialEffect
from pysae.engine.likelihood import BATCH_FLOATS
from pysae.engine.linalg import Array
from pysae.families.robust import huber
from pysae.families.robust.equations import RobustProblem

Solver = Callable[[Array], Array]


class Effects(ABC):
    """The equation at given variance parameters. Vectors are (m, n) rows or (m, q) effects."""

    noise: Array
    """The sampling variances. That of an unsampled row is infinite, which gives it no weight."""
    counted: Array | slice = slice(None)
    """The effects that R would have, and that its stopping rule therefore counts."""
    variances: Array
    """The diagonal of S."""
    deviations: Array
    """The effects' standard deviations, with a stand-in for those that are fixed at zero."""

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
    def solver(self, row_weights: Array, effect_weights: Array) -> Solver:
        """Solves with S Z' R^-1 W_rows Z + P W_effects."""

    @abstractmethod
    def probes(self) -> Iterator[Array]:
        """(m, q + n) sums of unit vectors that cover the innovations of u and e once.

        No two units in one sum affect the same row, so their squared effects can be added up.
        """

    def standardised(self, residuals: Array, effects: Array) -> tuple[Array, Array]:
        return (residuals - self.spread(effects)) / np.sqrt(self.noise), effects / self.deviations

    def smoother(self, residuals: Array, effects: Array, k: float) -> Solver:
        """The linear map B from residuals to effects, with the weights that `effects` implies."""
        rows, own = (huber.weight(v, k) for v in self.standardised(residuals, effects))
        solve = self.solver(rows, own)
        return lambda vectors: solve(self.variances * self.collect(vectors * rows / self.noise))

    def best_linear(self, solved: Array) -> Array:
        """Var(u) Z' v."""
        solve = self.solver(np.zeros_like(solved), np.ones_like(self.deviations))
        return solve(self.variances * self.collect(solved))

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
            step = self.solver(*local)(gap)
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


class IndependentEffects(Effects):
    """The plain model, for any number of samples: Z and P are the identity."""

    def __init__(self, problem: RobustProblem, variance: Array) -> None:
        self.noise = _noise(problem)
        self.counted = problem.sampled
        self.variances = variance
        self.deviations = np.sqrt(np.where(variance > 0, variance, problem.covariance.noise.mean()))

    def spread(self, effects: Array) -> Array:
        return effects

    def collect(self, rows: Array) -> Array:
        return rows

    def precision(self, effects: Array) -> Array:
        return effects

    def solver(self, row_weights: Array, effect_weights: Array) -> Solver:
        total = self.variances * row_weights / self.noise + effect_weights
        return lambda vectors: vectors / total

    def probes(self) -> Iterator[Array]:
        yield np.repeat(np.eye(2), self.noise.size, axis=1)


class CorrelatedEffects(Effects):
    """One sample of a spatial model, or of a balanced panel whose rows run area by area."""

    def __init__(self, problem: RobustProblem, theta: Array) -> None:
        covariance = problem.covariance
        self.noise = _noise(problem)
        self.areas, rows = problem.areas.count, covariance.noise.size
        self.is_spatial = problem.structure.is_spatial
        self.periods = rows // self.areas if problem.structure.is_temporal else 0
        design = [
            sparse.csr_array(
                (np.ones(rows), (np.arange(rows), problem.areas.codes)), shape=(rows, self.areas)
            )
        ]
        precision, shape = [sparse.identity(self.areas)], [np.ones(self.areas)]
        if self.is_spatial:
            assert isinstance(covariance, SpatialEffect)
            field, rho = covariance.field, theta[1]
            precision[0] = precision[0] - rho * field.linear + rho**2 * field.quadratic
            shape[0] = field.prior(np.array([[rho]])).inverse_diagonal()[0]
        variances = [np.full(self.areas, theta[0])]
        if self.periods:
            variance, rho = theta[-2:]
            inside = (np.arange(1, rows) % self.periods > 0).astype(float)
            main = 1 + rho**2 * (np.append(0, inside) + np.append(inside, 0) - 1)
            precision.append(sparse.diags([-rho * inside, main, -rho * inside], [-1, 0, 1]))
            design.append(sparse.identity(rows))
            shape.append(np.full(rows, 1 / (1 - rho**2)))
            variances.append(np.full(rows, variance))
        self.design = sparse.csr_array(sparse.hstack(design))
        self.matrix = sparse.csr_array(sparse.block_diag(precision))
        self.variances = np.concatenate(variances)
        self.deviations = np.sqrt(
            np.where(
                self.variances > 0, self.variances * np.concatenate(shape), covariance.noise.mean()
            )
        )

    def spread(self, effects: Array) -> Array:
        return (self.design @ effects.T).T

    def collect(self, rows: Array) -> Array:
        return (self.design.T @ rows.T).T

    def precision(self, effects: Array) -> Array:
        return (self.matrix @ effects.T).T

    def solver(self, row_weights: Array, effect_weights: Array) -> Solver:
        data = (self.design.T.multiply(row_weights / self.noise) @ self.design).multiply(
            self.variances[:, None]
        )
        system = sparse.csc_matrix(data + self.matrix.multiply(effect_weights.reshape(1, -1)))
        try:
            factor = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError:  # Singular or not finite, which the callers detect in the result.
            return lambda vectors: np.full_like(vectors, np.nan)
        return lambda vectors: factor.solve(np.asfortranarray(vectors.T)).T

    def probes(self) -> Iterator[Array]:
        size = self.variances.size + self.noise.size
        colours = np.arange(size)
        if not self.is_spatial:  # Areas are independent, so one probe serves them all.
            within = np.arange(self.noise.size) % self.periods
            colours = np.concatenate(
                [np.zeros(self.areas, dtype=int), 1 + within, 1 + self.periods + within]
            )
        count, batch = colours.max() + 1, max(1, 4 * BATCH_FLOATS // size)
        for start in range(0, count, batch):
            yield (colours == np.arange(start, min(start + batch, count))[:, None]).astype(float)


def _noise(problem: RobustProblem) -> Array:
    noise = problem.covariance.noise
    return noise if problem.observed is None else np.where(problem.observed[0], noise, np.inf)


def effects_at(problem: RobustProblem, theta: Array) -> Effects:
    """The equation at (B, k) parameters. Only the plain model takes more than one sample."""
    if problem.structure.is_plain:
        return IndependentEffects(problem, theta)
    return CorrelatedEffects(problem, theta[0])
