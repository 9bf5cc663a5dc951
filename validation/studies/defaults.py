"""`area_model`'s defaults beside `mseFH`, on the populations and designs of `clustered`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.clustered import TARGETS, pooled
from validation.studies.populations import POPULATIONS, Population
from validation.studies.study import Run, jackknifed, mean_of


def _covered(rows: pd.DataFrame, truth: pd.Series) -> Array:
    return np.asarray((rows.lower.to_numpy() <= truth) & (truth <= rows.upper.to_numpy()))


def sample(population: Population, draws: np.random.Generator) -> dict[Any, Array]:
    """For each target and column of the table, a ratio's numerator and denominator."""
    survey, areas = population.sample(draws), population.areas
    sampled = areas.index.isin(survey.data.area)
    known = areas.drop(columns=list(TARGETS.values())).reset_index()
    found = {}
    for target, column in TARGETS.items():
        formula = f"{column} ~ " + " + ".join(population.covariates)
        result = pysae.area_model(formula, known, area="area", survey=survey)
        rows, truth = result.to_frame(), areas[column]
        covered, theirs = _covered(rows, truth), pooled(population, survey, column)
        realised = pysae.area_model(formula, known, area="area", survey=survey, population="people")
        errors = np.array([rows.estimate, theirs.estimate]) - truth.to_numpy()
        found[target] = np.array(
            [
                [covered[sampled].sum(), sampled.sum()],
                [_covered(realised.to_frame(), truth)[sampled].sum(), sampled.sum()],
                [_covered(theirs, truth)[sampled].sum(), sampled.sum()],
                [covered[~sampled].sum(), (~sampled).sum()],
                (errors[:, sampled] ** 2).sum(1),
            ]
        )
    return found


def cells(groups: Array) -> list[str]:
    """Four coverages in percent, and the ratio of the sampled areas' root MSEs."""
    *coverages, squares = groups.transpose(1, 2, 0)
    shares = [jackknifed(np.divide, 100 * covered, count) for covered, count in coverages]
    ratio = jackknifed(lambda ours, theirs: np.sqrt(ours / theirs), *squares)
    return [*(f"{share:.1f}" for share in shares), f"{ratio:.3f}"]


def tables(run: Run) -> str:
    """It needs R's survey and mlmRev packages."""
    rows = []
    for number, (name, build) in enumerate(POPULATIONS.items()):
        found = run.means(partial(sample, build()), 40, [25, number])
        rows += [[name, target, *cells(groups)] for target, groups in found.items()]
    coverages = ["Sampled areas", "With `population`", "By `mseFH`", "Unsampled areas"]
    return table(["Population", "Target", *coverages, "Root MSE / `mseFH`'s"], rows)


def regional_sample(population: Population, draws: np.random.Generator) -> dict[str, float]:
    """For each target, the percentage of the regions that are covered."""
    survey, areas = population.sample(draws), population.areas
    known = areas.drop(columns=list(TARGETS.values())).reset_index()
    people = areas.people.groupby(areas.region).sum()
    found = {}
    for target, column in TARGETS.items():
        formula = f"{column} ~ " + " + ".join(population.covariates)
        result = pysae.area_model(formula, known, area="area", survey=survey)
        regions = result.aggregate("region", size="people").to_frame()
        truth = (areas[column] * areas.people).groupby(areas.region).sum() / people
        found[target] = 100 * _covered(regions, truth).mean()
    return found


def regional_table(run: Run) -> str:
    """Few samples, since each aggregate takes thousands of joint draws."""
    rows = []
    for number, (name, build) in enumerate(POPULATIONS.items()):
        found = run.means(partial(regional_sample, build()), 8, [25, number])
        rows.append([name, *(f"{mean_of(groups):.1f}" for groups in found.values())])
    return table(["Regions covered", *TARGETS], rows)
