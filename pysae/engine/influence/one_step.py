"""Deletion by one Newton step from the full fit.

Deleting a domain removes its share S_d of the score and F_d of the information, so the parameters
move by about -H^-1 S_d, where H is the observed information that is left. The MSE terms follow
from their slopes in the parameters, from the exact change in Var(b), and from that in Var(theta).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pysae.engine.fitting.likelihood import Gls
from pysae.engine.influence import budget, updating
from pysae.engine.influence.blocks import trace_shares
from pysae.engine.influence.deletion import DeletionAnalysis, Deletions, log_information
from pysae.engine.influence.domain_updates import DomainUpdates
from pysae.engine.numerics.linalg import Array, inverse_root, unit_scales
from pysae.engine.numerics.parallel import batch_size, batches


class OneStep:
    """One-step deletions from a block-diagonal model, in time linear in the rows."""

    def __init__(self, analysis: DeletionAnalysis, domains: Array) -> None:
        self.analysis = analysis
        self.domains = domains
        size = analysis.theta.size
        budget.require(analysis.problem, size)
        budget.require_room(analysis.domains.count, size)
        self.fit = fit = analysis.fit()
        scores, shares = self._shares(fit)
        scores, self.information = fit.score() - scores, fit.information() - shares
        self.theta = np.tile(analysis.theta, (domains.size, 1))
        held = np.zeros(size, dtype=bool)
        for part in batches(domains.size, batch_size(size**2)):
            # The observed information loses the domain's expected share, in proportion.
            curvature = analysis.slopes[0] * self._kept_share[part, None, None]
            metric = np.broadcast_to(analysis.slopes[1], curvature.shape)
            self.theta[part] = analysis.problem.covariance.space.advance(
                self.theta[part], scores[part], curvature, metric, held
            )

    def _shares(self, fit: Gls) -> tuple[Array, Array]:
        """Each domain's part of the (D, k) score and of the (D, k, k) information."""
        analysis, marginal = self.analysis, fit.marginal
        rows = marginal.derivatives(fit.py[:, None])[0, :, 0] * fit.py
        if fit.problem.method == "REML":
            for column, solved in zip(fit.forms.vx[0], fit.q[0] @ fit.forms.vx[0], strict=True):
                rows += marginal.derivatives(column[None, None])[0, :, 0] * solved
        traces, products = trace_shares(marginal, analysis.domains)
        scores = analysis.domains.sum(rows).T - traces
        return scores[self.domains] / 2, products[self.domains] / 2

    @cached_property
    def _kept_share(self) -> Array:
        """The share of information that each deletion leaves, averaged over directions: (D,)."""
        root = inverse_root(self.fit.information())[0]
        kept = np.tensordot(self.information, root @ root.T) / max(1, root.any(0).sum())
        return np.maximum(kept, 0.05)

    def _nearby(self) -> Iterator[tuple[Gls, Array]]:
        """For each parameter, the fit a small step along it, and each deletion's move in steps."""
        theta, space = self.analysis.theta, self.analysis.problem.covariance.space
        steps = 1e-5 * unit_scales(self.fit.information())[0]
        for i in space.correlations:
            if steps[i]:
                steps[i] = np.copysign(1e-5 * (1 - abs(theta[i])), -theta[i])
        moves = self.theta - theta
        for i, step in enumerate(np.diag(steps)):
            if step[i]:
                yield self.analysis.problem.at(theta[None] + step), moves[:, i] / step[i]

    def changes(self, rows: Array) -> Array:
        """The (D, 4) changes in g1, g2, g3 and the MSE, summed over other domains' marked rows."""
        analysis, fit = self.analysis, self.fit

        def sums(at: Gls) -> Array:
            by_domain = analysis.domains.sum(analysis.mse_terms_of(at)[0] * rows).T
            return by_domain.sum(0) - by_domain[self.domains]

        before = sums(fit)
        change = np.zeros_like(before)
        for beside, moves in self._nearby():
            change += (sums(beside) - before) * moves[:, None]
        g2 = DomainUpdates(fit, analysis.domains).g2(rows)[self.domains] - before[:, 1]
        g3 = before[:, 2] * (1 / self._kept_share - 1)
        return change + np.column_stack([0 * g2, g2, g3, g2 + 2 * g3])

    def deletions(self) -> Deletions:
        analysis, fit = self.analysis, self.fit
        base = log_information(fit, fit.information(), fit.theta)
        logs = log_information(fit, self.information, fit.theta)
        for beside, moves in self._nearby():
            logs = logs + (log_information(fit, beside.information(), beside.theta) - base) * moves
        by_domain = analysis.domains.sum(analysis.mse_terms(fit).total[0])
        rows = analysis.domains.codes.size
        total = by_domain.sum() - by_domain[self.domains] + self.changes(np.ones(rows))[:, 3]
        mean = total / (rows - analysis.domains.sizes[self.domains])
        return Deletions(self.theta, logs, mean, np.ones(mean.size, dtype=bool))


class SpatialStep:
    """One-step deletions from a spatial model, whose areas have no share of the score of their own.

    The fit is evaluated where the step lands.
    """

    def __init__(self, analysis: DeletionAnalysis, domains: Array) -> None:
        self.analysis = analysis
        self.domains = domains
        origin = np.tile(analysis.theta, (domains.size, 1))
        scores = updating.scores(analysis, analysis.fit(), domains)
        self.theta = analysis.chord_step(origin, scores)[0]

    def changes(self, rows: Array) -> Array:
        return updating.changes(
            self.analysis, self.domains, self.theta, rows, updating.STEP_TOLERANCE
        )

    def deletions(self) -> Deletions:
        return updating.deletions(self.analysis, self.domains, self.theta, updating.STEP_TOLERANCE)
