"""A whole project on a real population: from a sample of schools to benchmarked counties."""

from functools import partial

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.runner import package_data
from validation.studies.study import ACCURACY, Run, accuracy, accuracy_cells

_DISTRICTS, _SCHOOLS = 200, 5


def cluster_sample(schools: pd.DataFrame, draws: np.random.Generator) -> pd.DataFrame:
    """Districts with a chance that grows with their size, then a few schools in each."""
    sizes = schools.groupby("dnum").size()
    chances = np.minimum(_DISTRICTS * sizes / sizes.sum(), 1.0)
    drawn = schools[schools.dnum.isin(sizes.index[draws.random(len(sizes)) < chances])]
    drawn = drawn.sample(frac=1, random_state=draws).groupby("dnum").head(_SCHOOLS)
    return drawn.assign(weight=drawn.dnum.map(sizes / np.minimum(sizes, _SCHOOLS) / chances))


def estimates(survey: pd.DataFrame, counties: pd.DataFrame) -> pd.DataFrame:
    """The project. `counties` has each one's share of the schools, and its covariates."""
    direct = pysae.direct_estimates("api00", "cname", weights="weight", cluster="dnum", data=survey)
    direct["smooth"] = pysae.smooth_variance("vardir ~ log(n)", data=direct)
    areas = counties.join(direct.set_index("domain"))
    full = pysae.fh(
        "direct ~ meals + ell + mobility + grad",
        "smooth",
        areas,
        method="ml",
        MSE=True,
        mse_type="integrated",
    )
    chosen = pysae.step(full, trace=False)
    state = np.average(survey.api00, weights=survey.weight)
    return chosen.benchmark(state, "share").to_frame()


def _replicate(schools: pd.DataFrame, draws: np.random.Generator) -> dict[str, Array]:
    by_county = schools.rename(columns={"col.grad": "grad"}).groupby("cname")
    counties = by_county[["meals", "ell", "mobility", "grad"]].mean()
    counties["share"] = by_county.size() / len(schools)
    found, truth = estimates(cluster_sample(schools, draws), counties), by_county.api00.mean()
    inside, outside = found[found.sampled], found[~found.sampled]
    return {
        "Sampled counties, direct, with smoothed variances": accuracy(
            inside.direct, inside.vardir, truth[inside.index]
        ),
        "Sampled counties, model": accuracy(inside.estimate, inside.mse, truth[inside.index]),
        "Unsampled counties, model": accuracy(outside.estimate, outside.mse, truth[outside.index]),
    }


def tables(run: Run) -> str:
    schools = package_data("api", "survey", "apipop")
    found = run.means(partial(_replicate, schools), 100, [15, 99])
    return table(
        ["Mean score", *ACCURACY],
        [[name, *accuracy_cells(groups)] for name, groups in found.items()],
    )
