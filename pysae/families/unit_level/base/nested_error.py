"""The nested-error model y_dj = x_dj' b + u_d + e_dj, fitted from sums within domains.

Given the ratio r = Var(u) / Var(e), everything else has a closed form in the domain means and the
within-domain cross-products. The likelihood is thus one-dimensional, and its cost does not depend
on the number of units.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, apply, inner, inverse, logdet, outer
from pysae.engine.numerics.parallel import batch_size, batches
from pysae.engine.numerics.quadrature import nodes_for
from pysae.engine.numerics.streams import Stream
from pysae.engine.uncertainty.integrated import variance_log_density

_GRID = np.append(0.0, 10 ** np.arange(-3, 12.1, 1 / 3))
"""Ratios to search, in units of one over the mean sample size."""
_GRID_NUMBERS = 2**17
"""The grid's ratios are tried several at a time while their arrays hold at most this many."""
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class UnitFit:
    """The fits of B responses."""

    beta: Array
    """(B, p)."""
    refvar: Array
    errorvar: Array
    loglik: Array
    """Under REML, up to the constant of the design's basis."""
    beta_covariance: Array
    effects: Array
    """(B, D) predicted domain effects."""
    shrinkage: Array
    """(B, D)."""
    means: Array
    """(B, D) sample means of the response."""


@dataclass(frozen=True)
class Sums:
    """All that a fit needs of B responses. The last three are of the least-squares residuals."""

    least_squares: Array
    """(B, p) coefficients."""
    means: Array
    """(B, groups)."""
    cross: Array
    """(B, p) products with the covariates, within groups."""
    squares: Array
    """(B,), within groups."""

    @classmethod
    def of(cls, y: Array, x: Array, x_within: Array, groups: Groups) -> "Sums":
        """The sums of (B, n) responses, given orthonormal columns with and without their groups'
        means.
        """
        least_squares = y @ x.T
        residuals = y - least_squares @ x
        means = groups.sum(residuals) / groups.sizes
        centred = residuals - groups.spread(means)
        return cls(least_squares, means, centred @ x_within.T, inner(centred, centred))

    def take(self, samples: Array) -> "Sums":
        return Sums(*(values[samples] for values in vars(self).values()))


class NestedError:
    """A sample's design: (p, n) orthonormal columns and the units' domains, none of them empty."""

    def __init__(self, x: Array, domains: Groups, method: str) -> None:
        self.x = x
        self.domains = domains
        self.restricted = method == "REML"
        self.counts = domains.sizes.astype(float)
        self.x_means = domains.sum(x) / self.counts
        self.x_within = x - domains.spread(self.x_means)
        self.within = self.x_within @ self.x_within.T
        self.freedom = x.shape[1] - len(x) if self.restricted else x.shape[1]

    def between(self, weights: Array) -> Array:
        """The sum over domains of weight times the outer product of the mean covariates."""
        if weights.ndim == 1 or weights.shape[-2] <= len(self.x):
            return (weights[..., None, :] * self.x_means) @ self.x_means.T
        return (weights @ self._products).reshape(len(weights), *self.within.shape)

    @cached_property
    def _products(self) -> Array:
        """The (D, p * p) outer products of the domains' mean covariates.

        Keeping them pays once there are more samples than columns.
        """
        return outer(self.x_means.T).reshape(self.domains.count, -1)

    def fit(self, y: Array) -> UnitFit:
        """Fit each row of the (B, n) responses."""
        sums = Sums.of(y, self.x, self.x_within, self.domains)
        grid = _GRID / self.counts.mean()
        best = self._deviances(sums, grid).argmin(0)
        ratio = grid[best]
        low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, grid.size - 1)]
        for _ in range(_NEWTON_STEPS):
            slope, bend = _Profile(self, sums, ratio).derivatives()
            low, high = np.where(slope < 0, ratio, low), np.where(slope > 0, ratio, high)
            newton = ratio - slope / bend
            new = np.where(
                (bend > 0) & (newton >= low) & (newton <= high), newton, (low + high) / 2
            )
            settled = np.abs(new - ratio) <= 1e-10 * (ratio + grid[1])
            ratio = new
            if settled.all():
                break
        return self._fit_at(sums, ratio)

    def posterior(self, y: Array) -> tuple[UnitFit, Array]:
        """Fits of one (n,) response at a range of variance ratios, and the weight of each.

        The weights are the restricted likelihood times the prior of the integrated MSE, and each
        fit has the error variance that is expected given its ratio.
        """
        model = self if self.restricted else NestedError(self.x, self.domains, "REML")
        sums, best = Sums.of(y[None], self.x, self.x_within, self.domains), model.fit(y[None])
        ratio = float(best.refvar[0] / best.errorvar[0])
        error = float(np.sqrt(model.variance_covariance(best)[0, 0]) / best.errorvar[0])
        total, start = 1 + ratio, ratio + error / 2

        def log_density(points: Array) -> Array:
            deviance = _Profile(model, sums, total * np.exp(points[:, 0])).deviance()
            return variance_log_density(points[:, 0]) - deviance / 2

        spread = np.array([[1 / ((start / error) ** 2 + 0.5)]])
        nodes = nodes_for(log_density, np.log([start / total]), spread, 128)
        fits = model._fit_at(sums, total * np.exp(nodes.points[:, 0]))
        factor = model.freedom / max(model.freedom - 2, 1)
        return replace(
            fits,
            refvar=factor * fits.refvar,
            errorvar=factor * fits.errorvar,
            beta_covariance=factor * fits.beta_covariance,
        ), nodes.weights

    def variance_covariance(self, fit: UnitFit) -> Array:
        """The inverse information of one fit's refvar and errorvar."""
        counts, errorvar = self.counts, fit.errorvar[0]
        total = errorvar + counts * fit.refvar[0]
        cross = (counts / total**2).sum()
        information = [
            [(counts**2 / total**2).sum(), cross],
            [cross, ((counts - 1) / errorvar**2 + total**-2).sum()],
        ]
        return 2 * np.linalg.inv(information)

    def _deviances(self, sums: Sums, ratios: Array) -> Array:
        """The (K, B) deviances of B samples at each of K ratios refvar / errorvar."""
        samples, columns = sums.cross.shape
        numbers = (samples + columns) * (self.domains.count + columns)
        together = batch_size(numbers, _GRID_NUMBERS)
        pieces = [ratios[part] for part in batches(ratios.size, together)]
        return np.concatenate([_Profile(self, sums, piece[:, None]).deviance() for piece in pieces])

    def _fit_at(self, sums: Sums, ratio: Array) -> UnitFit:
        profile = _Profile(self, sums, ratio)
        errorvar, shrinkage = profile.squares / self.freedom, ratio[:, None] * profile.weights
        constant = self.freedom * (1 + np.log(2 * np.pi / self.freedom))
        return UnitFit(
            beta=sums.least_squares + profile.beta,
            refvar=ratio * errorvar,
            errorvar=errorvar,
            loglik=-0.5 * (profile.deviance() + constant),
            beta_covariance=errorvar[:, None, None] * profile.q,
            effects=shrinkage * profile.residual_means,
            shrinkage=shrinkage,
            means=sums.means + sums.least_squares @ self.x_means,
        )

    def simulate(
        self, fit: UnitFit, stream: Stream, samples: int, more: Array
    ) -> tuple[Array, Array, Array]:
        """(B, n) responses and their (B, D) effects, then (B, len(more)) draws with those scales.

        As in R, each domain in turn draws its errors and then its effect.
        """
        domains = self.domains
        effect_places = np.cumsum(domains.sizes + 1) - 1
        scales = np.full(effect_places[-1] + 1, np.sqrt(fit.errorvar[0]))
        scales[effect_places] = np.sqrt(fit.refvar[0])
        error_places = np.argsort(np.argsort(domains.codes, kind="stable")) + domains.codes
        draws = stream.normal(np.append(scales, more), samples)
        effects = draws[:, effect_places]
        y = fit.beta @ self.x + domains.spread(effects) + draws[:, error_places]
        return y, effects, draws[:, scales.size :]


class _Profile:
    """Generalised least squares at a ratio for each sample, (B,), or at one for all, (1,).

    With (K, 1) ratios, `deviance` gives every sample's at each of them.
    """

    def __init__(self, model: NestedError, sums: Sums, ratio: Array) -> None:
        self.model = model
        self.inflation = 1 + ratio[..., None] * model.counts
        self.weights = model.counts / self.inflation
        self.gram = model.within + model.between(self.weights)
        self.q = inverse(self.gram)
        self.beta = apply(self.q, sums.cross + (self.weights * sums.means) @ model.x_means.T)
        self.residual_means = sums.means - self.beta @ model.x_means
        within = sums.squares - inner(self.beta, 2 * sums.cross - self.beta @ model.within)
        self.squares = within + inner(self.weights, self.residual_means**2)

    def deviance(self) -> Array:
        value = self.model.freedom * np.log(self.squares) + np.log(self.inflation).sum(-1)
        value = value + logdet(self.gram) if self.model.restricted else value
        return np.where(np.isnan(value), np.inf, value)

    def derivatives(self) -> tuple[Array, Array]:
        """The deviance's first and second derivatives in the ratio refvar / errorvar."""
        model, w = self.model, self.weights
        pulled = w * self.residual_means
        shift = (w * pulled) @ model.x_means.T
        first = -inner(pulled, pulled) / self.squares
        second = 2 * (inner(w * pulled, pulled) - inner(shift, apply(self.q, shift))) / self.squares
        slope = model.freedom * first + w.sum(1)
        bend = model.freedom * (second - first**2) - inner(w, w)
        if model.restricted:
            share = self.q @ model.between(w**2)
            slope = slope - np.einsum("bii->b", share)
            bend = bend + np.einsum("bij,bji->b", 2 * self.q, model.between(w**3))
            bend = bend - np.einsum("bij,bji->b", share, share)
        return slope, bend
