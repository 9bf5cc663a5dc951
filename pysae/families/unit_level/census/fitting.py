"""Fitting ebp's model to samples of welfare: the transformation, then the nested-error model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import Stream
from pysae.families.unit_level.base.nested_error import NestedError
from pysae.families.unit_level.census.pseudo_eb import WeightedTwoFold
from pysae.families.unit_level.census.transformations import Transformation, best_transformations
from pysae.families.unit_level.census.two_fold import TwoFold


@dataclass(frozen=True)
class Parameters:
    """One sample's fit. Each array has a last entry for whatever the sample did not reach.

    Given the sample, a domain's effect u is normal. A cluster's is then normal around
    shrinkage * (residual - u), and has the variance subvar * (1 - shrinkage).
    """

    transformation: Transformation
    beta: Array
    """On the design's own columns."""
    refvar: float
    errorvar: float
    effects: Array
    effect_variances: Array
    subvar: float | None = None
    cluster_shrinkage: Array | None = None
    cluster_residuals: Array | None = None


@dataclass(frozen=True, eq=False)
class VariancePosterior:
    """(K,) values of the model's variances, with weights that add up to one."""

    refvar: Array
    subvar: Array | None
    errorvar: Array
    weights: Array

    def draw(self, fit: Parameters, stream: Stream) -> Parameters:
        """The fit with one of these sets of variances, to generate a bootstrap population."""
        chosen = self.weights.cumsum()[:-1].searchsorted(ndtr(stream.standard_normal((1,)))[0])
        return replace(
            fit,
            refvar=float(self.refvar[chosen]),
            subvar=None if self.subvar is None else float(self.subvar[chosen]),
            errorvar=float(self.errorvar[chosen]),
        )


@dataclass(frozen=True, eq=False)
class Fitter:
    """The sample's design, ready for any welfare values."""

    model: NestedError
    to_design: Array
    kind: str
    interval: tuple[float, float] | None
    weights: Array | None
    two_fold: TwoFold | None
    searches_edges: bool = False
    """Whether each trial of lambda gets the whole two-fold search, as the final fit always does."""

    def fit(self, welfare: Array) -> list[Parameters]:
        """Fit the transformation and the model to each row of the (B, n) samples of welfare."""
        found = best_transformations(self.kind, welfare, self.interval, self._loglik)
        y = np.array([one.forward(row) for one, row in zip(found, welfare, strict=True)])
        return self._with_clusters(found, y) if self.two_fold else self._with_domains(found, y)

    def variance_posterior(self, y: Array) -> VariancePosterior:
        """The variances that are plausible given one sample's (n,) transformed welfare."""
        if self.two_fold is not None and self.two_fold.is_identified:
            (refvar, subvar, errorvar), weights = self.two_fold.posterior(y)
            return VariancePosterior(refvar, subvar, errorvar, weights)
        fits, weights = self.model.posterior(y)
        held_at_zero = None if self.two_fold is None else np.zeros(weights.size)
        return VariancePosterior(fits.refvar, held_at_zero, fits.errorvar, weights)

    def _loglik(self, y: Array) -> Array:
        if self.two_fold is None or self.searches_edges:
            return (self.two_fold or self.model).fit(y).loglik
        return self.two_fold.nearest_maximum(y)

    def _with_domains(self, transformations: list[Transformation], y: Array) -> list[Parameters]:
        fit, found = self.model.fit(y), []
        for b, transformation in enumerate(transformations):
            refvar, errorvar = float(fit.refvar[b]), float(fit.errorvar[b])
            beta, effects, gamma = fit.beta[b], fit.effects[b], fit.shrinkage[b]
            if self.weights is not None:
                beta, effects, gamma = self._weighted(y[b], self.weights, refvar, errorvar)
            variances = refvar * (1 - np.append(gamma, 0.0))
            found.append(
                Parameters(
                    transformation,
                    self.to_design @ beta,
                    refvar,
                    errorvar,
                    np.append(effects, 0.0),
                    variances,
                )
            )
        return found

    def _weighted(
        self, y: Array, weights: Array, refvar: float, errorvar: float
    ) -> tuple[Array, Array, Array]:
        """The pseudo-EB coefficients, effects and gammas of Guadarrama, Molina and Rao."""
        x, domains = self.model.x, self.model.domains
        instruments, gamma = _instruments(self.model, weights, refvar, errorvar)
        beta = np.linalg.solve(instruments @ x.T, instruments @ y)
        totals = domains.sum(weights)
        x_means, y_means = domains.sum(x * weights) / totals, domains.sum(y * weights) / totals
        return beta, gamma * (y_means - beta @ x_means), gamma

    def _with_clusters(self, transformations: list[Transformation], y: Array) -> list[Parameters]:
        assert self.two_fold is not None
        fit = self.two_fold.fit(y)
        if self.weights is not None:
            fit = WeightedTwoFold(self.two_fold, self.weights).refit(fit, y)
        return [
            Parameters(
                transformation,
                self.to_design @ fit.beta[b],
                float(fit.refvar[b]),
                float(fit.errorvar[b]),
                np.append(fit.effects[b], 0.0),
                np.append(fit.effect_variances[b], fit.refvar[b]),
                float(fit.subvar[b]),
                np.append(fit.cluster_shrinkage[b], 0.0),
                np.append(fit.cluster_residuals[b], 0.0),
            )
            for b, transformation in enumerate(transformations)
        ]


def weighted_covariance(
    model: NestedError, weights: Array, refvar: float, errorvar: float
) -> Array:
    """Var(b) of the pseudo-EB coefficients b = A y, which is A Var(y) A' under the model."""
    instruments, _ = _instruments(model, weights, refvar, errorvar)
    by_unit = np.linalg.solve(instruments @ model.x.T, instruments)
    by_domain = model.domains.sum(by_unit)
    return refvar * by_domain @ by_domain.T + errorvar * by_unit @ by_unit.T


def _instruments(
    model: NestedError, weights: Array, refvar: float, errorvar: float
) -> tuple[Array, Array]:
    """The (p, n) Z of the weighted equations Z (y - X b) = 0, and each domain's gamma."""
    x, domains = model.x, model.domains
    totals = domains.sum(weights)
    gamma = refvar / (refvar + errorvar * domains.sum(weights**2) / totals**2)
    x_means = domains.sum(x * weights) / totals
    return (x - domains.spread(gamma * x_means)) * weights, gamma
