"""The two distributions of a count, each with its canonical link.

With linear predictor eta, a count y out of `size` has the log-likelihood
y eta - size cumulant(eta) + constant. The rate is the cumulant's derivative.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from pysae.engine.numerics.linalg import Array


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
        """Of the count for a size of one."""

    @abstractmethod
    def cumulant(self, eta: Array) -> Array:
        """The integral of the rate."""

    @abstractmethod
    def cumulant_change(self, rate: Array, growth: Array) -> Array:
        """When eta rises by log(1 + growth). It keeps the digits that a difference would lose."""

    @abstractmethod
    def moved_rate(self, rate: Array, growth: Array) -> Array:
        """The rate after that rise."""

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
        """Of a rate that has the conjugate distribution with these moments."""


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
