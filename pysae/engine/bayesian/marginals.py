"""Marginal posteriors, as tables of values and their probabilities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, softmax

from pysae.engine.bayesian.grid import Grid
from pysae.engine.bayesian.likelihoods import normal_log_density
from pysae.engine.bayesian.model import LatentLayout
from pysae.engine.bayesian.propagation import cavity, tilt
from pysae.engine.numerics.linalg import Array, diagonal

_NODES = 129
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Marginals:
    """One distribution in each row."""

    nodes: Array
    """(n, nodes), increasing."""
    masses: Array
    """(n, nodes), summing to 1 in each row."""

    def moments(self, function: Callable[[Array], Array] | None = None) -> tuple[Array, Array]:
        """The (n,) means and variances, of an elementwise function of the nodes if one is given."""
        values = self.nodes if function is None else function(self.nodes)
        mean = (self.masses * values).sum(-1)
        return mean, (self.masses * (values - mean[:, None]) ** 2).sum(-1)

    def quantiles(self, probabilities: Sequence[float] | Array) -> Array:
        """(probabilities, n)."""
        targets = np.clip(ndtri(np.asarray(probabilities, dtype=float)), -7, 7)
        return np.array([_interpolate(np.array(z), self._probits, self.nodes) for z in targets])

    def cdf(self, values: Array) -> Array:
        """The probability that each row is below its value."""
        return ndtr(_interpolate(np.asarray(values), self.nodes, self._probits))

    @cached_property
    def _probits(self) -> Array:
        """The probit of the distribution function, which is nearly linear between nodes."""
        return ndtri(np.clip(self.masses.cumsum(-1) - self.masses / 2, 1e-15, 1 - 1e-15))


def _interpolate(at: Array, x: Array, y: Array) -> Array:
    """Linear interpolation in each row of (n, nodes) tables, constant beyond their ends."""
    rows = np.arange(len(x))
    right = np.clip((x < at[..., None]).sum(-1), 1, x.shape[1] - 1)
    low, width = x[rows, right - 1], x[rows, right] - x[rows, right - 1]
    share = np.clip((at - low) / np.maximum(width, 1e-200), 0, 1)
    return y[rows, right - 1] + share * (y[rows, right] - y[rows, right - 1])


def lay_nodes(weights: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    """(nodes, n) values that cover mixtures of (K, n) components, and the width of each.

    They are closest where the mixture's density is highest, and spread out into its tails.
    """
    sds = np.sqrt(np.maximum(variances, 1e-200))
    heights = weights @ (1 / sds)
    centre, scale = weights @ (means / sds) / heights, 1 / heights
    reach = np.sqrt(2 * np.maximum(np.log(weights) + 32, 0))[:, None] * sds
    low = np.arcsinh(((means - reach).min(0) - centre) / scale)
    high = np.arcsinh(((means + reach).max(0) - centre) / scale)
    steps = np.linspace(low, high, _NODES)
    return centre + scale * np.sinh(steps), scale * np.cosh(steps) * (high - low) / (_NODES - 1)


def row_marginals(layout: LatentLayout, grid: Grid) -> Marginals:
    """Each row's eta: tilted where it has data and normal elsewhere, mixed over the grid."""
    kept = grid.weights > _NEGLIGIBLE
    points, weights, seen = grid.points.take(kept), grid.weights[kept], layout.observed
    x, widths = lay_nodes(weights, points.mean, points.variance)
    rho = layout.hyperparameters(points.probits)["rho"]
    means, variances = points.mean.copy(), np.maximum(points.variance, 1e-200)
    inside = means[:, seen], variances[:, seen]
    means[:, seen], variances[:, seen] = outside = cavity(*inside, points.precision, points.shift)
    log_masses = np.zeros_like(means)
    log_masses[:, seen] = tilt(layout, rho, outside, inside).log_mass
    eta = layout.origin + x
    density, log_likelihood = np.zeros_like(x), np.zeros_like(x)
    for k, weight in enumerate(weights):
        if k == 0 or rho[k] != rho[k - 1]:
            log_likelihood[:, seen] = layout.likelihood.log_density(eta[:, seen], rho[k])
        logs = normal_log_density(x, means[k], variances[k])
        logs += log_likelihood
        logs += np.log(weight) - log_masses[k]
        density += np.exp(np.clip(logs, -600, 600, out=logs), out=logs)
    masses = density * widths
    return Marginals(eta.T.copy(), (masses / masses.sum(0)).T.copy())


def coefficient_marginals(layout: LatentLayout, grid: Grid) -> Marginals:
    """Each coefficient: skew-normal with three given moments, mixed over the grid."""
    kept = grid.weights > _NEGLIGIBLE
    points, weights = grid.points.take(kept), grid.weights[kept]
    variances = diagonal(points.coefficient_covariance)
    x, widths = lay_nodes(weights, points.coefficient_mean, variances)
    # The skew-normal's mean lies `lead` standard deviations from its location (Azzalini 1985).
    lead = np.cbrt(2 * np.clip(points.coefficient_skewness, -0.9, 0.9) / (4 - np.pi))
    scale = np.sqrt(variances * (1 + lead**2))
    delta = lead * np.sqrt(np.pi / 2 / (1 + lead**2))
    z = (x[:, None] - points.coefficient_mean + lead * np.sqrt(variances)) / scale
    logs = log_ndtr(z * delta / np.sqrt(1 - delta**2)) - z**2 / 2 - np.log(scale)
    masses = softmax(np.log(np.maximum(weights @ np.exp(logs), 1e-300) * widths), axis=0)
    return Marginals((x + layout.priors.coefficient_mean).T, masses.T)


def hyperparameter_marginals(layout: LatentLayout, grid: Grid) -> dict[str, Marginals]:
    """Each hyperparameter of the model, on its natural scale."""
    probits, weights = grid.refined()
    values = layout.hyperparameters(probits)
    orders = {name: np.argsort(values[name]) for name in layout.transforms}
    return {name: Marginals(values[name][None, o], weights[None, o]) for name, o in orders.items()}
