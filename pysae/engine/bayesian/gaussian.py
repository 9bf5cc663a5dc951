"""The exact posterior of eta when each observed row's likelihood is a normal site.

A site is exp(h x - w x^2 / 2), where x is the row's eta less its origin. Area d has x = m + e.
Its own part e, the independent effect and the departure in time, has a (T, T) covariance K. The
shared part is m = offset + Z c + a u[d], with a = sigma sqrt(phi). Three eliminations follow:

1. e, area by area. With M = (I + W K)^-1 it leaves the site exp(r'm - m'P m / 2) on m, where
   P = M W and r = M h. Given m, x has mean M'm + K r and covariance K M.
2. u, by the sparse factorisation of Q + a^2 diag(1'P 1).
3. c, the q coefficients and innovations of the trend, by a dense one.
"""

from functools import cached_property

import numpy as np

from pysae.engine.bayesian.effects import Field
from pysae.engine.bayesian.model import LatentLayout
from pysae.engine.numerics.linalg import Array, diagonal, inverse, logdet, outer, transpose


class Gaussian:
    """The posterior at B points (B, k), given the sites' (B, m) precisions w and shifts h."""

    def __init__(
        self, layout: LatentLayout, probits: Array, precision: Array, shift: Array
    ) -> None:
        self.layout = layout
        self.values = layout.hyperparameters(probits)
        self.spatial_sd = self.values["sigma"] * np.sqrt(self.values["phi"])
        self._eliminate_own(*(layout.table(x, layout.observed_cells) for x in (precision, shift)))
        self._eliminate_shared()

    def _eliminate_own(self, precision: Array, shift: Array) -> None:
        sigma, phi, kappa = (self.values[x][:, None, None, None] for x in ("sigma", "phi", "kappa"))
        walk = self.layout.departure
        self.own = sigma**2 * (1 - phi) + kappa**2 * (walk @ walk.T)
        # Each row is divided by its diagonal, or a precise site would swamp the others.
        scale = 1 + precision * diagonal(self.own)
        scaled = (np.eye(len(walk)) + precision[..., None] * self.own) / scale[..., None]
        self.damping = inverse(scaled) / scale[..., None, :]
        self.site_precision = self.damping * precision[..., None, :]
        self.site_shift = _times(self.damping, shift)
        self.own_mean = _times(self.own, self.site_shift)
        logdets = np.log(scale).sum(-1) + (logdet(scaled) if len(walk) > 1 else 0)
        self.own_evidence = ((shift * self.own_mean).sum(-1) - logdets) / 2

    def _eliminate_shared(self) -> None:
        layout, samples = self.layout, len(self.spatial_sd)
        flat = (layout.offset.size, layout.design.shape[-1])
        pull = self.site_shift - _times(self.site_precision, layout.offset)
        weighted = _product(self.site_precision, layout.design)
        information = layout.design.reshape(flat).T @ weighted.reshape(samples, *flat)
        score = pull.reshape(samples, -1) @ layout.design.reshape(flat)
        twice = ((pull + self.site_shift) * layout.offset).sum((1, 2))
        self.field, self.design, self._base = None, layout.design[None], layout.offset[None]
        if layout.map:
            a = self.spatial_sd[:, None, None]
            self.field = Field(layout.map, a[:, 0] ** 2 * self.site_precision.sum((2, 3)))
            cross = a * np.concatenate([transpose(weighted.sum(2)), pull.sum(2)[:, None]], 1)
            solved = self.field.times(cross)
            products = cross @ transpose(solved)
            information, score = information - products[:, :-1, :-1], score - products[:, :-1, -1]
            twice += products[:, -1, -1] - self.field.logdet + layout.prior_logdet
            self.design = layout.design - transpose(a * solved[:, :-1])[:, :, None]
            self._base = layout.offset + transpose(a * solved[:, -1:])
        prior = np.empty_like(score)
        prior[:, : layout.coefficients] = layout.priors.coefficient_variance
        prior[:, layout.coefficients :] = self.values["tau"][:, None] ** 2
        self.root, log_ratio = _posterior_root(information, prior)
        """(B, q, q): times its transpose, the covariance of c."""
        whitened = _times(transpose(self.root), score)
        self.coefficients = _times(self.root, whitened)
        twice += (whitened**2).sum(-1) - log_ratio
        self.log_evidence = twice / 2 + self.own_evidence.sum(-1)
        """The log of the prior expectation of the product of the sites."""

    @cached_property
    def shared_mean(self) -> Array:
        return self._base + _times(self.design, self.coefficients[:, None])

    @cached_property
    def _shared_loadings(self) -> Array:
        samples, (areas, periods) = len(self.design), self.layout.shape
        loadings = self.design.reshape(samples, areas * periods, -1) @ self.root
        return loadings.reshape(len(self.root), areas, periods, -1)

    @cached_property
    def _spatial_variance(self) -> Array:
        if self.field is None:
            return np.zeros(self.own_evidence.shape)
        return self.spatial_sd[:, None] ** 2 * np.maximum(self.field.variances(), 0)

    def shared_covariance(self) -> Array:
        """(B, D, T, T): of each area's m."""
        loadings = self._shared_loadings
        return loadings @ transpose(loadings) + self._spatial_variance[..., None, None]

    @cached_property
    def loadings(self) -> Array:
        """(B, n, q): the covariance of each row with the whitened c."""
        tables = _product(transpose(self.damping), self._shared_loadings)
        return tables.reshape(len(tables), self.layout.offset.size, -1)[:, self.layout.cells]

    @cached_property
    def _own_covariance(self) -> Array:
        return _product(self.own, self.damping)

    def moments(self) -> tuple[Array, Array]:
        """The (B, n) means and variances of x."""
        mean = _times(transpose(self.damping), self.shared_mean) + self.own_mean
        spatial = self.damping.sum(-2) ** 2 * self._spatial_variance[..., None]
        variance = self.layout.rows(diagonal(self._own_covariance) + spatial)
        variance += np.einsum("bnq,bnq->bn", self.loadings, self.loadings)
        return self.layout.rows(mean), variance

    def covariance_times(self, vectors: Array) -> Array:
        """The covariance of x times (count, n) vectors, when B is 1."""
        tables = self.layout.table(vectors, self.layout.cells)
        result = _each_area(self._own_covariance[0], tables)
        if self.field:
            reach = self.spatial_sd[0] * self.damping[0].sum(-2)
            result += reach * self.field.times((reach * tables).sum(-1)[None])[0, ..., None]
        return self.layout.rows(result) + vectors @ self.loadings[0] @ self.loadings[0].T

    def deviations(self, count: int, rng: np.random.Generator) -> Array:
        """(count, n) draws of x less its mean, when B is 1."""
        values, vectors = np.linalg.eigh(self._own_covariance[0])
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        tables = _each_area(roots, rng.standard_normal((count, *self.layout.shape)))
        if self.field:
            reach = self.spatial_sd[0] * self.damping[0].sum(-2)
            tables += reach * self.field.draws(count, rng)[..., None]
        low_rank = rng.standard_normal((count, self.root.shape[-1])) @ self.loadings[0].T
        return self.layout.rows(tables) + low_rank


def _posterior_root(information: Array, prior: Array) -> tuple[Array, Array]:
    """R with R R' = (information + diag(1 / prior))^-1, and log|I + prior * information|."""
    precision = information + np.eye(prior.shape[-1]) / prior[:, None]
    scale = np.maximum(diagonal(precision), 1 / prior) ** -0.5
    values, vectors = np.linalg.eigh(precision * outer(scale))
    values = np.maximum(values, 1e-15)
    root = scale[..., None] * vectors / np.sqrt(values)[:, None]
    return root, np.log(values * prior / scale**2).sum(-1)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def _product(left: Array, right: Array) -> Array:
    """left @ right, without its cost for each block when there is one period."""
    return left * right if left.shape[-1] == 1 else left @ right


def _each_area(matrices: Array, tables: Array) -> Array:
    """Each area's (T, T) matrix times its rows of (count, D, T) tables."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] * tables
    return (matrices @ tables.transpose(1, 2, 0)).transpose(2, 0, 1)
