"""Maximum likelihood by Newton's method, for many samples at once."""

from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.families.counts.cells import CountStructure
from pysae.families.counts.posterior import likelihood

NODES = 25
GREATEST_SIGMA = 10.0
_ITERATIONS = 100
_SETTLED = 1e-9
"""Twice the gain in log-likelihood that a further step would bring."""
_NEAR = 1e-3
"""A step that promises less than this is taken unchecked: quadrature could not measure its gain."""
_TWO_STARTS_UP_TO = 100_000
"""A second peak is a thing of small samples."""


@dataclass(frozen=True)
class Fits:
    """A row for each sample."""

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
    """The likelihood is even in sigma, so a variance of zero is an ordinary peak and no bound."""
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
