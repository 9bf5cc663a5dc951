"""A whole robust fit, along R's path or exactly."""

from dataclasses import dataclass, field, replace

import numpy as np

from pysae.engine.fitting import exact
from pysae.engine.fitting.estimation import SOLVED, VarianceEstimate
from pysae.engine.fitting.likelihood import Problem
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.robust.effects import Effects, effects_at
from pysae.families.area_level.robust.equations import RobustProblem
from pysae.families.area_level.robust.fixed_point import (
    Histories,
    Limits,
    solve_effects,
    solve_parameters,
)


@dataclass(frozen=True)
class Start:
    """Coefficients in the design's own units, parameters and effects. None lets them be derived."""

    theta: Array
    beta: Array | None = None
    effects: Array | None = None


@dataclass(frozen=True)
class RobustControl:
    transform: Array
    """The (p, p) matrix that turns coefficients on the problem's basis into the design's."""
    limits: Limits
    follows_r: bool


@dataclass(frozen=True)
class RobustSolution:
    estimate: VarianceEstimate
    beta: Array
    """(p,), on the problem's basis."""
    effects: Array
    """(q,)."""
    effect_steps: int
    effect_start: Array | None = None
    """Where R's loop for the effects began. Its iterates are large, so they are not kept."""
    histories: Histories = field(default_factory=dict)


def fit(problem: RobustProblem, control: RobustControl, start: Start) -> RobustSolution:
    """Fit one sample."""
    if control.follows_r and (found := _as_in_r(problem, control, start)):
        return found
    limits = control.limits
    solution = exact.refine(problem, _likely_start(problem, limits), limits.outer)
    profiled = problem.at(solution.theta)
    beta, effects = profiled.robust_beta, effects_at(problem, solution.theta)
    initial = starting_effects(problem, effects, solution.theta, beta)
    found_effects, steps, solved = effects.solve(
        problem.y - beta @ problem.x, initial, problem.k, limits.effects
    )
    converged = (
        solved
        and solution.converged[0]
        and profiled.equations.coefficient_distance(beta)[0] < 1e-10
    )
    estimate = VarianceEstimate(
        solution.theta[0], int(solution.iterations[0]), bool(converged), "exact", control.follows_r
    )
    return RobustSolution(estimate, beta[0], found_effects[0], steps)


def starting_effects(problem: RobustProblem, effects: Effects, theta: Array, beta: Array) -> Array:
    """The best linear predictor, applied to the clipped residuals."""
    equations = problem.equations(theta)
    return effects.best_linear(equations.marginal.solve(equations.clipped(beta)[:, None])[:, 0])


def classical_problem(problem: RobustProblem) -> Problem:
    return Problem(problem.covariance, problem.x, problem.y, "ML", problem.observed)


def _likely_start(problem: RobustProblem, limits: Limits) -> Array:
    """The highest peak of the likelihood, after gross outliers are pulled in."""
    classical = classical_problem(problem)
    sampled = problem.sampled
    residuals = problem.y - problem.y[:, sampled] @ problem.x[:, sampled].T @ problem.x
    centred = residuals - np.median(residuals[:, sampled])
    variance = np.median(centred[:, sampled] ** 2) / 0.455  # The median of a squared normal.
    bound = 3 * problem.k * np.sqrt(variance + problem.covariance.noise)
    y = problem.y - centred + np.clip(centred, -bound, bound)
    return exact.maximise(replace(classical, y=y), limits.outer).theta


def _as_in_r(problem: RobustProblem, control: RobustControl, start: Start) -> RobustSolution | None:
    limits, transform, first = control.limits, control.transform, start.beta
    if first is None:
        first = transform @ classical_problem(problem).at(start.theta[None]).beta[0]
    found = solve_parameters(problem, transform, first, start.theta, limits)
    if not np.isfinite(found.beta.sum() + found.theta.sum()):
        return None
    beta, effects = (
        np.linalg.solve(transform, found.beta[0])[None],
        effects_at(problem, found.theta),
    )
    residuals = problem.y - beta @ problem.x
    initial = (
        starting_effects(problem, effects, found.theta, beta)
        if start.effects is None
        else start.effects[None]
    )
    values, settled, steps = solve_effects(effects, residuals, initial, problem.k, limits)
    if not np.isfinite(values).all():
        return None
    converged = bool(found.settled[0] and settled[0])
    optimal = _is_solved(problem, found.theta, beta, effects, values)
    estimate = VarianceEstimate(
        found.theta[0], int(found.iterations[0]), converged, "r", optimal=optimal
    )
    return RobustSolution(estimate, beta[0], values[0], steps, initial, found.histories)


def _is_solved(
    problem: RobustProblem, theta: Array, beta: Array, effects: Effects, values: Array
) -> bool:
    profiled = problem.at(theta)
    residuals = problem.y - beta @ problem.x
    moved = effects.spread(effects.smoother(residuals, values, problem.k)(residuals) - values)
    distances = (
        exact.shortfall(profiled)[0],
        profiled.equations.coefficient_distance(beta)[0],
        np.max((moved / profiled.equations.scales) ** 2),
    )
    return bool(np.max(distances) < SOLVED)
