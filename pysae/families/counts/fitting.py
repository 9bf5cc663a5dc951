"""Maximum likelihood by Newton's method, for many samples at once.

The likelihood and the predictor are integrals over each domain's effect, taken by quadrature.
The linear predictor is x'beta + sigma z, with z standard normal. `parameters` has a row for each
sample, which holds beta and then sigma. Arrays have the axes (samples, nodes, domains or rows).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import roots_hermitenorm

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_size, batches
from pysae.families.counts.cells import Cells, CountStructure, Distribution

_NEGLIGIBLE = -32.0
"""The log-density, relative to the mode's, at which the trapezoid rule may end."""
_MOST_NODES = 1000
_VALUES_AT_ONCE = 200_000

NODES = 25
GREATEST_SIGMA = 10.0
_ITERATIONS = 100
_SETTLED = 1e-9
"""Twice the gain in log-likelihood that a further step would bring."""
_NEAR = 1e-3
"""A step that promises less than this is taken unchecked: quadrature could not measure its gain."""
_TWO_STARTS_UP_TO = 100_000
"""A second peak is a thing of small samples."""


@cache
def _hermite_rule(nodes: int) -> tuple[Array, Array]:
    """Nodes and weights for the integral of a function over the line, divided by sqrt(2 pi)."""
    points, weights = roots_hermitenorm(nodes)
    return points[:, None], (weights * np.exp(points**2 / 2) / np.sqrt(2 * np.pi))[:, None]


class Posterior:
    """The distribution of z in each domain. An offset is a distance from its mode."""

    def __init__(
        self, distribution: Distribution, cells: Cells, counts: Array, parameters: Array
    ) -> None:
        self.distribution, self.cells, self.counts = distribution, cells, counts[:, None]
        self.beta, self.sigma = parameters[:, None, :-1], parameters[:, -1, None, None]
        self.totals = cells.domains.sum(self.counts)
        self.fixed = self.beta @ cells.x
        self.mode, self.scale = self._find_mode()
        self.eta = self.fixed + cells.spread(self.sigma * self.mode)
        self.rates = distribution.rate(self.eta)

    def _find_mode(self) -> tuple[Array, Array]:
        """The mode, and the standard deviation that its curvature implies."""
        domains, sizes, sigma = self.cells.domains, self.cells.sizes, self.sigma
        mode = np.zeros((len(sigma), 1, domains.count))
        for _ in range(200):
            rates = self.distribution.rate(self.fixed + self.cells.spread(sigma * mode))
            slope = sigma * (self.totals - domains.sum(sizes * rates)) - mode
            curvature = 1 + sigma**2 * domains.sum(sizes * self.distribution.variance(rates))
            step = slope / curvature
            # The curvature can grow e-fold for each unit of eta, so long steps are shortened.
            length = np.maximum(np.abs(sigma * step), 1e-300)
            mode += step * np.log1p(length) / length
            if not (slope * step > 1e-12).any():
                break
        return mode, 1 / np.sqrt(curvature)

    def growth(self, offsets: Array) -> Array:
        """The relative change in each domain's odds, or in its Poisson rate."""
        return np.expm1(np.clip(self.sigma * offsets, -35, 100))

    def log_density(self, offsets: Array, growth: Array) -> Array:
        """The log posterior density at these offsets, less that at the mode."""
        domains = self.cells.domains
        change = self.distribution.cumulant_change(self.rates, self.cells.spread(growth))
        linear = self.sigma * self.totals - self.mode
        return offsets * (linear - offsets / 2) - domains.sum(self.cells.sizes * change)

    def gauss_hermite(self, nodes: int) -> tuple[Array, Array]:
        """The offsets and weights of the adaptive rule."""
        points, weights = _hermite_rule(nodes)
        return self.scale * points, weights

    def trapezoid(self) -> tuple[Array, Array]:
        """Evenly spaced offsets, which stay exact for the skewed posterior of a count of zero."""
        ends = (9 * self.scale + np.abs(self.sigma) * self.scale**2) * np.array([[-1.0], [1.0]])
        while (too_near := self.log_density(ends, self.growth(ends)) > _NEGLIGIBLE).any():
            ends = np.where(too_near, 1.25 * ends, ends)
        low, width = ends[:, :1], ends[:, 1:] - ends[:, :1]
        steps = width * np.maximum(2 / self.scale, np.abs(self.sigma) / 0.3)
        nodes = int(np.fmin(steps.max(), _MOST_NODES)) + 2
        return low + width * np.linspace(0, 1, nodes)[:, None], np.ones((nodes, 1))

    def likelihood(self, nodes: int) -> tuple[Array, Array, Array]:
        """The log-likelihood without its constant, its gradient, and the observed information.

        The gradient is the posterior mean of the score given z. The information is the posterior
        mean of the information given z, less the score's posterior variance.
        """
        x, sizes, domains = self.cells.x, self.cells.sizes, self.cells.domains
        offsets, rule = self.gauss_hermite(nodes)
        growth, z = self.growth(offsets), self.mode + offsets
        weights = rule * np.exp(self.log_density(offsets, growth))
        mass = weights.sum(1, keepdims=True)
        weights /= mass
        at_mode = self.counts * self.eta - sizes * self.distribution.cumulant(self.eta)
        loglike = at_mode.sum((1, 2)) + (np.log(mass * self.scale) - self.mode**2 / 2).sum((1, 2))

        rates = self.distribution.moved_rate(self.rates, self.cells.spread(growth))
        residuals = self.counts - sizes * rates
        scores = np.empty((len(z), len(x) + 1, *z.shape[1:]))
        for place, column in enumerate(x):
            scores[:, place] = domains.sum(residuals * column)
        scores[:, -1] = domains.sum(residuals) * z
        mean_scores = np.einsum("bqkd,bkd->bqd", scores, weights)
        scores -= mean_scores[:, :, None]
        scores *= np.sqrt(weights)[:, None]
        scores = scores.reshape(*scores.shape[:2], -1)
        information = -(scores @ scores.swapaxes(1, 2))

        curvatures = self.distribution.variance(rates) * self.cells.spread(weights) * sizes
        z = self.cells.spread(z)
        cross = np.einsum("bkn,bkn->bn", curvatures, z) @ x.T
        information[:, :-1, :-1] += (curvatures.sum(1)[:, None] * x) @ x.T
        information[:, :-1, -1] += cross
        information[:, -1, :-1] += cross
        information[:, -1, -1] += np.einsum("bkn,bkn,bkn->b", curvatures, z, z)
        return loglike, mean_scores.sum(2), information

    def mean_rates(self, population: Cells, nodes: int | None) -> Array:
        """Each domain's expected rate, by Gauss-Hermite nodes or else by the trapezoid rule."""
        offsets, rule = self.trapezoid() if nodes is None else self.gauss_hermite(nodes)
        spread = population.spread
        rates = self.distribution.rate(self.beta @ population.x + spread(self.sigma * self.mode))
        mass, total = np.zeros((2, len(offsets), population.domains.count))
        at_once = batch_size(max(rates.size, self.rates.size), _VALUES_AT_ONCE)
        for some in batches(len(rule), at_once):
            growth = self.growth(offsets[:, some])
            weights = rule[some] * np.exp(self.log_density(offsets[:, some], growth))
            moved = self.distribution.moved_rate(rates, spread(growth))
            mass += weights.sum(1)
            total += (weights * population.mean(moved)).sum(1)
        return total / mass


def likelihood(
    structure: CountStructure, counts: Array, parameters: Array, nodes: int
) -> tuple[Array, Array, Array]:
    """`Posterior.likelihood`, summed over the blocks."""
    parts = [
        Posterior(
            structure.distribution, block.sample, counts[:, block.rows], parameters
        ).likelihood(nodes)
        for block in structure.blocks
    ]
    loglike, gradient, information = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
    return loglike, gradient, information


@np.errstate(all="ignore")
def best_predictor(
    structure: CountStructure, counts: Array, parameters: Array, nodes: int | None = None
) -> Array:
    """The (samples, domains) expected rates, given the counts."""
    parts = []
    for block in structure.blocks:
        posterior = Posterior(
            structure.distribution, block.sample, counts[:, block.rows], parameters
        )
        parts.append(posterior.mean_rates(block.population, nodes))
    return np.minimum(np.concatenate(parts, axis=1), structure.distribution.greatest_rate)


@dataclass(frozen=True)
class Fits:
    """The fits of several samples. Each array has a row for each sample."""

    parameters: Array
    """The coefficients on the orthonormal basis, and then sigma."""
    loglike: Array
    """Without its constant."""
    information: Array
    converged: Array
    iterations: Array

    def one(self, row: int) -> "Fits":
        return Fits(*(values[[row]] for values in vars(self).values()))


@np.errstate(all="ignore")
def fit_without_effects(structure: CountStructure, counts: Array) -> tuple[Array, Array | None]:
    """The plain regression's coefficients; and, if they grow without end, their last step."""
    distribution, x, sizes = structure.distribution, structure.sample.x, structure.sample.sizes
    rates = distribution.smoothed_rate(counts, sizes)
    weights = sizes * distribution.variance(rates)
    beta = np.linalg.solve((x * weights) @ x.T, x @ (weights * distribution.link(rates)))
    step = beta
    for _ in range(30):
        rates = distribution.rate(beta @ x)
        information = (x * (sizes * distribution.variance(rates))) @ x.T
        if not np.isfinite(information).all() or np.linalg.cond(information) > 1e13:
            break
        step = np.linalg.solve(information, x @ (counts - sizes * rates))
        beta = beta + step
        if np.abs(step @ x)[sizes > 0].max() < 1e-5:
            return beta, None
    return beta, step


def fit_sample(structure: CountStructure, counts: Array, beta: Array) -> Fits:
    """The higher of the peaks that are reached from a small and from a large variance."""
    sigmas = (0.1, 1.5) if counts.size <= _TWO_STARTS_UP_TO else (0.5,)
    starts = np.array([[*beta, sigma] for sigma in sigmas])
    fits = maximise(structure, np.broadcast_to(counts, (len(starts), counts.size)), starts)
    return fits.one(int(np.argmax(np.nan_to_num(fits.loglike, nan=-np.inf))))


@np.errstate(all="ignore")
def maximise(
    structure: CountStructure,
    counts: Array,
    starts: Array,
    nodes: int = NODES,
    settled: float = _SETTLED,
    hold_sigma: bool = False,
) -> Fits:
    """Maximise each sample's likelihood by Newton's method.

    The likelihood is even in sigma, so a variance of zero is an ordinary peak and no bound.
    """
    parameters, samples = starts.copy(), len(starts)
    free = slice(-1) if hold_sigma else slice(None)
    loglike, gradient, information = likelihood(structure, counts, parameters, nodes)
    lengths, iterations = np.ones(samples), np.zeros(samples, dtype=int)
    converged = np.zeros(samples, dtype=bool)
    active = np.flatnonzero(np.isfinite(information).all((1, 2)))
    for _ in range(_ITERATIONS):
        steps = np.zeros_like(parameters[active])
        steps[:, free], is_concave = _newton(
            gradient[active, free], information[active, free, free]
        )
        promised = (steps * gradient[active]).sum(1)
        done = is_concave & (promised < settled)
        parameters[active[done]] += steps[done]
        converged[active[done]] = True
        active, steps, is_near = active[~done], steps[~done], promised[~done] < _NEAR
        if not active.size:
            break
        shortened = lengths[active] / np.maximum(1, np.abs(steps[:, -1]))
        trials = parameters[active] + shortened[:, None] * steps
        trials[:, -1] = np.minimum(np.abs(trials[:, -1]), GREATEST_SIGMA)
        found = likelihood(structure, counts[active], trials, nodes)
        better = (is_near | (found[0] >= loglike[active])) & np.isfinite(found[2]).all((1, 2))
        moved = active[better]
        parameters[moved] = trials[better]
        loglike[moved], gradient[moved], information[moved] = (part[better] for part in found)
        lengths[active] = np.where(better, 1, lengths[active] / 3)
        iterations[active] += 1
    sigma = np.abs(parameters[:, -1])
    is_zero = (sigma**2 * np.abs(information[:, -1, -1]) < _SETTLED) & (sigma < 1e-3)
    parameters[:, -1] = np.where(is_zero, 0, sigma)
    return Fits(parameters, loglike, information, converged, iterations)


def _newton(gradient: Array, information: Array) -> tuple[Array, Array]:
    """Newton's steps, turned uphill where the likelihood is not concave; and where it is."""
    values, vectors = np.linalg.eigh(information)
    floor = 1e-14 * np.abs(values).max(1, keepdims=True) + 1e-300
    along = np.einsum("bqr,bq->br", vectors, gradient) / np.maximum(np.abs(values), floor)
    return np.einsum("bqr,br->bq", vectors, along), values[:, 0] > -1e-8
