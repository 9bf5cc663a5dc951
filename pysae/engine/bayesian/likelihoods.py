"""The distribution of each observed row's data, given its linear predictor eta.

Arrays hold observed data only, and `rows` says which row of the model each entry belongs to. In
every method eta is (..., m), with a value for each of the m rows in `observed`. Only the
beta-binomial reads `rho`, which broadcasts against eta.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, betaln, expit, gammaincc, gammaln, logit, ndtr, xlogy

from pysae.engine.numerics.linalg import Array

_EXACT = 1e-10
"""An exact value is given this share of the data's variance, which keeps the algebra finite."""


@dataclass(frozen=True)
class Likelihood(ABC):
    rows: Array

    @cached_property
    def observed(self) -> Array:
        """The rows that have data, each once."""
        return np.asarray(self.rows)

    @abstractmethod
    def log_density(self, eta: Array, rho: Array) -> Array:
        """log p(data | eta), with its constants."""

    @abstractmethod
    def mid_cdf(self, eta: Array, rho: Array) -> Array:
        """P(Y < y | eta) + P(Y = y | eta) / 2."""

    @abstractmethod
    def normal_guess(self) -> tuple[Array, Array]:
        """The centre and the precision of a rough normal approximation in eta."""


@dataclass(frozen=True)
class Normal(Likelihood):
    """Values with mean eta and known variances, which may be 0."""

    values: Array
    variances: Array

    @cached_property
    def _variances(self) -> Array:
        size = np.mean(np.square(self.values))
        spread = max(np.var(self.values), 1e-12 * size) or np.max(self.variances) or 1.0
        return np.maximum(self.variances, _EXACT * spread)

    def log_density(self, eta: Array, rho: Array) -> Array:
        return normal_log_density(eta, self.values, self._variances)

    def mid_cdf(self, eta: Array, rho: Array) -> Array:
        return ndtr((self.values - eta) / np.sqrt(self._variances))

    def normal_guess(self) -> tuple[Array, Array]:
        return self.values, 1 / self._variances


@dataclass(frozen=True)
class Poisson(Likelihood):
    """Counts with mean size * exp(eta). They need not be whole."""

    counts: Array
    sizes: Array

    @cached_property
    def _constant(self) -> Array:
        return xlogy(self.counts, self.sizes) - gammaln(self.counts + 1)

    def log_density(self, eta: Array, rho: Array) -> Array:
        return self.counts * eta - self._mean(eta) + self._constant

    def mid_cdf(self, eta: Array, rho: Array) -> Array:
        mean = self._mean(eta)
        below = np.where(self.counts > 0, gammaincc(self.counts, mean), 0)
        return (below + gammaincc(self.counts + 1, mean)) / 2

    def normal_guess(self) -> tuple[Array, Array]:
        overall = (np.sum(self.counts) + 0.5) / np.sum(self.sizes)
        rate = (self.counts + 0.5) / (self.sizes + 0.5 / overall)
        return np.log(rate), rate * self.sizes

    def _mean(self, eta: Array) -> Array:
        return self.sizes * np.exp(np.minimum(eta, 200))


@dataclass(frozen=True)
class Binomial(Likelihood):
    """Counts out of sizes, with probability expit(eta). Neither need be whole."""

    counts: Array
    sizes: Array

    @cached_property
    def _constant(self) -> Array:
        return _log_choose(self.sizes, self.counts)

    def log_density(self, eta: Array, rho: Array) -> Array:
        return self.counts * eta - self.sizes * softplus(eta) + self._constant

    def mid_cdf(self, eta: Array, rho: Array) -> Array:
        return _binomial_mid_cdf(self.counts, self.sizes, eta)

    def normal_guess(self) -> tuple[Array, Array]:
        return _empirical_logit(self.counts, self.sizes)


@dataclass(frozen=True)
class Beta(Likelihood):
    """Values strictly between 0 and 1, with mean expit(eta) and precision size - 1."""

    values: Array
    sizes: Array

    def log_density(self, eta: Array, rho: Array) -> Array:
        a, b = _shapes(eta, self.sizes - 1)
        kernel = (a - 1) * np.log(self.values) + (b - 1) * np.log1p(-self.values)
        return kernel - gammaln(a) - gammaln(b) + gammaln(self.sizes - 1)

    def mid_cdf(self, eta: Array, rho: Array) -> Array:
        return betainc(*_shapes(eta, self.sizes - 1), self.values)

    def normal_guess(self) -> tuple[Array, Array]:
        return _empirical_logit(self.values * self.sizes, self.sizes)


@dataclass(frozen=True)
class BetaBinomial(Likelihood):
    """Clusters' counts, with mean probability expit(eta) and correlation rho within a cluster."""

    counts: Array
    sizes: Array

    @cached_property
    def observed(self) -> Array:
        return np.unique(self.rows)

    @cached_property
    def _places(self) -> Array:
        return np.searchsorted(self.observed, self.rows)

    def _totals(self, values: Array) -> Array:
        """Sums over each row's clusters."""
        order = np.argsort(self._places, kind="stable")
        starts = np.searchsorted(self._places[order], np.arange(self.observed.size))
        return np.add.reduceat(values[..., order], starts, axis=-1)

    def log_density(self, eta: Array, rho: Array) -> Array:
        precision = 1 / rho - 1
        a, b = _shapes(eta, precision)
        successes = gammaln(a[..., self._places] + self.counts)
        failures = gammaln(b[..., self._places] + (self.sizes - self.counts))
        constant = _log_choose(self.sizes, self.counts) - gammaln(precision + self.sizes)
        prior = np.bincount(self._places) * (gammaln(a) + gammaln(b) - gammaln(precision))
        return self._totals(successes + failures + constant) - prior

    def mid_cdf(self, eta: Array, rho: Array) -> Array:
        """That of the row's total, approximated as a binomial with the effective size."""
        counts, sizes = self._totals(self.counts), self._totals(self.sizes)
        design_effect = 1 + rho * self._totals(self.sizes * (self.sizes - 1)) / sizes
        return _binomial_mid_cdf(counts / design_effect, sizes / design_effect, eta)

    def normal_guess(self) -> tuple[Array, Array]:
        shrink = 1 / (1 + 0.1 * self.sizes)
        return _empirical_logit(
            self._totals(self.counts * shrink), self._totals(self.sizes * shrink)
        )


def normal_log_density(x: Array, mean: Array, variance: Array) -> Array:
    return (x - mean) ** 2 * (-0.5 / variance) - 0.5 * np.log(2 * np.pi * variance)


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), several times faster than `logaddexp`."""
    return np.maximum(x, 0) + np.log(1 + np.exp(-np.abs(x)))


def _log_choose(sizes: Array, counts: Array) -> Array:
    return -np.log1p(sizes) - betaln(counts + 1, sizes - counts + 1)


def _shapes(eta: Array, precision: Array) -> tuple[Array, Array]:
    """The parameters of the beta distribution with mean expit(eta)."""
    eta = np.clip(eta, -500, 500)
    return precision * expit(eta), precision * expit(-eta)


def _binomial_mid_cdf(counts: Array, sizes: Array, eta: Array) -> Array:
    failure = expit(-eta)
    below = np.where(counts > 0, betainc(sizes - counts + 1, counts, failure), 0)
    up_to = np.where(counts < sizes, betainc(sizes - counts, counts + 1, failure), 1)
    return (below + up_to) / 2


def _empirical_logit(counts: Array, sizes: Array) -> tuple[Array, Array]:
    """Each rate's logit and its precision, after adding half an event at the overall rate."""
    overall = (np.sum(counts) + 0.5) / (np.sum(sizes) + 1)
    added = 0.5 / min(overall, 1 - overall)
    rate = (counts + added * overall) / (sizes + added)
    return logit(rate), sizes * rate * (1 - rate)
