"""Expectation propagation (Minka 2001) at given hyperparameters, with all sites updated at once.

A row's cavity is its normal posterior without its own site. The cavity times the true likelihood is
the tilted distribution. Each site is chosen so that the posterior has the tilted mean and variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pysae.engine.bayesian.gaussian import Gaussian
from pysae.engine.bayesian.likelihoods import Normal, normal_log_density
from pysae.engine.bayesian.model import LatentLayout
from pysae.engine.numerics.linalg import Array, transpose

TOLERANCE = 0.02
"""The largest change that another update may make, in posterior standard deviations."""
_MOST_ROUNDS = 80
_STEPS = np.linspace(-2.1, 2.1, 25)
_NODES = 2.5 * np.sinh(_STEPS)
"""A trapezoid rule out to 10 standard deviations. Unlike Gauss-Hermite it suits a long tail."""
_LOG_WIDTHS = np.log(2.5 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0]))


@dataclass(frozen=True)
class Points:
    """The approximation at B points. Means are measured from each row's origin."""

    probits: Array
    log_density: Array
    """(B,): the joint density of the data and the probits."""
    error: Array
    """(B,): what `TOLERANCE` bounds."""
    precision: Array
    """(B, m): the sites' w."""
    shift: Array
    """(B, m): the sites' h."""
    mean: Array
    """(B, n)."""
    variance: Array
    coefficient_mean: Array
    """(B, p), less the prior's mean."""
    coefficient_covariance: Array
    coefficient_skewness: Array

    def take(self, chosen: Array) -> "Points":
        return Points(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @staticmethod
    def join(parts: Sequence["Points"]) -> "Points":
        names = [field.name for field in fields(Points)]
        return Points(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@dataclass(frozen=True)
class Tilted:
    """A normal distribution times the likelihood, for each of the (B, m) observed rows."""

    log_mass: Array
    mean: Array
    variance: Array
    third: Array
    """The third central moment."""


def cavity(mean: Array, variance: Array, precision: Array, shift: Array) -> tuple[Array, Array]:
    """The mean and the variance of a normal distribution once a site is divided out."""
    left = np.maximum(1 - precision * variance, 1e-14)
    return (mean - shift * variance) / left, variance / left


def with_site(mean: Array, variance: Array, precision: Array, shift: Array) -> tuple[Array, Array]:
    """The mean and the variance of a normal distribution times a site."""
    gain = 1 + precision * variance
    return (mean + shift * variance) / gain, variance / gain


def log_site_mass(mean: Array, variance: Array, precision: Array, shift: Array) -> Array:
    """The log of a site's expectation under a normal distribution."""
    gain = 1 + precision * variance
    exponent = shift**2 * variance + 2 * shift * mean - precision * mean**2
    return (exponent / gain - np.log(gain)) / 2


def tilt(
    layout: LatentLayout, rho: Array, normal: tuple[Array, Array], guess: tuple[Array, Array]
) -> Tilted:
    """Integrate `normal` times the likelihood, on nodes laid by a guess at its two moments."""
    mean, variance = normal
    if isinstance(layout.likelihood, Normal):
        precision = layout.first_precision
        log_mass = normal_log_density(np.zeros(1), mean, variance + 1 / precision)
        moments = with_site(mean, variance, precision, np.zeros(1))
        return Tilted(log_mass, *moments, np.zeros_like(mean))
    centre, scale = guess[0], np.sqrt(guess[1])
    origin = layout.origin[layout.observed]
    log_mass, sums = np.empty_like(mean), np.empty((3, *mean.shape))
    powers = _NODES ** np.arange(4)[:, None]
    step = max(1, 30_000 // (_NODES.size * len(layout.likelihood.rows)))  # To stay in the cache.
    for start in range(0, len(mean), step):
        b = slice(start, start + step)
        x = centre[b] + scale[b] * _NODES[:, None, None]
        logs = layout.likelihood.log_density(origin + x, rho[b, None])
        logs += normal_log_density(x, mean[b], variance[b]) + _LOG_WIDTHS[:, None, None]
        top = logs.max(0)
        raw = np.tensordot(powers, np.exp(np.maximum(logs - top, -200)), 1)
        log_mass[b], sums[:, b] = top + np.log(raw[0] * scale[b]), raw[1:] / raw[0]
    first, second, third = sums
    # Far from the guess the nodes say only which way to move.
    spread = np.where(np.abs(first) > 4, 1, np.maximum(second - first**2, 0.1))
    skew = third - 3 * first * second + 2 * first**3
    return Tilted(log_mass, centre + scale * first, scale**2 * spread, scale**3 * skew)


def propagate(layout: LatentLayout, probits: Array, precision: Array, shift: Array) -> Points:
    """Converge at each of the (B, k) points, starting from its (B, m) sites."""
    batches = layout.batches(len(probits))
    return Points.join([_converge(layout, probits[b], precision[b], shift[b]) for b in batches])


def _converge(layout: LatentLayout, probits: Array, precision: Array, shift: Array) -> Points:
    """Update the sites, in shorter steps wherever successive updates point opposite ways."""
    active, step = np.arange(len(probits)), np.ones((len(probits), 1))
    previous = np.zeros_like(shift)
    finished, places = [], []
    for round_ in range(_MOST_ROUNDS):
        points, new_precision, new_shift, moves = _update(layout, probits[active], precision, shift)
        going = (points.error > TOLERANCE) & (round_ < _MOST_ROUNDS - 1)
        finished.append(points.take(~going))
        places.append(active[~going])
        if not going.any():
            break
        overshot = (moves * previous).sum(-1) < -0.4 * (previous**2).sum(-1)
        step = np.clip(step * np.where(overshot, 0.5, 1.15)[:, None], 0.02, 1)
        precision = (precision + step * (new_precision - precision))[going]
        shift = (shift + step * (new_shift - shift))[going]
        active, step, previous = active[going], step[going], moves[going]
    return Points.join(finished).take(np.argsort(np.concatenate(places)))


def _update(
    layout: LatentLayout, probits: Array, precision: Array, shift: Array
) -> tuple[Points, Array, Array, Array]:
    """The approximation with these sites, the next sites, and how far they move each mean."""
    gaussian = Gaussian(layout, probits, precision, shift)
    means, variances = gaussian.moments()
    mean, variance = means[:, layout.observed], variances[:, layout.observed]
    outside = cavity(mean, variance, precision, shift)
    tilted = tilt(layout, gaussian.values["rho"], outside, (mean, variance))
    constants = tilted.log_mass - log_site_mass(*outside, precision, shift)
    # Where the likelihood is not log-concave, the site is flat and matches the mean alone.
    new_precision = np.maximum(1 / tilted.variance - 1 / outside[1], 0)
    new_shift = tilted.mean * new_precision + (tilted.mean - outside[0]) / outside[1]
    moves = (tilted.mean - mean) / np.sqrt(variance)
    widening = np.log(variance * (new_precision + 1 / outside[1])) / 2
    slopes = gaussian.loadings[:, layout.observed] / variance[..., None]
    together = np.einsum("bm,bmq->bq", tilted.mean - mean, slopes)
    error = np.abs(np.hstack([moves, widening, together])).max(-1)
    if isinstance(layout.likelihood, Normal):
        error = np.zeros_like(error)  # The first sites are the likelihood itself.
    root = gaussian.root[:, : layout.coefficients]
    # To first order, each row passes on its third cumulant through its regression slope cubed.
    slopes = slopes @ transpose(root / np.linalg.norm(root, axis=-1, keepdims=True))
    points = Points(
        probits,
        gaussian.log_evidence + constants.sum(-1) + log_prior(probits),
        error,
        precision,
        shift,
        means,
        variances,
        gaussian.coefficients[:, : layout.coefficients],
        root @ transpose(root),
        np.einsum("bm,bmp->bp", tilted.third, slopes * slopes * slopes),
    )
    return points, new_precision, new_shift, moves


def log_prior(probits: Array) -> Array:
    return -(probits**2 + np.log(2 * np.pi)).sum(-1) / 2
