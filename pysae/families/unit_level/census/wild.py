"""The errors of the wild bootstrap: the survey's residuals, with random signs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import Stream
from pysae.families.unit_level.base.cells import pairs
from pysae.inputs.codes import combined

_ROUNDING = 1e-12
"""Fitted values that differ by less than this fraction of the largest are tied."""
_RARE = 0.002
"""With a lesser share of tied pairs, sharing residuals adds at most 1e-4 to a rate's MSE."""
_POOL = 200
"""This many residuals give the errors' spread to about 5%."""


@dataclass(frozen=True, eq=False)
class WildErrors:
    """A census unit takes the residual whose fitted value is nearest to its own mean, as in emdi.

    Categorical covariates give a whole cell of the census one mean, and so one residual, whose
    chance size does not average out. So where fitted values are often tied, each unit draws its
    own from a pool: the residuals at the nearest fitted value and about 100 on either side.
    """

    fitted: Array
    """The distinct fitted values, in order."""
    sizes: Array
    """The absolute residuals, in that order. Without pools, one for each fitted value."""
    pools: tuple[Array, Array] | None
    """For each fitted value, where its pool begins in `sizes`, and its length."""

    @classmethod
    def of(cls, fitted: Array, sizes: Array, domains: Array) -> "WildErrors":
        """From each survey row's fitted value, absolute residual and domain."""
        ties = _ranks(fitted)
        if not are_often_tied(ties, domains):
            distinct, first = np.unique(fitted, return_index=True)
            return cls(distinct, sizes[first], None)
        order, counts = np.lexsort((sizes, ties)), np.bincount(ties)
        ends = counts.cumsum()
        starts, reach = ends - counts, np.maximum(_POOL - counts, 0) // 2
        # A neighbouring tie joins whole.
        low = starts[ties[order][np.maximum(starts - reach, 0)]]
        high = ends[ties[order][np.minimum(ends + reach, ties.size) - 1]]
        return cls(fitted[order][starts], sizes[order], (low, high - low))

    def draw(self, means: Array, stream: Stream) -> Array:
        """An error for each mean. Without pools, only the signs use the stream."""
        chosen = np.searchsorted((self.fitted[1:] + self.fitted[:-1]) / 2, means)
        if self.pools is not None:
            starts, lengths = (column[chosen] for column in self.pools)
            uniform = ndtr(stream.standard_normal(means.shape))
            chosen = starts + np.minimum((uniform * lengths).astype(int), lengths - 1)
        return self.sizes[chosen] * signs(means.size, stream)


def are_often_tied(kinds: Array, domains: Array) -> bool:
    """Whether two units of a domain are not rarely of one kind. Both are codes from 0."""
    return pairs(np.bincount(combined(domains, kinds))) > _RARE * pairs(np.bincount(domains))


def _ranks(fitted: Array) -> Array:
    """Each value's place among the distinct ones, from 0."""
    ordered = np.sort(fitted)
    is_first = np.diff(ordered, prepend=-np.inf) > _ROUNDING * np.abs(fitted).max()
    return np.searchsorted(ordered[is_first], fitted, side="right") - 1


def signs(count: int, stream: Stream) -> Array:
    return 2.0 * stream.indices(2, (count,)) - 1
