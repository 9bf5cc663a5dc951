"""Deleting each domain in turn, by refitting the model with that domain's rows masked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pysae.engine import exact
from pysae.engine.groups import Groups
from pysae.engine.likelihood import Gls, Problem
from pysae.engine.linalg import Array, inner, logdet, outer, unit_scales
from pysae.engine.mse import MseTerms
from pysae.engine.parallel import run_tasks

_CHORD_STEPS = 6
_ITERATIONS = 200


@dataclass(frozen=True)
class DeletionAnalysis:
    """A fit at its exact optimum, and the domains that can be deleted from it."""

    problem: Problem
    theta: Array
    """(k,)."""
    domains: Groups
    separable: bool
    """Whether V is block-diagonal by domain."""
    mse_terms: Callable[[Gls], MseTerms]

    def fit(self) -> Gls:
        return self.problem.at(self.theta[None])

    @property
    def seen(self) -> Array:
        observed = self.problem.observed
        return np.ones(self.domains.codes.size, dtype=bool) if observed is None else observed[0]

    @property
    def counts(self) -> Array:
        """Each domain's direct estimates."""
        return self.domains.sum(self.seen.astype(float))

    def without(self, domains: Array) -> Problem:
        return replace(self.problem, observed=self.seen & (self.domains.codes != domains[:, None]))

    def products(self, left: Array, right: Array) -> Array:
        """Each domain's sum of products of (a, n) and (b, n) vectors: (D, a, b)."""
        return np.moveaxis(np.stack([self.domains.sum(row * right) for row in left]), -1, 0)

    def deletable(self) -> Array:
        """The domains with direct estimates, without which the coefficients can still be fitted."""
        x, counts = self.problem.x * self.seen, self.counts
        x = x / np.linalg.norm(x, axis=1, keepdims=True)
        least = np.linalg.eigvalsh(x @ x.T - self.products(x, x))[:, 0]
        return np.flatnonzero((counts > 0) & (least > 1e-10) & (counts.sum() - counts > len(x)))

    def batches(self, domains: Array) -> Iterator[slice]:
        size = self.problem.batch
        return (slice(start, start + size) for start in range(0, domains.size, size))


@dataclass(frozen=True)
class Deletions:
    """For each deletable domain, the fit without it."""

    theta: Array
    """(D, k)."""
    log_information: Array
    mean_mse: Array
    """Over the other domains' rows."""
    converged: Array


def coefficient_shifts(analysis: DeletionAnalysis, fit: Gls, domains: Array) -> Array:
    """b - b_(d) with the variance parameters held at those of `fit`: (D, p)."""
    if not analysis.separable:
        return np.vstack(
            [
                fit.beta - analysis.without(domains[part]).at(fit.theta).beta
                for part in analysis.batches(domains)
            ]
        )
    x = analysis.problem.x
    rest = fit.gram - analysis.products(x, fit.forms.vx[0])[domains]
    return np.linalg.solve(rest, analysis.products(x, fit.py)[domains])[..., 0]


def log_information(base: Gls, information: Array, theta: Array) -> Array:
    """log det of (B, k, k) informations at theta, for the parameters as users see them.

    A parameter that has no information in the `base` fit is left out.
    """
    space, scales = base.problem.covariance.space, unit_scales(base.information())[0]
    kept = np.flatnonzero(scales)
    value = np.nan_to_num(
        logdet((information * outer(scales))[:, kept[:, None], kept]), nan=-np.inf
    )
    if np.linalg.det(space.reported(base.theta)[1])[0] == 0:
        return value
    return value - 2 * np.nan_to_num(logdet(space.reported(theta)[1]), nan=np.inf)


def mean_terms(terms: MseTerms, weights: Array) -> Array:
    """g1, g2, g3 and the MSE, averaged with (B, n) weights on the rows: (B, 4)."""
    sums = [inner(term, weights) for term in (terms.g1, terms.g2, terms.g3, terms.total)]
    return np.column_stack(sums) / weights.sum(1, keepdims=True)


def refit(
    analysis: DeletionAnalysis,
    domains: Array,
    starts: Array,
    exactly: bool,
    workers: int,
    advance: Callable[[int], object],
) -> Deletions:
    """Go on from the (D, k) starts to each optimum or, unless `exactly`, for a single step."""
    base = analysis.fit()
    slopes = exact.curvature(base), base.information()
    tasks = (
        (analysis, domains[part], starts[part], slopes, exactly)
        for part in analysis.batches(domains)
    )
    parts = []
    for part in run_tasks(_refit_batch, tasks, workers):
        parts.append(part)
        advance(len(part[0]))
    theta, information, mean_mse, converged = map(np.concatenate, zip(*parts, strict=True))
    return Deletions(theta, log_information(base, information, theta), mean_mse, converged)


@np.errstate(all="ignore")
def _refit_batch(
    analysis: DeletionAnalysis,
    domains: Array,
    theta: Array,
    slopes: tuple[Array, Array],
    exactly: bool,
) -> tuple[Array, Array, Array, Array]:
    # One domain barely changes the curvature, so the full fit's serves and only scores are needed.
    problem, space = analysis.without(domains), analysis.problem.covariance.space
    curvature, information = (np.broadcast_to(s, (len(theta), *s.shape[1:])) for s in slopes)
    held, start = np.zeros(theta.shape[1], dtype=bool), theta
    for _ in range(_CHORD_STEPS if exactly else 2):
        fit = problem.at(theta)
        score = fit.score()
        theta = space.advance(theta, score, curvature, information, held)
        converged = np.abs(inner(score, theta - fit.theta)) < 1e-18
        if converged.all():
            break
    # A zero variance hides its correlation, whose other values the full solver must try.
    converged &= (fit.theta[:, list(space.correlations.values())] > 0).all(1)
    if exactly and not converged.all():
        theta, slow = fit.theta.copy(), ~converged
        found = exact.refine(problem.take(slow), start[slow], _ITERATIONS)
        theta[slow], converged[slow] = found.theta, found.converged
        fit = problem.at(theta)
    others = analysis.domains.codes != domains[:, None]
    mean = inner(analysis.mse_terms(fit).total, others) / others.sum(1)
    return fit.theta, fit.information(), mean, converged | (not exactly)


def changes_in(analysis: DeletionAnalysis, rows: Array, domains: Array, theta: Array) -> Array:
    """How deleting each domain changes the mean g1, g2, g3 and MSE of the marked rows: (D, 4)."""
    before = mean_terms(analysis.mse_terms(analysis.fit()), rows[None])
    fits = (analysis.without(domains[part]).at(theta[part]) for part in analysis.batches(domains))
    return np.vstack([mean_terms(analysis.mse_terms(fit), rows[None]) - before for fit in fits])
