"""Each family's likelihood of the direct estimates, and the scale of its linear predictor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pysae.engine.bayesian.likelihoods import Beta, BetaBinomial, Binomial, Normal, Poisson
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.bayesian.direct import COUNTED, PROPORTIONS, Direct
from pysae.inputs import messages

_LEAST_BETA_SIZE = 1.5
"""The beta's precision is size - 1, which must be positive."""


@dataclass(frozen=True)
class Link:
    """The scale on which the model is linear."""

    name: str
    """"identity", "log" or "logit"."""
    centre: float
    """The level of all the data together, on this scale."""
    unit: float = 1.0
    """A Gaussian response is fitted in units of its own spread."""

    def inverse(self, eta: Array) -> Array:
        """The published value of a linear predictor."""
        if self.name == "identity":
            return self.unit * eta
        return np.exp(eta) if self.name == "log" else special.expit(eta)

    def bounds(self) -> tuple[float, float]:
        return {"identity": (-np.inf, np.inf), "log": (0.0, np.inf), "logit": (0.0, 1.0)}[self.name]


@dataclass(frozen=True, eq=False)
class Observed:
    """The data as the engine takes them."""

    likelihood: Normal | Binomial | Poisson | Beta | BetaBinomial
    link: Link
    log_slopes: Array | float = 0.0
    """For each sampled row, what turns a log density into one of the published value."""


def observed(direct: Direct, index: pd.Index) -> Observed:
    rows = np.flatnonzero(direct.sampled)
    values = direct.values[rows]
    variances = None if direct.variances is None else direct.variances[rows]
    sizes = None if direct.sizes is None else direct.sizes[rows]
    if direct.family in COUNTED:
        assert sizes is not None
        return _counts(direct, rows, values * sizes, sizes)
    if direct.family in PROPORTIONS:
        return _proportions(direct.family, rows, values, variances, sizes, index)
    assert variances is not None
    if direct.family == "log":
        return _logarithms(rows, values, variances, index)
    unit = float(max(values.std(), np.sqrt(np.median(variances))) or abs(values[0]) or 1.0)
    link = Link("identity", float(values.mean()) / unit, unit)
    return Observed(Normal(rows, values / unit, variances / unit**2), link, -np.log(unit))


def _counts(direct: Direct, rows: Array, counts: Array, sizes: Array) -> Observed:
    """Half an event is added to the overall rate, so that it has a logarithm without events."""
    events, total = counts.sum() + 0.5, sizes.sum()
    if direct.family == "poisson":
        return Observed(Poisson(rows, counts, sizes), Link("log", float(np.log(events / total))))
    link = Link("logit", float(special.logit(events / (total + 1))))
    if direct.clusters is not None:
        return Observed(BetaBinomial(*direct.clusters), link)
    return Observed(Binomial(rows, counts, sizes), link)


def _proportions(
    family: str,
    rows: Array,
    values: Array,
    variances: Array | None,
    sizes: Array | None,
    index: pd.Index,
) -> Observed:
    """An exact 0 or 1 gains half an event and half a non-event, as in the empirical logit."""
    at_bound = (values == 0) | (values == 1)
    if sizes is None:
        assert variances is not None
        rates = np.where(at_bound, values.mean(), values)
        sizes = _implied_sizes(rates * (1 - rates), variances, index[rows])
    _warn_of_half_events(family, values, sizes, at_bound, index[rows])
    values = np.where(at_bound, (sizes * values + 0.5) / (sizes + 1), values)
    link, spread = Link("logit", float(special.logit(values.mean()))), values * (1 - values)
    if family == "beta":
        return Observed(Beta(rows, values, np.maximum(sizes, _LEAST_BETA_SIZE)), link)
    likelihood = Normal(rows, special.logit(values), 1 / ((sizes + at_bound) * spread))
    return Observed(likelihood, link, -np.log(spread))


def _warn_of_half_events(
    family: str, values: Array, sizes: Array, at_bound: Array, labels: pd.Index
) -> None:
    """Warn if the added events exceed the standard error of the count of the rarer outcome."""
    rarer = min(values @ sizes, (1 - values) @ sizes)
    if 0.5 * at_bound.sum() > np.sqrt(rarer):
        warn(
            DataWarning,
            f"The direct estimate is exactly 0 or 1 in {messages.rows(at_bound, labels)}. "
            f'family="{family}" adds half an event to each, which is enough to distort these '
            'estimates and intervals. Take family="binomial", with a survey or with counts.',
        )


def _logarithms(rows: Array, values: Array, variances: Array, index: pd.Index) -> Observed:
    """An exact 0 is taken as half an event, in the exposure that its variance implies."""
    is_zero, mean = values == 0, values.mean()
    sizes = _implied_sizes(np.where(is_zero, mean, values), variances, index[rows])
    values = np.where(is_zero, 0.5 / (sizes + 1 / mean), values)
    logs = np.log(values)
    likelihood = Normal(rows, logs, np.where(is_zero, 2.0, 1 / (sizes * values)))
    return Observed(likelihood, Link("log", float(logs.mean())), -logs)


def _implied_sizes(unit_variances: Array, variances: Array, labels: pd.Index) -> Array:
    """The sample sizes that give these variances. A variance of 0 gets the smallest of the rest."""
    is_known = (variances > 0) & (unit_variances > 0)
    if not is_known.any():
        raise InputError(
            "The direct estimates and their variances imply no sample size, since all are at a "
            'bound or exact. Give counts with size, and family="binomial" or "poisson".'
        )
    sizes = unit_variances / np.where(is_known, variances, np.nan)
    if not is_known.all():
        warn(
            DataWarning,
            f"vardir is zero in {messages.rows(~is_known, labels)}, which says nothing of the "
            "sample's size. They count as much as the smallest of the other samples. To use their "
            'own, give pooled variances from direct_estimates(variance="pooled").',
        )
    return np.where(is_known, sizes, np.nanmin(sizes))
