"""The joint errors of the domains' rates, from the model linearised at the effects' modes."""

import numpy as np
from scipy.special import ndtr

from pysae.core.joint import AddedErrors, FactorErrors, IndependentErrors, JointErrors
from pysae.engine.numerics.linalg import Array
from pysae.families.counts.cells import CountStructure
from pysae.families.counts.fitting import Posterior


def linearised_errors(
    structure: CountStructure, counts: Array, parameters: Array, chances: Array
) -> JointErrors:
    """Each domain's own error and the coefficients' shared one, averaged over sets of parameters.

    It takes one pass over the cells for each row of parameters, and no refit.
    """
    own, loadings = np.zeros(structure.sample.domains.count), []
    for one, chance in zip(parameters, chances, strict=True):
        variances, shared = _at_parameters(structure, counts, one)
        own += chance * variances
        loadings.append(np.sqrt(chance) * shared)
    return AddedErrors([IndependentErrors(own), FactorErrors(np.vstack(loadings))])


def _at_parameters(
    structure: CountStructure, counts: Array, parameters: Array
) -> tuple[Array, Array]:
    """The (D,) variances s^2 (t + g3) and the (p, D) loadings J^(-1/2) (g - s t h).

    t is the variance of a domain's effect given its counts. s and g are the slopes of its rate in
    the effect and in the coefficients. h is the sum over its sample of x Var(count), and
    J = sum of x x' Var(count) - sum of t h h' is the information about the coefficients. g3 is
    Prasad and Rao's term for the error in sigma^2, with 1 / Var(count) as the sampling variance.
    """
    distribution, sample, cells = structure.distribution, structure.sample, structure.population
    found = Posterior(distribution, sample, counts[None], parameters[None])
    beta, sigma = parameters[:-1], parameters[-1]
    effect_variances = (sigma * found.scale[0, 0]) ** 2
    count_variances = sample.sizes * distribution.variance(found.rates[0, 0])
    precisions, unshrunk = sample.domains.sum(count_variances), found.scale[0, 0] ** 2
    refvar_error = np.sqrt(2 / ((precisions * unshrunk) ** 2).sum())
    g3 = precisions * unshrunk**3 * _mse_if_cut_at_zero(sigma**2, refvar_error)
    weighted = sample.x * count_variances
    pulls = sample.domains.sum(weighted)
    information = weighted @ sample.x.T - (effect_variances * pulls) @ pulls.T
    rates = distribution.rate(beta @ cells.x + cells.spread(sigma * found.mode[0, 0]))
    cell_slopes = distribution.variance(rates)
    slopes = cells.mean(cell_slopes)
    left = cells.mean(cells.x * cell_slopes) - slopes * effect_variances * pulls
    own = slopes**2 * (effect_variances + g3)
    return own, np.linalg.solve(np.linalg.cholesky(information), left)


def _mse_if_cut_at_zero(variance: float, error: float) -> float:
    """E[(max(v, 0) - variance)^2] for an estimate v that is normal with this standard error."""
    t = variance / error
    density = np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
    return float(error**2 * (ndtr(t) - t * density + t**2 * ndtr(-t)))
