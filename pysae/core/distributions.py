"""The distribution of each row's true value, as the row's own intervals describe it."""

import math
from dataclasses import dataclass

import numpy as np

from pysae.core.precision import Limits
from pysae.engine.numerics.linalg import Array

_SCORES = np.linspace(-4.5, 4.5, 73)
"""The standard normal quantiles at which each row's quantiles are tabulated."""
_NEAR_ZERO = 1e-6
"""The level of the interval that stands for the median."""


@dataclass(frozen=True, eq=False)
class Distributions:
    """Each of n rows' quantiles, as a rising function of the standard normal's."""

    quantiles: Array
    """(k, n), at k evenly spaced scores from -4.5 to 4.5. Beyond those they continue straight."""
    bounds: tuple[Array | float, Array | float]

    @classmethod
    def normal(
        cls, estimates: Array, mse: Array, bounds: tuple[Array | float, Array | float]
    ) -> "Distributions":
        """Normal distributions, with what lies beyond a bound put at that bound."""
        return cls(estimates + _SCORES[[0, -1], None] * np.sqrt(mse), bounds)

    @classmethod
    def from_intervals(
        cls,
        estimates: Array,
        mse: Array,
        limits: Limits,
        bounds: tuple[Array | float, Array | float],
    ) -> "Distributions":
        """The distributions whose central intervals, at every level, are those of `limits`."""
        positive_scores = _SCORES[_SCORES.size // 2 + 1 :]
        levels = [math.erf(score / math.sqrt(2)) for score in positive_scores]
        lower, upper = zip(*(limits(estimates, mse, level) for level in levels), strict=True)
        median = np.mean(limits(estimates, mse, _NEAR_ZERO), axis=0)
        return cls(np.maximum.accumulate([*lower[::-1], median, *upper], axis=0), bounds)

    @property
    def _step(self) -> float:
        return float(_SCORES[-1] - _SCORES[0]) / (len(self.quantiles) - 1)

    def values_at(self, scores: Array) -> Array:
        """The (B, n) true values that correspond to (B, n) standard normal scores."""
        places = (scores - _SCORES[0]) / self._step
        below = np.clip(places.astype(int), 0, len(self.quantiles) - 2)
        start, end = (np.take_along_axis(self.quantiles, below + i, 0) for i in (0, 1))
        return np.clip(start + (places - below) * (end - start), *self.bounds)

    @np.errstate(all="ignore")
    def chance_above(self, values: Array) -> Array:
        """The (n,) probabilities that the true values are above these (n,) values."""
        from scipy.special import ndtr

        below = np.clip((self.quantiles <= values).sum(0) - 1, 0, len(self.quantiles) - 2)
        start, end = (np.take_along_axis(self.quantiles, below[None] + i, 0)[0] for i in (0, 1))
        at_a_point = np.where(values >= start, np.inf, -np.inf)
        places = below + np.where(end > start, (values - start) / (end - start), at_a_point)
        chances = ndtr(-(_SCORES[0] + self._step * places))
        least, greatest = self.bounds
        chances = np.where(values >= greatest, 0.0, np.where(values < least, 1.0, chances))
        return np.where(np.isnan(start + values), np.nan, chances)
