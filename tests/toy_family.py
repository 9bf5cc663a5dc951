"""A whole family in one file: counts with gamma-distributed rates, fitted by moments.

It is not part of pysae. A test copies it into `pysae/families/`, and changes nothing else.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from pysae.core.bootstrap import ParametricBootstrap, Refits, Samples, Tally, plan_bootstrap
from pysae.core.declaration import Example, estimator
from pysae.core.family import FittedModel
from pysae.core.mse import WithMse, bootstrap_mse
from pysae.core.precision import normal_limits
from pysae.core.result import Result
from pysae.core.rows import Rows
from pysae.errors import InputError
from pysae.inputs import columns
from pysae.inputs.accepted import Column, DataTable, Rng
from pysae.inputs.table import Table
from pysae.views.summary import Summary


@dataclass(frozen=True, eq=False)
class PoissonGamma(FittedModel):
    index: pd.Index
    counts: np.ndarray
    """NaN in an unsampled area."""
    exposures: np.ndarray

    def prior(self):
        """The mean and the variance of the areas' rates."""
        seen = ~np.isnan(self.counts)
        counts, exposures = self.counts[seen], self.exposures[seen]
        mean = counts.sum() / exposures.sum()
        spread = np.average((counts / exposures - mean) ** 2, weights=exposures)
        return mean, max(spread - mean / exposures.mean(), 1e-6 * mean**2)

    def rows(self):
        variances = np.where(np.isnan(self.counts), np.nan, self.prior()[0] / self.exposures)
        return Rows(self.index, self.counts / self.exposures, variances, ~np.isnan(self.counts))

    def estimates(self):
        mean, variance = self.prior()
        weight = variance / (variance + mean / self.exposures)
        return mean + np.nan_to_num(weight * (self.counts / self.exposures - mean))

    def limits(self, estimates, mse, level):
        """Normal on the log scale, so never below zero."""
        lower, upper = normal_limits(np.log(estimates), mse / estimates**2, level)
        return np.exp(lower), np.exp(upper)

    def bootstrap(self):
        return ParametricBootstrap(self.simulate, self.refit)

    def simulate(self, stream, samples):
        mean, variance = self.prior()
        chances = stats.norm.cdf(stream.standard_normal((2, samples, len(self.index))))
        rates = stats.gamma.ppf(chances[0], mean**2 / variance, scale=variance / mean)
        counts = stats.poisson.ppf(chances[1], rates * self.exposures)
        return Samples(np.where(np.isnan(self.counts), np.nan, counts), rates)

    def refit(self, responses):
        fits = [PoissonGamma(self.index, counts, self.exposures) for counts in responses]
        return Refits(np.array([fit.estimates() for fit in fits]), Tally(len(fits)))

    def residuals(self):
        (mean, variance), rates = self.prior(), self.counts / self.exposures
        scaled = (rates - mean) / np.sqrt(variance + mean / self.exposures)
        return pd.DataFrame({"fitted": self.estimates(), "residual": scaled}, self.index)

    def describe(self):
        prior = pd.DataFrame({"estimate": self.prior()}, ["mean", "variance"])
        return Summary("Poisson-gamma model", ("The areas' rates", prior))


@estimator(example=Example("sids --events deaths --exposure births --B 20 --seed 1", "deaths"))
def toyRates(
    events: Column,
    exposure: Column,
    *,
    data: DataTable | None = None,
    B: int = 100,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> WithMse:
    """Rates shrunk towards their mean, with bootstrap MSEs.

    Args:
        events: Each area's count. A missing one marks an unsampled area.
        exposure: Each area's population at risk.

    Returns:
        `est`, with the rates in `estimate`; and `mse`.
        {common_methods}

    Raises:
        {input_error}

    References:
        None: it is an example.

    Example:
        >>> from pysae import data, toyRates
        >>> toyRates("deaths", "births", data=data("sids"), B=5).mse.size
        100
    """
    plan, table = plan_bootstrap(B, rng, n_jobs, progress), Table(data)
    counts = columns.numbers(events, "events", table)
    if not counts.size:
        raise InputError("data has no rows.")
    index = table.labels(counts.size)
    columns.require_finite(counts, "events", index, "Correct them.", ~np.isnan(counts))
    exposures = columns.numbers(exposure, "exposure", table, counts.size)
    model = PoissonGamma(index, counts.copy(), exposures.copy())
    return WithMse.of(Result(model), bootstrap_mse(model, plan))
