"""The 600-domain study of Burgard, Morales and Wölwer (2021).

The two targets are alike, so the first stands for both.
"""

from functools import partial

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.study import Figure, Run, jackknifed

EFFECT_CORRELATIONS = (-0.9, -0.6, -0.3, 0.0, 0.3, 0.6, 0.9)
ERROR_CORRELATIONS = (-0.3, 0.0, 0.6)
LACKING = 100
"""The domains that lack each target in the main study, which the paper calls 20% missing."""
_COLUMNS = [
    "Error correlation",
    "Effect correlation",
    *(
        f"{what}, {group}"
        for what in ("Gain", "MSE bias")
        for group in ("missing", "alone", "both")
    ),
]
_COVARIATES = np.random.default_rng(0).uniform([10, 20], [20, 40], (600, 2))


def _pairs(draws: np.random.Generator, correlation: float) -> Array:
    first, other = draws.normal(0, np.sqrt(2), (2, 600))
    return np.array([first, correlation * first + np.sqrt(1 - correlation**2) * other])


def _groups(lacking: int) -> tuple[slice, slice, slice]:
    """The domains that lack the first target, that lack the second, and that have both."""
    return slice(0, lacking), slice(lacking, 2 * lacking), slice(2 * lacking, 600)


def _sample(
    effects: float, errors: float, lacking: int, draws: np.random.Generator
) -> dict[str, Array]:
    first, second, _ = _groups(lacking)
    truth = 2 + _COVARIATES @ [3, 4] + _pairs(draws, effects)
    y = truth + _pairs(draws, errors)
    y[0, first] = y[1, second] = np.nan
    areas = pd.DataFrame(
        {
            "y1": y[0],
            "y2": y[1],
            "a": _COVARIATES[:, 0],
            "b": _COVARIATES[:, 1],
            "v": 2.0,
            "c": 2 * errors,
        }
    )
    both = pysae.mseMFH(["y1 ~ a + b", "y2 ~ a + b"], ["v", "v"], ["c"], data=areas)
    one = pysae.mseFH("y1 ~ a + b", "v", data=areas[lacking:])
    alone = np.r_[one.predict(areas[first]).estimate, one.est.eblup]
    return {
        "bivariate": (both.est.eblup.to_numpy()[:, 0] - truth[0]) ** 2,
        "univariate": (alone - truth[0]) ** 2,
        "estimated": both.mse.to_numpy()[:, 0],
    }


def scenario(
    run: Run, effects: float, errors: float, lacking: int = LACKING, samples: int = 2000
) -> tuple[list[Figure], list[Figure]]:
    """For each group of domains, in percent: the gain in root MSE, and the MSE estimator's bias."""
    seed = [4, EFFECT_CORRELATIONS.index(effects), ERROR_CORRELATIONS.index(errors)]
    if lacking != LACKING:
        seed.append(lacking)
    found = run.means(partial(_sample, effects, errors, lacking), samples, seed)
    gains, biases = [], []
    for rows in _groups(lacking):
        two, one, estimated = (values[:, rows].mean(1) for values in found.values())
        gains.append(jackknifed(lambda a, b: 100 * (1 - np.sqrt(a / b)), two, one))
        biases.append(jackknifed(lambda a, b: 100 * (a / b - 1), estimated, two))
    return gains, biases


def tables(run: Run) -> str:
    """The gain over the synthetic and univariate predictors, and the bias of the MSE."""
    rows = []
    for errors in ERROR_CORRELATIONS:
        for effects in EFFECT_CORRELATIONS[:: 6 if run.quick else 1]:
            gains, biases = scenario(run, effects, errors)
            rows.append([errors, effects, *(f"{figure:.1f}" for figure in gains + biases)])
    return table(_COLUMNS, rows)


def fewer_missing(run: Run) -> str:
    """The same with 5% and 10% of each target missing, at a weak and a strong correlation."""
    rows = []
    for percent in (5, 10):
        for errors in ERROR_CORRELATIONS[:: 3 if run.quick else 1]:
            for effects in (0.3, 0.9):
                gains, biases = scenario(run, effects, errors, 6 * percent, 60)
                figures = (f"{figure:.1f}" for figure in gains + biases)
                rows.append([f"{percent}%", errors, effects, *figures])
    return table(["Missing", *_COLUMNS], rows)
