"""Coverage by the number of clusters, in two-stage samples from three finite populations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.populations import POPULATIONS, Population
from validation.studies.study import Run, jackknifed

TARGETS = {"mean": "y", "rate": "poor"}
CLASSES = {
    "Sampled": (1, np.inf),
    "1 cluster": (1, 1),
    "2": (2, 2),
    "3 to 5": (3, 5),
    "6 or more": (6, np.inf),
    "Unsampled": (0, 0),
}
"""The least and the most sampled clusters of the areas in each column."""

Method = Callable[[Population, pysae.Survey, str], pd.DataFrame]
"""Estimates a column's mean: a frame with `estimate`, `lower` and `upper`, indexed by area."""


def smoothed(population: Population, survey: pysae.Survey, target: str) -> pd.DataFrame:
    """Fay-Herriot with design variances that are smoothed on the sample size."""
    direct = pysae.direct_estimates(target, "area", data=survey)
    direct["vardir"] = pysae.smooth_variance("vardir ~ log(n)", data=direct)
    return _fay_herriot(population, direct)


def pooled(population: Population, survey: pysae.Survey, target: str) -> pd.DataFrame:
    """Fay-Herriot with pooled variances."""
    direct = pysae.direct_estimates(target, "area", data=survey, variance="pooled")
    return _fay_herriot(population, direct)


METHODS: dict[str, Method] = {"smoothed": smoothed, "pooled": pooled}


def _fay_herriot(population: Population, direct: pd.DataFrame) -> pd.DataFrame:
    """Every area's estimate, with the interval from the integrated MSE."""
    areas = population.areas.join(direct.set_index("domain")[["direct", "vardir"]])
    formula = "direct ~ " + " + ".join(population.covariates)
    result = pysae.mseFH(formula, "vardir", data=areas, mse_type="integrated")
    return result.to_frame().set_axis(areas.index)


def sample(population: Population, draws: np.random.Generator) -> dict[Any, Array]:
    """For each target and method, (3, classes): the areas, those covered, and squared errors."""
    survey, areas = population.sample(draws), population.areas
    clusters = survey.data.groupby("area").cluster.nunique().reindex(areas.index, fill_value=0)
    classes = np.array([clusters.between(*limits) for limits in CLASSES.values()], dtype=float)
    found = {}
    for target, column in TARGETS.items():
        for name, method in METHODS.items():
            rows, truth = method(population, survey, column), areas[column]
            covered = (rows.lower <= truth) & (truth <= rows.upper)
            by_area = np.array([np.ones(len(areas)), covered, (rows.estimate - truth) ** 2])
            found[target, name] = by_area @ classes.T
    return found


def tables(run: Run) -> str:
    """Coverage in percent, and root MSE. It needs R's survey and mlmRev packages."""
    coverage, errors, counts = [], [], []
    for number, (name, build) in enumerate(POPULATIONS.items()):
        found = run.means(partial(sample, build()), 200, [25, number])
        for key, groups in found.items():
            areas, covered, squares = groups.transpose(1, 2, 0)
            shares = map(partial(jackknifed, np.divide), 100 * covered, areas)
            coverage.append([name, *key, *(f"{share:.1f}" for share in shares)])
            roots = np.sqrt(squares.sum(1) / areas.sum(1))
            errors.append([name, *key, *(f"{root:#.3g}".rstrip(".") for root in roots)])
        counts.append([name, *(f"{count:.0f}" for count in areas.mean(1))])
    return "\n\n".join(
        [
            table(["Areas in a sample", *CLASSES], counts),
            table(["Coverage", "Target", "Variances", *CLASSES], coverage),
            table(["Root MSE", "Target", "Variances", *CLASSES], errors),
        ]
    )
