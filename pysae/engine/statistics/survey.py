"""Weighted domain means and their design variances, in time and memory linear in the records.

Hajek's means take strata, clusters or replicate weights. Sample means and Horvitz and Thompson's
means take only the domains' sizes, and are NaN for a domain without a sample.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array

_CENSUS = 1e-7
"""A stratum with less than this share unsampled is taken as wholly observed."""
_ROUNDING = 1e-13
"""A standard error below this share of the responses' size is zero."""


@dataclass(frozen=True)
class Stage:
    """One stage of sampling. The strata of a later stage are the clusters of the one before."""

    cluster: Array
    """(records,) each record's cluster."""
    stratum: Array
    """(clusters,) each cluster's stratum."""
    sampled: Array
    """(strata,) the number of clusters in the sample."""
    fraction: Array
    """(strata,) the sampling fraction, 0 for sampling with replacement."""

    @property
    def is_census(self) -> Array:
        return 1 - self.fraction < _CENSUS

    @property
    def is_lonely(self) -> Array:
        """The strata whose one cluster cannot give a variance."""
        return (self.sampled == 1) & ~self.is_census


@dataclass(frozen=True)
class DomainMeans:
    """Hajek's means, or another statistic that `linearisation` has put in their form.

    Each array has an entry for each domain, unless it says otherwise.
    """

    rows: Array
    """(used,) the positions of the records that take part."""
    domain: Array
    """(used,) their domains."""
    residual: Array
    """(used,) their responses minus their domains' means, or a statistic's influence values."""
    share: Array
    """(used,) their weights, scaled to sum to 1 in each domain."""
    n: Array
    """The number of records with a positive weight."""
    mean: Array
    spread: Array
    """The weighted variance of the responses, which is p(1 - p) for a proportion."""
    is_total: bool = False
    """Whether these are totals, whose scores `share * residual` do not sum to zero in a domain."""

    def total(self, values: Array) -> Array:
        """Sum a value for each record in use over the records of each domain: (domains,)."""
        return np.bincount(self.domain, values, len(self.n))

    def without_rounding(self, variances: Array) -> Array:
        """Exactly 0 for a variance that is only rounding error, and NaN for an empty domain."""
        is_zero = variances <= _ROUNDING**2 * (self.mean**2 + self.spread)
        return np.where(self.n == 0, np.nan, np.where(is_zero, 0.0, variances))

    def effective_sizes(self, variances: Array) -> Array:
        """The size of an equally precise simple random sample; Kish's without a variance."""
        kish = np.where(self.n > 0, 1 / self.total(self.share**2), np.nan)
        return np.where((variances > 0) & (self.spread > 0), self.spread / variances, kish)


def domain_means(y: Array, weights: Array, domain: Array, count: int, rows: Array) -> DomainMeans:
    """The means of `count` domains, from the records at the positions `rows`."""
    y, weights, domain = y[rows], weights[rows], domain[rows]
    counts = weights > 0
    sizes = np.bincount(domain, weights, count)
    mean = np.bincount(domain, weights * y, count) / sizes
    # A domain whose responses are all equal has exactly that mean.
    any_value = np.full(count, np.nan)
    any_value[domain[counts]] = y[counts]
    varies = np.bincount(domain, counts & (y != any_value[domain]), count) > 0
    mean = np.where(varies, mean, any_value)
    share, residual = weights / sizes[domain], y - mean[domain]
    n = np.bincount(domain[counts], minlength=count)
    spread = np.bincount(domain, share * residual**2, count)
    return DomainMeans(rows, domain, residual, share, n, mean, spread)


def in_one_cluster(means: DomainMeans, stage: Stage) -> Array:
    """The mask of the domains whose whole weight lies in one cluster."""
    cluster, counts = stage.cluster[means.rows], means.share > 0
    any_cluster = np.full(len(means.n), -1)
    any_cluster[means.domain[counts]] = cluster[counts]
    return (means.total(counts & (cluster != any_cluster[means.domain])) == 0) & (means.n > 0)


def clusters_and_strata(means: DomainMeans, stage: Stage) -> tuple[Array, Array]:
    """The numbers of clusters and of strata in which each domain has weight."""
    count, counts = len(means.n), means.share > 0
    pairs = (means.domain[counts], stage.cluster[means.rows[counts]])
    held = sparse.csr_array((counts[counts], pairs), shape=(count, len(stage.stratum))).tocoo()
    # Clusters are numbered stratum after stratum, so a domain's clusters in one are adjacent.
    strata = stage.stratum[held.col]
    is_first = (np.diff(held.row, prepend=-1) != 0) | (np.diff(strata, prepend=-1) != 0)
    return np.bincount(held.row, minlength=count), np.bincount(held.row[is_first], minlength=count)


def wholly_observed(means: DomainMeans, stages: Sequence[Stage]) -> Array:
    """The mask of the domains that lie in strata where every unit was taken."""
    partly = [~stage.is_census[stage.stratum][stage.cluster[means.rows]] for stage in stages]
    return means.total(np.any(partly, axis=0)) == 0


def linearised_variances(means: DomainMeans, stages: Sequence[Stage], lonely_psu: str) -> Array:
    """Taylor's variances: the spread of the clusters' totals of scores, summed over the stages."""
    variances = np.zeros(len(means.n))
    reached = np.ones(len(stages[0].sampled))  # The chance that a stratum is in the sample.
    for stage in stages:
        # "adjust" measures a lone unit from the mean of the units drawn with it. At a later stage
        # those are its cluster's, which has no other, so the unit adds nothing.
        is_own_mean = lonely_psu == "adjust" and stage is not stages[0]
        part = _stage_variances(means, stage, reached, "remove" if is_own_mean else lonely_psu)
        if not means.is_total:
            # A domain's scores sum to zero, so one cluster has a total of exactly zero.
            part = np.where(in_one_cluster(means, stage) & np.isfinite(part), 0.0, part)
        variances += part
        reached = (reached * stage.fraction)[stage.stratum]
    return means.without_rounding(variances)


def _stage_variances(means: DomainMeans, stage: Stage, reached: Array, lonely_psu: str) -> Array:
    """Only the pairs of a domain and a cluster that hold records are formed."""
    count = len(means.n)
    totals = sparse.csr_array(
        (means.share * means.residual, (means.domain, stage.cluster[means.rows])),
        shape=(count, len(stage.stratum)),
    ).tocoo()
    # Clusters are numbered stratum after stratum, so a domain's totals in a stratum are adjacent.
    strata = stage.stratum[totals.col]
    is_first = (np.diff(totals.row, prepend=-1) != 0) | (np.diff(strata, prepend=-1) != 0)
    group, domain, stratum = is_first.cumsum() - 1, totals.row[is_first], strata[is_first]
    sampled, is_lonely = stage.sampled[stratum], stage.is_lonely[stratum]
    centre = np.bincount(group, totals.data) / sampled
    if lonely_psu == "adjust":
        # The mean of the clusters in the domain's strata, which is zero except for a total.
        overall = means.mean / np.bincount(domain, sampled, count)
        centre[is_lonely] = overall[domain[is_lonely]] if means.is_total else 0.0
    # The stratum's clusters without a record of the domain have totals of zero.
    absent = sampled - np.bincount(group)
    squares = np.bincount(group, (totals.data - centre[group]) ** 2) + absent * centre**2
    unsampled = np.where(stage.is_census, 0.0, 1 - stage.fraction)
    factor = reached * unsampled * stage.sampled / np.maximum(stage.sampled - 1, 1)
    variances = np.bincount(domain, factor[stratum] * squares, count)
    if lonely_psu == "average":
        usable = np.bincount(domain, ~is_lonely, count)
        return np.asarray(variances / usable * np.bincount(domain, minlength=count))
    return variances


def replicate_shifts(means: DomainMeans, replicates: Iterable[Array]) -> Array:
    """(replicates, domains) means minus the full sample's; NaN where a domain has no weight."""
    shifts = []
    for column in replicates:
        weights = column[means.rows]
        shifts.append(means.total(weights * means.residual) / means.total(weights))
    return np.where(np.isfinite(shifts), shifts, np.nan)


def replicate_variances(means: DomainMeans, shifts: Array, factors: Array, mse: bool) -> Array:
    """Sums of squares with a factor for each replicate, about the estimate if `mse`."""
    counts = ~np.isnan(shifts) & (factors > 0)[:, None]
    centre = 0.0 if mse else np.where(counts, shifts, 0.0).sum(0) / counts.sum(0)
    variances = factors @ np.where(counts, shifts - centre, 0.0) ** 2
    return means.without_rounding(np.where(counts.any(0), variances, np.nan))


@np.errstate(all="ignore")
def sample_means(y: Array, domains: Groups, sizes: Array | None) -> tuple[Array, Array]:
    """Each domain's sample mean, and its variance (1 - n / N) s^2 / n: two (D,) arrays.

    N is the domain's entry in `sizes`. With None, sampling is with replacement: s^2 / n.
    """
    counts = domains.sizes
    means = domains.sum(y) / counts
    variances = domains.sum((y - domains.spread(means)) ** 2) / (counts * (counts - 1))
    return means, variances if sizes is None else (1 - counts / sizes) * variances


@np.errstate(all="ignore")
def horvitz_thompson(
    y: Array, weights: Array, domains: Groups, sizes: Array, replace: bool
) -> tuple[Array, Array]:
    """Each domain's Horvitz-Thompson mean sum(w y) / N, and its variance: two (D,) arrays.

    Without replacement, units are taken to be drawn independently, so the variance is sum(w (w - 1)
    y^2) / N^2. With it, the variance is that of the mean of the n values n w y / N.
    """
    counts = domains.sizes
    sizes = np.where(counts > 0, sizes, np.nan)
    means = domains.sum(weights * y) / sizes
    if not replace:
        return means, domains.sum(weights * (weights - 1) * y**2) / sizes**2
    single = domains.spread(counts / sizes) * weights * y
    return means, domains.sum((single - domains.spread(means)) ** 2) / counts
