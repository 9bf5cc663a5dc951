"""The safeguarded solver: the constrained optimum, whatever the units of the data.

Each step maximises a quadratic model inside the parameter space and is shortened until the
likelihood rises. Distances are measured in standard errors, so no constant here has units.

Towards +-1 a correlation inflates its effects, so the likelihood has a ridge on which the variance
falls as a power of 1 - |rho|: the first power for AR(1), and up to the second for SAR. Straight
steps can only crawl along it. `Reparametrisation` straightens it by dividing the variance by that
power, fitted to the ridge's slope at the current point, which keeps its coordinates.
"""

from dataclasses import dataclass, replace

import numpy as np

from pysae.engine.covariance.space import Space
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.fitting.scoring import Solution, moment_gap
from pysae.engine.numerics.linalg import Array, diagonal, inner, outer, transpose, unit_scales

TOLERANCE = 1e-13
"""Stop after a step whose squared length, in standard errors, is below this."""
THOROUGH_ROWS = 300
"""Up to this many rows the likelihood often has several peaks, so the search starts from a grid."""
THOROUGH_COST = 2**20
"""With correlations it does so whenever the grid takes fewer floats than this."""
_CRAWLING = 15
"""After this many steps, a solver on a curved boundary follows it."""
_CANDIDATES = 6
_HALVINGS = 30


@dataclass(frozen=True)
class Reparametrisation:
    """Local coordinates around B values of theta, in which the likelihood's ridges are straight.

    Without correlations they are the parameters themselves.
    """

    space: Space
    origin: Array
    """(B, k)."""
    powers: Array
    """(B, k), read at the correlations."""

    @classmethod
    def around(cls, space: Space, theta: Array, information: Array) -> "Reparametrisation":
        powers = np.zeros_like(theta)
        for rho, variance in space.correlations.items():
            slope = information[:, variance, rho] / information[:, variance, variance]
            power = slope * (space.pole(rho, theta[:, rho]) - theta[:, rho]) / theta[:, variance]
            powers[:, rho] = np.where(
                theta[:, variance] > 0, np.clip(np.nan_to_num(power), 0, 2), 0
            )
        return cls(space, theta, powers)

    def take(self, samples: Array) -> "Reparametrisation":
        return replace(self, origin=self.origin[samples], powers=self.powers[samples])

    def _stretch(self, point: Array, rho: int) -> tuple[Array, Array]:
        """The factor on a variance at the correlation rho, and the derivative of its log in rho."""
        pole, power = self.space.pole(rho, self.origin[:, rho]), self.powers[:, rho]
        side = np.divide(1.0, pole, out=np.zeros_like(pole), where=pole != 0)
        gap = 1 - side * point[:, rho]
        return (gap / (1 - side * self.origin[:, rho])) ** power, -side * power / gap

    def theta(self, point: Array) -> Array:
        """The parameters at (B, k) coordinates."""
        theta = point.copy()
        for rho, variance in self.space.correlations.items():
            theta[:, variance] *= self._stretch(point, rho)[0]
        return theta

    def gradient(self, point: Array, gradient: Array) -> Array:
        """Turn (B, ..., k) derivatives in the parameters into derivatives in the coordinates."""
        result = gradient.copy()
        for rho, variance in self.space.correlations.items():
            factor, slope = self._stretch(point, rho)
            result.T[variance] *= factor
            result.T[rho] += result.T[variance] * point[:, variance] * slope
        return result

    def metric(self, matrices: Array) -> Array:
        """Turn (B, k, k) informations for the parameters into those for the coordinates, at the
        origin.
        """
        return self.gradient(self.origin, transpose(self.gradient(self.origin, matrices)))


def maximise(problem: Problem, max_iterations: int) -> Solution:
    """The highest point of one sample's likelihood."""
    if problem.method == "FH":
        return solve_moments(problem, max_iterations)
    space, thorough = problem.covariance.space, searches_widely(problem)
    starts = space.starts(least_squares_residuals(problem) ** 2, thorough)
    if thorough and space.correlations:
        # Profile the variances over a grid of correlations, and go on from the best points.
        held = np.isin(np.arange(len(space.names)), list(space.correlations))
        starts = _climb(problem, starts, 8, held, tolerance=1e-3).theta
        order = np.argsort(-problem.at(starts).objective(), kind="stable")
        first = np.unique(starts[order][:, held], axis=0, return_index=True)[1]
        starts = starts[order[np.sort(first)[:_CANDIDATES]]]
    found = refine(problem, starts, max_iterations)
    best = [0]
    if len(starts) > 1:  # Of two equal heights, one that converged wins.
        heights = problem.at(found.theta).objective() + np.where(found.converged, 1e-9, 0.0)
        best = [int(np.argmax(heights))]
    return Solution(found.theta[best], found.iterations[best], found.converged[best])


def searches_widely(problem: Problem) -> bool:
    """Whether `maximise` looks for several peaks. A large problem seldom has them."""
    space = problem.covariance.space
    if not space.correlations and np.max(problem.count) > THOROUGH_ROWS:
        return False
    starts = space.starts(np.ones(problem.y.shape[1]), thorough=True)
    return len(starts) * (problem.covariance.cost + problem.x.size) <= THOROUGH_COST


def refine(problem: Problem, starts: Array, max_iterations: int) -> Solution:
    """The local optimum of each sample, from its row of the (B, k) starts."""
    if problem.method == "FH":
        return solve_moments(problem, max_iterations)
    found = _climb(problem, starts, max_iterations)
    theta, iterations, converged = found.theta, found.iterations, found.converged
    correlations = problem.covariance.space.correlations
    for _ in correlations:
        for correlation, variance in correlations.items():
            samples, restarts = _escapes(problem, theta, correlation, variance)
            if samples.size:
                again = _climb(problem.take(samples), restarts, max_iterations)
                theta[samples], converged[samples] = again.theta, again.converged
                iterations[samples] += again.iterations
    for correlation, variance in correlations.items():
        theta[theta[:, variance] == 0, correlation] = 0.0
    return found


def shortfall(fit: Gls) -> Array:
    """The (B,) squared distances, in standard errors, from `fit` to a solution of its equations."""
    problem = fit.problem
    if problem.method == "FH":
        gap = moment_gap(fit)
        return np.where((fit.theta[:, 0] == 0) & (gap < 0), 0.0, gap**2 / (2 * problem.count))
    score, information = fit.score(), fit.information()
    held = np.zeros(score.shape[1], dtype=bool)
    target = problem.covariance.space.advance(fit.theta, score, information, information, held)
    return np.abs(inner(score, target - fit.theta))


def curvature(fit: Gls) -> Array:
    """The (B, k, k) observed information."""
    flat = Reparametrisation(fit.problem.covariance.space, fit.theta, np.zeros_like(fit.theta))
    held = np.zeros(fit.theta.shape[1], dtype=bool)
    return _curvature(fit, flat, fit.score(), fit.information(), held)


def unidentified(problem: Problem) -> list[str]:
    """The parameters that can change together without changing the restricted likelihood."""
    space = problem.covariance.space
    variances = np.maximum(least_squares_residuals(problem) ** 2, problem.covariance.noise)
    fit = problem.at(space.starts(variances, thorough=False))
    scales = outer(unit_scales(fit.information("ML")))
    sizes, directions = np.linalg.eigh((fit.information("REML") * scales)[0])
    involved = (np.abs(directions[:, sizes < 1e-11]) > 1e-4).any(1)
    return [name for name, lost in zip(space.names, involved, strict=True) if lost]


def solve_moments(problem: Problem, max_iterations: int) -> Solution:
    """The root of the moment equation. Its left side falls and is convex, so Newton is safe."""
    space, samples = problem.covariance.space, len(problem.y)
    floor = space.starts(np.zeros(1), thorough=False)
    theta = np.tile(floor, (samples, 1))
    freedom = problem.count - len(problem.x)
    iterations, converged = np.zeros(samples, dtype=int), np.zeros(samples, dtype=bool)
    for _ in range(max_iterations):
        fit = problem.at(theta)
        gap = moment_gap(fit)
        # Newton's step for 1 / y'Py, which is nearly linear in the variance.
        step = np.where(gap > -freedom, gap * (1 + gap / freedom) / inner(fit.py, fit.py), 0.0)
        new = np.maximum(theta + step[:, None], floor)
        iterations += ~converged
        converged = (np.abs(new - theta) * fit.marginal.traces())[:, 0] <= 1e-11 * freedom
        theta = new
        if converged.all():
            break
    return Solution(theta, iterations, converged)


def least_squares_residuals(problem: Problem) -> Array:
    """One sample's least-squares residuals, with NaN in the rows that are not observed."""
    rows = slice(None) if problem.observed is None else problem.observed[0]
    x, y = problem.x[:, rows], problem.y[0, rows]
    residuals = np.full(problem.y.shape[1], np.nan)
    residuals[rows] = y - np.linalg.solve(x @ x.T, x @ y) @ x
    return residuals


def _climb(
    problem: Problem,
    starts: Array,
    max_iterations: int,
    held: Array | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    space = problem.covariance.space
    held = np.zeros(starts.shape[1], dtype=bool) if held is None else held
    theta = starts.copy()
    iterations, converged = np.zeros(len(theta), dtype=int), np.zeros(len(theta), dtype=bool)
    active, fit = np.arange(len(theta)), problem.at(starts)
    for _ in range(max_iterations):
        information = fit.information()
        coordinates = Reparametrisation.around(space, fit.theta, information)
        score, metric = (
            coordinates.gradient(fit.theta, fit.score()),
            coordinates.metric(information),
        )
        target = space.advance(fit.theta, score, metric, metric, held)
        gain = inner(score, target - fit.theta)
        # Fisher scoring travels well but can crawl or oscillate near the peak; Newton finishes.
        near = (gain < 1) | (iterations[active] >= 10)
        if near.any():
            curvature = _curvature(fit, coordinates, score, metric, held)
            newton = space.advance(fit.theta, score, curvature, metric, held)
            target = np.where(near[:, None], newton, target)
            for i in np.flatnonzero(iterations[active] >= _CRAWLING).tolist():
                bent = space.bend_step(fit.theta[i], score[i], curvature[i])
                own = problem.take(active[i : i + 1])
                if (
                    bent is not None
                    and own.at(bent[None]).objective()[0] > fit.objective()[i] - 1e-12
                ):
                    target[i] = bent
            gain = inner(score, target - fit.theta)
        iterations[active] += 1
        done = np.abs(gain) < tolerance
        theta[active[done]], converged[active[done]] = coordinates.theta(target)[done], True
        going = ~done & np.isfinite(gain)
        if not going.any():
            break
        active = active[going]
        height = fit.objective()[going] if problem.has_objective else score[going]
        fit, stalled = _shorten(
            problem.take(active), coordinates.take(going), height, target[going], gain[going]
        )
        theta[active] = fit.theta
        if stalled.any():
            # No step, however short, rises: the gain that is left is lost in rounding.
            converged[active[stalled]] = gain[going][stalled] < 1e-5
            active = active[~stalled]
            if not active.size:
                break
            fit = problem.take(active).at(theta[active])
    return Solution(theta, iterations, converged)


def _curvature(
    fit: Gls, coordinates: Reparametrisation, score: Array, metric: Array, held: Array
) -> Array:
    """Minus the score's derivative. It is exact for a likelihood's variances, else differenced."""
    problem, correlations = fit.problem, coordinates.space.correlations
    curvature = 2 * coordinates.metric(fit.average_information()) - metric
    for i in np.flatnonzero(~held).tolist():
        if problem.has_objective and i not in correlations:
            continue
        value, moved = fit.theta[:, i], fit.theta.copy()
        if i in correlations:
            pole = coordinates.space.pole(i, np.where(value > 0, 1.0, -1.0))
            step = -1e-5 * (pole - value)
        else:
            step = 1e-6 / np.sqrt(metric[:, i, i])
        moved[:, i] += step
        beside = coordinates.gradient(moved, problem.at(coordinates.theta(moved)).score())
        curvature[:, :, i] = (score - beside) / step[:, None]
        if problem.has_objective:
            curvature[:, i] = curvature[:, :, i]
    return curvature


def _shorten(
    problem: Problem, coordinates: Reparametrisation, before: Array, target: Array, gain: Array
) -> tuple[Gls, Array]:
    """Halve each step until it rises. Return the new fit, and the samples that could not move.

    `before` is the objective before the step. Equations without one give their score there,
    and a step then rises when the score's mean along it points its way.
    """

    def rise(fit: Gls, samples: Array) -> Array:
        if problem.has_objective:
            return fit.objective() - before[samples]
        after = coordinates.take(samples).gradient(target[samples], fit.score())
        return inner(0.8 * before[samples] + after, (target - coordinates.origin)[samples])

    fit = problem.at(coordinates.theta(target))
    risen = rise(fit, np.arange(len(target)))
    # A tiny step is trusted: rounding error could hide its gain.
    failing = np.flatnonzero(~((risen > 0) | ((gain < 1e-8) & np.isfinite(risen))))
    stalled = np.zeros(len(target), dtype=bool)
    if not failing.size:
        return fit, stalled
    for _ in range(_HALVINGS):
        target[failing] = (coordinates.origin[failing] + target[failing]) / 2
        trial = problem.take(failing).at(coordinates.theta(target)[failing])
        failing = failing[~(rise(trial, failing) > 0)]
        if not failing.size:
            break
    target[failing], stalled[failing] = coordinates.origin[failing], True
    return problem.at(coordinates.theta(target)), stalled


def _escapes(
    problem: Problem, theta: Array, correlation: int, variance: int
) -> tuple[Array, Array]:
    """The samples at a zero variance whose likelihood rises from there at another correlation."""
    samples = np.flatnonzero(theta[:, variance] == 0)
    restarts, best = theta[samples], np.full(samples.size, 1e-9)
    if not samples.size:
        return samples, restarts
    for value in problem.covariance.space.grid(correlation):
        trial = theta[samples]
        trial[:, correlation] = value
        fit = problem.take(samples).at(trial)
        score = fit.score()[:, variance]
        gain = np.maximum(score, 0) ** 2 / diagonal(fit.information())[:, variance]
        restarts[gain > best, correlation] = value
        best = np.fmax(best, gain)
    return samples[best > 1e-9], restarts[best > 1e-9]
