"""emdi's ten indicators of a population's welfare, and a user's own."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.unit_level.base.indicators import (
    BUILT_IN,
    Gini,
    Indicator,
    Quantile,
    QuintileShare,
    Welfare,
)

NAMES = (
    "Mean", "Head_Count", "Poverty_Gap", "Gini", "Quintile_Share",
    "Quantile_10", "Quantile_25", "Median", "Quantile_75", "Quantile_90",
)  # fmt: skip
_PROBABILITIES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_QUINTILES = np.array([0.2, 0.8])
_TIE = 1e-14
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
    reached = _running_sums(shares)
    shares, reached = shares / reached[:, -1:], reached / reached[:, -1:]
    parts = shares * y
    mean = parts.sum(1)
    gini = (parts * (2 * reached - shares)).sum(1) / mean - 1
    low, high = _step_quantiles(y, reached, _QUINTILES).T[:, :, None]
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
    places = np.ceil(np.round(_QUINTILES * count, 9)).astype(int) - 1
    low, high = (np.count_nonzero(y <= y[:, [place]], axis=1) for place in places)
    ratio = (total - sums[rows, high]) / (count - high) / (sums[rows, low] / low)
    poor = np.count_nonzero(y < threshold, axis=1)
    gap = (poor - sums[rows, poor] / threshold) / count
    below, share = np.divmod((count - 1) * _PROBABILITIES, 1)
    lower, upper = y[:, below.astype(int)], y[:, np.minimum(below + 1, count - 1).astype(int)]
    return np.column_stack(
        [total / count, poor / count, gap, gini, ratio, lower + share * (upper - lower)]
    )


def _running_sums(terms: Array) -> Array:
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
    first = np.column_stack([np.count_nonzero(reached < p - _TIE, axis=1) for p in probabilities])
    second = np.column_stack([np.count_nonzero(reached <= p + _TIE, axis=1) for p in probabilities])
    return (np.take_along_axis(y, first, 1) + np.take_along_axis(y, second, 1)) / 2


def weighted_quantile(populations: Array, weights: Array, probability: float) -> Array:
    """The (M,) quantiles of (M, N) populations with (N,) weights, as in `ten_indicators`."""
    if probability == 1:
        return populations.max(1)
    order = np.argsort(populations, axis=1)
    y, reached = np.take_along_axis(populations, order, 1), _running_sums(weights[order])
    return _step_quantiles(y, reached / reached[:, -1:], np.array([probability]))[:, 0]


@np.errstate(all="ignore")
def _weighted(indicator: Indicator, y: Array, weights: Array) -> Array:
    """One of pysae.indicators in (M, N) populations, whose units count by their (N,) weights."""
    if isinstance(indicator, Quantile):
        return weighted_quantile(y, weights, indicator.probability)
    if isinstance(indicator, Gini):
        return ten_indicators(y, weights, 1.0)[:, NAMES.index("Gini")]
    if isinstance(indicator, QuintileShare):
        low, high = (weighted_quantile(y, weights, p)[:, None] for p in _QUINTILES)
        return np.asarray(
            (y * weights).sum(1, where=y > high) / (y * weights).sum(1, where=y <= low)
        )
    # The others are means over units of their value in a population of one.
    by_unit = indicator.of(Welfare(y.reshape(-1, 1))).reshape(y.shape)
    return np.asarray(np.average(by_unit, axis=1, weights=weights))


@dataclass(frozen=True)
class Custom:
    """One of pysae.indicators, or a function of y and, if named, of pop_weights and threshold."""

    name: str
    function: Callable[..., Any]
    takes: tuple[str, ...]

    @classmethod
    def of(cls, name: str, function: Any) -> "Custom":
        if not callable(function) or name in (*NAMES, "Domain"):
            raise InputError(
                f"custom_indicator[{name!r}] must be a function, under a name that no built-in "
                "indicator has."
            )
        try:
            parameters = list(inspect.signature(function).parameters.values())[1:]
        except ValueError:  # Some built-in functions have no signature.
            parameters = []
        takes = tuple(one.name for one in parameters if one.name in ("pop_weights", "threshold"))
        for one in parameters:
            if (
                one.name not in takes
                and one.default is one.empty
                and one.kind == one.POSITIONAL_OR_KEYWORD
            ):
                raise InputError(
                    f"custom_indicator[{name!r}] has the parameter {one.name!r}. After the welfare "
                    "values it may take only pop_weights and threshold, by those names."
                )
        return cls(name, function, takes)

    @property
    def uses_weights(self) -> bool:
        return "pop_weights" in self.takes or isinstance(self.function, BUILT_IN)

    def measure(self, populations: Array, weights: Array | None, threshold: float) -> Array:
        if isinstance(self.function, BUILT_IN) and weights is not None and (weights != 1).any():
            return _weighted(self.function, populations, weights)
        weights = np.ones(populations.shape[1]) if weights is None else weights.copy()
        given = {"pop_weights": weights, "threshold": threshold}
        found = [
            self.function(y.copy(), **{name: given[name] for name in self.takes})
            for y in populations
        ]
        if any(np.size(one) != 1 or np.asarray(one).dtype.kind not in "fiub" for one in found):
            raise InputError(f"custom_indicator[{self.name!r}] must return one number.")
        return np.array(found, dtype=float).ravel()


def ranges(least_welfare: float, threshold: float, customs: int) -> Array:
    """(2, indicators): the least and the greatest value that each can have."""
    anything, welfare = (-np.inf, np.inf), (least_welfare, np.inf)
    if least_welfare < 0:
        inequality = [(0.0, 1 - least_welfare / threshold), anything, anything]
    else:
        inequality = [(0.0, 1.0), (0.0, 1.0), (1.0, np.inf)]
    return np.array([welfare, (0.0, 1.0), *inequality, *[welfare] * 5, *[anything] * customs]).T
