"""The parametric bootstrap, from the fitted parameters or from their whole likelihood."""

from dataclasses import dataclass

import numpy as np

from pysae.core.bootstrap import ParametricBootstrap, Refits, Samples, Tally
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batches
from pysae.engine.numerics.streams import Stream
from pysae.families.counts.cells import CountStructure
from pysae.families.counts.fitting import Fits, best_predictor, maximise

_NODES, _SETTLED = 11, 1e-3
"""For a refit. Its error is then still far below the bootstrap's own."""
_GRID = 16
_WIDEST_SIGMA = 4.0
"""The flat prior of sigma ends here, or at twice the estimate if that is more."""


@dataclass(frozen=True, eq=False)
class Resampling:
    """Each sample comes from one row of `parameters`, which is drawn with its chance."""

    structure: CountStructure
    parameters: Array
    chances: Array

    def bootstrap(self) -> ParametricBootstrap:
        return ParametricBootstrap(self.simulate, self.refit, self.structure.batch, self.measure)

    def measure(self, refits: Refits, truth: Array) -> dict[str, Array]:
        variance = self.structure.distribution.variance(refits.estimates)
        return {"mse": (refits.estimates - truth) ** 2, "variance": variance}

    def simulate(self, stream: Stream, samples: int) -> Samples:
        # A stream has no binomial or Poisson draws, so it seeds a generator that has.
        generator = np.random.default_rng(stream.indices(2**15, (8,)))
        distribution, sample = self.structure.distribution, self.structure.sample
        population = self.structure.population
        chosen = generator.choice(self.parameters, samples, p=self.chances)
        beta, sigma = chosen[:, :-1], chosen[:, -1:]
        effects = sigma * generator.standard_normal((samples, sample.domains.count))
        rates = distribution.rate(beta @ sample.x + sample.domains.spread(effects))
        truth = distribution.rate(beta @ population.x + population.domains.spread(effects))
        return Samples(distribution.draw(generator, sample.sizes, rates), population.mean(truth))

    def refit(self, counts: Array) -> Refits:
        starts = np.tile(self.chances @ self.parameters, (len(counts), 1))
        starts[:, -1] = np.maximum(starts[:, -1], 0.05)  # At zero the gradient is zero too.
        fits = maximise(self.structure, counts, starts, _NODES, _SETTLED)
        estimates = best_predictor(self.structure, counts, fits.parameters, _NODES)
        return Refits(estimates, Tally(len(counts), unconverged=int((~fits.converged).sum())))


def over_the_likelihood(structure: CountStructure, counts: Array, fit: Fits) -> Resampling:
    """A grid of sigma, each with its best coefficients, weighted by the restricted likelihood."""
    sigma, curvature = fit.parameters[0, -1], fit.information[0, -1, -1]
    error = 1 / np.sqrt(max(curvature, 4.0))
    widest = max(_WIDEST_SIGMA, 2 * sigma)
    low, high = max(sigma - 5 * error, 0), min(sigma + 8 * error, widest)
    for _ in range(8):
        width = (high - low) / _GRID
        grid = low + width * (np.arange(_GRID) + 0.5)
        parameters, log_weights = _profile(structure, counts, fit, grid)
        matters = np.flatnonzero(log_weights > log_weights.max() - 7)
        if matters[-1] == _GRID - 1 and high < widest:
            high = min(high + (high - low), widest)
        elif matters.size < 5:
            low, high = max(grid[matters[0]] - width, 0), grid[matters[-1]] + width
        else:
            break
    weights = np.exp(log_weights - log_weights.max())
    return Resampling(structure, parameters, weights / weights.sum())


def _profile(
    structure: CountStructure, counts: Array, fit: Fits, grid: Array
) -> tuple[Array, Array]:
    """For each sigma, the parameters, and the log-likelihood with beta integrated out."""
    parameters, log_weights = np.tile(fit.parameters, (grid.size, 1)), np.empty(grid.size)
    parameters[:, -1] = grid
    for some in batches(grid.size, structure.batch):
        repeated = np.broadcast_to(counts, (grid[some].size, counts.size))
        fits = maximise(structure, repeated, parameters[some], _NODES, _SETTLED, hold_sigma=True)
        volume = np.linalg.slogdet(fits.information[:, :-1, :-1])[1]
        parameters[some], log_weights[some] = fits.parameters, fits.loglike - volume / 2
    return parameters, np.nan_to_num(log_weights, nan=-np.inf)
