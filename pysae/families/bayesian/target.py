"""What is estimated: each row's underlying rate, or the rate that its people happen to have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from pysae.core.distributions import Distributions
from pysae.engine.bayesian.posterior import Posterior
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.bayesian.direct import Direct
from pysae.families.bayesian.likelihood import Link
from pysae.inputs import messages

SEED = 20_260_102
"""What is simulated behind a table comes from the same draws in every call."""


def draw_count(rows: int) -> int:
    """As many draws as 160 MB hold, from 400 to 4,000."""
    return int(np.clip(20_000_000 // rows, 400, 4000))


@dataclass(frozen=True, eq=False)
class Underlying:
    """The posterior of the inverse link of each row's linear predictor."""

    posterior: Posterior
    link: Link

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The (n,) means and variances."""
        return self.posterior.marginals.moments(self.link.inverse)

    def quantiles(self, probabilities: Array) -> Array:
        """(k, n), for k probabilities."""
        return self.link.inverse(self.posterior.marginals.quantiles(probabilities))

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        """(count, n) joint draws."""
        return self.link.inverse(self.posterior.draws(count, generator))


@dataclass(frozen=True, eq=False)
class Realised:
    """(events seen + events among the rest) / population, with a binomial or Poisson rest."""

    rates: Underlying
    seen: Array
    rest: Array
    """The units, or the exposure, that were not observed."""
    population: Array

    @classmethod
    def of(cls, rates: Underlying, direct: Direct, population: Array) -> "Realised":
        assert direct.units is not None
        units = np.where(direct.sampled, np.minimum(direct.units, population), 0.0)
        return cls(rates, units * np.nan_to_num(direct.values), population - units, population)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The (n,) means and variances, by the law of total variance."""
        mean, variance = self.rates.moments
        of_unit = mean if self.rates.link.name == "log" else mean * (1 - mean) - variance
        spread = self.rest**2 * variance + self.rest * of_unit
        return (self.seen + self.rest * mean) / self.population, spread / self.population**2

    def quantiles(self, probabilities: Array) -> Array:
        """(k, n), for k probabilities."""
        places = (np.asarray(probabilities) * len(self._sorted_values)).astype(int)
        return self._sorted_values[np.minimum(places, len(self._sorted_values) - 1)]

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        """(count, n) joint draws."""
        return self._realise(self.rates.draws(count, generator), generator)

    def _realise(self, rates: Array, generator: np.random.Generator) -> Array:
        if self.rates.link.name == "log":
            events = generator.poisson(rates * self.rest).astype(float)
        else:
            trials = np.maximum(np.round(self.rest), 1).astype(np.int64)
            events = generator.binomial(trials, rates) * self.rest / trials
        return np.minimum((self.seen + events) / self.population, self.rates.link.bounds()[1])

    @cached_property
    def _sorted_values(self) -> Array:
        """A simulated population at each of many evenly spaced quantiles of the rate."""
        count = draw_count(len(self.seen))
        known = self.rates.quantiles(special.ndtr(np.linspace(-4.5, 4.5, 73)))
        scores = special.ndtri((np.arange(count) + 0.5) / count)[:, None]
        rates = Distributions(known, self.rates.link.bounds()).values_at(scores)
        return np.sort(self._realise(rates, np.random.default_rng(SEED)), axis=0)


def require_population(population: Array, direct: Direct, index: pd.Index) -> None:
    if (bad := ~(np.isfinite(population) & (population > 0))).any():
        raise InputError(
            f"population is missing or not positive in {messages.rows(bad, index)}. Give every "
            "row's number of units, or drop the rows that have none."
        )
    if direct.units is not None and (small := direct.units > population * (1 + 1e-9)).any():
        raise InputError(
            f"population is below the sample's size in {messages.rows(small, index)}. Give it in "
            "the same units, and not in thousands."
        )
