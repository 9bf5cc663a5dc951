"""A model's estimates with their joint errors, and the weighted sums that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysae.core.distributions import Distributions
from pysae.core.family import FittedModel
from pysae.core.joint import Combinations, JointErrors, with_variances
from pysae.core.precision import normal_limits
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_lengths, batch_size
from pysae.errors import InputError
from pysae.inputs import limits, options

_MOST_DRAWS, _FEWEST_DRAWS = 4000, 400
"""An interval from the most draws has a Monte Carlo error of 0.04 standard errors at each end."""
_DRAWN_VALUES = 100_000_000
"""A result with many rows gets fewer draws, to keep their number times the rows' near this."""
_BATCH_VALUES = 2**21
_SEED = 20_260_101
"""Intervals and ranks come from the same draws in every call, so that tables can be repeated."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What a result knows of its rows' true values.

    The family gives the correlations, the result's MSEs give the sizes, and the rows' intervals
    give the shapes of the distributions.
    """

    model: FittedModel
    mse: Array
    kind: str
    """Of the MSEs, as users name it in mse_type."""

    @cached_property
    @np.errstate(all="ignore")
    def errors(self) -> JointErrors:
        return with_variances(self.model.joint_errors(self.kind), self.mse)

    @cached_property
    @np.errstate(all="ignore")
    def is_normal(self) -> bool:
        """Whether the rows' intervals are the normal ones, but for being cut off at the bounds."""
        model, estimates = self.model, self.model.estimates()
        if type(model).limits is FittedModel.limits:
            return True
        own = model.limits(estimates, self.mse, 0.95)
        normal = FittedModel.limits(model, estimates, self.mse, 0.95)
        return np.array_equal(own, normal, equal_nan=True)

    @cached_property
    @np.errstate(all="ignore")
    def distributions(self) -> Distributions:
        model = self.model
        if self.is_normal:
            return Distributions.normal(model.estimates(), self.mse, model.bounds())
        estimates = model.estimates()
        return Distributions.from_intervals(estimates, self.mse, model.limits, model.bounds())

    @np.errstate(all="ignore")
    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """(count, n) joint plausible values of the truth."""
        own = self.model.plausible_values(count, generator)
        if own is not None:
            return own
        errors = self.errors.simulate(count, generator)
        return self.distributions.values_at(np.where(self.mse > 0, errors / self.mse**0.5, 0.0))

    def draws_in_batches(self, count: int, generator: np.random.Generator) -> Iterator[Array]:
        """As `draw`, with little memory beside each batch."""
        for length in batch_lengths(count, batch_size(self.mse.size, _BATCH_VALUES)):
            yield self.draw(length, generator)

    @property
    def standard_count(self) -> int:
        """The number of draws behind an interval or a rank."""
        return int(np.clip(_DRAWN_VALUES // self.mse.size, _FEWEST_DRAWS, _MOST_DRAWS))

    def standard_draws(self) -> Iterator[Array]:
        """The batches of draws behind an interval or a rank, which are the same in every call."""
        return self.draws_in_batches(self.standard_count, np.random.default_rng(_SEED))


@dataclass(frozen=True, eq=False)
class WeightedSums:
    """Weighted sums of a result's true values, such as regions' means or differences."""

    uncertainty: Uncertainty
    sums: Combinations

    @cached_property
    def estimates(self) -> Array:
        return self.sums.apply(self.uncertainty.model.estimates())

    @cached_property
    @np.errstate(all="ignore")
    def mse(self) -> Array:
        """It is missing where one of the sum's rows has no usable MSE."""
        is_unknown = np.isnan(self.sums.apply(np.sqrt(self.uncertainty.mse)))
        return np.where(is_unknown, np.nan, self.uncertainty.errors.mse(self.sums))

    @np.errstate(all="ignore")
    def limits(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        """Normal intervals, or the quantiles of draws if the rows' own intervals are not normal.

        For other estimates and MSEs than its own, as after benchmarking, it moves and widens them.
        """
        if self.uncertainty.is_normal:
            return normal_limits(estimates, mse, level)
        tail = (1 - options.real(level, "level", 0, 1)) / 2
        lower, upper = np.quantile(self._sorted_draws, [tail, 1 - tail], axis=0) - self.estimates
        widening = np.sqrt(np.where(self.mse > 0, mse / self.mse, 1.0))
        below, above = np.minimum(lower, 0), np.maximum(upper, 0)
        return estimates + widening * below, estimates + widening * above

    @cached_property
    def _sorted_draws(self) -> Array:
        require_memory(self.uncertainty.standard_count, self.sums.count, "Take fewer at a time.")
        draws = [self.sums.apply(some) for some in self.uncertainty.standard_draws()]
        return np.sort(np.concatenate(draws), axis=0)


def require_memory(draws: int, rows: int, remedy: str) -> None:
    """Refuse a table of draws that would not fit in memory, before any are made."""
    needed, allowed = 8 * draws * rows, limits.memory_for_draws()
    if needed > allowed:
        raise InputError(
            f"{draws:,} draws of {rows:,} rows need {needed / 1e9:,.1f} GB of memory, and the "
            f"limit on this machine is {allowed / 1e9:,.1f} GB. {remedy}"
        )
