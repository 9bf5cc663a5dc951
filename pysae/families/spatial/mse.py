"""The MSEs of the spatial model: analytic, and by the bootstraps of Molina, Salvati and Pratesi."""

from dataclasses import replace
from functools import partial

import numpy as np

from pysae.engine import mse
from pysae.engine.bootstrap import Draw, Plan, Tally, resample, squared_errors
from pysae.engine.covariance.spatial import SpatialEffect, SpatialMarginal
from pysae.engine.estimation import Control
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array, inverse_root, transpose
from pysae.engine.streams import Stream

NONPARAMETRIC_LIMIT = 5_000
"""Standardising the residuals takes two dense eigendecompositions, so areas are limited."""


def analytic(fit: Gls) -> mse.MseTerms:
    """Prasad and Rao's terms, with g4 added to the correction."""
    assert isinstance(fit.marginal, SpatialMarginal)
    root = inverse_root(fit.information("REML"))
    terms = mse.terms(fit, root, mse.ml_bias(fit, root) if fit.problem.method == "ML" else None)
    return replace(terms, correction=terms.correction + fit.marginal.g4(root @ transpose(root)))


def bootstrapped(fit: Gls, control: Control, plan: Plan, draw: Draw) -> tuple[Array, Array, Tally]:
    """The naive bootstrap MSE, and the one that corrects g1 + g2 for bias."""
    mean, tally = resample(fit, control, plan, draw, partial(_statistics, fit.theta))
    return mean["mse"], 2 * _known(fit)[0] - mean["known"] + mean["g3"], tally


def _known(fit: Gls) -> Array:
    return fit.marginal.g1() + mse.g2(fit)


def _statistics(theta: Array, refit: Gls, truth: Array) -> dict[str, Array]:
    g3 = (refit.eblup() - refit.problem.at(theta).eblup()) ** 2
    return squared_errors(refit, truth) | {"known": _known(refit), "g3": g3}


def residual_draw(fit: Gls) -> Draw:
    """Resample the predicted innovations and errors, after making each set uncorrelated."""
    covariance, theta = fit.problem.covariance, fit.theta[0]
    assert isinstance(covariance, SpatialEffect)
    noise, vx = covariance.noise, fit.forms.vx[0]
    size, rank = noise.size, noise.size - len(vx)
    projection = fit.marginal.solve(np.eye(size)[None])[0] - vx.T @ fit.q[0] @ vx
    # The predicted innovations are proportional to (I - rho W)^-T P y, and the errors are R P y.
    spread = covariance.field.colour(theta[1], np.eye(size))
    innovations = _whitened(spread @ fit.py[0], spread @ projection @ spread.T, rank)
    errors = _whitened(noise * fit.py[0], noise[:, None] * projection * noise, rank)

    def draw(stream: Stream, samples: int) -> tuple[Array, Array]:
        chosen = stream.indices(size, (samples, 2, size))
        effects = covariance.colour(theta, np.sqrt(theta[0]) * innovations[chosen[:, 0]])
        return effects, np.sqrt(noise) * errors[chosen[:, 1]]

    return draw


def _whitened(values: Array, covariance: Array, rank: int) -> Array:
    """The values times the symmetric inverse root of their covariance, centred and scaled."""
    sizes, directions = np.linalg.eigh(covariance)
    kept = np.flatnonzero(sizes > 1e-15 * sizes[-1])[-rank:]
    white = directions[:, kept] @ (values @ directions[:, kept] / np.sqrt(sizes[kept]))
    return (white - white.mean()) / white.std()
