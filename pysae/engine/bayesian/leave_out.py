"""Each row's predictive distribution without any data of its area, from the cavities.

At each point, dividing out the area's sites gives a normal distribution of its eta. Dividing the
point's weight by the predictive density of the area's data removes them from the grid as well.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, logsumexp, ndtr

from pysae.engine.bayesian.gaussian import Gaussian
from pysae.engine.bayesian.grid import Grid
from pysae.engine.bayesian.model import LatentLayout
from pysae.engine.bayesian.propagation import Points, cavity, log_site_mass, tilt, with_site
from pysae.engine.numerics.linalg import Array, diagonal


@dataclass(frozen=True)
class LeaveOut:
    """(n,) each. The first two are NaN in rows without data."""

    log_score: Array
    """The log of the predictive density of the row's data."""
    pit: Array
    """The predictive probability of a lower value, plus half that of an equal one."""
    mean: Array
    """Of eta."""
    variance: Array


def leave_areas_out(layout: LatentLayout, grid: Grid) -> LeaveOut:
    kept = np.flatnonzero(grid.weights > 1e-9)
    parts = [_without_area(layout, grid.points.take(kept[b])) for b in layout.batches(kept.size)]
    means, variances, area_scores, row_scores = map(np.concatenate, zip(*parts, strict=True))
    log_weights = log_softmax(np.log(grid.weights[kept, None]) - area_scores, axis=0)
    weights, seen = np.exp(log_weights), layout.observed
    mean = (weights * means).sum(0)
    variance = (weights * (variances + (means - mean) ** 2)).sum(0)
    log_score, pit = np.full((2, mean.size), np.nan)
    log_score[seen] = logsumexp(log_weights[:, seen] + row_scores, axis=0)
    rho = grid.weights @ layout.hyperparameters(grid.points.probits)["rho"]
    mixture = weights[:, seen], means[:, seen], variances[:, seen]
    pit[seen] = _pit(layout, rho, mixture, mean[seen], variance[seen])
    return LeaveOut(log_score, pit, layout.origin + mean, variance)


def _without_area(layout: LatentLayout, points: Points) -> tuple[Array, Array, Array, Array]:
    """The (B, n) means, variances and log scores of the whole area, and the (B, m) rows' scores."""
    sites, seen = (points.precision, points.shift), layout.observed
    gaussian = Gaussian(layout, points.probits, *sites)
    mean, covariance = gaussian.shared_mean[..., None], gaussian.shared_covariance()
    precision, shift = gaussian.site_precision, gaussian.site_shift[..., None]
    left = np.eye(layout.shape[1]) - covariance @ precision
    left += 1e-14 * np.eye(layout.shape[1])  # An area may be all that is known of a coefficient.
    widened = np.linalg.solve(left, covariance)
    pull = precision @ mean - shift
    means = layout.rows((mean + widened @ pull)[..., 0])
    variances = layout.rows(np.abs(diagonal(widened + gaussian.own)))
    # The sites' expectation under the cavity is 1 over their reciprocal's under the posterior.
    twice = (mean * (pull - shift) + pull * (widened @ pull)).sum((-2, -1))
    area_scores = gaussian.own_evidence + (np.linalg.slogdet(left)[1] - twice) / 2
    rho, inside = gaussian.values["rho"], (points.mean[:, seen], points.variance[:, seen])
    outside = cavity(*inside, *sites)
    constants = tilt(layout, rho, outside, inside).log_mass - log_site_mass(*outside, *sites)
    area_scores += layout.table(constants, layout.observed_cells).sum(-1)
    predictive = means[:, seen], variances[:, seen]
    tilted = tilt(layout, rho, predictive, with_site(*predictive, *sites))
    tilted = tilt(layout, rho, predictive, (tilted.mean, tilted.variance))
    return means, variances, area_scores[:, layout.areas], tilted.log_mass


def _pit(
    layout: LatentLayout,
    rho: Array,
    mixture: tuple[Array, Array, Array],
    mean: Array,
    variance: Array,
) -> Array:
    """The expectation of the likelihood's mid-distribution function under a normal mixture.

    Either of the two may be much the sharper, so the intervals of the sum are cut for both.
    """
    steps = np.sinh(np.linspace(-2.5, 2.5, 61))[:, None]
    cuts = [mean + np.sqrt(variance) * steps, steps / np.sqrt(layout.first_precision)]
    x = np.sort(np.vstack(cuts), axis=0)
    below = np.zeros_like(x)
    for weight, centre, spread in zip(*mixture, strict=True):
        below += weight * ndtr((x - centre) / np.sqrt(spread))
    middles = np.vstack([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    values = layout.likelihood.mid_cdf(layout.origin[layout.observed] + middles, rho)
    return np.clip((values * np.diff(below, axis=0, prepend=0, append=1)).sum(0), 0, 1)
