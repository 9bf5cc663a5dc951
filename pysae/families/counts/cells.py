"""The two distributions of a count, and the model's rows.

Rows are sorted by domain, and cut into blocks of whole domains so that memory stays bounded.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_size

BLOCK_ROWS = 4000
"""With a value for each quadrature node, this many rows still fit in a processor's cache."""
_BATCH_ROWS = 1400
"""A refit's arrays then stay under 128 kB, past which each allocation asks the system for memory.
The bootstrap's seeded draws depend on this number."""


class Distribution(ABC):
    title: str
    greatest_rate: float

    @abstractmethod
    def link(self, rate: Array) -> Array:
        """The linear predictor of a rate."""

    @abstractmethod
    def rate(self, eta: Array) -> Array:
        """The inverse of the link."""

    @abstractmethod
    def variance(self, rate: Array) -> Array:
        """The variance of a count whose size is one."""

    @abstractmethod
    def cumulant(self, eta: Array) -> Array:
        """The cumulant function b(eta), whose derivative is the rate."""

    @abstractmethod
    def cumulant_change(self, rate: Array, growth: Array) -> Array:
        """The change in the cumulant when eta rises by log(1 + growth).

        It keeps the digits that a difference would lose.
        """

    @abstractmethod
    def moved_rate(self, rate: Array, growth: Array) -> Array:
        """The rate after eta rises by log(1 + growth)."""

    @abstractmethod
    def smoothed_rate(self, counts: Array, sizes: Array) -> Array:
        """The observed rate with half an event added, so that its link is finite."""

    @abstractmethod
    def constant(self, counts: Array, sizes: Array) -> Array:
        """The part of the log-likelihood that is free of eta."""

    @abstractmethod
    def deviance(self, counts: Array, sizes: Array, rate: Array) -> Array:
        """Twice the log-likelihood that is lost by taking this rate for the observed one."""

    @abstractmethod
    def draw(self, generator: np.random.Generator, sizes: Array, rate: Array) -> Array:
        """Random counts."""

    @abstractmethod
    def quantile(self, mean: Array, variance: Array, chance: float) -> Array:
        """A quantile of a rate that has the conjugate distribution with these moments."""


class Binomial(Distribution):
    title = "Binomial-logit"
    greatest_rate = 1.0

    def link(self, rate: Array) -> Array:
        return special.logit(rate)

    def rate(self, eta: Array) -> Array:
        return special.expit(eta)

    def variance(self, rate: Array) -> Array:
        return rate * (1 - rate)

    def cumulant(self, eta: Array) -> Array:
        return np.logaddexp(0, eta)

    def cumulant_change(self, rate: Array, growth: Array) -> Array:
        return np.log1p(rate * growth)

    def moved_rate(self, rate: Array, growth: Array) -> Array:
        product = rate * growth
        return (rate + product) / (1 + product)

    def smoothed_rate(self, counts: Array, sizes: Array) -> Array:
        return (counts + 0.5) / (sizes + 1)

    def constant(self, counts: Array, sizes: Array) -> Array:
        return -np.log1p(sizes) - special.betaln(counts + 1, sizes - counts + 1)

    def deviance(self, counts: Array, sizes: Array, rate: Array) -> Array:
        failures = special.kl_div(sizes - counts, sizes * (1 - rate))
        return 2 * (special.kl_div(counts, sizes * rate) + failures)

    def draw(self, generator: np.random.Generator, sizes: Array, rate: Array) -> Array:
        """An effective size gets the proportion of the nearest whole number of trials."""
        trials = np.maximum(np.rint(sizes), 1).astype(np.int64)
        return generator.binomial(trials, rate) / trials * sizes

    def quantile(self, mean: Array, variance: Array, chance: float) -> Array:
        precision = np.maximum(self.variance(mean) / variance - 1, 0.1)
        return special.betaincinv(mean * precision, (1 - mean) * precision, chance)


class Poisson(Distribution):
    title = "Poisson-log"
    greatest_rate = np.inf

    def link(self, rate: Array) -> Array:
        return np.log(rate)

    def rate(self, eta: Array) -> Array:
        return np.exp(eta)

    def variance(self, rate: Array) -> Array:
        return rate

    def cumulant(self, eta: Array) -> Array:
        return np.exp(eta)

    def cumulant_change(self, rate: Array, growth: Array) -> Array:
        return rate * growth

    def moved_rate(self, rate: Array, growth: Array) -> Array:
        return rate * (1 + growth)

    def smoothed_rate(self, counts: Array, sizes: Array) -> Array:
        return (counts + 0.5) / np.where(sizes > 0, sizes, 1)

    def constant(self, counts: Array, sizes: Array) -> Array:
        return special.xlogy(counts, sizes) - special.gammaln(counts + 1)

    def deviance(self, counts: Array, sizes: Array, rate: Array) -> Array:
        return 2 * special.kl_div(counts, sizes * rate)

    def draw(self, generator: np.random.Generator, sizes: Array, rate: Array) -> Array:
        largest_mean = 1e18  # NumPy's limit
        return generator.poisson(np.minimum(sizes * rate, largest_mean)).astype(float)

    def quantile(self, mean: Array, variance: Array, chance: float) -> Array:
        return special.gammaincinv(mean**2 / variance, chance) * variance / mean


DISTRIBUTIONS: dict[str, Distribution] = {"binomial": Binomial(), "poisson": Poisson()}


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows of the model, by domain. An unsampled domain has one row, of size zero."""

    x: Array
    """(p, rows)."""
    sizes: Array
    domains: Groups

    def part(self, first: int, end: int) -> tuple[slice, "Cells"]:
        """The rows of the domains from first up to end."""
        rows = slice(*np.searchsorted(self.domains.codes, [first, end]))
        groups = Groups(self.domains.codes[rows] - first, end - first)
        return rows, Cells(self.x[:, rows], self.sizes[rows], groups)

    def spread(self, values: Array) -> Array:
        """Each row's value, from its domain's. Where rows are domains it is the same array."""
        return values if self.sizes.size == self.domains.count else self.domains.spread(values)

    def mean(self, rates: Array) -> Array:
        """Each domain's rate, from (..., rows) rates of its cells."""
        return self.domains.sum(rates * self.sizes) / self.domains.sum(self.sizes)


@dataclass(frozen=True, eq=False)
class Block:
    rows: slice
    """Its place in the sample."""
    sample: Cells
    population: Cells


@dataclass(frozen=True, eq=False)
class CountStructure:
    """All of a model but its counts and parameters."""

    distribution: Distribution
    sample: Cells
    population: Cells

    @cached_property
    def blocks(self) -> list[Block]:
        rows_so_far = self._rows_by_domain().cumsum()
        firsts = np.flatnonzero(np.diff(rows_so_far // BLOCK_ROWS, prepend=-1)).tolist()
        return [
            Block(*self.sample.part(first, end), self.population.part(first, end)[1])
            for first, end in zip(firsts, [*firsts[1:], len(rows_so_far)], strict=True)
        ]

    @property
    def batch(self) -> int:
        """How many samples to fit at once."""
        return batch_size(int(self._rows_by_domain().sum()), _BATCH_ROWS)

    def _rows_by_domain(self) -> Array:
        return np.maximum(self.sample.domains.sizes, self.population.domains.sizes)
