"""The parametric bootstrap of a robust fit."""

import heapq
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pysae.engine.bootstrap import Draw, Plan, Tally
from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.linalg import Array
from pysae.engine.parallel import run_tasks
from pysae.engine.streams import Stream
from pysae.families.robust.effects import effects_at
from pysae.families.robust.equations import RobustProblem
from pysae.families.robust.fitting import RobustControl, Start, fit
from pysae.families.robust.fixed_point import solve_effects, solve_parameters
from pysae.families.robust.linearised import Linearised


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


def robust_draw(covariance: Covariance, theta: Array, follows_r: bool) -> Draw:
    """Normal effects, then errors. On R's stream, independent draws go where R sends them."""
    scales, noise = covariance.innovation_scales(theta), covariance.noise
    columns = np.arange(scales.size + noise.size)
    if follows_r:
        columns[scales.size :] = scales.size + np.argsort(eigen_order(noise))
        if isinstance(covariance, Diagonal):
            columns[: scales.size] = np.arange(scales.size)[::-1]

    def draw(stream: Stream, samples: int) -> tuple[Array, Array]:
        values = stream.standard_normal((samples, columns.size))[:, columns]
        effects = covariance.colour(theta, values[:, : scales.size] * scales)
        return effects, values[:, scales.size :] * np.sqrt(noise)

    return draw


def samples(
    problem: RobustProblem, synthetic: Array, theta: Array, plan: Plan, batch: int
) -> Iterator[tuple[RobustProblem, Array]]:
    """Batches of samples, with their (B, n) true values."""
    draw = robust_draw(problem.covariance, theta, plan.stream.follows_r)
    for done in range(0, plan.samples, batch):
        effects, errors = draw(plan.stream, min(batch, plan.samples - done))
        yield replace(problem, y=synthetic + effects + errors), synthetic + effects


def bootstrap_mse(
    problem: RobustProblem, control: RobustControl, start: Start, synthetic: Array, plan: Plan
) -> tuple[Array, Tally]:
    """The (2, n) MSEs of the predictor and of its bias-corrected form."""
    together = control.follows_r and isinstance(problem.covariance, Diagonal)
    drawn = samples(problem, synthetic, start.theta, plan, problem.batch if together else 1)
    tasks = ((batch, truth, control, start) for batch, truth in drawn)
    total, refitted, unconverged = np.zeros((2, synthetic.size)), 0, 0
    for squares, tally in run_tasks(_squared_errors, tasks, plan.workers):
        total += squares
        refitted += tally.refitted
        unconverged += tally.unconverged
        plan.advance(tally.samples)
    return total / plan.samples, Tally(plan.samples, 0, refitted, unconverged)


@np.errstate(all="ignore")
def _squared_errors(
    problem: RobustProblem, truth: Array, control: RobustControl, start: Start
) -> tuple[Array, Tally]:
    if len(truth) == 1:
        one = fit(problem, control, start)
        theta, beta, effects = one.estimate.theta[None], one.beta[None], one.effects[None]
        tally = Tally(1, 0, int(one.estimate.r_failed), int(not one.estimate.converged))
    else:
        assert start.beta is not None and start.effects is not None
        found = solve_parameters(
            problem, control.transform, start.beta, start.theta, control.limits
        )
        theta, beta = found.theta, np.linalg.solve(control.transform, found.beta.T).T
        initial = np.tile(start.effects, (len(truth), 1))
        structure, residuals = effects_at(problem.covariance, theta), problem.y - beta @ problem.x
        effects, settled, _ = solve_effects(
            structure, residuals, initial, problem.k, control.limits
        )
        tally = Tally(len(truth), unconverged=int((~(settled & found.settled)).sum()))
    predictor = Linearised(problem, theta, beta, effects)
    return ((np.stack([predictor.reblup, predictor.bias_corrected(1.0)]) - truth) ** 2).sum(
        1
    ), tally
