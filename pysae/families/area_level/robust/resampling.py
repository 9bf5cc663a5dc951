"""The parametric bootstrap of a robust fit."""

import heapq
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pysae.core.bootstrap import Refits, Tally
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import Stream
from pysae.families.area_level.robust.effects import effects_at
from pysae.families.area_level.robust.equations import RobustProblem
from pysae.families.area_level.robust.fitting import RobustControl, RobustSolution, Start, fit
from pysae.families.area_level.robust.fixed_point import solve_effects, solve_parameters
from pysae.families.area_level.robust.linearised import Linearised


def eigen_order(variances: Array) -> Array:
    """The row that each draw goes to in MASS::mvrnorm with a diagonal covariance.

    Draws follow the eigenvalues from the largest down. LAPACK sorts them upwards by selection, and
    its swaps decide the order of ties.
    """
    rows = list(range(variances.size))
    places = list(rows)
    waiting = [(value, row, row) for row, value in enumerate(variances.tolist())]
    heapq.heapify(waiting)
    for place in range(variances.size):
        _, source, row = heapq.heappop(waiting)
        while places[row] != source:
            _, source, row = heapq.heappop(waiting)
        displaced = rows[place]
        rows[source], places[displaced] = displaced, source
        rows[place], places[row] = row, -1
        if displaced != row:
            heapq.heappush(waiting, (float(variances[displaced]), source, displaced))
    return np.array(rows[::-1])


@lru_cache(maxsize=1)
def _error_columns(noise: bytes) -> Array:
    """Each row's place among the draws of the errors. Every sample of a bootstrap asks for it."""
    return np.argsort(eigen_order(np.frombuffer(noise)))


def draw(problem: RobustProblem, theta: Array, stream: Stream, samples: int) -> tuple[Array, Array]:
    """Normal effects, then errors. On R's stream, independent draws go where R sends them."""
    covariance = problem.covariance
    scales, noise = covariance.innovation_scales(theta), covariance.noise
    values = stream.standard_normal((samples, scales.size + noise.size))
    innovations, errors = values[:, : scales.size], values[:, scales.size :]
    if stream.follows_r:
        errors = errors[:, _error_columns(noise.tobytes())]
        if problem.structure.is_plain:
            innovations = innovations[:, ::-1]
    return covariance.colour(theta, innovations * scales), errors * np.sqrt(noise)


@dataclass(frozen=True, kw_only=True)
class RobustRefits(Refits):
    bias_corrected: Array


def tally_of(found: RobustSolution) -> Tally:
    estimate = found.estimate
    return Tally(1, refitted=int(estimate.r_failed), unconverged=int(not estimate.converged))


def refit(
    problem: RobustProblem, control: RobustControl, start: Start, responses: Array
) -> RobustRefits:
    """Refit one sample of any model, or a batch of the plain model's along R's path."""
    problem = replace(problem, y=responses)
    if len(responses) == 1:
        one = fit(problem, control, start)
        theta, beta, effects = one.estimate.theta[None], one.beta[None], one.effects[None]
        tally = tally_of(one)
    else:
        assert start.beta is not None and start.effects is not None
        limits = control.limits
        found = solve_parameters(problem, control.transform, start.beta, start.theta, limits)
        theta, beta = found.theta, np.linalg.solve(control.transform, found.beta.T).T
        initial = np.tile(start.effects, (len(responses), 1))
        effects, settled, _ = solve_effects(
            effects_at(problem, theta), responses - beta @ problem.x, initial, problem.k, limits
        )
        tally = Tally(len(responses), unconverged=int((~(settled & found.settled)).sum()))
    predictor = Linearised(problem, theta, beta, effects)
    return RobustRefits(predictor.reblup, tally, bias_corrected=predictor.bias_corrected(1.0))


def errors_of_both_predictors(refits: RobustRefits, truth: Array) -> dict[str, Array]:
    return {"mse": (refits.estimates - truth) ** 2, "msebc": (refits.bias_corrected - truth) ** 2}
