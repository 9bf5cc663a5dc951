"""The expectation of the ten indicators in one domain, without simulation: the choice of method."""

from collections.abc import Sequence

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.base import populations
from pysae.families.unit_level.census.indicators import NAMES, ten_indicators
from pysae.families.unit_level.census.quadrature import integrate
from pysae.families.unit_level.census.transformations import Transformation

FEWEST_UNITS = 25
"""Below this number of equal units, the corrections for a finite population fall short."""
FEWEST_WEIGHTED_UNITS = 40
"""The same for the effective number of unequal units."""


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
