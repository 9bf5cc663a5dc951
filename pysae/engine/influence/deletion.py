"""Deleting each domain in turn, by refitting the model with that domain's rows masked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysae.engine.fitting import exact
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.influence import budget
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, inner, logdet, outer, unit_scales
from pysae.engine.numerics.parallel import batches, run_tasks
from pysae.engine.uncertainty.mse import MseTerms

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
        """The number of direct estimates in each domain."""
        return self.domains.sum(self.seen.astype(float))

    def without(self, domains: Array) -> Problem:
        return replace(self.problem, observed=self.seen & (self.domains.codes != domains[:, None]))

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The (1, k, k) observed and expected information."""
        fit = self.fit()
        return exact.curvature(fit), fit.information()

    def chord_step(self, theta: Array, score: Array) -> tuple[Array, Array]:
        """Newton's step from (B, k) parameters, and whether it is too short to matter.

        One domain barely changes the curvature, so the full fit's serves.
        """
        curvature, information = (slope.repeat(len(theta), 0) for slope in self.slopes)
        held = np.zeros(theta.shape[1], dtype=bool)
        target = self.problem.covariance.space.advance(theta, score, curvature, information, held)
        return target, np.abs(inner(score, target - theta)) < 1e-18

    def hides_correlation(self, theta: Array) -> Array:
        """Whether a zero variance hides its correlation, whose values the full solver must try."""
        variances = theta[:, list(self.problem.covariance.space.correlations.values())]
        return (variances <= 0).sum(1) > 0

    def mse_terms_of(self, fit: Gls) -> Array:
        """g1, g2, g3 and the MSE: (B, 4, n)."""
        terms = self.mse_terms(fit)
        return np.stack([terms.g1, terms.g2, terms.g3, terms.total], 1)

    def deletable(self) -> Array:
        """The domains with direct estimates, without which the coefficients can still be fitted."""
        x, counts = self.problem.x * self.seen, self.counts
        x = x / np.linalg.norm(x, axis=1, keepdims=True)
        gram = x @ x.T
        # The leverages bound the least eigenvalue that is left. They add up to p, so few fail.
        leverages = self.domains.sum((np.linalg.solve(gram, x) * x).sum(0))
        least = np.linalg.eigvalsh(gram)[0] * (1 - leverages)
        for domain in np.flatnonzero(least < 1e-9):
            own = x[:, self.domains.codes == domain]
            least[domain] = np.linalg.eigvalsh(gram - own @ own.T)[0]
        return np.flatnonzero((counts > 0) & (least > 1e-10) & (counts.sum() - counts > len(x)))

    def batches(self, domains: Array) -> Iterator[slice]:
        return batches(domains.size, self.problem.batch)


@dataclass(frozen=True)
class Deletions:
    """For each deletable domain, the fit without it."""

    theta: Array
    """(D, k)."""
    log_information: Array
    mean_mse: Array
    """Over the other domains' rows."""
    converged: Array

    def fill(self, marked: Array, part: "Deletions") -> None:
        for name, values in vars(part).items():
            getattr(self, name)[marked] = values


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


def refit(
    analysis: DeletionAnalysis,
    domains: Array,
    starts: Array,
    workers: int,
    advance: Callable[[int], object],
) -> Deletions:
    """Go on from the (D, k) starts to the optimum without each domain."""
    # A spatial model's chord steps each cost as much as the final evaluation.
    evaluations = domains.size * (2 if analysis.separable else _CHORD_STEPS)
    budget.require(analysis.problem, evaluations)
    base = analysis.fit()
    tasks = ((analysis, domains[part], starts[part]) for part in analysis.batches(domains))
    parts = []
    for part in run_tasks(_refit_batch, tasks, workers):
        parts.append(part)
        advance(len(part[0]))
    theta, information, mean_mse, converged = map(np.concatenate, zip(*parts, strict=True))
    return Deletions(theta, log_information(base, information, theta), mean_mse, converged)


@np.errstate(all="ignore")
def _refit_batch(
    analysis: DeletionAnalysis, domains: Array, start: Array
) -> tuple[Array, Array, Array, Array]:
    problem, theta = analysis.without(domains), start
    for _ in range(_CHORD_STEPS):
        fit = problem.at(theta)
        theta, converged = analysis.chord_step(theta, fit.score())
        if converged.all():
            break
    converged &= ~analysis.hides_correlation(fit.theta)
    if not converged.all():
        theta, slow = fit.theta.copy(), ~converged
        found = exact.refine(problem.take(slow), start[slow], _ITERATIONS)
        theta[slow], converged[slow] = found.theta, found.converged
        fit = problem.at(theta)
    others = analysis.domains.codes != domains[:, None]
    mean = inner(analysis.mse_terms(fit).total, others) / others.sum(1)
    return fit.theta, fit.information(), mean, converged
