"""First-order deletion for block-diagonal models, in time linear in the domains.

Deleting a domain removes its share S_d of the score and F_d of the information, so the parameters
move by about -H^-1 S_d, where H is the observed information that is left. The MSE terms follow
from their slopes in the parameters, from the exact change in Var(b), and from that in Var(theta).
"""

from functools import cached_property

import numpy as np

from pysae.engine import exact, mse
from pysae.engine.influence.deletion import DeletionAnalysis, Deletions, log_information
from pysae.engine.influence.shares import trace_shares
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array, inverse, inverse_root, transpose, unit_scales


def coefficient_shifts(analysis: DeletionAnalysis, fit: Gls, domains: Array) -> Array:
    """b - b_(d) with the variance parameters held at those of `fit`: (D, p)."""
    solved = _solved_without(analysis, fit, domains, fit.problem.x)
    return analysis.domains.sum(solved * fit.py).T[domains]


def _solved_without(analysis: DeletionAnalysis, fit: Gls, domains: Array, vectors: Array) -> Array:
    """Q_(d) times each row's vector of (p, n), for Q without the row's domain if it is listed.

    A domain with fewer rows than coefficients needs only a system of its own size.
    """
    x, vx, q = fit.problem.x.T, fit.forms.vx[0].T, fit.q[0]
    pull, solved = vx @ q, vectors.T @ q
    for rows in analysis.domains.by_size():
        rows = rows[np.isin(analysis.domains.codes[rows[:, 0]], domains)]
        if rows.shape[1] < len(q):
            own = transpose(x[rows])
            widening = inverse(np.eye(rows.shape[1]) - pull[rows] @ own)
            solved[rows] += solved[rows] @ own @ widening @ pull[rows]
        else:
            solved[rows] = vectors.T[rows] @ inverse(fit.gram - transpose(x[rows]) @ vx[rows])
    return solved.T


class OneStep:
    def __init__(self, analysis: DeletionAnalysis, domains: Array) -> None:
        self.analysis = analysis
        self.domains = domains
        self.fit = fit = analysis.fit()
        scores, shares = self._shares(fit)
        self.information = fit.information() - shares
        held = np.zeros(analysis.theta.size, dtype=bool)
        metric = np.broadcast_to(fit.information(), shares.shape)
        # The observed information loses the domain's expected share, in proportion.
        curvature = exact.curvature(fit) * self._kept_share[:, None, None]
        origin = np.tile(analysis.theta, (domains.size, 1))
        self.theta = analysis.problem.covariance.space.advance(
            origin, fit.score() - scores, curvature, metric, held
        )

    def _shares(self, fit: Gls) -> tuple[Array, Array]:
        """Each domain's part of the (D, k) score and of the (D, k, k) information."""
        analysis, marginal = self.analysis, fit.marginal
        rows = marginal.derivatives(fit.py[:, None])[0, :, 0] * fit.py
        if fit.problem.method == "REML":
            rows += (marginal.derivatives(fit.forms.vx)[0] * (fit.q @ fit.forms.vx)).sum(1)
        traces, products = trace_shares(marginal, analysis.domains)
        scores = analysis.domains.sum(rows).T - traces
        return scores[self.domains] / 2, products[self.domains] / 2

    @cached_property
    def _kept_share(self) -> Array:
        """How much of the information is left, averaged over its directions: (D,)."""
        root = inverse_root(self.fit.information())[0]
        kept = np.tensordot(self.information, root @ root.T) / max(1, root.any(0).sum())
        return np.maximum(kept, 0.05)

    def _nearby(self) -> list[tuple[Gls, Array]]:
        """For each parameter, the fit a little along it and each deletion's move in those steps."""
        theta, space = self.analysis.theta, self.analysis.problem.covariance.space
        steps = 1e-5 * unit_scales(self.fit.information())[0]
        for i in space.correlations:
            if steps[i]:
                steps[i] = np.copysign(1e-5 * (1 - abs(theta[i])), -theta[i])
        moves = self.theta - theta
        return [
            (self.analysis.problem.at(theta[None] + step), moves[:, i] / step[i])
            for i, step in enumerate(np.diag(steps))
            if step[i]
        ]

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
        g2 = self._g2_change(rows)
        g3 = before[:, 2] * (1 / self._kept_share - 1)
        return change + np.column_stack([0 * g2, g2, g3, g2 + 2 * g3])

    def _g2_change(self, rows: Array) -> Array:
        """(D,): what other domains' marked rows gain by Q_(d) - Q = Q X_d' V_d^-1 X_d Q_(d)."""
        analysis, fit, q = self.analysis, self.fit, self.fit.q[0]
        design = mse.unexplained_design(fit)[0] * rows
        solved_x, solved_design = (
            _solved_without(analysis, fit, self.domains, vectors)
            for vectors in (fit.problem.x, design)
        )
        everywhere = (design @ design.T @ q @ fit.forms.vx[0] * solved_x).sum(0)
        own = ((solved_design - q @ design) * design).sum(0)
        return analysis.domains.sum(everywhere - own)[self.domains]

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
