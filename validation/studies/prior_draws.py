"""Coverage of `area_model`'s intervals when every parameter is drawn from its prior.

An exact posterior then covers 95%, so any other figure is the approximation's error. The truth is
drawn with dense algebra that shares no code with the engine.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.special import expit

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.study import Run, mean_of

PRIOR: dict[str, Any] = {"sigma": (1, 0.01), "phi": (0.5, 2 / 3), "coef_variance": 0.5}
FAMILIES = ("gaussian", "binomial", "poisson", "beta")
AREAS, UNSAMPLED = 30, 5


def _map() -> Array:
    """A grid of 5 by 5 areas, a row of four more, and an island."""
    row, column = np.divmod(np.arange(AREAS), 5)
    part = np.repeat([0, 1, 2], [25, 4, 1])
    adjacent = np.abs(row[:, None] - row) + np.abs(column[:, None] - column) == 1
    return np.asarray(adjacent & (part[:, None] == part), dtype=float)


def _spatial_covariance(adjacent: Array) -> Array:
    """Each part's pseudo-inverse Laplacian, with a geometric mean variance of 1."""
    covariance, (count, parts) = np.eye(len(adjacent)), connected_components(adjacent)
    for part in range(count):
        block = np.ix_(parts == part, parts == part)
        if (parts == part).sum() > 1:
            inverse = np.linalg.pinv(laplacian(adjacent[block]), 1e-10)
            covariance[block] = inverse / np.exp(np.log(inverse.diagonal()).mean())
    return covariance


def _effects(adjacent: Array, draws: np.random.Generator) -> Array:
    """BYM2 effects, after a draw of sigma and phi from their penalised-complexity priors."""
    eigenvalues, vectors = np.linalg.eigh(_spatial_covariance(adjacent))
    phis = expit(np.linspace(-8, 25, 661))
    excess = phis[:, None] * (np.maximum(eigenvalues, 0) - 1)
    distances = np.sqrt((excess - np.log1p(excess)).sum(1))
    limit, below = PRIOR["phi"]
    distance = draws.exponential(np.interp(limit, phis, distances) / -np.log(1 - below))
    phi = np.interp(distance, distances, phis)
    limit, above = PRIOR["sigma"]
    sigma = draws.exponential(limit / -np.log(above))
    spreads = sigma * np.sqrt(1 - phi + phi * np.maximum(eigenvalues, 0))
    return np.asarray(vectors @ draws.normal(0, spreads))


def _data(family: str, eta: Array, draws: np.random.Generator) -> tuple[Array, Array, Array]:
    """The true values, their observations, and the sizes or variances."""
    size = draws.integers(5, 30, len(eta))
    if family == "gaussian":
        return eta, draws.normal(eta, np.sqrt(1 / size)), 1 / size
    if family == "poisson":
        return np.exp(eta), draws.poisson(size / 4 * np.exp(eta)), size / 4
    rate = expit(eta)
    if family == "binomial":
        return rate, draws.binomial(size, rate), size
    return rate, draws.beta(rate * (size - 1), (1 - rate) * (size - 1)), size


def sample(family: str, draws: np.random.Generator) -> dict[str, float]:
    """The percentage covered of sampled areas, and of unsampled ones."""
    adjacent, x = _map(), draws.normal(0, 0.5, AREAS)
    intercept, slope = draws.normal(0, np.sqrt(PRIOR["coef_variance"]), 2)
    truth, y, spread = _data(family, intercept + slope * x + _effects(adjacent, draws), draws)
    sampled = draws.permutation(AREAS) >= UNSAMPLED
    areas = pd.DataFrame({"y": np.where(sampled, y, np.nan), "x": x})
    given: dict[str, Any] = {"family": family, "vardir" if family == "gaussian" else "size": spread}
    result = pysae.area_model("y ~ x", areas, spatial=adjacent, prior=PRIOR, **given)
    rows = result.to_frame()
    covered = ((rows.lower <= truth) & (truth <= rows.upper)).to_numpy()
    return {
        "Sampled areas": 100 * covered[sampled].mean(),
        "Unsampled areas": 100 * covered[~sampled].mean(),
    }


def tables(run: Run) -> str:
    """Coverage of 95% intervals, in percent."""
    rows = []
    for number, family in enumerate(FAMILIES):
        found = run.means(partial(sample, family), 80, [27, number])
        rows.append([family, *(f"{mean_of(groups):.1f}" for groups in found.values())])
    return table(["Likelihood", *found], rows)
