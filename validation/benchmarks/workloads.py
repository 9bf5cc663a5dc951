"""The data and the arguments of the jobs. Building them is never part of a job's time."""

import copy
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import pysae
from pysae.engine.numerics.linalg import Array
from validation import simulate
from validation.case import Arguments, call
from validation.cases.bayesian import PRIOR
from validation.cases.help_pages import POVERTY_LINE, income
from validation.cases.metafor import BIVARIATE, THREE_FOLD
from validation.cases.spatial import MODEL, county_map, on_map
from validation.cases.survey import records
from validation.cases.unit_level import national_census
from validation.studies import counts

Builder = Callable[[], Arguments]

_FOLDERS: list[Any] = []
"""Kept until the process ends, which deletes them."""


def areas(count: int) -> Builder:
    return call(partial(simulate.areas, count, 1), **MODEL)


def grid(side: int) -> Builder:
    return partial(on_map, partial(simulate.grid, side, side), 1)


def irregular_map(count: int) -> Arguments:
    return on_map(partial(simulate.irregular, count), 1)


def inverse_distances(count: int) -> Arguments:
    """Areas at random points, each a neighbour of all the others, with row-standardised weights.

    Such weights say little about the correlation, and many draws put it at its bound, where R has
    no answer to time. With 2,000 areas this one converges to 0.44 in five iterations.
    """
    draws = np.random.RandomState(5)
    points = draws.uniform(size=(count, 2))
    distances = cdist(points, points)
    np.fill_diagonal(distances, np.inf)
    weights = 1 / distances
    weights /= weights.sum(1, keepdims=True)
    effects = np.linalg.solve(np.eye(count) - 0.5 * weights, draws.normal(size=count))
    data = simulate.areas(count, 1, variance=0.0)
    return {**MODEL, "proxmat": weights, "data": data.assign(y=data.y + effects)}


def three_fold(domains: int, **options: Any) -> Builder:
    return call(partial(simulate.nested, domains, 7, 5, 1), **THREE_FOLD, **options)


def one_large_domain(rows: int) -> Arguments:
    """Twenty domains of 35 rows, and one of this many."""
    large = simulate.nested(1, rows // 5, 5, 2).assign(dom=0)
    data = pd.concat([large, simulate.nested(20, 7, 5, 1)], ignore_index=True)
    return {**THREE_FOLD, "data": data}


def bivariate(count: int) -> Builder:
    return call(partial(simulate.multivariate, count, 1, 2), **BIVARIATE)


def robust_areas(count: int) -> Builder:
    return call(
        partial(simulate.areas, count, 1), formula="y ~ x + z", samplingVar="v", type="pseudo", B=1
    )


def robust_map(count: int) -> Arguments:
    near = simulate.irregular(count)
    spatial = {"data": simulate.spatial(near, 1), "correlation": pysae.corSAR1(near)}
    return robust_areas(count)() | spatial


def robust_fit_and_mse(arguments: Arguments) -> Any:
    model = {name: value for name, value in arguments.items() if name not in ("type", "B")}
    return pysae.rfh(**model).mse(arguments["type"], B=arguments["B"])


def poverty_gap(y: Array) -> float:
    return float(np.mean((y < POVERTY_LINE) * (POVERTY_LINE - y) / POVERTY_LINE))


def income_with_nullable_integers() -> Arguments:
    """sae's survey and census as pandas reads them with dtype_backend="numpy_nullable"."""
    given = income(MC=None)
    survey = {name: columns.convert_dtypes() for name, columns in given["data"].items()}
    return given | {"data": survey, "Xnonsample": given["Xnonsample"].convert_dtypes()}


def census_on_disk(rows: int) -> Arguments:
    folder = tempfile.TemporaryDirectory()
    _FOLDERS.append(folder)
    return national_census(Path(folder.name), rows, MC=10)


def national_map(rows: int, samples: int) -> Arguments:
    """All ten indicators with their MSEs, for domains of 25,000 units if there are ten million."""
    given = census_on_disk(rows)
    tables = {"smp_data": given["data"].dropna(), "pop_data": given["Xnonsample"]}
    domains = {"smp_domains": "dom", "pop_domains": "dom"}
    return {"fixed": given["formula"], **tables, **domains, "L": None, "MSE": True, "B": samples}


def clustered_census(rows: int, samples: int) -> Arguments:
    """Districts of 10,000 units in wards of 1,000, with a survey of 8 clusters of 10 in each.

    The census is in Parquet and lacks the clusters' codes.
    """
    folder = tempfile.TemporaryDirectory()
    _FOLDERS.append(folder)
    draws, path, surveys = np.random.default_rng(1), Path(folder.name), []
    for start in range(0, rows, 100_000):
        unit = np.arange(start, min(start + 100_000, rows))
        codes = {"region": unit // 100_000, "district": unit // 10_000, "ward": unit // 1000}
        x = {"x": draws.normal(size=unit.size), "z": draws.uniform(size=unit.size)}
        census = pd.DataFrame(codes | x | {"members": draws.integers(1, 7, unit.size)})
        census.to_parquet(path / f"{start}.parquet")
        survey = census.assign(psu=unit // 1250)[unit % 1250 < 10]
        y = 2 + 0.3 * survey.x + 0.2 * survey.z + draws.normal(0, 0.5, len(survey))
        for name in ("district", "psu"):
            y += draws.normal(0, 0.2, 80)[pd.factorize(survey[name])[0]]
        surveys.append(survey.assign(y=np.exp(y)))
    design = pysae.Survey(pd.concat(surveys), cluster="psu", size="members")
    tables = {"formula": "y ~ x + z", "survey": design, "census": path, "area": "district"}
    return tables | {"line": [5.0, 7.0], "levels": ["region", "ward"], "B": samples, "rng": 1}


def draw_normals(arguments: Arguments) -> None:
    """One normal for each unit and sample, from NumPy's default generator into one array."""
    generator, normals = np.random.default_rng(1), np.empty(arguments["units"])
    for _ in range(arguments["B"]):
        generator.standard_normal(out=normals)


def area_counts(count: int, **options: Any) -> Builder:
    def data() -> Any:
        return counts.areas(np.random.default_rng(1), count)

    return call(data, formula="y ~ x", size="n", **options)


def binary_units(units: int) -> Arguments:
    draws = np.random.default_rng(1)
    dom, x = draws.integers(3000, size=units), draws.normal(size=units)
    y = draws.logistic(size=units) < -2 + 0.4 * x + draws.normal(0, 0.5, 3000)[dom]
    return {"formula": "y ~ x", "size": 1, "dom": "dom", "data": {"y": y, "x": x, "dom": dom}}


def survey(rows: int, domains: int, **options: Any) -> Builder:
    """100 strata of 50 clusters."""
    design = {"weights": "w", "strata": "stratum", "cluster": "psu", "fpc": "size"} | options
    return call(partial(records, rows, domains, 100, 50, 1), y="y", dom="dom", **design)


def diagnosis(function: str, fit: Builder, refit: bool) -> Builder:
    return lambda: {"result": getattr(pysae, function)(**fit()), "refit": refit}


def aggregation(function: str, fit: Builder, groups: int) -> Builder:
    """A fit with its states as groups, or else with this many groups drawn at random."""

    def build() -> Arguments:
        given = fit()
        data = given["data"]
        drawn = np.random.default_rng(1).integers(groups, size=len(data))
        return {"result": getattr(pysae, function)(**given), "by": data.get("state", drawn)}

    return build


def aggregated_table(arguments: Arguments) -> pd.DataFrame:
    """It takes a copy, since a result keeps its joint errors for the next call."""
    return copy.copy(arguments["result"]).aggregate(arguments["by"], size=1).to_frame()


def infant_deaths() -> Arguments:
    """North Carolina's counties, with the priors that JAGS is given too."""
    sids = pysae.data("sids").rename(columns={"fips": "area", "deaths": "y", "nonwhite": "x"})
    adjacent = pysae.proximity(pysae.data("sidsprox"), labels=sids.area).toarray() > 0
    model = {"formula": "y ~ x", "size": "births", "family": "poisson", "prior": PRIOR}
    return model | {"data": sids, "spatial": adjacent.astype(float)}


def county_counts() -> Arguments:
    """Binomial counts among 20 to 200 people, at rates near 15% that follow the counties' y."""
    arguments, draws = county_map(), np.random.default_rng(1)
    areas = arguments["data"]
    size = draws.integers(20, 201, len(areas))
    rate = 1 / (1 + np.exp(1.8 - 0.5 * (areas.y - areas.y.mean()) / areas.y.std()))
    model = {"formula": "y ~ x", "size": size, "family": "binomial"}
    counted = areas.assign(y=draws.binomial(size, rate))
    return model | {"data": counted, "spatial": arguments["proxmat"]}


def posterior_table(arguments: Arguments) -> pd.DataFrame:
    """The fit with its table, so that the time includes the quantiles."""
    return pysae.area_model(**arguments).to_frame()


def clustered_map(subdomains: str | None) -> dict[str, Any]:
    """ebp on 200,000 units in 100 domains, with a survey of 400 clusters that the census lacks."""
    draws, units = np.random.default_rng(1), np.arange(200_000)
    census = pd.DataFrame({"dom": units // 2000, "x": draws.normal(size=units.size)})
    effects = draws.normal(0, 0.15, 100)[census.dom] + draws.normal(0, 0.2, 2000)[units // 100]
    y = np.exp(3 + 0.4 * census.x + effects + draws.normal(0, 0.5, units.size))
    survey = census.assign(y=y, psu=units // 100)[units % 500 < 10]
    tables = {"pop_data": census, "pop_domains": "dom", "smp_data": survey, "smp_domains": "dom"}
    return tables | {"fixed": "y ~ x", "L": None, "MSE": True, "B": 50, "subdomains": subdomains}
