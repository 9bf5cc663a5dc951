"""ebp under its own model, under an informative design, and on the California schools."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies import schools
from validation.studies.study import ACCURACY, Run, accuracy, accuracy_cells, mean_of

LINE = 12.0
_INDICATORS = ["Mean", "Head_Count", "Gini", "Median"]


def population(
    draws: np.random.Generator, domains: int = 36, size: int = 200, cluster_sd: float = 0.0
) -> pd.DataFrame:
    """Log-normal incomes, in five clusters for each domain."""
    unit = np.arange(domains * size)
    dom, x, error = unit // size, draws.normal(size=unit.size), draws.normal(0, 0.5, unit.size)
    effects = (
        draws.normal(0, 0.25, domains)[dom]
        + draws.normal(0, cluster_sd, 5 * domains)[5 * dom + unit % 5]
    )
    y = np.exp(3 + 0.3 * x + effects + error)
    return pd.DataFrame({"dom": dom, "cluster": unit % 5, "x": x, "error": error, "y": y})


def true_values(units: pd.DataFrame, line: float = LINE) -> pd.DataFrame:
    by_domain = units.groupby("dom").y
    found = [
        by_domain.mean(),
        by_domain.agg(lambda y: (y < line).mean()),
        by_domain.agg(pysae.indicators.gini),
        by_domain.median(),
    ]
    return pd.concat(found, axis=1, keys=_INDICATORS)


def under_the_model(cluster_sd: float, draws: np.random.Generator) -> dict[Any, Array]:
    """30 of 36 domains are sampled, with 20 units each."""
    units = population(draws, cluster_sd=cluster_sd)
    survey = units[units.dom < 30].sample(frac=1, random_state=draws).groupby("dom").head(20)
    found = pysae.ebp(
        "y ~ x",
        units,
        "dom",
        survey,
        "dom",
        30 if cluster_sd else None,
        LINE,
        "log",
        MSE=True,
        B=40,
        subdomains="cluster" if cluster_sd else None,
        rng=draws,
        progress=False,
    )
    truth, errors = true_values(units), found.MSE
    assert errors is not None
    return {
        (name, kind): accuracy(found.ind[name][rows], errors[name][rows], truth[name][rows])
        for name in _INDICATORS
        for kind, rows in (("sampled", slice(30)), ("unsampled", slice(30, None)))
    }


def informative(draws: np.random.Generator) -> dict[str, Array]:
    """The bias of the poverty rate, when units with low errors are more often sampled."""
    units = population(draws)
    chances = 0.2 * np.exp(-0.5 * np.clip(units.error, -1.5, 1.5))
    survey = units.assign(w=1 / chances)[draws.random(len(units)) < chances]
    fit = partial(pysae.ebp, "y ~ x", units, "dom", survey, "dom", None, LINE, "log")
    truth = true_values(units).Head_Count
    return {
        name: (fit(weights=w).ind.Head_Count - truth).mean()
        for name, w in (("without", None), ("with", "w"))
    }


def _real(units: pd.DataFrame, draws: np.random.Generator) -> dict[str, Array]:
    drawn = pd.Series(draws.random(len(units))).groupby(units.dom).rank() <= units.quota
    found = pysae.ebp(
        "y ~ meals + ell + stype", units, "dom", units[drawn], "dom", None, schools.LOW_SCORE, "no",
        MSE=True, B=40, rng=draws, progress=False,
    )  # fmt: skip
    truth, errors = true_values(units, schools.LOW_SCORE).loc[found.ind.Domain], found.MSE
    assert errors is not None
    return {name: accuracy(found.ind[name], errors[name], truth[name]) for name in _INDICATORS[:2]}


def tables(run: Run) -> str:
    rows = [
        [model, *key, *accuracy_cells(groups)]
        for model, cluster_sd, samples in (("one-fold", 0.0, 300), ("two-fold", 0.2, 20))
        for key, groups in run.means(partial(under_the_model, cluster_sd), samples, [16, 0]).items()
    ]
    real = schools.population().rename(columns={"cname": "dom", "api00": "y"})
    rows += [
        ["schools", name, "sampled", *accuracy_cells(groups)]
        for name, groups in run.means(partial(_real, real), 20, [16, 1]).items()
    ]
    bias = [
        [name, f"{mean_of(100 * groups):.2f}"]
        for name, groups in run.means(informative, 20, [16, 2]).items()
    ]
    return (
        table(["Population", "Indicator", "Domains", *ACCURACY], rows)
        + "\n\n"
        + table(["Weights", "Bias of the poverty rate, in points"], bias)
    )
