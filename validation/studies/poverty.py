"""The coverage of poverty_map at each level, in two-stage samples from finite populations."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from pysae.inputs.values import level_text
from validation.report import table
from validation.studies.populations import POPULATIONS, Population
from validation.studies.study import Run, mean_of

TARGETS = {"Head_Count": "poor", "Mean": "y"}
LEVELS = ("area", "region", "all")
CASES = ("clusters known", "clusters unknown", "informative", "after selection")
NOISE = 20
SAMPLES, BOOTSTRAPS = 6, 40


def truths(population: Population) -> pd.Series:
    """Each target's true value, by level, domain and indicator."""
    units, found = population.units.assign(all="all"), dict[tuple[str, str, str], float]()
    for level in LEVELS:
        people = units.members.groupby(units[level]).sum()
        for indicator, column in TARGETS.items():
            means = (units[column] * units.members).groupby(units[level]).sum() / people
            found |= {(level, level_text(code), indicator): mean for code, mean in means.items()}
    return pd.Series(found)


def with_noise(population: Population) -> Population:
    """The population with candidates that explain nothing. Half are constant within areas."""
    units, draws = population.units, np.random.default_rng(NOISE)
    areas = pd.factorize(units.area)[0]
    values = draws.normal(size=(NOISE, len(units)))
    values[::2] = values[::2, areas]
    noise = {f"noise{number}": column for number, column in enumerate(values)}
    return replace(
        population, units=units.assign(**noise), covariates=[*population.covariates, *noise]
    )


def sample(
    population: Population, truth: pd.Series, case: str, draws: np.random.Generator
) -> dict[Any, Array]:
    """For each target and level, the percentage of its intervals that hold the truth."""
    survey = population.sample(draws, informative=case == "informative")
    columns = ["area", "region", "members", *population.covariates]
    census = population.units[[*columns, "cluster"] if case == "clusters known" else columns]
    result = pysae.poverty_map(
        "y ~ .", survey, census, "area", line=population.line, indicators=list(TARGETS),
        levels=["region"], select="lasso" if case == "after selection" else None, B=BOOTSTRAPS,
        rng=draws,
    )  # fmt: skip
    rows = result.to_frame().set_index(["level", "domain", "indicator"])
    covered = truth.reindex(rows.index).between(rows.lower, rows.upper)
    return dict(100 * covered.groupby(["indicator", "level"]).mean())


def tables(run: Run) -> str:
    """Coverage in percent. It needs R's survey and mlmRev packages."""
    rows, columns = [], [(target, level) for target in TARGETS for level in LEVELS]
    for number, (name, build) in enumerate(POPULATIONS.items()):
        population = build()
        truth = truths(population)
        for place, case in enumerate(CASES):
            own = with_noise(population) if case == "after selection" else population
            found = run.means(partial(sample, own, truth, case), SAMPLES, [28, number, place])
            rows.append([name, case, *(f"{mean_of(found[key]):.0f}" for key in columns)])
    return table(["Population", "Case", *(", ".join(key) for key in columns)], rows)
