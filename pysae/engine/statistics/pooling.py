"""Sampling variances that borrow their components between and within clusters across domains.

A domain's pooled variance is V(m) (b A + e K). A and K are its multipliers (see `cells`), b and e
are shared by all domains, and V is a variance function of the domain's level m. The level is
shrunk towards the others', since a variance that followed the direct estimate would be smallest
just where that estimate is too low.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.cells import Cells, Multipliers
from pysae.engine.statistics.survey import DomainMeans

Scale: TypeAlias = Literal["rate", "amount", "any"]
"""Responses that are 0 or 1, that are never negative, or neither."""

_HALF_OWN = 20.0
"""The degrees of freedom at which a domain's own variance has half of the weight."""
_CAUTION = 4
"""The power of a direct estimate's reliability that is its weight in the level. At 1, which is
empirical Bayes, variances follow the sampling errors enough to bias a model and shorten its
intervals."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Pooled:
    """Pooled variances. Arrays have an entry for each domain."""

    variances: Array
    effective_sizes: Array
    """The variance of one record at the domain's level, over the variance of its mean."""
    shared_df: float
    """The degrees of freedom between clusters within domains. With none, variances are NaN."""


def own_weight(df: Array) -> Array:
    """The weight, in the blend, of a design variance with `df` degrees of freedom."""
    return np.asarray(df**2 / (df**2 + _HALF_OWN**2))


def pooled_variances(
    means: DomainMeans, own: Array, cells: Cells, multipliers: Multipliers, scale: Scale
) -> Pooled:
    """Blend the design variances `own` with pooled ones, by the weight df^2 / (df^2 + 20^2).

    Here df is 1 / sum(a^2) - 1 for the clusters' shares a. Before it is blended, a design variance
    is freed of its bias in few clusters, and moved from the direct estimate to the shrunk level.
    """
    model = _NestedModel(means, own, cells, multipliers)
    if not model.informs.any():
        return Pooled(np.full(len(own), np.nan), np.full(len(own), np.nan), 0.0)
    weight = np.where(own > 0, own_weight(model.df), 0.0)
    flat = model.components(np.ones(len(own))) @ multipliers.actual
    level = _shrunk_levels(means, flat, weight, scale)
    function = _variance_function(means, level, scale)
    components = model.components(function(level))
    actual, expected = components @ multipliers.actual, components @ multipliers.expected
    unbiased = np.where(weight > 0, own / function(means.mean) * actual / expected, 0.0)
    relative = np.where(means.n > 0, weight * unbiased + (1 - weight) * actual, np.nan)
    # A rate's record has the variance p (1 - p) itself.
    of_record = 1.0 if scale == "rate" else model.record_variance(components, function, weight)
    sizes = np.where(relative > 0, of_record / relative, means.effective_sizes(relative))
    return Pooled(function(level) * relative, sizes, float(model.df.sum()))


class _NestedModel:
    """Moment estimates of the variances between and within clusters."""

    def __init__(
        self, means: DomainMeans, own: Array, cells: Cells, multipliers: Multipliers
    ) -> None:
        self.means, self.own, self.multipliers = means, own, multipliers
        self.informs = np.isfinite(own) & (
            multipliers.expected[1] > _ROUNDING * multipliers.actual[1]
        )
        self.informs &= (cells.total(cells.share > 0) > 1) & np.isfinite(means.mean)
        self.df = np.where(self.informs, 1 / cells.total(cells.share**2) - 1, 0.0)
        scores = np.nan_to_num(means.share * means.residual)
        centre = np.bincount(cells.of_record, scores) / cells.share
        second = np.bincount(cells.of_record, np.nan_to_num(scores * means.residual)) / cells.share
        kish = np.nan_to_num(cells.share**2 / cells.squares)
        # A cell's weighted variance has the mean e (1 - 1 / kish).
        self.within = cells.total(kish * np.maximum(np.nan_to_num(second - centre**2), 0.0))
        self.within_df = cells.total(np.maximum(kish - 1, 0.0)).sum()

    def components(self, scales: Array) -> Array:
        """(b, e) for the responses of each domain divided by the root of its scale.

        e comes from the spread within cells. b makes the design variances add up to their
        expectations, with each domain weighted by its degrees of freedom.
        """
        used, n = self.informs, self.means.n
        within = np.nansum(self.within / scales) / self.within_df if self.within_df >= 1 else 0.0
        # A few cells with two records must not claim more than all the variation that there is.
        within = min(within, np.nansum(n * self.means.spread / scales) / np.maximum(n - 1, 0).sum())
        own, expected = (self.own / scales)[used], self.multipliers.expected[:, used]
        found = np.array([1.0, 1.0])
        for _ in range(3):
            weight = self.df[used] / (found @ expected)
            between = weight @ (own - within * expected[1]) / (weight @ expected[0])
            found = np.array([between if 0 < between < np.inf else 0.0, within])
            if not found.any():
                return np.full(2, np.nan)
        return found

    def record_variance(
        self, components: Array, function: Callable[[Array], Array], weight: Array
    ) -> Array:
        """The variance of one record relative to the variance function, blended like the mean's."""
        own = np.where(weight > 0, self.means.spread / function(self.means.mean), 0.0)
        return np.asarray(weight * own + (1 - weight) * components.sum())


def _shrunk_levels(means: DomainMeans, variances: Array, least: Array, scale: Scale) -> Array:
    """Means shrunk towards a common one. A direct estimate has at least the weight `least`.

    A rate stays half a record away from 0 and 1, or as far as the common rate if that is nearer.
    """
    sampled = np.isfinite(means.mean)
    direct, noise = means.mean[sampled], variances[sampled]
    weights = 1 / (noise + direct.var()) if direct.var() > 0 else np.ones(len(direct))
    common = weights @ direct / weights.sum()
    signal = max(weights**2 @ ((direct - common) ** 2 - noise) / (weights @ weights), 0.0)
    trust = np.fmax((signal / (signal + variances)) ** _CAUTION, least)
    level = common + trust * (means.mean - common)
    margin = 0.5 / (means.n + 1)
    if scale == "rate":
        return np.clip(level, np.minimum(margin, common), np.maximum(1 - margin, common))
    return np.asarray(np.maximum(level, margin * common) if scale == "amount" else level)


def _variance_function(means: DomainMeans, level: Array, scale: Scale) -> Callable[[Array], Array]:
    """m (1 - m) for a rate, a power of m for an amount, and otherwise a constant."""
    if scale == "rate":
        return lambda m: m * (1 - m)
    if scale == "any":
        return np.ones_like
    power, typical = _power(means, level), np.nanmean(level)
    return lambda m: (m / typical) ** power


def _power(means: DomainMeans, level: Array) -> float:
    """The slope of the domains' log variances on their log levels, kept between 0 and 2.

    It is shrunk towards 0 by its own standard error, so that levels which hardly differ give 0.
    """
    used = (means.n > 1) & (means.spread > 0) & (level > 0)
    if used.sum() < 4:
        return 0.0
    n = means.n[used]
    x, y, weights = np.log(level[used]), np.log(means.spread[used] * n / (n - 1)), np.sqrt(n - 1)
    x, y = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    if np.ptp(x) < _ROUNDING or (slope := weights @ (x * y) / (weights @ x**2)) <= 0:
        return 0.0
    error = weights @ (y - slope * x) ** 2 / (len(x) - 2) / (weights @ x**2)
    return float(min(slope**3 / (slope**2 + error), 2.0))
