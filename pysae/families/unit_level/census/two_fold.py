"""The two-fold nested-error model y = x'b + u_domain + v_cluster + e, fitted by REML.

Given the ratios of the two effects' variances to the error's, everything else has a closed form in
the cluster means and the within-cluster cross-products. The likelihood is thus two-dimensional, and
its cost does not depend on the number of units. Clusters of one size have one weight, so their
covariates are summed beforehand.

The search is over log(1 + ratio * mean size), which is zero for a variance of zero and in which the
likelihood is nearly quadratic. Such a pair, the domains' first, is called a point.
"""

from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, apply, inner, inverse, logdet
from pysae.engine.numerics.parallel import batch_size, batches
from pysae.engine.numerics.quadrature import nodes_for
from pysae.engine.uncertainty.integrated import variance_log_density
from pysae.families.unit_level.base.nested_error import Sums

_GRID = np.array([0, 0.3, 0.7, 1.2, 2, 3, 4.5, 7, 11, 17])
_HIGHEST = 30.0
_NEWTON_STEPS = 60
_HALVINGS = 25
_LONGEST_STEP = 2.0
_DIFFERENCE = 1e-5
_SETTLED = 1e-8
_NEARLY_SETTLED = 1e-3
"""After a Newton step this short, the likelihood's error is of the order of its fourth power."""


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
        self.is_identified = cluster_domains.count < clusters.count < units
        self._highest = np.array([_HIGHEST, _HIGHEST if self.is_identified else 0.0])

        self.x_centres = cluster_domains.sum(self.x_means) / cluster_domains.sizes
        self.x_centred = self.x_means - cluster_domains.spread(self.x_centres)
        sizes, self._one_of_each_size = np.unique(self.counts, return_index=True)
        by_size = [self.counts == size for size in sizes]
        self._sums = np.array([cluster_domains.sum(self.x_centred * own) for own in by_size])
        self._products = np.array(
            [self.x_centred[:, own] @ self.x_centred[:, own].T for own in by_size]
        )

    def centred_sums(self, weights: Array) -> tuple[Array, Array]:
        """The (B, p, D) weighted sums of `x_centred`, and the (B, p, p) one of its products.

        The (B, C) weights must depend on a cluster's size alone.
        """
        by_size = weights[:, self._one_of_each_size]
        return np.tensordot(by_size, self._sums, 1), np.tensordot(by_size, self._products, 1)

    def fit(self, y: Array) -> TwoFoldFit:
        """Fit each row of the (B, n) responses."""
        sums = Sums.of(y, self.x, self.x_within, self.clusters)
        # A small sample may have a maximum on each edge as well as inside.
        ends = np.array([self._descend(sums, start) for start in self._starts(sums)])
        best = np.argmin([_Profile(self, sums, end).deviance() for end in ends], axis=0)
        profile = _Profile(self, sums, ends[best, np.arange(len(y))])
        errorvar = profile.squares / self.freedom
        refvar = profile.domain_ratio[:, 0] * errorvar
        return TwoFoldFit(
            beta=sums.least_squares + profile.beta,
            beta_covariance=errorvar[:, None, None] * profile.q,
            refvar=refvar,
            subvar=profile.cluster_ratio[:, 0] * errorvar,
            errorvar=errorvar,
            loglik=profile.loglik(),
            effects=profile.domain_ratio * profile.domain_weights * profile.domain_residuals,
            effect_variances=refvar[:, None] / profile.domain_inflation,
            cluster_shrinkage=profile.cluster_ratio * profile.weights,
            cluster_residuals=sums.means - profile.beta @ self.x_means,
        )

    def nearest_maximum(self, y: Array) -> Array:
        """The (B,) restricted log-likelihoods at the maximum nearest to the moment estimates.

        This is quicker than `fit`, which also searches the edges, and serves to compare scales.
        """
        sums = Sums.of(y, self.x, self.x_within, self.clusters)
        points = self._descend(sums, self._moment_estimates(sums), _NEARLY_SETTLED)
        return _Profile(self, sums, points).loglik()

    def posterior(self, y: Array) -> tuple[Array, Array]:
        """(3, K) values of refvar, subvar and errorvar for one (n,) response, and their weights.

        As in `NestedError.posterior`, the weights are the restricted likelihood times the prior of
        the integrated MSE, and errorvar is what is expected given the two ratios.
        """
        sums, best = Sums.of(y[None], self.x, self.x_within, self.clusters), self.fit(y[None])
        fitted = np.concatenate([best.refvar, best.subvar, best.errorvar])
        ratios = fitted / fitted[2]
        errors = variance_errors(ratios, self.counts, self.cluster_domains)[0][:2]
        total, start = ratios.sum(), ratios[:2] + errors / 2

        def profiles(logs: Array) -> list[_Profile]:
            points = np.log1p(total * np.exp(logs) * self.mean_sizes)
            parts = batches(len(points), batch_size(self.x_centres.size + self.counts.size))
            return [_Profile(self, sums, points[part]) for part in parts]

        def log_density(logs: Array) -> Array:
            loglik = np.concatenate([one.loglik() for one in profiles(logs)])
            return variance_log_density(logs[:, 0]) + variance_log_density(logs[:, 1]) + loglik

        spread = np.diag(1 / ((start / errors) ** 2 + 0.5))
        nodes = nodes_for(log_density, np.log(start / total), spread, 512)
        squares = np.concatenate([one.squares for one in profiles(nodes.points)])
        errorvar = squares / max(self.freedom - 2, 1)
        return np.vstack([total * np.exp(nodes.points.T) * errorvar, errorvar]), nodes.weights

    def _moment_estimates(self, sums: Sums) -> Array:
        """(B, 2) points from the mean squares of the least-squares residuals at each level."""
        domains, counts = self.cluster_domains, self.counts
        totals = domains.sum(counts)
        means = domains.sum(counts * sums.means) / totals
        deviations = sums.means - domains.spread(means)
        of_domains = means**2 @ totals / max(domains.count - 1, 1)
        of_clusters = deviations**2 @ counts / max(counts.size - domains.count, 1)
        of_units = sums.squares / max(counts.sum() - counts.size, 1)
        if not self.is_identified:
            of_clusters = of_units = np.maximum(of_clusters, of_units)
        excess = np.stack([of_domains - of_clusters, of_clusters - of_units], 1).clip(0)
        return np.minimum(np.nan_to_num(np.log1p(excess / of_units[:, None])), self._highest)

    def _starts(self, sums: Sums) -> list[Array]:
        """Each response's best (B, 2) point of the grid: inside it, and on each edge."""
        grid = np.array([(a, b) for a in _GRID for b in _GRID if b <= self._highest[1]])
        deviances = np.array([_Profile(self, sums, point[None]).deviance() for point in grid])
        regions = [(grid > 0).all(1), grid[:, 0] == 0, grid[:, 1] == 0]
        return [grid[part][deviances[part].argmin(0)] for part in regions if part.any()]

    def _descend(self, sums: Sums, start: Array, settled: float = _SETTLED) -> Array:
        """Newton's method within the bounds, until each response's point has settled."""
        points, moving = start.copy(), np.arange(len(start))
        for _ in range(_NEWTON_STEPS):
            new = self._improved(sums.take(moving), points[moving])
            has_moved = np.abs(new - points[moving]).max(1) > settled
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

        x_sums, x_products = model.centred_sums(self.weights)
        self.x_shifts = x_sums / totals[:, None]
        self.x_domains = model.x_centres + self.x_shifts
        y_domains = domains.sum(self.weights * sums.means) / totals
        y_clusters = sums.means - domains.spread(y_domains)
        of_clusters = x_products - x_sums @ self.x_shifts.swapaxes(1, 2)
        of_domains = self.domain_weights[:, None] * self.x_domains
        self.gram = model.within + of_clusters + of_domains @ self.x_domains.swapaxes(1, 2)
        self.q = inverse(self.gram)
        cross = sums.cross + (self.weights * y_clusters) @ model.x_centred.T
        self.beta = apply(self.q, cross + apply(of_domains, y_domains))

        shifts = (self.beta[:, None] @ self.x_shifts)[:, 0]
        self.domain_residuals = y_domains - self.beta @ model.x_centres - shifts
        self.deviations = y_clusters - self.beta @ model.x_centred + domains.spread(shifts)
        within = sums.squares - inner(self.beta, 2 * sums.cross - self.beta @ model.within)
        self.squares = (
            within
            + inner(self.weights, self.deviations**2)
            + inner(self.domain_weights, self.domain_residuals**2)
        )

    def loglik(self) -> Array:
        freedom = self.model.freedom
        return -0.5 * (self.deviance() + freedom * (1 + np.log(2 * np.pi / freedom)))

    def deviance(self) -> Array:
        value = self.model.freedom * np.log(self.squares) + logdet(self.gram)
        value = value + np.log(self.inflation).sum(1) + np.log(self.domain_inflation).sum(1)
        return np.where(np.isnan(value), np.inf, value)

    def slope(self) -> Array:
        """The deviance's (B, 2) derivatives in the point."""
        model, domains = self.model, self.model.cluster_domains
        a, squared, kept = self.domain_weights, self.weights**2, 1 / self.domain_inflation
        products = (a[:, None] ** 2 * self.x_domains) @ self.x_domains.swapaxes(1, 2)
        of_domains = a.sum(1) - self._explained(a**2, self.domain_residuals, products)

        # Less its share of the domain's mean, a cluster's covariates are x_centred + offsets.
        residuals = self.deviations + domains.spread(kept * self.domain_residuals)
        offsets = kept[:, None] * self.x_domains - self.x_shifts
        totals, (x_sums, products) = domains.sum(squared), model.centred_sums(squared)
        products = products + (2 * x_sums + totals[:, None] * offsets) @ offsets.swapaxes(1, 2)
        trace = self.weights.sum(1) - (self.domain_ratio * totals * kept).sum(1)
        of_clusters = trace - self._explained(squared, residuals, products)
        return np.stack([of_domains, of_clusters], 1) * np.exp(self.points) / model.mean_sizes

    def _explained(self, weights: Array, residuals: Array, products: Array) -> Array:
        """How fast the deviance's two terms fall as one level's variance ratio grows.

        They are the residual sum of squares and the design's log-determinant. `products` is the
        (B, p, p) sum of the level's covariates' outer products, under the same `weights`.
        """
        squares = self.model.freedom * inner(weights, residuals**2) / self.squares
        return squares + (self.q * products).sum((1, 2))
