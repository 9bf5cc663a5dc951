"""emdi's ten indicators of poverty and inequality, for many populations at once."""

import numpy as np

from pysae.engine.numerics.linalg import Array

NAMES = (
    "Mean", "Head_Count", "Poverty_Gap", "Gini", "Quintile_Share",
    "Quantile_10", "Quantile_25", "Median", "Quantile_75", "Quantile_90",
)  # fmt: skip
_PROBABILITIES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
QUINTILES = np.array([0.2, 0.8])
TIE = 1e-14
"""A share this near to a probability meets it, since the weights themselves are rounded."""


@np.errstate(all="ignore")
def ten_indicators(populations: Array, weights: Array | None, threshold: float) -> Array:
    """The (M, 10) indicators of (M, N) populations, which it may sort in place.

    The weights are (N,), or (M, N) if each population has its own.
    """
    if weights is None:
        return _unweighted(populations, threshold)
    order = np.argsort(populations, axis=1)
    y = np.take_along_axis(populations, order, 1)
    shares = weights[order] if weights.ndim == 1 else np.take_along_axis(weights, order, 1)
    reached = running_sums(shares)
    shares, reached = shares / reached[:, -1:], reached / reached[:, -1:]
    parts = shares * y
    mean = parts.sum(1)
    gini = (parts * (2 * reached - shares)).sum(1) / mean - 1
    low, high = _step_quantiles(y, reached, QUINTILES).T[:, :, None]
    poorest, richest = (
        parts.sum(1, where=chosen) / shares.sum(1, where=chosen) for chosen in (y <= low, y > high)
    )
    poor = y < threshold
    rate = shares.sum(1, where=poor)
    gap = rate - parts.sum(1, where=poor) / threshold
    return np.column_stack(
        [mean, rate, gap, gini, richest / poorest, _step_quantiles(y, reached, _PROBABILITIES)]
    )


def _unweighted(y: Array, threshold: float) -> Array:
    y.sort(axis=1)
    count = y.shape[1]
    # Sums over the lowest k values, for any k, then cost nothing.
    sums, rows = np.zeros((len(y), count + 1)), np.arange(len(y))
    np.cumsum(y, axis=1, out=sums[:, 1:])
    total = sums[:, -1]
    gini = (count + 1 - 2 * sums.sum(1) / total) / count
    # A quintile that falls between two values splits the units as the lower of them does.
    places = np.ceil(np.round(QUINTILES * count, 9)).astype(int) - 1
    low, high = (np.count_nonzero(y <= y[:, [place]], axis=1) for place in places)
    ratio = (total - sums[rows, high]) / (count - high) / (sums[rows, low] / low)
    poor = np.count_nonzero(y < threshold, axis=1)
    gap = (poor - sums[rows, poor] / threshold) / count
    below, share = np.divmod((count - 1) * _PROBABILITIES, 1)
    lower, upper = y[:, below.astype(int)], y[:, np.minimum(below + 1, count - 1).astype(int)]
    return np.column_stack(
        [total / count, poor / count, gap, gini, ratio, lower + share * (upper - lower)]
    )


def running_sums(terms: Array) -> Array:
    """Each row's cumulative sums, with an error that does not grow with its length.

    Knuth's two-sum finds what each addition rounded away, and that is added back.
    """
    sums = terms.cumsum(1, dtype=float)
    before, after = sums[:, :-1], sums[:, 1:]
    added = after - before
    lost = (before - (after - added)) + (terms[:, 1:] - added)
    after += lost.cumsum(1)
    return sums


def _step_quantiles(y: Array, reached: Array, probabilities: Array) -> Array:
    """The first value whose share reaches each probability; on a tie, its mean with the next."""
    first = np.column_stack([np.count_nonzero(reached < p - TIE, axis=1) for p in probabilities])
    second = np.column_stack([np.count_nonzero(reached <= p + TIE, axis=1) for p in probabilities])
    return (np.take_along_axis(y, first, 1) + np.take_along_axis(y, second, 1)) / 2


def weighted_quantile(populations: Array, weights: Array, probability: float) -> Array:
    """The (M,) quantiles of (M, N) populations with (N,) weights, as in `ten_indicators`."""
    if probability == 1:
        return populations.max(1)
    order = np.argsort(populations, axis=1)
    y, reached = np.take_along_axis(populations, order, 1), running_sums(weights[order])
    return _step_quantiles(y, reached / reached[:, -1:], np.array([probability]))[:, 0]


def may_misjudge_ties(weights: Array) -> bool:
    """Whether emdi's weighted quantiles are at risk. Positive whole numbers add up exactly."""
    return bool((weights % 1).any() or not weights.all())
