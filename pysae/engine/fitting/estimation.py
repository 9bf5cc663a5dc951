"""Choosing between R's path and the safeguarded solver, for the data and for bootstrap samples."""

from dataclasses import dataclass

import numpy as np

from pysae.engine.covariance.diagonal import Diagonal, variance_floor
from pysae.engine.covariance.space import Box, Space
from pysae.engine.fitting import exact
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.fitting.scoring import Path, Solution, follow, follow_variance
from pysae.engine.numerics.linalg import Array, inverse_root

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
        iterate = follow_variance if isinstance(problem.covariance, Diagonal) else follow
        found = iterate(problem, control.path, control.max_iterations, control.precision)
        if found.converged[0]:
            fit = problem.at(found.theta)
            if np.isfinite(fit.loglik[0]):
                optimal = _is_optimal(fit, found, control)
                steps = int(found.iterations[0])
                return VarianceEstimate(
                    found.theta[0], steps, True, "r", False, optimal, found.path
                ), fit
    found = exact.maximise(problem, control.max_iterations)
    fit = problem.at(found.theta)
    converged = bool(found.converged[0] and np.isfinite(fit.loglik[0]))
    steps, r_failed = int(found.iterations[0]), control.path is not None
    return VarianceEstimate(found.theta[0], steps, converged, "exact", r_failed), fit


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
    problem, theta = fit.problem, found.theta[0]
    space = problem.covariance.space
    if is_past_a_pole(space, theta):
        return False
    previous, last = found.path[-2:].tolist()
    has_settled = last == theta.tolist() and all(
        abs(new - old) <= 1e-4 * abs(new) for old, new in zip(previous, last, strict=True)
    )
    is_inside = not space.on_boundary(theta)
    if not (has_settled and is_inside) and not exact.shortfall(_above_floors(fit))[0] < SOLVED:
        return False
    if problem.method == "FH" or (all(theta) and not _may_have_other_peaks(fit)):
        return True
    best = exact.maximise(problem, max(control.max_iterations, 100)).theta
    return bool(problem.at(best).objective()[0] - fit.objective()[0] < SOLVED / 2)


def is_past_a_pole(space: Space, theta: Array) -> bool:
    """Whether a correlation lies beyond a value at which the model is singular."""
    return any(abs(theta[i]) > abs(space.pole(i, theta[i : i + 1])[0]) for i in space.correlations)


def _above_floors(fit: Gls) -> Gls:
    """The fit with its variances raised to their floors.

    Beside a tiny sampling variance, the derivatives at a variance of 0 are lost in rounding.
    """
    space = fit.problem.covariance.space
    assert isinstance(space, Box)
    theta = np.where(space.is_correlation, fit.theta, np.maximum(fit.theta, space.lower))
    return fit if (theta == fit.theta).all() else fit.problem.at(theta)


def _may_have_other_peaks(fit: Gls) -> bool:
    """Whether the likelihood may have a higher peak. Searching for one costs several fits."""
    problem = fit.problem
    space, noise = problem.covariance.space, problem.covariance.noise
    if len(space.names) > 1:
        if not exact.searches_widely(problem):
            return False
        # Peaks at different correlations need a variance that the data leave vague.
        errors = np.linalg.norm(inverse_root(fit.information())[0], axis=1)
        return any(fit.theta[0, i] < 3.5 * errors[i] for i in space.variances)
    if problem.count > exact.THOROUGH_ROWS:
        return False
    # Peaks at different variances need precise and vague areas that disagree.
    if noise.max() < 25 * noise.min() and (fit.residuals * fit.py).max() < 16:
        return False
    total = np.nanmean(exact.least_squares_residuals(problem) ** 2)
    floor = variance_floor(noise)
    variances = floor + np.append(0.0, np.geomspace((noise.min() + floor) / 10, 4 * total, 24))
    rises = np.diff(problem.at(np.sort(variances)[:, None]).objective()) > 0
    return bool((rises[1:] & ~rises[:-1]).any())
