"""All the deletions at once, each at a theta of its own.

Low-rank updates give every deletion at one theta. The deletions' own lie close together, so the
results are interpolated between a few of them. A domain that this does not serve is masked and
evaluated on its own, as is every domain when that is quick.
"""

from collections.abc import Callable
from math import comb

import numpy as np

from pysae.engine.fitting.likelihood import Gls
from pysae.engine.influence import budget
from pysae.engine.influence.deletion import DeletionAnalysis, Deletions, log_information
from pysae.engine.influence.domain_updates import DomainUpdates
from pysae.engine.influence.interpolation import Interpolant
from pysae.engine.influence.spatial_updates import SpatialUpdates
from pysae.engine.numerics.linalg import Array, inner, unit_scales

QUICK_MASKING = 2.0
"""Seconds. Below this every domain is masked, which has no error of interpolation."""
STEP_TOLERANCE = 1e-5
REFIT_TOLERANCE = 1e-7
"""These two are shares of 1 / D, which is about what a deletion changes the measures by."""
_SCORE_TOLERANCE = 1e-9
"""In standard errors."""
_CHORD_STEPS = 12


def _updates(analysis: DeletionAnalysis, fit: Gls) -> DomainUpdates | SpatialUpdates:
    return DomainUpdates(fit, analysis.domains) if analysis.separable else SpatialUpdates(fit)


def masking_is_slow(analysis: DeletionAnalysis) -> bool:
    """Whether evaluating the model without each domain in turn takes over QUICK_MASKING."""
    count = np.count_nonzero(analysis.counts)
    masking = count * budget.seconds(analysis.problem) * (1 if analysis.separable else 4)
    return bool(masking > QUICK_MASKING)


def interpolates(analysis: DeletionAnalysis) -> bool:
    """Whether masking is slow, and the domains well outnumber a fifth-degree polynomial's nodes."""
    count = np.count_nonzero(analysis.counts)
    return masking_is_slow(analysis) and bool(count > 3 * comb(analysis.theta.size + 5, 5))


def _evaluations(analysis: DeletionAnalysis) -> int:
    """About how many masked fits cost as much as interpolating the measures."""
    return (8 if analysis.separable else 30) * analysis.theta.size**2


def coefficient_shifts(analysis: DeletionAnalysis, fit: Gls, domains: Array) -> Array:
    """b - b_(d) with the variance parameters held at those of `fit`: (D, p)."""
    shifts = _updates(analysis, fit).coefficient_shifts()[domains]
    theta = fit.theta.repeat(domains.size, 0)
    return _completed(analysis, shifts, domains, theta, lambda other, _: fit.beta - other.beta)


def scores(analysis: DeletionAnalysis, fit: Gls, domains: Array) -> Array:
    """The (D, k) scores without each domain, at the parameters of `fit`."""
    found = _updates(analysis, fit).scores()[domains]
    theta = fit.theta.repeat(domains.size, 0)
    return _completed(analysis, found, domains, theta, lambda other, _: other.score())


def optima(analysis: DeletionAnalysis, domains: Array, starts: Array) -> Array:
    """The (D, k) optimum without each domain, from its start. NaN where it must be refitted."""
    found, problem = np.full(starts.shape, np.nan), analysis.problem
    if not interpolates(analysis):
        return found
    budget.require(problem, 2.5 * _evaluations(analysis))
    scales = unit_scales(analysis.slopes[1])[0]

    def scaled_scores(theta: Array) -> Array:
        return _updates(analysis, problem.at(theta[None])).scores()[domains] * scales

    interpolant = Interpolant(scaled_scores, starts, _SCORE_TOLERANCE, 0.5)
    theta, going = starts.copy(), np.arange(domains.size)
    for _ in range(_CHORD_STEPS):
        score = interpolant(theta)[going] / np.where(scales > 0, scales, 1.0)
        known = np.isfinite(score).all(1)
        going, score = going[known], score[known]
        if not going.size:
            break
        theta[going], converged = analysis.chord_step(theta[going], score)
        found[going[converged]] = theta[going[converged]]
        going = going[~converged]
    found[analysis.hides_correlation(found)] = np.nan
    return found


def deletions(
    analysis: DeletionAnalysis, domains: Array, theta: Array, tolerance: float
) -> Deletions:
    """The fit without each domain, at its row of the (D, k) parameters."""
    groups = analysis.domains
    measures = _measures(analysis, domains, theta, np.ones(groups.codes.size), tolerance)
    mean = measures[:, 4] / (groups.codes.size - groups.sizes[domains])
    return Deletions(theta, measures[:, 0], mean, np.ones(mean.size, dtype=bool))


def changes(
    analysis: DeletionAnalysis, domains: Array, theta: Array, rows: Array, tolerance: float
) -> Array:
    """The (D, 4) changes in g1, g2, g3 and the MSE, summed over other domains' marked rows."""
    own = analysis.domains.sum(analysis.mse_terms_of(analysis.fit())[0] * rows).T
    return _measures(analysis, domains, theta, rows, tolerance)[:, 1:] - (own.sum(0) - own[domains])


def _measures(
    analysis: DeletionAnalysis, domains: Array, theta: Array, rows: Array, tolerance: float
) -> Array:
    """(D, 5): log det of the information, and the sums that `changes` compares."""
    problem, base, size = analysis.problem, analysis.fit(), theta.shape[1]
    units = np.append(1.0, np.full(4, analysis.mse_terms(base).total[0] @ rows))

    def leading(fit: Gls) -> Array:
        """The full data's part of the measures, which needs a high degree but is cheap."""
        g1 = fit.marginal.g1()[0] @ rows
        logs = log_information(base, fit.information(), fit.theta)[0]
        return np.array([[logs, g1, 0.0, 0.0, g1]]) / units

    def rest(node: Array) -> Array:
        fit = problem.at(node[None])
        information, sums = _updates(analysis, fit).measures(rows)
        logs = log_information(base, information[domains], fit.theta)
        return np.column_stack([logs, sums[domains]]) / units - leading(fit)

    def masked(fit: Gls, deleted: Array) -> Array:
        others = rows * (analysis.domains.codes != deleted[:, None])
        sums = inner(analysis.mse_terms_of(fit), others[:, None])
        return np.column_stack([log_information(base, fit.information(), fit.theta), sums])

    measures = np.full((domains.size, 5), np.nan)
    if interpolates(analysis):
        budget.require(problem, _evaluations(analysis))
        error = max(tolerance / domains.size, 1e-13)
        first = Interpolant(lambda node: leading(problem.at(node[None])), theta, error, 0.5)
        measures = units * (first(theta) + Interpolant(rest, theta, error, size + 1)(theta))
    return _completed(analysis, measures, domains, theta, masked)


def _completed(
    analysis: DeletionAnalysis,
    values: Array,
    domains: Array,
    theta: Array,
    measure: Callable[[Gls, Array], Array],
) -> Array:
    """Fill the rows that are not finite, by measuring the fit without their domain at its theta."""
    missing = np.flatnonzero(~np.isfinite(values).all(1))
    budget.require(analysis.problem, missing.size)
    for part in analysis.batches(missing):
        rows = missing[part]
        values[rows] = measure(analysis.without(domains[rows]).at(theta[rows]), domains[rows])
    return values
