"""One Newton step for each area's deletion from a spatial model, and the fit where it lands.

Low-rank updates give all the deletions at one theta, but each deletion lands on a theta of its
own. Those lie close together, so the results are interpolated between a few of them. An area that
this does not serve, and every area of a small map, is masked and factorised on its own.
"""

from collections.abc import Callable

import numpy as np

from pysae.engine import exact
from pysae.engine.influence.deletion import DeletionAnalysis, Deletions, log_information
from pysae.engine.influence.interpolation import interpolated
from pysae.engine.influence.spatial_updates import SpatialUpdates
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array, inner

FEW_AREAS = 80
"""For each variance parameter. With fewer areas, masking each is quicker than interpolating."""
TOLERANCE = 1e-8
"""For the log-determinant of the information, and for MSEs as a share of their mean."""


def coefficient_shifts(analysis: DeletionAnalysis, fit: Gls, domains: Array) -> Array:
    """b - b_(d) with the variance parameters held at those of `fit`: (D, p)."""
    shifts = SpatialUpdates(fit).coefficient_shifts()[domains]
    theta = np.broadcast_to(fit.theta, (domains.size, fit.theta.shape[1]))
    return _completed(analysis, shifts, domains, theta, lambda other, _: fit.beta - other.beta)


class SpatialStep:
    def __init__(self, analysis: DeletionAnalysis, domains: Array) -> None:
        self.analysis = analysis
        self.domains = domains
        self.fit = fit = analysis.fit()
        origin = np.tile(analysis.theta, (domains.size, 1))
        scores = SpatialUpdates(fit).scores()[domains]
        scores = _completed(analysis, scores, domains, origin, lambda other, _: other.score())
        # One area barely changes the curvature, so the full fit's serves.
        slopes = exact.curvature(fit), fit.information()
        curvature, metric = (slope.repeat(domains.size, 0) for slope in slopes)
        held = np.zeros(analysis.theta.size, dtype=bool)
        self.theta = fit.problem.covariance.space.advance(origin, scores, curvature, metric, held)

    def changes(self, rows: Array) -> Array:
        """The (D, 4) changes in g1, g2, g3 and the MSE, summed over other domains' marked rows."""
        own = self.analysis.domains.sum(self.analysis.mse_terms_of(self.fit)[0] * rows).T
        return self._measures(rows)[:, 1:] - (own.sum(0) - own[self.domains])

    def deletions(self) -> Deletions:
        groups = self.analysis.domains
        measures = self._measures(np.ones(groups.codes.size))
        mean = measures[:, 4] / (groups.codes.size - groups.sizes[self.domains])
        return Deletions(self.theta, measures[:, 0], mean, np.ones(mean.size, dtype=bool))

    def _measures(self, rows: Array) -> Array:
        """(D, 5): log det of the information, and the sums that `changes` compares."""
        analysis, base, size = self.analysis, self.fit, self.theta.shape[1]

        def masked(fit: Gls, deleted: Array) -> Array:
            others = rows * (analysis.domains.codes != deleted[:, None])
            sums = inner(analysis.mse_terms_of(fit), others[:, None])
            return np.column_stack([log_information(base, fit.information(), fit.theta), sums])

        measures = np.full((self.domains.size, 5), np.nan)
        if self.domains.size > FEW_AREAS * size:
            measures = self._interpolated(rows)
        return _completed(analysis, measures, self.domains, self.theta, masked)

    def _interpolated(self, rows: Array) -> Array:
        """The full data's part needs a high degree, but is cheap. What is left is small."""
        problem, base, size = self.analysis.problem, self.fit, self.theta.shape[1]
        units = np.append(1.0, np.full(4, self.analysis.mse_terms(base).total[0] @ rows))

        def leading(fit: Gls) -> Array:
            g1 = fit.marginal.g1()[0] @ rows
            logs = log_information(base, fit.information(), fit.theta)[0]
            return np.array([[logs, g1, 0.0, 0.0, g1]]) / units

        def rest(theta: Array) -> Array:
            fit = problem.at(theta[None])
            information, sums = SpatialUpdates(fit).measures(rows)
            logs = log_information(base, information[self.domains], fit.theta)
            return np.column_stack([logs, sums[self.domains]]) / units - leading(fit)

        return units * (
            interpolated(lambda at: leading(problem.at(at[None])), self.theta, TOLERANCE, 0.5)
            + interpolated(rest, self.theta, TOLERANCE, size + 1)
        )


def _completed(
    analysis: DeletionAnalysis,
    values: Array,
    domains: Array,
    theta: Array,
    measure: Callable[[Gls, Array], Array],
) -> Array:
    """Fill the rows that are not finite, by measuring the fit without their domain at its theta."""
    missing = np.flatnonzero(~np.isfinite(values).all(1))
    for part in analysis.batches(missing):
        rows = missing[part]
        values[rows] = measure(analysis.without(domains[rows]).at(theta[rows]), domains[rows])
    return values
