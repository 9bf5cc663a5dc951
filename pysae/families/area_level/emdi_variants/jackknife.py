"""Jackknife MSEs of a Fay-Herriot fit, from the variances found without each area in turn."""

from dataclasses import replace

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batches
from pysae.families.area_level.emdi_variants.likelihood import LikelihoodModel


def jackknife(fit: LikelihoodModel, weighted: bool) -> Array:
    """Jiang, Lahiri and Wan's MSE, or Chen and Lahiri's as emdi has it. NaN in unsampled rows."""
    data, problem = fit.areas.data, fit.model.problem
    rows, variance, noise = np.flatnonzero(data.sampled), fit.parameters["variance"], data.vardir
    lengths = (fit.areas.columns**2).sum(0)

    def known(variances: Array) -> Array:
        """g1 at (B, 1) variances. The weighted form adds a g2 that takes the columns as one."""
        total = variances + noise
        g1 = variances * noise / total
        if not weighted:
            return g1
        return g1 + (noise / total) ** 2 * lengths / np.nansum(lengths / total, 1, keepdims=True)

    own, predictions = known(np.array([[variance]]))[0], fit.estimates()
    drift, spread, found = np.zeros(noise.size), np.zeros(noise.size), []
    for part in batches(rows.size, problem.batch):
        masks = data.sampled & (np.arange(noise.size) != rows[part, None])
        variances = fit.solver.solve(replace(problem, observed=masks))[0][:, None]
        drift += (known(variances) - own).sum(0)
        spread += ((problem.at(variances).eblup() - predictions) ** 2).sum(0)
        found.append(variances[:, 0])
    if not weighted:
        return own + (rows.size - 1) / rows.size * (spread - drift)
    weights = 1 - (problem.x**2).sum(0)  # One less the leverage, since the basis is orthonormal.
    first_choice = own + weights * (spread - drift)
    # Where that is negative, a Taylor expansion stands in for the drift of g1.
    changes, total = np.concatenate(found) - variance, variance + noise
    bias, error_variance = weights[rows] @ changes, weights[rows] @ changes**2
    expanded = (noise / total) ** 2 * (bias - error_variance / total)
    return np.where(first_choice < 0, own + weights * spread - expanded, first_choice)
