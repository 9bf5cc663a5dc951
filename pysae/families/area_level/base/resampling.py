"""Simulating an area-level model's samples, and refitting them in batches."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pysae.core.bootstrap import ParametricBootstrap, Refits, Samples, Tally
from pysae.engine.fitting.estimation import Control, refit
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.linalg import Array

if TYPE_CHECKING:
    from pysae.engine.numerics.streams import Stream

Draw = Callable[["Stream", int], tuple[Array, Array]]
"""Makes (B, n) random effects and (B, n) sampling errors."""


@dataclass(frozen=True, kw_only=True)
class GlsRefits(Refits):
    fit: Gls
    """The generalised least squares fits of the samples that were kept."""


def parametric_draw(problem: Problem, theta: Array) -> Draw:
    """Normal effects from the top level down, then the sampling errors, sample by sample."""
    covariance = problem.covariance
    effects = covariance.innovation_scales(theta)
    scales = np.concatenate([effects, covariance.noise_scales()])

    def draw(stream: "Stream", samples: int) -> tuple[Array, Array]:
        values = stream.normal(scales, samples)
        return (
            covariance.colour(theta, values[:, : effects.size]),
            covariance.colour_noise(values[:, effects.size :]),
        )

    return draw


def simulate(synthetic: Array, draw: Draw, stream: "Stream", samples: int) -> Samples:
    effects, errors = draw(stream, samples)
    truth = synthetic + effects
    return Samples(truth + errors, truth)


def area_bootstrap(
    problem: Problem, control: Control, theta: Array, synthetic: Array, draw: Draw
) -> ParametricBootstrap:
    """Samples around the fit with these (k,) parameters, refitted as it was fitted."""
    refitting = partial(_refit, problem, control, theta)
    r_redraws = control.path is not None and control.path.redraws
    return ParametricBootstrap(
        partial(simulate, synthetic, draw),
        partial(refitting, rescue=True),
        problem.batch,
        refit_or_discard=partial(refitting, rescue=False) if r_redraws else None,
    )


def _refit(
    problem: Problem, control: Control, start: Array, responses: Array, rescue: bool
) -> Refits:
    """Refit (B, n) responses from the (k,) parameters `start`.

    Where R's iteration fails, the safeguarded solver takes over if `rescue` is set, and otherwise
    the sample is discarded.
    """
    problem = replace(problem, y=responses)
    found, failed = refit(problem, control, start, rescue)
    failures = int(failed.sum())
    if rescue:
        fit = problem.at(found.theta)
        tally = Tally(len(responses), refitted=failures, unconverged=int((~found.converged).sum()))
        return GlsRefits(fit.eblup(), tally, fit=fit)
    if failed.all():
        return Refits(responses[:0], Tally(0, discarded=failures))
    fit = problem.take(~failed).at(found.theta[~failed])
    tally = Tally(len(responses) - failures, discarded=failures)
    return GlsRefits(fit.eblup(), tally, ~failed, fit=fit)
