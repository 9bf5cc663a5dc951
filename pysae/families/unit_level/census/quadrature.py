"""The ten indicators' expectations in one domain, without simulation.

They are integrated on a grid, with corrections of order 1/N for a finite domain. Where that falls
short, fixed populations stand in for random ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.indicators import NAMES, ten_indicators
from pysae.families.unit_level.census import populations
from pysae.families.unit_level.census.populations import CELLS, DENSITY, convolve
from pysae.families.unit_level.census.transformations import Transformation

_PROBABILITIES = np.array([0.2, 0.8, 0.1, 0.25, 0.5, 0.75, 0.9])
"""The two quintiles, and then the five quantiles."""
_NEGLIGIBLE = 3e-4
"""The share of pairs of units whose welfare may be out of order, for want of an inverse."""
_GREATEST_VARIANCE = 0.02
"""Of a population's mean, relative to its square. With more, a few units hold most welfare."""
_WIDEST_QUANTILE = 5
"""Grid steps between a quantile's two places. With more, it lies in a gap between the units."""
_SQUARED_CELLS = np.diff(CELLS.cumsum() ** 2, prepend=0.0)


FEWEST_UNITS = 25
"""Below this number of equal units, the corrections for a finite population fall short."""
FEWEST_WEIGHTED_UNITS = 40
"""The same for the effective number of unequal units."""


@dataclass(frozen=True)
class Distribution:
    """The units' values without the effect. Arrays are (B, G), and places are in grid steps."""

    mass: Array
    reached: Array
    """The expected share of units up to half a step above each point."""
    variance: Array
    """Of that share, between populations."""
    squares: Array
    """The units' squared shares, binned by their means."""

    @classmethod
    def of(cls, bins: Array, squares: Array) -> "Distribution":
        variance = convolve(squares, CELLS - _SQUARED_CELLS).cumsum(1).clip(0)
        return cls(convolve(bins, DENSITY), convolve(bins, CELLS).cumsum(1), variance, squares)

    def places(self, probabilities: Array, deviations: float) -> Array:
        """The (B, P) grid positions of the quantiles at these probabilities.

        Each is where the cumulative share, plus `deviations` standard deviations, meets it.
        """
        curve = self.reached + deviations * np.sqrt(self.variance)
        after = (curve[:, None] >= probabilities[:, None]).argmax(2)
        rows = np.arange(len(curve))[:, None]
        # Normal scores are nearly linear in the value, so they interpolate well.
        low, high = (ndtri(curve[rows, at].clip(1e-12, 1 - 1e-12)) for at in (after - 1, after))
        return np.asarray(after - 0.5 + (ndtri(probabilities) - low) / (high - low))

    def below(self, places: Array) -> Array:
        """(B, P, G): the mass below (B, P) places, cut smoothly so that sums are of order four."""
        x = ((places[:, :, None] - np.arange(self.mass.shape[1])) / 0.7).clip(-8, 8)
        return np.asarray(
            self.mass[:, None] * (ndtr(x) + x * np.exp(-x * x / 2) / np.sqrt(8 * np.pi))
        )

    def covariance(self, first: Array, second: Array) -> Array:
        """The (B,) covariance of the population means of two (B, G) functions of a unit's value."""
        products = convolve(self.squares, DENSITY) * first * second
        means = self.squares * convolve(first, DENSITY) * convolve(second, DENSITY)
        return np.asarray((products - means).sum(1))

    def ratio_bias(self, top: Array, bottom: Array) -> Array:
        """(B,): a ratio's relative bias, from a unit's (B, G) relative influence on each part."""
        # The expansion fails where the denominator may be zero, and so does the expectation.
        return np.asarray(np.nan_to_num(self.covariance(bottom, bottom - top)).clip(-0.25, 0.25))


def integrate(
    linear: Array,
    shares: Array | None,
    extent: tuple[Array, Array],
    effect_sd: Array,
    error_sd: Array,
    transformations: Sequence[Transformation],
    thresholds: Array,
) -> tuple[Array, Array, Array]:
    """The (B, 10) expectations, and two conditions that each fit must meet for them to hold.

    One is that welfare rises with the value. The other is that populations vary little enough for
    the corrections. `extent` is each fit's least mean, and the distance to its greatest.
    """
    step = error_sd / populations.STEPS
    start = extent[0] - populations.MARGIN * step
    size = populations.grid_size(extent[1], error_sd)
    bins = populations.binned(linear, shares, start, step, size)
    if shares is None or shares.min() == shares.max():
        squares = bins / linear.shape[1]
        targets = _equal_targets(linear.shape[1], shares is None)
    else:
        squares = populations.binned(linear, shares**2, start, step, size)
        # The unit that crosses a quintile counts below it, and overshoots by half its share.
        targets = _PROBABILITIES + np.square(shares).sum() / 2 * (np.arange(7) < 2)
    units = Distribution.of(bins, squares)

    # A quantile of a finite population varies. Two places stand for its distribution.
    places = [units.places(targets, deviations) for deviations in (1, 0, -1)]
    points = np.hstack([np.broadcast_to(np.arange(size), bins.shape), *places])
    nodes, chances = populations.effect_rule(effect_sd, error_sd)
    origins = start[:, None] + effect_sd[:, None] * nodes
    values = origins[:, :, None] + (step[:, None] * points)[:, None]
    welfare = np.array([one.back(at) for one, at in zip(transformations, values, strict=True)])
    lines = np.array(
        [one.forward(at) for one, at in zip(transformations, thresholds[:, None], strict=True)]
    )
    y, disorder = _tamed(welfare[:, :, :size], units.mass)
    low, middle, high = np.split(welfare[:, :, size:], 3, axis=2)

    mean = np.einsum("bkg,bg->bk", y, units.mass)
    poor = units.below((lines - origins) / step[:, None])
    rate = poor.sum(2).clip(0, 1)
    gap = (rate - (poor * y).sum(2) / thresholds[:, None]).clip(0)
    gini = _gini(units, y, mean, chances)
    ratio = _quintile_share(
        units,
        y,
        mean,
        chances,
        targets[:2],
        places[1][:, :2],
        middle[:, :, :2],
        (high - low)[:, :, :2] / 2,
    )
    found = np.dstack([mean, rate, gap, gini, ratio, (low + high)[:, :, 2:] / 2])
    is_ordered = (disorder * chances).sum(1) < _NEGLIGIBLE
    relative = _average(y / mean[:, :, None], chances)
    is_steady = (units.covariance(relative, relative) < _GREATEST_VARIANCE) & (
        (places[2] - places[0]).max(1) < _WIDEST_QUANTILE
    )
    return np.einsum("bki,k->bi", found, chances), is_ordered, is_steady


def _equal_targets(count: int, interpolates: bool) -> Array:
    """The shares at which the quintiles cut and the quantiles lie, among equal units."""
    ranks = np.round(_PROBABILITIES * count, 9)
    whole = np.ceil(ranks)
    quantiles = (count - 1) * _PROBABILITIES + 1 if interpolates else whole + (whole == ranks) / 2
    return np.append(whole[:2], quantiles[2:] - 0.5) / count


def _tamed(y: Array, mass: Array) -> tuple[Array, Array]:
    """Welfare on the grid without spikes, and the (B, K) share of pairs that are out of order.

    A negative Box-Cox power has a pole. A point that happens to lie next to it would swamp every
    sum, so it takes its neighbour's welfare.
    """
    falls = y[:, :, 1:] < y[:, :, :-1]
    if not falls.any():
        return y, np.zeros(y.shape[:2])
    # Units without an inverse have welfare 0, which is below the positive and above the negative.
    zero, positive, negative = (mass[:, None] * chosen for chosen in (y == 0, y > 0, y < 0))
    disorder = (zero * positive.cumsum(2) + negative * zero.cumsum(2)).sum(2)
    y = y.copy()
    y[:, :, 1:-1] = np.where(falls[:, :, 1:], y[:, :, :-2], y[:, :, 1:-1])
    return y, disorder


def _average(influence: Array, chances: Array) -> Array:
    """The average over the effect's nodes, between which a relative influence varies little."""
    return np.asarray(np.einsum("bkg,k->bg", influence, chances))


def _gini(units: Distribution, y: Array, mean: Array, chances: Array) -> Array:
    """The (B, K) Gini coefficients of B fits at K nodes of the effect.

    Half the mean difference is the integral of F (1 - F) over welfare.
    """
    reached = units.reached.clip(0, 1)
    heights = np.diff(reached * (1 - reached) - units.variance, prepend=0.0)
    # These are sums over cells, so Sheppard's correction takes out the cells' width.
    heights[:, 1:-1] -= np.diff(heights, 2) / 24
    # Rounding must not leave anything where there are no units, since welfare is vast there.
    heights[units.mass < 1e-11] = 0.0
    difference = -np.einsum("bkg,bg->bk", y, heights)
    parts = y * units.mass[:, None]
    rank = (reached - units.mass / 2)[:, None]
    distance = y * (2 * rank - 1) + mean[:, :, None] - 2 * parts.cumsum(2) + parts
    bias = units.ratio_bias(
        _average(distance / difference[:, :, None], chances),
        _average(y / mean[:, :, None], chances),
    )
    return np.asarray(difference / mean * (1 + bias[:, None]))


def _quintile_share(
    units: Distribution,
    y: Array,
    mean: Array,
    chances: Array,
    cuts: Array,
    places: Array,
    quintiles: Array,
    quintile_sd: Array,
) -> Array:
    """The (B, K) quintile share ratios of B fits at K nodes of the effect.

    It takes the two quintiles' shares, their (B, 2) places and their (B, K, 2) welfare.
    """
    below = units.below(places)
    sums = np.einsum("bkg,bpg->bkp", y, below) + quintiles * (cuts - below.sum(2))[:, None]
    # The lowest units of a finite population are on average not as low as the distribution's.
    variance = np.take_along_axis(units.variance, places.astype(int), 1)
    sums += quintile_sd * np.sqrt(variance)[:, None] / 2
    poorest, richest = sums[:, :, :1], mean[:, :, None] - sums[:, :, 1:]
    bias = units.ratio_bias(
        _average(np.maximum(y - quintiles[:, :, 1:], 0) / richest, chances),
        _average(np.minimum(y - quintiles[:, :, :1], 0) / poorest, chances),
    )
    return np.asarray((richest / poorest)[:, :, 0] * cuts[0] / (1 - cuts[1]) * (1 + bias[:, None]))


@np.errstate(all="ignore")
def expected_indicators(
    linear: Array,
    weights: Array | None,
    effect_sd: Array,
    error_sd: Array,
    transformations: Sequence[Transformation],
    thresholds: Array,
) -> Array:
    """The (B, 10) expected indicators of one domain under B fits.

    `linear` is (B, N): each unit's mean on the model's scale, with the predicted effect.
    """
    shares = None if weights is None else weights / weights.sum()
    units = linear.shape[1] if shares is None else 1 / np.square(shares).sum()
    least = linear.min(1)
    spread = linear.max(1) - least
    has_grid = spread < populations.WIDEST * error_sd
    result, done = np.full((len(linear), len(NAMES)), np.nan), np.zeros(len(linear), dtype=bool)
    is_large = units >= populations.TYPICAL_UNITS
    if (is_large or _suits_quadrature(shares, units)) and has_grid.any():
        fits = slice(None) if has_grid.all() else np.flatnonzero(has_grid)
        result[fits], is_ordered, is_steady = integrate(
            linear[fits],
            shares,
            (least[fits], spread[fits]),
            effect_sd[fits],
            error_sd[fits],
            [one for one, kept in zip(transformations, has_grid, strict=True) if kept],
            thresholds[fits],
        )
        done[fits] = is_ordered & (is_steady | is_large)
    for b in np.flatnonzero(~done & np.isfinite(spread)).tolist():
        fit = effect_sd[b], error_sd[b], transformations[b], thresholds[b]
        if has_grid[b] and is_large:
            result[b] = _from_typical_population(linear[b], shares, *fit)
        else:
            result[b] = _from_stratified_draws(linear[b], weights, *fit)
    return result


def _suits_quadrature(shares: Array | None, units: float) -> bool:
    if shares is None or shares.min() == shares.max():
        return units >= FEWEST_UNITS
    # Weights that are almost equal leave steps in the quantiles, which the grid would smooth over.
    return bool(units >= FEWEST_WEIGHTED_UNITS and shares.size - units > 1)


def _from_typical_population(
    means: Array,
    shares: Array | None,
    effect_sd: float,
    error_sd: float,
    transformation: Transformation,
    threshold: float,
) -> Array:
    nodes, chances = populations.effect_rule(effect_sd, error_sd)
    values = populations.typical_population(means, shares, error_sd, min(means.size, 20_000))
    welfare = transformation.back(values + effect_sd * nodes[:, None])
    return np.asarray((chances[:, None] * ten_indicators(welfare, None, threshold)).sum(0))


def _from_stratified_draws(
    means: Array,
    weights: Array | None,
    effect_sd: float,
    error_sd: float,
    transformation: Transformation,
    threshold: float,
) -> Array:
    order = np.argsort(means) if weights is None else np.lexsort((weights, means))
    weights = None if weights is None else weights[order]
    found = [
        ten_indicators(transformation.back(values), weights, threshold)
        for values in populations.stratified_populations(means[order], effect_sd, error_sd)
    ]
    return np.asarray(np.concatenate(found).mean(0))
