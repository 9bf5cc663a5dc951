"""Totals, ratios, inequality and quantiles of many domains at once, each made linear.

To first order, a statistic's error is that of the weighted mean of one value for each record: its
influence value (Deville 1999, Survey Methodology 25, 193-203). So each function takes the domains'
means of y, and returns means whose `mean` is the statistic and whose `residual` holds those values.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.indicators import TIE, running_sums
from pysae.engine.statistics.survey import DomainMeans


def _with_influence(means: DomainMeans, estimates: Array, influence: Array) -> DomainMeans:
    """A domain whose estimate is not finite gets NaN, and influence values of zero."""
    is_defined = np.isfinite(estimates)
    influence = np.where(is_defined[means.domain], influence, 0.0)
    spread = means.total(means.share * influence**2)
    estimates = np.where(is_defined, estimates, np.nan)
    return replace(means, mean=estimates, residual=influence, spread=spread)


def totals(means: DomainMeans, y: Array, weights: Array) -> DomainMeans:
    """sum(w y), with the influence values N y, where N = sum(w). `y` and `weights` are (used,)."""
    sizes = means.total(weights)
    return replace(
        means,
        mean=np.where(means.n > 0, means.total(weights * y), np.nan),
        residual=sizes[means.domain] * y,
        spread=sizes**2 * means.spread,
        is_total=True,
    )


def ratios(means: DomainMeans, y: Array, x: Array) -> DomainMeans:
    """R = mean(y) / mean(x), with the influence values (y - R x) / mean(x). Both are (used,)."""
    below = means.total(means.share * x)
    ratio = means.mean / below
    return _with_influence(means, ratio, (y - ratio[means.domain] * x) / below[means.domain])


def theil_indices(means: DomainMeans, y: Array) -> DomainMeans:
    """T = mean(r log r) for r = y / mean(y), with the influence values r log r - (T + 1) r + 1."""
    relative = y / means.mean[means.domain]
    terms = special.xlogy(relative, relative)
    theil = means.total(means.share * terms)
    return _with_influence(means, theil, terms - (theil[means.domain] + 1) * relative + 1)


@dataclass(frozen=True)
class Distributions:
    """The records in use, sorted by domain and then by y."""

    order: Array
    """(used,) their positions before sorting."""
    domain: Array
    y: Array
    starts: Array
    """(domains + 1,) where each domain starts, and where the last one ends."""

    @classmethod
    def of(cls, domain: Array, y: Array, count: int) -> "Distributions":
        order = np.argsort(y)
        # NumPy sorts integers of up to 16 bits in linear time.
        narrow = domain.astype(np.min_scalar_type(count))
        order = order[np.argsort(narrow[order], kind="stable")]
        sizes = np.bincount(domain, minlength=count)
        starts = np.concatenate([[0], sizes.cumsum()])
        return cls(order, np.repeat(np.arange(count), sizes), y[order], starts)

    def total(self, values: Array) -> Array:
        """Sum a value for each sorted record over each domain: (domains,)."""
        return np.bincount(self.domain, values, len(self.starts) - 1)

    def running(self, terms: Array) -> Array:
        """Each domain's cumulative sums of a term for each sorted record: (used,).

        A domain with a term that is not finite gets NaN, and leaves the others' sums alone.
        """
        is_defined = np.isfinite(self.total(terms))[self.domain]
        terms = np.where(is_defined, terms, 0.0)
        # Taking off each domain's sum after it keeps the digits, however many domains come first.
        ends = self.starts[1:]
        sums = running_sums(np.insert(terms, ends, -self.total(terms))[None])[0]
        resets = ends + np.arange(len(ends))
        left_over = np.concatenate([[0.0], sums[resets[:-1]]])
        return np.where(is_defined, np.delete(sums, resets) - left_over[self.domain], np.nan)

    def shares(self, weights: Array) -> Array:
        """Unsorted (used,) weights, sorted and scaled to sum to 1 in each domain that has any."""
        weights = weights[self.order]
        sizes = self.total(weights)
        return np.asarray(weights / np.where(sizes == 0, 1.0, sizes)[self.domain])

    def reached(self, weights: Array) -> Array:
        """The distribution function at each sorted record, which ends at exactly 1."""
        sums = self.running(self.shares(weights))
        return np.asarray(sums / sums[self.starts[1:] - 1][self.domain])

    def quantiles(self, reached: Array, probabilities: Array) -> Array:
        """The first y that reaches each domain's probability; on a tie, its mean with the next.

        This is emdi's rule for weighted records, and `qrule = "hf2"` in R's survey.
        """
        wanted, first, last = probabilities[self.domain], self.starts[:-1], self.starts[1:] - 1
        lower, upper = (
            self.y[np.minimum(first + self.total(is_before).astype(int), last)]
            for is_before in (reached < wanted - TIE, reached <= wanted + TIE)
        )
        return np.where(first <= last, (lower + upper) / 2, np.nan)

    def ginis(self, weights: Array) -> Array:
        """G = sum(s y (2 F - s)) / sum(s y) - 1, for the shares s and their running sums F."""
        shares = self.shares(weights)
        mean = self.total(shares * self.y)
        # Measured from the lowest y, equal responses give exactly 0.
        above = self.y - self.y[self.starts[self.domain]]
        differences = self.total(shares * above * (2 * self.running(shares) - shares - 1))
        return np.where(mean > 0, differences / mean, np.nan)


def ginis(means: DomainMeans, ranked: Distributions) -> DomainMeans:
    """Gini's G, with the influence values (D - G (y + m)) / m.

    Here m is the domain's mean, and D a record's mean distance from the domain's other values.
    """
    gini, shares = ranked.ginis(means.share), means.share[ranked.order]
    # Each y is taken as (y - m) / m.
    scale = np.where(np.isfinite(gini), means.mean, np.inf)
    centred = means.residual[ranked.order] / scale[ranked.domain]
    distance = centred * (2 * ranked.running(shares) - 1) - 2 * ranked.running(shares * centred)
    influence = np.empty(len(shares))
    influence[ranked.order] = distance - gini[ranked.domain] * (centred + 2)
    return _with_influence(means, gini, influence)


def woodruff_variances(
    ranked: Distributions, reached: Array, below: Array, variances: Array, df: Array
) -> Array:
    """The variances of quantiles, from the `variances` of the shares at or `below` them.

    The share's 95% interval, on `df` degrees of freedom, is mapped through the quantile function
    (Woodruff 1952, JASA 47, 635-646). The ratio of the two widths turns one standard error into
    the other. The interval is cut at 0 and 1.
    """
    margin = special.stdtrit(np.maximum(df, 1), 0.975) * np.sqrt(variances)
    low, high = np.maximum(below - margin, 0.0), np.minimum(below + margin, 1.0)
    slope = (ranked.quantiles(reached, high) - ranked.quantiles(reached, low)) / (high - low)
    return np.where(variances > 0, slope**2 * variances, variances)
