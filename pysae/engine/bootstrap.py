"""The bootstrap loop that every area-level model shares.

Samples are drawn in order from one stream and refitted in batches. Only running sums are kept,
so memory does not grow with their number, and the batches do not depend on `n_jobs`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pysae.engine.estimation import Control, refit
from pysae.engine.likelihood import Gls, Problem
from pysae.engine.linalg import Array
from pysae.engine.parallel import Workers, run_tasks
from pysae.engine.streams import Stream

Draw = Callable[[Stream, int], tuple[Array, Array]]
"""Makes (B, n) random effects and (B, n) sampling errors."""
Statistics = Callable[[Gls, Array], dict[str, Array]]
"""Measures refitted samples against their (B, n) true values, a row for each sample."""

DISCARD_LIMIT = 20
"""On R's stream, redraw at most this many samples for each one wanted; then refit instead."""


@dataclass(frozen=True)
class Plan:
    """How many samples to draw, from where, and on which workers."""

    samples: int
    stream: Stream
    workers: Workers = 1
    advance: Callable[[int], object] = int
    """Told the number of samples finished by each batch."""


@dataclass(frozen=True)
class Tally:
    """What became of the samples."""

    samples: int
    discarded: int = 0
    """R's path failed, and the sample was drawn again as R does."""
    refitted: int = 0
    """R's path failed, and the safeguarded solver took over."""
    unconverged: int = 0
    """The safeguarded solver ran out of iterations, and its last iterate was used."""


def parametric_draw(problem: Problem, theta: Array) -> Draw:
    """Normal effects from the top level down, then the sampling errors, sample by sample."""
    covariance = problem.covariance
    effects = covariance.innovation_scales(theta)
    scales = np.concatenate([effects, covariance.noise_scales()])

    def draw(stream: Stream, samples: int) -> tuple[Array, Array]:
        values = stream.normal(scales, samples)
        return (
            covariance.colour(theta, values[:, : effects.size]),
            covariance.colour_noise(values[:, effects.size :]),
        )

    return draw


def squared_errors(fit: Gls, truth: Array) -> dict[str, Array]:
    return {"mse": (fit.eblup() - truth) ** 2}


def resample(
    fit: Gls, control: Control, plan: Plan, draw: Draw, statistics: Statistics
) -> tuple[dict[str, Array], Tally]:
    """Average the statistics over refits of samples drawn around `fit`."""
    problem, start = fit.problem, fit.theta[0]
    sums: dict[str, Array] = {}
    kept = discarded = refitted = unconverged = 0

    def tasks(wanted: int, rescue: bool) -> Iterator[tuple[object, ...]]:
        for done in range(0, wanted, problem.batch):
            effects, errors = draw(plan.stream, min(problem.batch, wanted - done))
            truth = fit.synthetic + effects
            yield replace(problem, y=truth + errors), truth, control, start, rescue, statistics

    redraws = plan.stream.follows_r and control.path is not None and control.path.redraws
    while kept < plan.samples:
        rescue = not redraws or discarded >= DISCARD_LIMIT * plan.samples
        for batch, tally in run_tasks(_measure, tasks(plan.samples - kept, rescue), plan.workers):
            for name, total in batch.items():
                sums[name] = sums.get(name, 0.0) + total
            kept += tally.samples
            discarded += tally.discarded
            refitted += tally.refitted
            unconverged += tally.unconverged
            plan.advance(tally.samples)
    means = {name: total / kept for name, total in sums.items()}
    return means, Tally(kept, discarded, refitted, unconverged)


@np.errstate(all="ignore")
def _measure(
    problem: Problem,
    truth: Array,
    control: Control,
    start: Array,
    rescue: bool,
    statistics: Statistics,
) -> tuple[dict[str, Array], Tally]:
    found, failed = refit(problem, control, start, rescue)
    kept = np.ones_like(failed) if rescue else ~failed
    failures = int(failed.sum())
    if not kept.any():
        return {}, Tally(0, failures)
    values = statistics(problem.take(kept).at(found.theta[kept]), truth[kept])
    tally = Tally(
        int(kept.sum()),
        discarded=0 if rescue else failures,
        refitted=failures if rescue else 0,
        unconverged=int((~found.converged[kept]).sum()),
    )
    return {name: value.sum(0) for name, value in values.items()}, tally
