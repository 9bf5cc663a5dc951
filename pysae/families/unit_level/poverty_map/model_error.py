"""The error that a wrong model shares among areas, measured against the direct estimates.

The bootstrap's populations follow the model, so its errors average out in a large domain. A bias
does not: from an effect of the region, errors that are not normal, or an informative sample. The
direct estimates of the levels that are coarser than the areas are precise enough to show it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from pysae.engine.numerics.linalg import Array
from pysae.errors import MseWarning, warn
from pysae.families.unit_level.census.direct import Direct
from pysae.families.unit_level.poverty_map.overlap import Overlap
from pysae.families.unit_level.poverty_map.result import Measure

_LEAST_SHARE = 0.75
"""A gap is taken to have at least this share of its direct estimate's variance."""
_SIGNIFICANCE = 0.001


def with_model_error(
    errors: Array, values: Array, direct: Direct, overlap: Overlap, measures: Sequence[Measure]
) -> Array:
    """The bootstrap's (B, domains, measures) errors, plus an effect of each coarser domain.

    The effects reach every domain through its cells, so the errors of counts still add up.
    Quantiles and inequality get none. It warns of gaps that chance does not explain.
    """
    people = np.bincount(overlap.cells.ravel(), np.tile(overlap.people, len(overlap.levels)))
    effects, found, doubtful = _standard_effects(overlap, len(errors)), errors.copy(), []
    for column, measure in enumerate(measures):
        if measure.addition is None:
            continue
        source = _rate_of(measure, measures)
        scale = people if measures[source].addition == "total" else 1.0
        gaps = (values[:, source] - direct.estimates[:, source]) / scale
        mse = (errors[..., source] ** 2).mean(0) / scale**2
        variances = _variances_of_gaps(direct.variances[:, source] / scale**2, mse)
        for level, (domains, standard) in effects.items():
            # The gap of the whole, which is the last domain, is counted at its own level alone.
            own = gaps[domains] - (gaps[-1] if domains.size > 1 else 0.0)
            variance, p_value = excess_variance(own, variances[domains])
            per_person = np.sqrt(variance) * standard
            found[..., column] += per_person * (people if measure.addition == "total" else 1.0)
            if p_value < _SIGNIFICANCE:
                doubtful.append(f"{measure.indicator} at the level {level!r}")
    if doubtful:
        warn(
            MseWarning,
            "The model is further from the direct estimates than chance explains, for "
            f"{', '.join(dict.fromkeys(doubtful))}. The MSEs are widened to allow for that bias. "
            "To remove it, call the result's benchmark with the Survey.",
        )
    return found


def excess_variance(gaps: Array, variances: Array) -> tuple[float, float]:
    """The moment estimate of t in E[gap^2] = variance + t, and the p-value of t = 0.

    Each of the (domains,) gaps is weighted by 1 / variance. Missing ones are left out.
    """
    usable = np.isfinite(gaps) & (variances > 0)
    if not usable.any():
        return 0.0, 1.0
    weights = 1 / variances[usable]
    statistic = weights @ gaps[usable] ** 2
    excess = max(0.0, (statistic - weights.size) / weights.sum())
    return float(excess), float(chdtrc(weights.size, statistic))


def _variances_of_gaps(vardir: Array, mse: Array) -> Array:
    """Under the model a gap has the variance vardir - mse, if the estimate is the best one.

    A vardir from few clusters may be far too small, so the result is never below the MSE.
    """
    variances = np.maximum(np.maximum(vardir - mse, _LEAST_SHARE * vardir), mse)
    return np.where(vardir > 0, variances, np.nan)


def _rate_of(measure: Measure, measures: Sequence[Measure]) -> int:
    """The measure's column, or for Poor that of its Head_Count if there is one."""
    keys = [(one.indicator, one.line) for one in measures]
    if measure.indicator == "Poor" and ("Head_Count", measure.line) in keys:
        return keys.index(("Head_Count", measure.line))
    return keys.index((measure.indicator, measure.line))


def _standard_effects(overlap: Overlap, samples: int) -> dict[str, tuple[Array, Array]]:
    """For each coarser level, its domains, and what effects of +1 or -1 add to all (B, domains).

    The signs are the same in every call, so the result's seed decides the bootstrap alone.
    """
    found, count = {}, len(overlap.kept)
    places, people = overlap.cells.ravel(), np.tile(overlap.people, len(overlap.levels))
    shares, areas = people / np.bincount(places, people)[places], np.unique(overlap.cells[0]).size
    for number, (level, cells) in enumerate(zip(overlap.levels, overlap.cells, strict=True)):
        domains, own = np.unique(cells, return_inverse=True)
        is_between = 1 < domains.size < areas and overlap.of_each_area(level) is not None
        if is_between or number == len(overlap.levels) - 1:
            draws = np.random.default_rng([domains.size, number if is_between else 0])
            signs = draws.choice([-1.0, 1.0], (samples, domains.size))
            own = np.tile(own, len(overlap.levels))
            added = [np.bincount(places, shares * row[own], count) for row in signs]
            found[level] = domains, np.array(added)
    return found
