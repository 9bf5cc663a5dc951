"""The two-fold model under a survey's weights: pseudo-EB coefficients and effects.

This extends the estimator of You and Rao, and of Guadarrama, Molina and Rao, to two levels. With
r = y - x'b, a cluster of total weight W and effective size m = W^2 / sum(w^2) has the weighted mean
r_c, and gamma_c = subvar / (subvar + errorvar / m). A domain's mean r_d weights its clusters by
W (1 - gamma_c), and gamma_d = refvar / Var(r_d). The effects are u = gamma_d r_d and
v = gamma_c (r_c - u), and b solves sum(w x (r - u - v)) = 0.

With equal weights these are the mixed model's equations. With subvar = 0 they are the one-fold
pseudo-EB's. As there, the variances are those of the unweighted fit.
"""

from dataclasses import replace

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.census.two_fold import TwoFold, TwoFoldFit


class WeightedTwoFold:
    """A two-fold design with its units' (n,) positive weights, whose scale does not matter."""

    def __init__(self, model: TwoFold, weights: Array) -> None:
        self.clusters, self.domains = model.clusters, model.cluster_domains
        self.weights = weights / weights.mean()
        self.totals = self.clusters.sum(self.weights)
        self.effective_sizes = self.totals**2 / self.clusters.sum(self.weights**2)
        self.x_means = self.clusters.sum(model.x * self.weights) / self.totals
        x_within = model.x - self.clusters.spread(self.x_means)
        self.weighted_within = x_within * self.weights
        self.within = self.weighted_within @ x_within.T

    def refit(self, fit: TwoFoldFit, y: Array) -> TwoFoldFit:
        """The weighted coefficients and effects of (B, n) responses, at their fit's variances.

        `beta_covariance` stays the unweighted one: `covariance` has that of these coefficients.
        """
        y_means = self.clusters.sum(y * self.weights) / self.totals
        cross, found = y @ self.weighted_within.T, []
        for b, variances in enumerate(zip(fit.refvar, fit.subvar, fit.errorvar, strict=True)):
            of_clusters, shares, of_domains = self._shrinkage(*variances)
            between = self._between(of_clusters, shares, of_domains)
            gram = self.within + between @ self.x_means.T
            beta = np.linalg.solve(gram, cross[b] + between @ y_means[b])
            residuals = y_means[b] - beta @ self.x_means
            found.append(
                {
                    "beta": beta,
                    "effects": of_domains * self.domains.sum(shares * residuals),
                    "effect_variances": fit.refvar[b] * (1 - of_domains),
                    "cluster_shrinkage": of_clusters,
                    "cluster_residuals": residuals,
                }
            )
        return replace(fit, **{name: np.array([one[name] for one in found]) for name in found[0]})

    def covariance(self, refvar: float, subvar: float, errorvar: float) -> Array:
        """Var(b) of the weighted coefficients b = A y, which is A Var(y) A' under the model."""
        between = self._between(*self._shrinkage(refvar, subvar, errorvar))
        spread = self.clusters.spread(between / self.totals) * self.weights
        gram = self.within + between @ self.x_means.T
        by_unit = np.linalg.solve(gram, self.weighted_within + spread)
        by_cluster = self.clusters.sum(by_unit)
        by_domain = self.domains.sum(by_cluster)
        return (
            refvar * by_domain @ by_domain.T
            + subvar * by_cluster @ by_cluster.T
            + errorvar * by_unit @ by_unit.T
        )

    def _shrinkage(
        self, refvar: float, subvar: float, errorvar: float
    ) -> tuple[Array, Array, Array]:
        """Each cluster's gamma, its share in its domain's mean, and each domain's gamma."""
        noise = errorvar / self.effective_sizes
        variances = subvar + noise
        kept = self.totals * noise / variances
        shares = kept / self.domains.spread(self.domains.sum(kept))
        of_domains = refvar / (refvar + self.domains.sum(shares**2 * variances))
        return subvar / variances, shares, of_domains

    def _between(self, of_clusters: Array, shares: Array, of_domains: Array) -> Array:
        """The (p, C) multipliers of the clusters' mean residuals in the equations for b."""
        shrunk = self.domains.spread(of_domains * self.domains.sum(shares * self.x_means))
        return self.totals * (1 - of_clusters) * (self.x_means - shrunk)
