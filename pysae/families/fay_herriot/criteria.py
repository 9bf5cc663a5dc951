"""Information criteria, with the bootstrap variants of Marhuenda, Morales and Pardo (2014)."""

from functools import partial

import numpy as np

from pysae.engine.bootstrap import Plan, Tally, resample
from pysae.engine.estimation import Control
from pysae.engine.likelihood import LOG_TWO_PI, Gls
from pysae.engine.linalg import Array
from pysae.engine.streams import Stream


def classical(loglik: float, parameters: int, observations: int) -> dict[str, float]:
    return {
        "loglike": loglik,
        "AIC": -2 * loglik + 2 * parameters,
        "BIC": -2 * loglik + parameters * float(np.log(observations)),
    }


def kullback(loglik: float, parameters: int) -> float:
    """KIC, the criterion for Kullback's symmetric divergence."""
    return -2 * loglik + 3 * parameters


def bootstrapped(fit: Gls, control: Control, plan: Plan) -> tuple[dict[str, float], Tally]:
    """The corrected AICs and KICs of a plain Fay-Herriot fit."""
    noise, variance = fit.problem.covariance.noise, fit.theta[0, 0]

    def draw(stream: Stream, samples: int) -> tuple[Array, Array]:
        # R scales standard normals here, so a zero variance still uses its draws.
        values = stream.standard_normal((samples, 2, noise.size))
        return np.sqrt(variance) * values[:, 0], np.sqrt(noise) * values[:, 1]

    statistics = partial(_deviances, fit.problem.y, fit.synthetic, variance + noise)
    mean, tally = resample(fit, control, plan, draw, statistics)
    deviance = -2 * fit.loglik[0]
    aic = {
        "c": deviance + mean["expected"] - mean["own"],
        "b1": deviance + mean["data"] - mean["own"],
        "b2": deviance + 2 * (mean["data"] - deviance),
    }
    symmetric = mean["reverse"] - mean["own"]
    criteria = {f"AIC{name}": float(value) for name, value in aic.items()}
    criteria |= {f"KIC{name}": float(value + symmetric) for name, value in aic.items()}
    return criteria | {"nBootstrap": float(plan.samples)}, tally


def _deviances(y: Array, mean: Array, variances: Array, refit: Gls, _: Array) -> dict[str, Array]:
    """-2 log-likelihoods that cross the fitted model with each refitted one."""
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
