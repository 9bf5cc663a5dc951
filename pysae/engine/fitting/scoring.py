"""Plain Fisher scoring along the path that R's sae takes.

The digits that R prints depend on its start and its stopping rule, so both are kept. Variances
may be negative on the way and are cut to zero at the end.

`follow_variance` visits the same iterates as `follow`, for one sample of the Fay-Herriot model.
Without the axes of samples and parameters a step takes a third of the array operations, and those
are most of the cost of a small fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.linalg import Array, inner, inverse


@dataclass(frozen=True)
class Solution:
    """Variance parameters for B samples."""

    theta: Array
    """(B, k)."""
    iterations: Array
    """(B,)."""
    converged: Array
    """(B,) flags."""
    path: Array | None = None
    """(iterations + 1, k) iterates of the first sample, from the start to the last update."""


@dataclass(frozen=True)
class Path:
    """One R function's version of the iteration."""

    start: Array
    """(k,)."""
    update: Callable[[Gls], Array]
    """The next (B, k) iterates, NaN where R stops with an error."""
    change: Callable[[Array, Array], Array]
    """The (B,) distances from old to new iterates that are compared with the precision."""
    finish: Callable[[Problem, Array, Array], Array]
    """The estimates reported given the last two iterates, NaN where R has no answer."""
    redraws: bool = True
    """Whether R's bootstraps draw a sample again when this path fails on it."""


def follow(problem: Problem, path: Path, max_iterations: int, precision: float) -> Solution:
    """Iterate every sample until its change is within `precision`, or R would give up."""
    samples = len(problem.y)
    theta = np.tile(path.start, (samples, 1))
    previous = theta.copy()
    iterations = np.zeros(samples, dtype=int)
    converged = np.zeros(samples, dtype=bool)
    active, rest = np.arange(samples), problem
    old = path.start[None]  # All samples share the first factorisation.
    visited = [path.start]
    for iteration in range(1, max_iterations + 1):
        new = path.update(rest.at(old))
        change = path.change(old, new)
        if active[0] == 0:
            visited.append(new[0].copy())
        going = change > precision
        if iteration == max_iterations or not going.all():
            theta[active], previous[active], iterations[active] = new, old, iteration
            converged[active] = change <= precision
            active = active[going]
            if not active.size:
                break
            rest, new = rest.take(going), new[going]
        old = new
    theta[~converged] = np.nan
    theta = path.finish(problem, theta, previous)
    return Solution(theta, iterations, np.isfinite(theta).all(1), np.array(visited))


def fay_herriot_path(noise: Array) -> Path:
    """R's eblupFH iterates from the median sampling variance, to a small relative change."""
    # np.median gives the same, and would be a twentieth of a small fit.
    ordered, half = np.sort(noise), len(noise) // 2
    median = (ordered[half] + ordered[-half - 1]) / 2
    return Path(np.array([median]), _update_variance, _relative_change, _cut_variance)


def moment_gap(fit: Gls) -> Array:
    """The (B,) left-hand side of Fay and Herriot's moment equation, zero at the solution."""
    return inner(fit.residuals, fit.py) - (fit.problem.count - len(fit.problem.x))


def _update_variance(fit: Gls) -> Array:
    if fit.problem.method == "FH":
        return fit.theta + moment_gap(fit)[:, None] / fit.marginal.traces()
    return fit.theta + fit.score() / fit.information()[:, 0]


def _relative_change(old: Array, new: Array) -> Array:
    return np.abs((new - old) / old)[:, 0]


def _cut_variance(problem: Problem, theta: Array, previous: Array) -> Array:
    # With a zero sampling variance V is singular at zero.
    return (
        np.maximum(theta, 0.0)
        if problem.covariance.noise.all()
        else np.where(theta > 0, theta, np.nan)
    )


def follow_variance(
    problem: Problem, path: Path, max_iterations: int, precision: float
) -> Solution:
    """Iterate from the path's start until the relative change is within `precision`."""
    visited, change = [path.start[0]], np.inf
    while change > precision and len(visited) <= max_iterations:
        old = visited[-1]
        visited.append(old + _step(problem, old))
        if not visited[-1] > 0:
            # Among the poles below zero the path can be chaotic, and rounding decides its end. One
            # arithmetic for those keeps a fit equal to its refits.
            return follow(problem, path, max_iterations, precision)
        change = abs((visited[-1] - old) / old)
    iterates = np.array(visited)[:, None]
    last = iterates[-1:] if change <= precision else np.full((1, 1), np.nan)
    theta = path.finish(problem, last, iterates[-2:-1])
    return Solution(theta, np.array([len(visited) - 1]), np.isfinite(theta[0]), iterates)


def _step(problem: Problem, variance: float) -> float:
    """Fisher's scoring step, or that of the method of moments. P = V^-1 - V^-1 X Q X' V^-1."""
    x, y = problem.x, problem.y[0]
    counted = 1.0 if problem.observed is None else problem.observed[0]
    weights = counted / (variance + problem.covariance.noise)
    vx = x * weights
    qvx = inverse(vx.dot(x.T)).dot(vx)
    residuals = y - qvx.dot(y).dot(x)
    py = residuals * weights
    trace, square_trace = weights.sum(), weights.dot(weights)
    if problem.method == "FH":
        return (residuals.dot(py) - (np.sum(problem.count) - len(x))) / trace
    if problem.method == "REML":  # The traces of P and P P, in place of those of V^-1 and V^-2.
        share = qvx.dot(vx.T)
        trace -= np.vdot(qvx, vx)
        square_trace += np.vdot(share, share.T) - 2 * np.vdot(qvx * weights, vx)
    return (py.dot(py) - trace) / square_trace
