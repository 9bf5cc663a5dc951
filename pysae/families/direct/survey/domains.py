"""A statistic and its variance in every domain of a design."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics import linearisation, pooling, survey
from pysae.engine.statistics.calibrated_variance import calibrated_variances
from pysae.engine.statistics.linearisation import Distributions
from pysae.engine.statistics.survey import DomainMeans
from pysae.families.direct.survey import pooled
from pysae.families.direct.survey.design import Design
from pysae.families.direct.survey.statistic import Statistic


@dataclass(frozen=True, eq=False)
class DomainEstimates:
    """Each array has an entry for each domain."""

    design: Design
    estimates: Array
    variances: Array
    linear: DomainMeans
    """The statistic as a mean: `residual` has the influence values, and `share * residual` the
    scores. For a quantile it is the share of the domain at or below the estimate."""
    linear_variances: Array
    """The variances of `linear`, which differ from `variances` only for a quantile."""
    lost: Array
    """The mask of the domains for which some replicate gives no estimate."""
    n_eff: Array
    """The size of an equally precise simple random sample; Kish's without a variance."""

    @property
    def deff(self) -> Array:
        """The variance over that of n records drawn with replacement; NaN if either is zero."""
        simple = self.linear.spread / (self.linear.n - 1)
        is_defined = (self.linear_variances > 0) & (simple > 0) & (self.linear.n > 1)
        return np.where(is_defined, self.linear_variances / simple, np.nan)

    @property
    def in_one_cluster(self) -> Array:
        """The mask of the domains in a single sampled cluster, or with replicates in one record."""
        means, stages = self.linear, self.design.stages
        if self.design.replicates is not None:
            return np.asarray(means.n == 1)
        is_certain = survey.wholly_observed(means, stages[:1])
        return np.asarray(survey.in_one_cluster(means, stages[0]) & ~is_certain)

    @cached_property
    def clusters_and_df(self) -> tuple[Array, Array]:
        """The clusters that hold each domain, and its degrees of freedom."""
        return clusters_and_df(self.linear, self.design)


@np.errstate(all="ignore")
def estimate_domains(
    design: Design,
    statistic: Statistic,
    y: Array,
    domain: Array,
    count: int,
    rows: Array,
    variance: str = "design",
) -> DomainEstimates:
    """The statistic of `y` in `count` domains, from the records at the positions `rows`.

    `y` and `domain`, the positions of the domains, have an entry for every record of the design.
    `variance` is "design" or "pooled".
    """
    values = statistic.values(y)
    if statistic.kind == "quantile":
        return _quantiles(design, statistic.probability, values, domain, count, rows, variance)
    means = survey.domain_means(values, design.weights, domain, count, rows)
    linear, shifts = _linearised(design, statistic, means, values)
    variances, lost = _design_variances(design, linear, shifts)
    n_eff = linear.effective_sizes(variances)
    if variance == "pooled" and linear.is_total:
        variances, n_eff = _pooled_totals(design, linear, variances, values, domain)
    elif variance == "pooled":
        scale: pooling.Scale | None = None if statistic.kind == "mean" else "any"
        blend = pooled.pooled_variances(linear, variances, design, scale)
        variances, n_eff = blend.variances, blend.effective_sizes
    variances, n_eff = np.where(np.isnan(linear.mean), np.nan, [variances, n_eff])
    return DomainEstimates(design, linear.mean, variances, linear, variances, lost, n_eff)


def _pooled_totals(
    design: Design, totals: DomainMeans, own: Array, y: Array, domain: Array
) -> tuple[Array, Array]:
    """The pooled variances and effective sizes of totals whose design variances are `own`.

    A total is a mean m times a size N. Only the mean's variance can be borrowed, which gives
    N^2 var(m) + m^2 var(N). That lacks their covariance, so `own` takes over as clusters grow many.
    A count, whose y is the same in all of a domain's records, has only var(N), and keeps `own`.
    """
    if np.nanmax(np.abs(totals.mean), initial=0) > 0 and not (totals.spread > 0).any():
        return own, totals.effective_sizes(own)
    where = (domain, len(own), totals.rows)
    means = estimate_domains(design, Statistic(), y, *where, "pooled")
    sizes = estimate_domains(design, Statistic("total"), np.ones(len(y)), *where)
    of_mean = sizes.estimates**2 * means.variances
    borrowed = of_mean + means.estimates**2 * sizes.variances
    weight = pooling.own_weight(means.clusters_and_df[1])
    variances = weight * own + (1 - weight) * borrowed
    return variances, means.n_eff * np.where(variances > 0, of_mean / variances, 1.0)


def _design_variances(
    design: Design, linear: DomainMeans, shifts: Array | None
) -> tuple[Array, Array]:
    """The variances, and the mask of the domains that lack some of the replicates' `shifts`."""
    if design.replicates is None or shifts is None:
        if design.calibrations:
            variances = calibrated_variances(
                linear, design.calibrations, design.stages, design.lonely_psu
            )
        else:
            variances = survey.linearised_variances(linear, design.stages, design.lonely_psu)
        return variances, np.zeros(len(variances), dtype=bool)
    repeated = design.replicates
    variances = survey.replicate_variances(linear, shifts, repeated.factors, repeated.from_estimate)
    return variances, np.isnan(shifts).any(0) & (variances > 0)


def _linearised(
    design: Design, statistic: Statistic, means: DomainMeans, values: Array
) -> tuple[DomainMeans, Array | None]:
    """The statistic as a mean, and each replicate's estimates minus the full sample's."""
    if statistic.kind == "mean":
        repeated = design.replicates
        return means, None if repeated is None else survey.replicate_shifts(means, repeated.weights)
    linear, with_weights = _estimator(design, statistic, means, values[means.rows])
    if design.replicates is None:
        return linear, None
    shifts = [with_weights(one[means.rows]) - linear.mean for one in design.replicates.weights]
    return linear, np.where(np.isfinite(shifts), shifts, np.nan)


def _estimator(
    design: Design, statistic: Statistic, means: DomainMeans, y: Array
) -> tuple[DomainMeans, Callable[[Array], Array]]:
    """The statistic as a mean, and the function that computes it from other (used,) weights."""
    total = means.total
    if statistic.kind == "total":
        return linearisation.totals(means, y, design.weights[means.rows]), lambda w: total(w * y)
    if statistic.denominator is not None:
        x = statistic.denominator[means.rows]
        return linearisation.ratios(means, y, x), lambda w: total(w * y) / total(w * x)
    if statistic.kind == "gini":
        ranked = Distributions.of(means.domain, y, len(means.n))
        return linearisation.ginis(means, ranked), ranked.ginis
    relative = y / means.mean[means.domain]
    terms = special.xlogy(relative, relative)

    def theil(weights: Array) -> Array:
        income = total(weights * relative)
        return np.asarray(total(weights * terms) / income - np.log(income / total(weights)))

    return linearisation.theil_indices(means, y), theil


def _quantiles(
    design: Design,
    probability: float,
    y: Array,
    domain: Array,
    count: int,
    rows: Array,
    variance: str,
) -> DomainEstimates:
    """Woodruff's method, which holds for every design. A jackknife of a quantile does not."""
    weighted = rows[design.weights[rows] > 0]
    if not weighted.size:
        return estimate_domains(design, Statistic(), y, domain, count, rows, variance)
    ranked = Distributions.of(domain[weighted], y[weighted], count)
    reached = ranked.reached(design.weights[weighted])
    estimates = ranked.quantiles(reached, np.full(count, probability))
    is_below = 1.0 * (y <= estimates[domain])
    below = estimate_domains(design, Statistic(), is_below, domain, count, rows, variance)
    variances = linearisation.woodruff_variances(
        ranked, reached, below.estimates, below.variances, below.clusters_and_df[1]
    )
    return replace(below, estimates=estimates, variances=variances)


def clusters_and_df(means: DomainMeans, design: Design) -> tuple[Array, Array]:
    """The first-stage clusters that hold each domain's weight, and those less their strata.

    Replicates hide the clusters, which are then NaN. The degrees of freedom are one less than the
    number of replicates, or of the domain's records if those are fewer.
    """
    if design.replicates is not None:
        df = np.clip(means.n, 1, len(design.replicates.weights)) - 1
        return np.full(len(df), np.nan), df
    clusters, strata = survey.clusters_and_strata(means, design.stages[0])
    return clusters, clusters - strata
