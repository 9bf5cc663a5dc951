"""The robust equations for the coefficients and the variance parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pysae.engine.covariance.area_effect import AreaEffect
from pysae.engine.covariance.protocol import Marginal
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, apply, inner, inverse
from pysae.engine.statistics import huber
from pysae.families.area_level.robust.correlations import Structure

_NEWTON_STEPS = 60


@dataclass(frozen=True, kw_only=True)
class RobustProblem(Problem):
    """The robust equations as a Problem, so that the safeguarded solver finds their root."""

    has_objective: ClassVar[bool] = False

    k: float
    consistency: float
    """K."""
    structure: Structure

    @property
    def areas(self) -> Groups:
        """Each row's area, in the models whose rows share an effect."""
        assert isinstance(self.covariance, AreaEffect)
        return self.covariance.areas

    @property
    def sampled(self) -> Array | slice:
        """Selects the rows that have a direct estimate."""
        return slice(None) if self.observed is None else self.observed[0]

    def equations(self, theta: Array) -> "Equations":
        return Equations(self, self.covariance.at(theta, self.observed))

    def at(self, theta: Array) -> "Profiled":
        return Profiled(self, theta, self.covariance.at(theta, self.observed))


class Equations:
    """The equations at given (B, k) variance parameters, for any (B, p) coefficients."""

    def __init__(self, problem: RobustProblem, marginal: Marginal) -> None:
        self.problem = problem
        self.marginal = marginal
        self.scales = np.sqrt(marginal.effect_variances() + problem.covariance.noise)

    @cached_property
    def vx(self) -> Array:
        return self.marginal.solve(self.problem.x[None])

    def standardised(self, beta: Array) -> Array:
        return (self.problem.y - beta @ self.problem.x) / self.scales

    def weights(self, beta: Array) -> Array:
        return huber.weight(self.standardised(beta), self.problem.k)

    def clipped(self, beta: Array) -> Array:
        """z: the residuals, pulled in to k standard deviations."""
        bound = self.problem.k * self.scales
        return np.minimum(np.maximum(self.problem.y - beta @ self.problem.x, -bound), bound)

    def weighted_inverse(self, weights: Array) -> Array:
        """(X' V^-1 W X)^-1."""
        return inverse((self.vx * weights[:, None]) @ self.problem.x.T)

    def reweighted(self, beta: Array) -> Array:
        """One step of iteratively reweighted least squares."""
        weights = self.weights(beta)
        return apply(self.weighted_inverse(weights), apply(self.vx, weights * self.problem.y))

    def quadratic_forms(self, beta: Array) -> Array:
        """z' V^-1 V_k V^-1 z: (B, k)."""
        return self.marginal.quadratic_forms(self.clipped(beta))

    def variance_gaps(self, beta: Array) -> Array:
        return self.quadratic_forms(beta) - self.problem.consistency * self.marginal.traces()

    def coefficient_distance(self, beta: Array) -> Array:
        """The (B,) squared sizes of the coefficients' equation, in standard errors."""
        gap = apply(self.vx, self.clipped(beta))
        return inner(gap, apply(self._gls_covariance, gap))

    @cached_property
    def _gls_covariance(self) -> Array:
        return inverse(self.vx @ self.problem.x.T)

    def coefficient_covariance(self, beta: Array) -> Array:
        """The sandwich K Q / mean(psi')^2, with Var(z) taken as K V."""
        slope = (np.abs(self.standardised(beta)[:, self.problem.sampled]) <= self.problem.k).mean(1)
        return self._gls_covariance * (self.problem.consistency / slope**2)[:, None, None]

    def solve_coefficients(self, beta: Array) -> Array:
        slopes = huber.Slopes(self.problem.k)
        for _ in range(_NEWTON_STEPS):
            values = self.standardised(beta)
            local = slopes.at(values)
            step = apply(self.weighted_inverse(local), apply(self.vx, self.clipped(beta)))
            slopes.record(values, local, -(step @ self.problem.x) / self.scales)
            beta = beta + step
            if not (self.coefficient_distance(beta) > 1e-22).any():
                break
        return beta


class Profiled(Gls):
    """The variance equations, with the coefficients solved for."""

    def __init__(self, problem: RobustProblem, theta: Array, marginal: Marginal) -> None:
        super().__init__(problem, theta, marginal)
        self.equations = Equations(problem, marginal)
        self.robust_beta = self.equations.solve_coefficients(self.beta)

    def score(self) -> Array:
        return self.equations.variance_gaps(self.robust_beta) / (
            2 * self.equations.problem.consistency
        )
