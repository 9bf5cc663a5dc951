"""The model, its priors, and its layout as a table of D areas by T periods.

    eta[d,t] = offset + x'b + sigma (sqrt(1 - phi) v[d] + sqrt(phi) u[d]) + tau f[t] + kappa g[d,t]

v is independent, u spatial, f a second-order random walk and g[d] a first-order one. Each
hyperparameter is handled as the probit of its prior distribution function, a standard normal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import expit, log_ndtr, logit

from pysae.engine.bayesian.effects import Field, Map, random_walk
from pysae.engine.bayesian.likelihoods import BetaBinomial, Likelihood
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError

MOST_AREAS = 20_000
MOST_PERIODS = 60
MOST_CELLS = 50_000
"""Areas times periods."""

FromProbit = Callable[[Array], Array]
Prior = tuple[float, float] | FromProbit


@dataclass(frozen=True)
class Priors:
    """Any pair may be replaced by a function of z: the prior's quantile at Phi(z)."""

    coefficient_mean: Array
    coefficient_variance: Array
    sigma: Prior = (1.0, 0.01)
    """(u, alpha) of an exponential prior with P(sigma > u) = alpha; so too tau and kappa."""
    phi: Prior = (0.5, 2 / 3)
    """(u, alpha) of the penalised-complexity prior with P(phi < u) = alpha."""
    tau: Prior = (1.0, 0.01)
    kappa: Prior = (1.0, 0.01)
    rho: Prior = (0.0, 2.5)
    """The mean and the variance of logit(rho), which is normal."""


@dataclass(frozen=True)
class Model:
    """n rows, with at most one for each area and period."""

    likelihood: Likelihood
    design: Array
    """(n, p)."""
    areas: Array
    """(n,) codes from 0."""
    priors: Priors
    offset: Array | None = None
    neighbours: sparse.csr_array | None = None
    """(D, D), not zero where two areas are neighbours."""
    periods: Array | None = None
    """(n,) codes from 0, of evenly spaced periods."""


def require_size(areas: int, periods: int = 1) -> None:
    """Refuse a model that is past the limits."""
    for count, limit, what, remedy in (
        (areas, MOST_AREAS, "areas", "Fit each region separately"),
        (periods, MOST_PERIODS, "periods", "Use fewer or longer periods"),
        (areas * periods, MOST_CELLS, "areas times periods", "Use fewer periods or one region"),
    ):
        if count > limit:
            raise InputError(
                f"The model has {count:,} {what}, and the limit is {limit:,}. {remedy}."
            )


class LatentLayout:
    """What does not depend on the hyperparameters.

    The low-rank part holds the coefficients, then the common trend's innovations. Each row's eta
    is measured from an `origin` near its data, so that precise data cause no cancellation.
    """

    def __init__(self, model: Model) -> None:
        self.likelihood, self.priors = model.likelihood, model.priors
        self.observed = model.likelihood.observed
        self.areas = np.asarray(model.areas, dtype=np.intp)
        periods = np.zeros_like(self.areas) if model.periods is None else np.asarray(model.periods)
        count = self.areas.max() + 1 if model.neighbours is None else model.neighbours.shape[0]
        self.shape = (int(count), int(periods.max()) + 1)
        require_size(*self.shape)
        self.cells = self.areas * self.shape[1] + periods
        self.observed_cells = self.cells[self.observed]
        if np.unique(self.cells).size < self.cells.size:
            raise InputError("An area has several rows for one period. Combine them into one.")
        if not self.observed.size:
            raise InputError("No row has data. Give the response for at least one area.")
        self.map = _map_of(model.neighbours)
        self.prior_logdet = Field(self.map, np.zeros((1, count))).logdet[0] if self.map else 0.0
        span = periods[self.observed].min(), periods[self.observed].max()
        self.trend = random_walk(2, self.shape[1], *span)
        self.departure = random_walk(1, self.shape[1], *span)
        self.coefficients = model.design.shape[1]
        columns = np.hstack([model.design, self.trend[periods]])
        self.design = np.moveaxis(self.table(columns.T, self.cells), 0, -1).copy()
        """(D, T, q)."""
        centre, self.first_precision = model.likelihood.normal_guess()
        prior_mean = model.design @ model.priors.coefficient_mean
        if model.offset is not None:
            prior_mean = prior_mean + model.offset
        self.origin = prior_mean.astype(float)
        self.origin[self.observed] = centre
        self.offset = self.table(prior_mean - self.origin, self.cells)
        self.transforms = self._transforms()

    def table(self, values: Array, cells: Array) -> Array:
        """(..., D, T) tables with these values in these cells, and 0 elsewhere."""
        flat = np.zeros((*values.shape[:-1], self.shape[0] * self.shape[1]))
        flat[..., cells] = values
        return flat.reshape(*values.shape[:-1], *self.shape)

    def rows(self, tables: Array) -> Array:
        """The (..., n) rows of (..., D, T) tables."""
        return tables.reshape(*tables.shape[:-2], -1).take(self.cells, -1)

    def hyperparameters(self, probits: Array) -> dict[str, Array]:
        """The (B,) values of all five at (B, k) points: 0 for those that the model lacks."""
        values = dict.fromkeys(("sigma", "phi", "tau", "kappa", "rho"), np.zeros(len(probits)))
        for (name, transform), column in zip(self.transforms.items(), probits.T, strict=True):
            values[name] = transform(column)
        return values

    def batches(self, count: int) -> list[slice]:
        """Groups of points that are small enough to work on at once."""
        floats = self.design.size + self.offset.size * self.shape[1]
        floats += 25 * len(self.likelihood.rows) + (self.map.tree.floats if self.map else 0)
        size = max(1, 3_000_000 // floats)
        return [slice(start, start + size) for start in range(0, count, size)]

    def _transforms(self) -> dict[str, FromProbit]:
        present = {
            "sigma": True,
            "phi": self.map is not None,
            "tau": self.trend.size > 0,
            "kappa": self.departure.size > 0,
            "rho": isinstance(self.likelihood, BetaBinomial),
        }
        return {name: self._transform(name) for name in present if present[name]}

    def _transform(self, name: str) -> FromProbit:
        prior = getattr(self.priors, name)
        if callable(prior):
            return prior
        if name == "rho":
            return partial(_logit_normal, *prior)
        limit, probability = prior
        if name == "phi" and self.map:
            logits, log_distances = self.map.distances()
            rate = -np.log1p(-probability) / np.exp(np.interp(logit(limit), logits, log_distances))
            return partial(_penalised_share, rate, logits, log_distances)
        return partial(_exponential, -np.log(probability) / limit)


def _map_of(neighbours: sparse.csr_array | None) -> Map | None:
    """The map, unless it is all islands, whose effects are independent whatever phi is."""
    if neighbours is None:
        return None
    matrix = sparse.csr_array(neighbours, dtype=float)
    has_links = matrix.count_nonzero() > np.count_nonzero(matrix.diagonal())
    return Map(matrix) if has_links else None


def _exponential(rate: float, probit: Array) -> Array:
    return -log_ndtr(-np.maximum(probit, -8)) / rate


def _logit_normal(mean: float, variance: float, probit: Array) -> Array:
    return expit(np.clip(mean + np.sqrt(variance) * probit, -18, 18))


def _penalised_share(rate: float, logits: Array, log_distances: Array, probit: Array) -> Array:
    """The phi whose distance from 0 is exponential. Below the table the two are proportional."""
    log_distance = np.log(_exponential(rate, probit))
    below = np.minimum(log_distance - log_distances[0], 0)
    return expit(np.interp(log_distance, log_distances, logits) + below)
