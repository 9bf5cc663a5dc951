"""The MSEs of the spatial model: analytic, and by the bootstraps of Molina, Salvati and Pratesi."""

from dataclasses import replace
from functools import partial

import numpy as np

from pysae.core.bootstrap import ParametricBootstrap, Plan, Tally, average, squared_errors
from pysae.engine.covariance.spatial import SpatialEffect, SpatialMarginal
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import Array, inverse_root, transpose
from pysae.engine.numerics.streams import Stream
from pysae.engine.uncertainty import mse
from pysae.families.area_level.base.resampling import Draw, GlsRefits

NONPARAMETRIC_LIMIT = 5_000
"""Standardising the residuals takes two dense eigendecompositions, so areas are limited."""


def analytic(fit: Gls) -> mse.MseTerms:
    """Prasad and Rao's terms, with g4 added to the correction."""
    assert isinstance(fit.marginal, SpatialMarginal)
    root = inverse_root(fit.information("REML"))
    terms = mse.terms(fit, root, mse.ml_bias(fit, root) if fit.problem.method == "ML" else None)
    return replace(terms, correction=terms.correction + fit.marginal.g4(root @ transpose(root)))


def bootstrapped(
    fit: Gls, bootstrap: ParametricBootstrap, plan: Plan
) -> tuple[Array, Array, Tally]:
    """The naive bootstrap MSE, and the one that corrects g1 + g2 for bias."""
    mean, tally = average(bootstrap.measuring(partial(statistics, fit.theta)), plan)
    return mean["mse"], bias_corrected(fit, mean), tally


def bias_corrected(fit: Gls, means: dict[str, Array]) -> Array:
    """The (n,) MSE 2 (g1 + g2) - E*[g1 + g2] + E*[g3] of Molina, Salvati and Pratesi.

    `means` holds the bootstrap means E* of `statistics`.
    """
    return 2 * _known(fit)[0] - means["known"] + means["g3"]


def _known(fit: Gls) -> Array:
    """g1 + g2, the (B, n) MSE at known variance parameters."""
    return fit.marginal.g1() + mse.g2(fit)


def statistics(theta: Array, refits: GlsRefits, truth: Array) -> dict[str, Array]:
    """Each sample's squared errors, its g1 + g2, and g3 = (EBLUP - BLUP at theta)^2: (B, n)."""
    g3 = (refits.estimates - refits.fit.problem.at(theta).eblup()) ** 2
    return squared_errors(refits, truth) | {"known": _known(refits.fit), "g3": g3}


def residual_draw(fit: Gls) -> Draw:
    """Resample the sampled areas' predicted innovations and errors, each set made uncorrelated."""
    covariance, theta, observed = fit.problem.covariance, fit.theta[0], fit.problem.observed
    assert isinstance(covariance, SpatialEffect)
    noise, vx = covariance.noise, fit.forms.vx[0]
    # The field's first areas are the rows, in their order.
    rows, areas = noise.size, covariance.field.size
    sampled = np.arange(rows) if observed is None else np.flatnonzero(observed[0])
    block, rank = np.ix_(sampled, sampled), sampled.size - len(vx)
    projection = (fit.marginal.solve(np.eye(rows)[None])[0] - vx.T @ fit.q[0] @ vx)[block]
    py, variances = fit.py[0, sampled], noise[sampled]
    # The predicted innovations are proportional to (I - rho W)^-T P y, and the errors are R P y.
    spread = covariance.field.colour(theta[1], np.eye(areas))[block]
    innovations = _whitened(spread @ py, spread @ projection @ spread.T, rank)
    errors = _whitened(variances * py, variances[:, None] * projection * variances, rank)

    def draw(stream: Stream, samples: int) -> tuple[Array, Array]:
        chosen = stream.indices(sampled.size, (samples, areas + rows))
        effects = covariance.colour(theta, np.sqrt(theta[0]) * innovations[chosen[:, :areas]])
        return effects, np.sqrt(noise) * errors[chosen[:, areas:]]

    return draw


def _whitened(values: Array, covariance: Array, rank: int) -> Array:
    """The values times the symmetric inverse root of their covariance, centred and scaled."""
    sizes, directions = np.linalg.eigh(covariance)
    kept = np.flatnonzero(sizes > 1e-15 * sizes[-1])[-rank:]
    white = directions[:, kept] @ (values @ directions[:, kept] / np.sqrt(sizes[kept]))
    return (white - white.mean()) / white.std()
