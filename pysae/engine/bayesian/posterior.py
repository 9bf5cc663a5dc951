"""Fit a Bayesian area model, and check the approximation that was made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysae.engine.bayesian.draws import joint_draws
from pysae.engine.bayesian.grid import Grid, integrate
from pysae.engine.bayesian.leave_out import LeaveOut, leave_areas_out
from pysae.engine.bayesian.marginals import (
    Marginals,
    coefficient_marginals,
    hyperparameter_marginals,
    row_marginals,
)
from pysae.engine.bayesian.model import LatentLayout, Model
from pysae.engine.bayesian.propagation import TOLERANCE
from pysae.engine.numerics.linalg import Array


@dataclass(frozen=True)
class Check:
    """What speaks against the approximation."""

    converged: bool
    """Whether the points at which propagation converged hold 99% of the weight."""
    skewness: float
    """The largest of a coefficient. All rows share it, and their marginals lack most of it."""
    edge_mass: float
    """The weight on the lattice's unfinished edge, or on the design's heaviest point."""
    prior_conflict: tuple[str, ...]
    """The hyperparameters whose posterior is centred in the outer 0.1% of either prior tail."""
    points: int

    @property
    def too_skewed(self) -> bool:
        return self.skewness > 0.3

    @property
    def grid_too_narrow(self) -> bool:
        return self.edge_mass > 0.1


@dataclass(frozen=True)
class Posterior:
    layout: LatentLayout
    grid: Grid
    marginals: Marginals
    """Of each row's eta."""

    @cached_property
    def coefficients(self) -> Marginals:
        return coefficient_marginals(self.layout, self.grid)

    @cached_property
    def coefficient_covariance(self) -> Array:
        weights, points = self.grid.weights, self.grid.points
        deviations = points.coefficient_mean - weights @ points.coefficient_mean
        within = np.tensordot(weights, points.coefficient_covariance, 1)
        return within + (weights * deviations.T) @ deviations

    @cached_property
    def hyperparameters(self) -> dict[str, Marginals]:
        return hyperparameter_marginals(self.layout, self.grid)

    @property
    def log_evidence(self) -> float:
        """The log of the data's marginal likelihood."""
        return self.grid.log_evidence

    @cached_property
    def check(self) -> Check:
        weights, points = self.grid.weights, self.grid.points
        centres = zip(self.layout.transforms, weights @ points.probits, strict=True)
        return Check(
            converged=bool(weights @ (points.error <= TOLERANCE) > 0.99),
            skewness=float(np.abs(weights @ points.coefficient_skewness).max(initial=0)),
            edge_mass=float(self.grid.edge_mass),
            prior_conflict=tuple(name for name, probit in centres if abs(probit) > 3.09),
            points=len(weights),
        )

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """(count, n) joint draws of eta."""
        return joint_draws(self.layout, self.grid, count, rng)

    def leave_out(self) -> LeaveOut:
        """Predict each row without the data of its area."""
        return leave_areas_out(self.layout, self.grid)


def fit(model: Model) -> Posterior:
    layout = LatentLayout(model)
    grid = integrate(layout)
    return Posterior(layout, grid, row_marginals(layout, grid))
