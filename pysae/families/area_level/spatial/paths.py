"""The iterations of R's eblupSFH and eblupSTFH."""

from functools import partial

import numpy as np

from pysae.engine.covariance.space import CORRELATION_BOUND
from pysae.engine.covariance.spatial import SpatialEffect
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.fitting.scoring import Path
from pysae.engine.numerics.linalg import (
    EPSILON,
    Array,
    apply,
    diagonal,
    inverse,
    outer,
    reciprocal_condition,
)


def spatial_path(noise: Array) -> Path:
    """The Fisher scoring of R's eblupSFH, from the median sampling variance and rho = 0.5.

    Where it fails R stops with an error, so its bootstraps redraw nothing.
    """
    start = np.array([np.median(noise), 0.5])
    return Path(start, partial(_update, False), _signed_change, _finish_spatial, redraws=False)


def spatio_temporal_path(noise: Array, start: Array) -> Path:
    """The Fisher scoring of R's eblupSTFH, from (sigma21, rho1, sigma22) and perhaps rho2."""
    # R's test for a singular information depends on the units. Outside this range R would refuse
    # even the first step, so there the test is made free of units instead.
    as_in_r = bool(1e-7 < np.median(noise) < 1e7)
    return Path(start, partial(_update, as_in_r), _guarded_change, _finish_spatio_temporal)


def _update(in_own_units: bool, fit: Gls) -> Array:
    return scoring_step(fit.theta, fit.score(), fit.information(), in_own_units)


def scoring_step(theta: Array, score: Array, information: Array, in_own_units: bool) -> Array:
    """theta + I^-1 s, for (B, k) parameters and scores s and (B, k, k) information I.

    It is NaN where R finds I singular, and each correlation is clamped inside (-1, 1).
    """
    scales = outer(np.abs(diagonal(information)) ** -0.5)
    scaled = information * scales
    inverted = inverse(scaled)
    covariance = inverted * scales
    condition = reciprocal_condition(
        *((information, covariance) if in_own_units else (scaled, inverted))
    )
    new = theta + np.where(condition[:, None] >= EPSILON, apply(covariance, score), np.nan)
    rho = new[:, 1::2]
    new[:, 1::2] = np.where(np.abs(rho) >= 1, np.sign(rho) * CORRELATION_BOUND, rho)
    return new


def _signed_change(old: Array, new: Array) -> Array:
    # R divides by the signed value, so a negative parameter drops out of the rule.
    return (np.abs(new - old) / old).max(1)


def _guarded_change(old: Array, new: Array) -> Array:
    old = np.where(old == 0, 1e-4, old)
    return np.abs((new - old) / old).max(1)


def _finish_spatial(problem: Problem, theta: Array, previous: Array) -> Array:
    covariance = problem.covariance
    assert isinstance(covariance, SpatialEffect)
    theta[:, 0] = np.maximum(theta[:, 0], 0.0)
    if not covariance.noise.all():
        theta[theta[:, 0] == 0] = np.nan
    for end in (-1.0, 1.0):
        # R reports a correlation that ends on its clamp as exactly -1 or 1.
        clamped = theta[:, 1] == end * CORRELATION_BOUND
        if clamped.any():
            theta[clamped, 1] = np.nan if covariance.field.is_singular(end) else end
    return theta


def _finish_spatio_temporal(problem: Problem, theta: Array, previous: Array) -> Array:
    # R gives up when the last information, taken at a negative variance, yields a negative one.
    negative = np.flatnonzero((previous[:, ::2] < 0).any(1) & np.isfinite(theta).all(1))
    if negative.size:
        variances = last_variances(problem.take(negative), previous[negative])
        theta[negative[~(variances >= 0).all(1)]] = np.nan
    theta[:, ::2] = np.maximum(theta[:, ::2], 0.0)
    if not problem.covariance.noise.all():
        theta[theta[:, 2] == 0] = np.nan
    return theta


def last_variances(problem: Problem, previous: Array) -> Array:
    """What R reports as the variances of theta: the inverse information before the last step."""
    information = problem.at(previous).information()
    sizes = np.abs(diagonal(information))
    return diagonal(inverse(information * outer(sizes**-0.5))) / sizes
