"""Repeated samples from a real population: the California schools of R's survey package."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.runner import package_data
from validation.studies.study import ACCURACY, Run, accuracy, accuracy_cells

LOW_SCORE = 565


def population() -> pd.DataFrame:
    """The schools of the counties that have at least 20, with each county's sample size."""
    schools = package_data("api", "survey", "apipop")
    schools = schools[["cname", "api00", "meals", "ell", "stype"]].dropna()
    sizes = schools.groupby("cname").api00.transform("size")
    return schools.assign(quota=np.maximum(4, np.round(0.03 * sizes)))[sizes >= 20].reset_index(
        drop=True
    )


def _sample(schools: pd.DataFrame, samples: int, draws: np.random.Generator) -> dict[Any, Array]:
    counties = schools.assign(
        high=schools.stype == "H", middle=schools.stype == "M", low=schools.api00 < LOW_SCORE
    ).groupby("cname")
    drawn = pd.Series(draws.random(len(schools))).groupby(schools.cname).rank() <= schools.quota
    sizes, means = counties.size(), counties[["meals", "ell", "high", "middle"]].mean()
    model = {
        "formula": "api00 ~ meals + ell + stype",
        "dom": "cname",
        "selectdom": sizes.index,
        "data": schools[drawn],
    }
    averages = model | {"meanxpop": means.reset_index(), "popnsize": sizes}
    resampling: dict[str, Any] = {"B": samples, "rng": draws, "progress": False}
    analytic = pysae.mseBHF(**averages).to_frame()
    resampled = pysae.pbmseBHF(**averages, **resampling).to_frame()
    low = pysae.pbmseebBHF(
        **model,
        **resampling,
        Xnonsample=schools[~drawn].drop(columns="api00"),
        MC=None,
        lambda_=1,
        indicator=pysae.indicators.fgt(LOW_SCORE),
    ).to_frame()
    score, share, below = counties.api00.mean(), counties.low.mean(), f"Share below {LOW_SCORE}"
    return {
        ("Mean score", "direct"): accuracy(analytic.direct, analytic.vardir, score),
        ("Mean score", "`mseBHF`"): accuracy(analytic.estimate, analytic.mse, score),
        ("Mean score", "`pbmseBHF`"): accuracy(resampled.estimate, resampled.mse, score),
        (below, "direct"): accuracy(low.direct, low.vardir, share),
        (below, "`pbmseebBHF`"): accuracy(low.estimate, low.mse, share),
    }


def tables(run: Run) -> str:
    """Design-based samples from a real population. It needs R's survey package."""
    found = run.means(partial(_sample, population(), run.count(100)), 300, [9])
    rows = [[*key, *accuracy_cells(groups)] for key, groups in found.items()]
    return table(["Target", "Estimator", *ACCURACY], rows)
