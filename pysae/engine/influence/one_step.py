"""First-order deletion for block-diagonal models, in time linear in the domains.

Deleting a domain removes its share S_d of the score and F_d of the information, so the parameters
move by about -H^-1 S_d, where H is the observed information that is left. The MSE terms follow
from their slopes in the parameters, from the exact change in Var(b), and from that in Var(theta).
"""

import numpy as np

from pysae.engine import exact, mse
from pysae.engine.influence.deletion import DeletionAnalysis, Deletions, log_information
from pysae.engine.influence.probing import probes
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array, inverse, inverse_root, unit_scales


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
        curvature = exact.curvature(fit) * self._kept_share()[:, None, None]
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
        products = np.zeros((len(rows), *rows.shape))
        for probe in probes(analysis.domains):
            pushed = marginal.derivatives(marginal.solve(probe))[0]
            pulled = marginal.solve(marginal.derivatives(probe)[0])
            rows -= (pushed * probe).sum(1)
            products += np.einsum("kmn,lmn->kln", pushed, pulled)
        scores, shares = (
            analysis.domains.sum(rows).T,
            np.moveaxis(analysis.domains.sum(products), -1, 0),
        )
        return scores[self.domains] / 2, shares[self.domains] / 2

    def _kept_share(self) -> Array:
        """How much of the information is left, averaged over its directions: (D,)."""
        root = inverse_root(self.fit.information())[0]
        kept = np.einsum("ki,dkl,li->d", root, self.information, root) / max(1, root.any(0).sum())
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
            terms = analysis.mse_terms(at)
            by_domain = analysis.domains.sum(
                np.vstack([terms.g1, terms.g2, terms.g3, terms.total]) * rows
            ).T
            return by_domain.sum(0) - by_domain[self.domains]

        before = sums(fit)
        change = np.zeros_like(before)
        for beside, moves in self._nearby():
            change += (sums(beside) - before) * moves[:, None]
        design = mse.unexplained_design(fit)[0] * rows
        own = analysis.products(design, design)
        widened = (
            inverse(fit.gram - analysis.products(fit.problem.x, fit.forms.vx[0])[self.domains])
            - fit.q
        )
        g2 = np.einsum("dij,dij->d", widened, own.sum(0) - own[self.domains])
        g3 = before[:, 2] * (1 / self._kept_share() - 1)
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
