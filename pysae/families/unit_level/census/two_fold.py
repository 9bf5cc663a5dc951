"""The two-fold nested-error model y = x'b + u_domain + v_cluster + e, fitted by REML.

Given the ratios of the two effects' variances to the error's, everything else has a closed form in
the cluster means and the within-cluster cross-products. The likelihood is thus two-dimensional, and
its cost does not depend on the number of units.

The search is over log(1 + ratio * mean size), which is zero for a variance of zero and in which the
likelihood is nearly quadratic. Such a pair, the domains' first, is called a point.
"""

from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, apply, inner, inverse, logdet
from pysae.families.unit_level.base.nested_error import Sums

_GRID = np.array([0, 0.3, 0.7, 1.2, 2, 3, 4.5, 7, 11, 17])
_HIGHEST = 30.0
_NEWTON_STEPS = 60
_HALVINGS = 25
_LONGEST_STEP = 2.0
_DIFFERENCE = 1e-5


@dataclass(frozen=True)
class TwoFoldFit:
    """The fits of B responses."""

    beta: Array
    """(B, p)."""
    beta_covariance: Array
    refvar: Array
    """(B,) variance of the domain effects."""
    subvar: Array
    """(B,) variance of the cluster effects."""
    errorvar: Array
    loglik: Array
    """The restricted one, up to the constant of the design's basis."""
    effects: Array
    """(B, D) mean of each domain's effect, given the sample."""
    effect_variances: Array
    """(B, D) variance of each domain's effect, given the sample and the fitted parameters."""
    cluster_shrinkage: Array
    """(B, C) subvar / (subvar + errorvar / size)."""
    cluster_residuals: Array
    """(B, C) each cluster's mean of y - x'b."""


class TwoFold:
    """A sample's design. No cluster or domain may be empty.

    If every cluster is a single unit, or every domain a single cluster, the clusters' variance
    cannot be told from another and is held at zero.

    Args:
        x: (p, n) orthonormal columns.
        clusters: The cluster of each unit.
        cluster_domains: The domain of each cluster.
    """

    def __init__(self, x: Array, clusters: Groups, cluster_domains: Groups) -> None:
        self.x = x
        self.clusters = clusters
        self.cluster_domains = cluster_domains
        self.counts = clusters.sizes.astype(float)
        self.x_means = clusters.sum(x) / self.counts
        self.x_within = x - clusters.spread(self.x_means)
        self.within = self.x_within @ self.x_within.T
        units = x.shape[1]
        self.freedom = units - len(x)
        self.mean_sizes = units / np.array([cluster_domains.count, clusters.count])
        is_identified = cluster_domains.count < clusters.count < units
        self._highest = np.array([_HIGHEST, _HIGHEST if is_identified else 0.0])

    def fit(self, y: Array) -> TwoFoldFit:
        """Fit each row of the (B, n) responses."""
        sums = Sums.of(y, self.x, self.x_within, self.clusters)
        # A small sample may have a maximum on each edge as well as inside.
        ends = np.array([self._descend(sums, start) for start in self._starts(sums)])
        best = np.argmin([_Profile(self, sums, end).deviance() for end in ends], axis=0)
        profile = _Profile(self, sums, ends[best, np.arange(len(y))])
        errorvar = profile.squares / self.freedom
        refvar = profile.domain_ratio[:, 0] * errorvar
        constant = self.freedom * (1 + np.log(2 * np.pi / self.freedom))
        return TwoFoldFit(
            beta=sums.least_squares + profile.beta,
            beta_covariance=errorvar[:, None, None] * profile.q,
            refvar=refvar,
            subvar=profile.cluster_ratio[:, 0] * errorvar,
            errorvar=errorvar,
            loglik=-0.5 * (profile.deviance() + constant),
            effects=profile.domain_ratio * profile.domain_weights * profile.domain_residuals,
            effect_variances=refvar[:, None] / profile.domain_inflation,
            cluster_shrinkage=profile.cluster_ratio * profile.weights,
            cluster_residuals=sums.means - profile.beta @ self.x_means,
        )

    def _starts(self, sums: Sums) -> list[Array]:
        """Each response's best (B, 2) point of the grid: inside it, and on each edge."""
        grid = np.array([(a, b) for a in _GRID for b in _GRID if b <= self._highest[1]])
        deviances = np.array([_Profile(self, sums, point[None]).deviance() for point in grid])
        regions = [(grid > 0).all(1), grid[:, 0] == 0, grid[:, 1] == 0]
        return [grid[part][deviances[part].argmin(0)] for part in regions if part.any()]

    def _descend(self, sums: Sums, start: Array) -> Array:
        """Newton's method within the bounds, until each response's point has settled."""
        points, moving = start.copy(), np.arange(len(start))
        for _ in range(_NEWTON_STEPS):
            new = self._improved(sums.take(moving), points[moving])
            has_moved = np.abs(new - points[moving]).max(1) > 1e-8
            points[moving] = new
            moving = moving[has_moved]
            if not moving.size:
                break
        return points

    def _improved(self, sums: Sums, points: Array) -> Array:
        """The points after one step, which is halved until the deviance does not rise."""
        profile = _Profile(self, sums, points)
        step = self._newton_step(sums, points, profile.slope())
        deviance = profile.deviance()
        allowed = deviance + 1e-13 * (np.abs(deviance) + self.freedom)
        new, waiting = points.copy(), np.arange(len(points))
        for halvings in range(_HALVINGS):
            trial = np.clip(points[waiting] + step[waiting] / 2**halvings, 0, self._highest)
            is_good = _Profile(self, sums.take(waiting), trial).deviance() <= allowed[waiting]
            new[waiting[is_good]] = trial[is_good]
            waiting = waiting[~is_good]
            if not waiting.size:
                break
        return new

    def _newton_step(self, sums: Sums, points: Array, slope: Array) -> Array:
        """A step downhill that leaves alone a coordinate which presses against its bound."""
        nearby = [_Profile(self, sums, points + _DIFFERENCE * unit).slope() for unit in np.eye(2)]
        bend = np.nan_to_num((np.stack(nearby, 1) - slope[:, None]) / _DIFFERENCE)
        is_free = ((points > 0) | (slope < 0)) & ((points < self._highest) | (slope > 0))
        is_free &= self._highest > 0
        bend = np.where(is_free[:, None] & is_free[:, :, None], (bend + bend.swapaxes(1, 2)) / 2, 0)
        values, vectors = np.linalg.eigh(bend)
        along = apply(vectors.swapaxes(1, 2), np.where(is_free, slope, 0))
        step = -apply(vectors, along / np.maximum(np.abs(values), 1e-6)) * is_free
        return step / np.maximum(np.abs(step).max(1, keepdims=True) / _LONGEST_STEP, 1)


def variance_errors(variances: Array, sizes: Array, domains: Groups) -> tuple[Array, Array]:
    """The standard errors and degrees of freedom of (3,) refvar, subvar and errorvar.

    The clusters have (C,) sizes and lie in `domains`. Within a domain their means have the
    covariance V = refvar J + diag(subvar + errorvar / size), whose inverse is diag(w) - c w w'.
    The information is tr(V^-1 V_k V^-1 V_l) / 2, and errorvar also has the units within clusters.
    """
    refvar, subvar, errorvar = variances
    w = 1 / (subvar + errorvar / sizes)
    kept = 1 / (1 + refvar * domains.sum(w))
    c, slopes = refvar * kept, np.stack([np.ones(sizes.size), 1 / sizes])
    squares = domains.sum(w**2 * slopes)
    products, within = np.empty((3, 3)), (sizes - 1).sum()
    products[0, 0] = ((kept * domains.sum(w)) ** 2).sum()
    products[0, 1:] = products[1:, 0] = squares @ kept**2
    own = w**2 * (1 - 2 * domains.spread(c) * w)
    products[1:, 1:] = (own * slopes) @ slopes.T + (c**2 * squares) @ squares.T
    products[2, 2] += within / errorvar**2
    traces = np.append(kept @ domains.sum(w), slopes @ w - squares @ c)
    traces[2] += within / errorvar
    return np.sqrt(2 * np.linalg.pinv(products).diagonal()), traces**2 / products.diagonal()


class _Profile:
    """Generalised least squares at (B, 2) points, or at one point for all responses.

    Its sums of squares have three parts: units about their cluster's mean, clusters about their
    domain's weighted mean, and domains about zero.
    """

    def __init__(self, model: TwoFold, sums: Sums, points: Array) -> None:
        self.model, self.points = model, points
        domains = model.cluster_domains
        self.domain_ratio, self.cluster_ratio = np.hsplit(np.expm1(points) / model.mean_sizes, 2)
        self.inflation = 1 + self.cluster_ratio * model.counts
        self.weights = model.counts / self.inflation
        totals = domains.sum(self.weights)
        self.domain_inflation = 1 + self.domain_ratio * totals
        self.domain_weights = totals / self.domain_inflation

        self.x_domains = domains.sum(self.weights[:, None] * model.x_means) / totals[:, None]
        self.x_clusters = model.x_means - domains.spread(self.x_domains)
        y_domains = domains.sum(self.weights * sums.means) / totals
        y_clusters = sums.means - domains.spread(y_domains)
        of_clusters = self.weights[:, None] * self.x_clusters
        of_domains = self.domain_weights[:, None] * self.x_domains
        self.gram = (
            model.within
            + of_clusters @ self.x_clusters.swapaxes(1, 2)
            + of_domains @ self.x_domains.swapaxes(1, 2)
        )
        self.q = inverse(self.gram)
        cross = sums.cross + apply(of_clusters, y_clusters) + apply(of_domains, y_domains)
        self.beta = apply(self.q, cross)

        self.domain_residuals = y_domains - (self.beta[:, None] @ self.x_domains)[:, 0]
        self.deviations = y_clusters - (self.beta[:, None] @ self.x_clusters)[:, 0]
        within = sums.squares - inner(self.beta, 2 * sums.cross - self.beta @ model.within)
        self.squares = (
            within
            + inner(self.weights, self.deviations**2)
            + inner(self.domain_weights, self.domain_residuals**2)
        )

    def deviance(self) -> Array:
        value = self.model.freedom * np.log(self.squares) + logdet(self.gram)
        value = value + np.log(self.inflation).sum(1) + np.log(self.domain_inflation).sum(1)
        return np.where(np.isnan(value), np.inf, value)

    def slope(self) -> Array:
        """The deviance's (B, 2) derivatives in the point."""
        spread, w, a = self.model.cluster_domains.spread, self.weights, self.domain_weights
        kept = 1 / self.domain_inflation
        of_domains = a.sum(1) - self._explained(a, self.domain_residuals, self.x_domains)
        residuals = self.deviations + spread(kept * self.domain_residuals)
        x = self.x_clusters + spread(kept[:, None] * self.x_domains)
        trace = (w - self.domain_ratio * w**2 * spread(kept)).sum(1)
        of_clusters = trace - self._explained(w, residuals, x)
        return np.stack([of_domains, of_clusters], 1) * np.exp(self.points) / self.model.mean_sizes

    def _explained(self, weights: Array, residuals: Array, x: Array) -> Array:
        """How fast the deviance's two terms fall as one level's variance ratio grows.

        They are the residual sum of squares and the design's log-determinant.
        """
        leverages = ((self.q @ x) * x).sum(1)
        scaled = self.model.freedom * residuals**2 / self.squares[:, None]
        return inner(weights**2, scaled + leverages)
