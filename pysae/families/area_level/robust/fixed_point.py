"""saeRobust's solver: capped fixed-point loops for each block of parameters, inside another."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pysae.engine.covariance.area_effect import AreaMarginal
from pysae.engine.covariance.space import Space
from pysae.engine.covariance.spatial import SpatialEffect
from pysae.engine.numerics.linalg import Array, apply, inverse
from pysae.families.area_level.robust.effects import Effects
from pysae.families.area_level.robust.equations import RobustProblem

VARIANCE_FLOOR = 1e-5
CORRELATION_LIMIT = 0.99999
SECANT_STEP = 0.01

Histories = dict[str, list[Array]]
"""The iterates of the coefficients, variances and each correlation, with the outer count last."""


@dataclass(frozen=True)
class Limits:
    tolerance: float = 1e-6
    outer: int = 100
    inner: int = 10
    effects: int = 100
    criterion: Callable[[Array, Array], bool] | None = None
    """A user's own test of a new iterate against the last."""

    def settled(self, new: Array, old: Array) -> Array:
        """Whether each of (B, m) iterates has converged. Changes are absolute while all are < 1."""
        if self.criterion:
            return np.array([bool(self.criterion(a, b)) for a, b in zip(new, old, strict=True)])
        change = np.abs(new - old).sum(1) / (np.maximum(np.abs(old).max(1), 1.0) * old.shape[1])
        return np.log1p(change) < self.tolerance


@dataclass(frozen=True)
class Iterated:
    beta: Array
    """(B, p), in the design's own units. NaN where R stops with an error."""
    theta: Array
    iterations: Array
    settled: Array
    histories: Histories = field(default_factory=dict)
    """The iterates of the first sample."""


def r_order(space: Space) -> list[int]:
    """Our parameters in saeRobust's order: the correlations, then the variances."""
    return [*space.correlations, *space.variances]


def iterate(
    step: Callable[[Array], Array],
    start: Array,
    limits: Limits,
    cap: int,
    trail: list[Array] | None = None,
    counted: Array | slice = slice(None),
) -> tuple[Array, Array, int]:
    """Step each row of `start` until it settles. Return the rows, their flags and the steps."""
    current, going, count = start, np.ones(len(start), dtype=bool), 0
    while count < cap and going.any():
        new = step(current)
        if trail is not None and going[0]:
            trail.append(new[0])
        still = (
            going & ~limits.settled(new[:, counted], current[:, counted]) & np.isfinite(new.sum(1))
        )
        current = new if going.all() else np.where(going[:, None], new, current)
        going, count = still, count + 1
    return current, ~going, count


def solve_parameters(
    problem: RobustProblem, transform: Array, beta: Array, theta: Array, limits: Limits
) -> Iterated:
    """Iterate the coefficients and variance parameters from (p,) and (k,) starts, as R does.

    The stopping rule sees the coefficients on the design: transform times those on the basis.
    """
    space, samples = problem.covariance.space, len(problem.y)
    to_basis, variances = np.linalg.inv(transform).T, list(space.variances)
    order = r_order(space)  # R's rule and its users see the parameters so.
    beta, theta = np.tile(beta, (samples, 1)), np.tile(theta, (samples, 1))
    iterations, settled = np.zeros(samples, dtype=int), np.zeros(samples, dtype=bool)
    histories: Histories = {}
    active = np.arange(samples)

    def inner_loop(name: str, step: Callable[[Array], Array], start: Array) -> Array:
        trail: list[Array] = []
        result = iterate(step, start, limits, limits.inner, trail)[0]
        if active[0] == 0:
            histories.setdefault(name, []).extend(np.append(row, iterations[0]) for row in trail)
        return result

    while active.size:
        iterations[active] += 1
        rest, now = problem.take(active), theta[active]
        old = np.hstack([beta[active], now[:, order]])
        held = _holding_correlations(rest, now)
        step = partial(_coefficient_step, held.equations(now).reweighted, to_basis, transform)
        beta[active] = inner_loop("coefficients", step, beta[active])
        fixed = beta[active] @ to_basis
        now[:, variances] = inner_loop(
            "variance", partial(_variance_step, held, fixed, now), now[:, variances]
        )
        for i in reversed(space.correlations):
            now[:, [i]] = inner_loop(
                space.names[i], partial(_correlation_step, rest, fixed, now, i), now[:, [i]]
            )
        theta[active] = now
        new = np.hstack([beta[active], now[:, order]])
        settled[active] = limits.settled(new, old)
        active = active[
            ~settled[active] & np.isfinite(new.sum(1)) & (iterations[active] < limits.outer)
        ]
    return Iterated(beta, theta, iterations, settled, histories)


def solve_effects(
    effects: Effects,
    residuals: Array,
    start: Array,
    k: float,
    limits: Limits,
    trail: list[Array] | None = None,
) -> tuple[Array, Array, int]:
    def step(current: Array) -> Array:
        return effects.smoother(residuals, current, k)(residuals)

    return iterate(step, start, limits, limits.effects, trail, effects.counted)


def _holding_correlations(problem: RobustProblem, theta: Array) -> RobustProblem:
    """The problem for steps that move only the coefficients and the variances."""
    if not isinstance(problem.covariance, SpatialEffect):
        return problem
    return replace(problem, covariance=problem.covariance.holding_rho(theta))


def _coefficient_step(
    reweighted: Callable[[Array], Array], to_basis: Array, transform: Array, beta: Array
) -> Array:
    return reweighted(beta @ to_basis) @ transform.T


def _variance_step(problem: RobustProblem, beta: Array, theta: Array, values: Array) -> Array:
    """Solve the variance equations, taking tr(V^-1 V_k G^-1 G) as linear in the variances."""
    variances = list(problem.covariance.space.variances)
    theta = theta.copy()
    theta[:, variances] = values
    equations = problem.equations(theta)
    forms = equations.quadratic_forms(beta)[:, variances] / problem.consistency
    traces = equations.marginal.variance_traces(variances)
    if not problem.structure.is_temporal:
        return np.maximum(values * forms / traces, VARIANCE_FLOOR)
    marginal = equations.marginal
    assert isinstance(marginal, AreaMarginal)
    (area, time), rho = values.T, theta[:, -1]
    # c = 1' Omega^-1 1 for the AR(1) shape Omega, with which G is a shift of the areas' precision.
    c = 1 - rho**2 + (marginal.areas.sizes[0] - 1) * (1 - rho) ** 2
    plain, with_prior = marginal.field.shifted_traces(c * area / time, marginal.precision)
    cross = with_prior / time
    system = np.stack([c * plain / time, cross, cross, (traces[:, 1] - area * cross) / time], 1)
    return np.maximum(apply(inverse(system.reshape(-1, 2, 2)), forms), VARIANCE_FLOOR)


def _correlation_step(
    problem: RobustProblem, beta: Array, theta: Array, i: int, rho: Array
) -> Array:
    """One secant step on the equation of a correlation.

    R divides by the nominal width even where the lower limit shortens it.
    """
    points = np.stack([theta, theta])
    points[..., [i]] = rho, np.maximum(rho - SECANT_STEP, -CORRELATION_LIMIT)
    if problem.structure.is_spatial and not problem.structure.is_temporal:
        # Such a model is fitted one sample at a time, so both points can share one batch.
        here, below = problem.equations(points[:, 0]).variance_gaps(beta)[:, i]
    else:
        here, below = (problem.equations(point).variance_gaps(beta)[:, [i]] for point in points)
    return np.clip(rho + SECANT_STEP * here / (below - here), -CORRELATION_LIMIT, CORRELATION_LIMIT)
