"""The robust predictors of domain means, their parametric bootstrap and their pseudo-linear MSE.

The pseudo-linear MSE is conditional on the domains' effects.

With Huber's weights held fixed the coefficients are A y, and the predictor of a domain's mean is

    sum over its own units of (1 / N + (1 - f) q_j) y_j  +  l' A y,

where f is the sampling fraction and l is what the first sum leaves of the covariates' population
mean. The MSE is that weighted sum's variance plus its squared bias. Both are quadratic forms in l
and sums over the domain's own units, so no matrix of domains by units is formed.

Fixed weights understate the variance of a robust effect, by about a quarter at k = 1.345 however
large the sample: a clipped unit has a weight, but does not pull the effect back when it strays. So
the effect's variance is scaled up to that of an M-estimate, which has psi' in place of the weights.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pysae.core.bootstrap import ParametricBootstrap, Refits, Tally
from pysae.engine.numerics.groups import Groups, domain_scales
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batches
from pysae.engine.statistics.huber import weight
from pysae.families.unit_level.base.inputs import at_targets
from pysae.families.unit_level.base.nested_error import NestedError, UnitFit
from pysae.families.unit_level.means import prediction
from pysae.families.unit_level.means.prediction import Populations
from pysae.families.unit_level.robust.equations import solve

_CHUNK = 2**17
_FITTED_EXACTLY = 1e-8
"""A residual that keeps less than this share of its unit's variance says nothing about it."""


@dataclass(frozen=True)
class Predictor:
    """Sinha and Rao's predictor of the targets' means, with or without a bias correction."""

    model: NestedError
    targets: Populations
    c: float | None = None
    """The correction clips residuals at this many of their domain's scales. None for none."""

    def estimates(self, fit: UnitFit, y: Array) -> Array:
        """The (B, I) estimates of the targets' means, from the fits of (B, n) responses."""
        model, targets = self.model, self.targets
        plain = prediction.eblups(model, fit, targets)
        if self.c is None:
            return plain
        errors = y - fit.beta @ model.x - model.domains.spread(fit.effects)
        correction = model.domains.sum(self.correction_weights(errors) * errors) / model.counts
        return plain + (1 - targets.fractions(model)) * at_targets(correction, targets.positions)

    def correction_weights(self, errors: Array) -> Array:
        """The share of each unit's residual that the correction puts back."""
        assert self.c is not None
        domains = self.model.domains
        limits, sizes = domains.spread(self.c * domain_scales(errors, domains)), np.abs(errors)
        return np.divide(limits, sizes, out=np.ones_like(sizes), where=sizes > limits)


def bootstrap(
    predictors: dict[str, Predictor], fit: UnitFit, k: float, max_iterations: int
) -> ParametricBootstrap:
    """Normal samples from the robust fit. It measures each predictor's MSE under its name."""
    first = next(iter(predictors.values()))
    return replace(
        prediction.bootstrap(first.model, fit, first.targets),
        refit=partial(_refit, list(predictors.values()), k, max_iterations),
        statistics=partial(_squared_errors, list(predictors)),
    )


def _refit(predictors: list[Predictor], k: float, max_iterations: int, y: Array) -> Refits:
    found = solve(predictors[0].model, y, k, max_iterations)
    estimates = np.stack([one.estimates(found.fit, y) for one in predictors], 1)
    return Refits(estimates, Tally(len(y), unconverged=int((~found.converged).sum())))


def _squared_errors(names: list[str], refits: Refits, truth: Array) -> dict[str, Array]:
    return {name: (refits.estimates[:, i] - truth) ** 2 for i, name in enumerate(names)}


def pseudo_mse(predictor: Predictor, fit: UnitFit, y: Array, k: float) -> Array:
    """The MSE of each target, for one fit and its (n,) response."""
    model, targets = predictor.model, predictor.targets
    domains, where = model.domains, targets.positions
    residuals = y - fit.beta[0] @ model.x
    shares, shrinkage, inflation = _effect_weights(domains, fit, residuals, k)
    q = shares * domains.spread(shrinkage)
    uncorrected = np.ones(domains.count)
    if predictor.c is not None:
        restored = predictor.correction_weights(residuals - domains.spread(fit.effects[0]))
        restored /= domains.spread(model.counts)
        uncorrected -= domains.sum(restored)
        q = restored + q * domains.spread(uncorrected)
        del restored
    a = _coefficient_weights(model, fit, residuals, k)
    unshrunk = domains.sum(shares * residuals)
    residuals -= domains.spread(unshrunk)
    variances = _unit_variances(model, a, shares, residuals)
    missed = (inflation - 1) * (uncorrected * shrinkage) ** 2 * domains.sum(shares**2 * variances)
    del shares, residuals

    sampled = targets.fractions(model)
    rest = 1 - sampled
    left = targets.x_means - sampled * at_targets(model.x_means, where)
    left -= rest * at_targets(_sums(domains, model.x, q), where)
    covariance = np.array([a @ (row * variances) for row in a])
    variance = (
        rest**2 * at_targets(domains.sum(q**2 * variances) + missed, where)
        + 2 * rest * (left * at_targets(_sums(domains, a, q * variances), where)).sum(0)
        + (left * (covariance @ left)).sum(0)
        + rest * variances.mean() / targets.sizes
    )
    bias = rest * at_targets((domains.sum(q) - 1) * unshrunk, where)
    bias += (a @ domains.spread(unshrunk)) @ left
    return variance + bias**2 + np.where(where < 0, fit.refvar[0], 0.0)


def _sums(domains: Groups, rows: Array, weights: Array) -> Array:
    """(p, D) weighted sums, a row at a time to save memory."""
    return np.array([domains.sum(row * weights) for row in rows])


def _effect_weights(
    domains: Groups, fit: UnitFit, residuals: Array, k: float
) -> tuple[Array, Array, Array]:
    """An effect is a shrunken, weighted mean of residuals.

    Returns the units' shares, the shrinkage, and the effect's variance over that for fixed weights.
    """
    refvar, errorvar, effects = fit.refvar[0], fit.errorvar[0], fit.effects[0]
    weights = weight((residuals - domains.spread(effects)) / np.sqrt(errorvar), k)
    totals = domains.sum(weights)
    prior = weight(effects / np.sqrt(refvar), k) if refvar > 0 else 1.0
    shrinkage = refvar * totals / (refvar * totals + errorvar * prior)
    # Pooled over the domains, because a small one may have no unclipped unit.
    slope = np.count_nonzero(weights == 1) / totals.sum()
    return weights / domains.spread(totals), shrinkage, (1 - shrinkage * (1 - slope)) ** -2.0


def _coefficient_weights(model: NestedError, fit: UnitFit, residuals: Array, k: float) -> Array:
    """The (p, n) matrix A = (X' V^-1 W X)^-1 X' V^-1 W."""
    a = model.domains.spread(-fit.shrinkage * model.x_means)
    a += model.x
    a *= weight(residuals / np.sqrt(fit.refvar[0] + fit.errorvar[0]), k)
    inverse = np.linalg.inv(a @ model.x.T)
    for part in batches(residuals.size, _CHUNK):
        a[:, part] = inverse @ a[:, part]
    return a


def _unit_variances(model: NestedError, a: Array, shares: Array, errors: Array) -> Array:
    """Each squared error about the unshrunken fit, over the share of a variance that it keeps.

    A unit that is fitted exactly, as the only one of a domain is, gets the mean of the others.
    """
    domains, gram = model.domains, a @ a.T
    x_means, a_means = _sums(domains, model.x, shares), _sums(domains, a, shares)
    kept = 1 - 2 * shares + domains.spread(domains.sum(shares**2))
    for part in batches(errors.size, _CHUNK):
        codes = domains.codes[part]
        centred = model.x[:, part] - x_means[:, codes]
        kept[part] += (centred * (gram @ centred - 2 * (a[:, part] - a_means[:, codes]))).sum(0)
    informative = kept > _FITTED_EXACTLY
    variances = np.divide(errors**2, kept, out=kept, where=informative)
    variances[~informative] = variances.mean(where=informative)
    return variances
