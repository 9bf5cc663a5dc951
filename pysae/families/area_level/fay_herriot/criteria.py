"""Information criteria, with the bootstrap variants of Marhuenda, Morales and Pardo (2014)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pysae.core.bootstrap import Plan, Refits, average
from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.fitting.likelihood import LOG_TWO_PI, Problem
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.base.model import AreaModel
from pysae.families.area_level.base.resampling import GlsRefits, area_bootstrap

if TYPE_CHECKING:
    from pysae.engine.numerics.streams import Stream


def kullback(loglik: float, parameters: int) -> float:
    """KIC, the criterion for Kullback's symmetric divergence."""
    return -2 * loglik + 3 * parameters


def bootstrapped(
    model: AreaModel,
    plan: Plan,
    refit: Callable[[Problem, Array], Refits] | None = None,
    spare_draws: int = 0,
) -> dict[str, float]:
    """The corrected AICs and KICs of a plain Fay-Herriot fit. Only the sampled areas take part.

    emdi has its own `refit`, and may follow each sample with draws that it does not use.
    """
    sampled, whole, theta = model.data.sampled, model.problem, model.estimate.theta
    noise, synthetic, variance = whole.covariance.noise[sampled], model.synthetic[sampled], theta[0]
    x, y = whole.x.compress(sampled, axis=1), whole.y[:, sampled]
    problem = Problem(Diagonal(noise), x, y, whole.method)

    def draw(stream: "Stream", samples: int) -> tuple[Array, Array]:
        # R scales standard normals here, so a zero variance still uses its draws.
        values = stream.standard_normal((samples, 2 * noise.size + spare_draws))
        values = values[:, : 2 * noise.size].reshape(samples, 2, noise.size)
        return np.sqrt(variance) * values[:, 0], np.sqrt(noise) * values[:, 1]

    bootstrap = area_bootstrap(problem, model.control, theta, synthetic, draw)
    if refit is not None:
        bootstrap = replace(bootstrap, refit=partial(refit, problem))
    statistics = partial(_deviances, y, synthetic, variance + noise)
    mean, _ = average(bootstrap.measuring(statistics), plan)
    deviance = -2 * model.loglik
    aic = {
        "c": deviance + mean["expected"] - mean["own"],
        "b1": deviance + mean["data"] - mean["own"],
        "b2": deviance + 2 * (mean["data"] - deviance),
    }
    symmetric = mean["reverse"] - mean["own"]
    criteria = {f"AIC{name}": float(value) for name, value in aic.items()}
    criteria |= {f"KIC{name}": float(value + symmetric) for name, value in aic.items()}
    return criteria | {"nBootstrap": float(plan.samples)}


def _deviances(
    y: Array, mean: Array, variances: Array, refits: GlsRefits, truth: Array
) -> dict[str, Array]:
    """-2 log-likelihoods that cross the fitted model with each refitted one."""
    refit = refits.fit
    refitted = refit.theta + refit.problem.covariance.noise
    constant = y.shape[1] * LOG_TWO_PI
    logdet = constant + np.log(refitted).sum(1)
    shift = (refit.synthetic - mean) ** 2
    return {
        # The refitted model on its own sample, on the real data, and on a fresh sample.
        "own": logdet + (refit.residuals**2 / refitted).sum(1),
        "data": logdet + ((y - refit.synthetic) ** 2 / refitted).sum(1),
        "expected": logdet + ((variances + shift) / refitted).sum(1),
        # The fitted model on a fresh sample from the refitted one.
        "reverse": constant + np.log(variances).sum() + ((refitted + shift) / variances).sum(1),
    }
