"""Choosing between R's path and the safeguarded solver, for the data and for bootstrap samples."""

from dataclasses import dataclass

import numpy as np

from pysae.engine import exact
from pysae.engine.likelihood import Gls, Problem
from pysae.engine.linalg import Array
from pysae.engine.scoring import Path, follow
from pysae.engine.solution import Solution

SOLVED = 1e-3
"""An estimate solves its equations when its squared distance, in standard errors, is below this."""


@dataclass(frozen=True)
class Control:
    """How to solve: along R's path if there is one, and otherwise exactly."""

    path: Path | None = None
    max_iterations: int = 100
    precision: float = 1e-4


@dataclass(frozen=True)
class VarianceEstimate:
    """One sample's variance parameters, and how they were found."""

    theta: Array
    """(k,)."""
    iterations: int
    converged: bool
    solver: str
    """"r", "exact", or "fixed" for parameters that were given."""
    r_failed: bool = False
    optimal: bool = True
    """False where R's estimate does not solve R's equations."""
    path: Array | None = None


def estimate(problem: Problem, control: Control) -> tuple[VarianceEstimate, Gls]:
    """Fit one sample."""
    if control.path is not None:
        found = follow(problem, control.path, control.max_iterations, control.precision)
        if found.converged[0]:
            fit = problem.at(found.theta)
            if np.isfinite(fit.loglik[0]):
                optimal = _is_optimal(fit, found, control)
                steps = int(found.iterations[0])
                return VarianceEstimate(
                    found.theta[0], steps, True, "r", False, optimal, found.path
                ), fit
    found = exact.maximise(problem, control.max_iterations)
    steps, converged = int(found.iterations[0]), bool(found.converged[0])
    result = VarianceEstimate(found.theta[0], steps, converged, "exact", control.path is not None)
    return result, problem.at(found.theta)


def refit(problem: Problem, control: Control, start: Array, rescue: bool) -> tuple[Solution, Array]:
    """Fit a batch of bootstrap samples. Also return the (B,) flags of those that R's path fails on.

    With `rescue`, the safeguarded solver takes those over from the (k,) `start`.
    """
    samples = len(problem.y)
    if control.path is None:
        found = exact.refine(problem, np.tile(start, (samples, 1)), control.max_iterations)
        return found, np.zeros(samples, dtype=bool)
    found = follow(problem, control.path, control.max_iterations, control.precision)
    failed = ~found.converged
    if rescue and failed.any():
        starts = np.tile(start, (int(failed.sum()), 1))
        again = exact.refine(problem.take(failed), starts, control.max_iterations)
        found.theta[failed], found.converged[failed] = again.theta, again.converged
    return found, failed


def _is_optimal(fit: Gls, found: Solution, control: Control) -> bool:
    assert found.path is not None
    last, previous = found.path[-1], found.path[-2]
    if (last == found.theta[0]).all() and (np.abs(last - previous) <= 1e-4 * np.abs(last)).all():
        # R stopped inside the parameter space, and every parameter had settled.
        bounded = np.abs(last[list(fit.problem.covariance.space.correlations)]) >= 0.999
        if not bounded.any():
            return True
    if not exact.shortfall(fit)[0] < SOLVED:
        return False
    if fit.problem.method == "FH" or fit.theta.all():
        return True
    # A zero variance can be a lower peak than one inside.
    best = exact.maximise(fit.problem, max(control.max_iterations, 100)).theta
    return bool(fit.problem.at(best).objective()[0] - fit.objective()[0] < SOLVED / 2)
