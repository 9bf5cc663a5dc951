"""R's path for one sample of the Fay-Herriot model, whose only parameter is a variance.

It visits the iterates that `scoring.follow` does. Without the axes of samples and parameters a step
takes a third of the array operations, and those are most of the cost of a small fit.
"""

import numpy as np

from pysae.engine.fitting.likelihood import Problem
from pysae.engine.fitting.scoring import Path, follow
from pysae.engine.fitting.solution import Solution
from pysae.engine.numerics.linalg import inverse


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
            # arithmetic for those keeps a fit equal to its refits and to saved results.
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
