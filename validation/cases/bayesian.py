"""`area_model` against our own JAGS runs, stored runs of NUTS, and hbsae."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import pysae
from pysae.parity.calls import RCall
from pysae.parity.comparison import Gap
from pysae.parity.quantities import Quantities
from validation.case import Arguments, Case, Evidence, call

PRIOR = {"sigma": (1, 0.01), "phi": (0.5, 2 / 3), "coef_variance": 1000}
TIME_PRIOR = PRIOR | {"tau": (0.5, 0.01), "kappa": (0.5, 0.01)}
LIMITS = {"mean": 0.05, "sd": 0.05, "q025": 0.1, "q975": 0.1}
"""In posterior standard deviations, beyond four Monte Carlo errors of the reference."""

FAMILIES = ("gaussian", "log", "logit", "binomial", "poisson", "beta", "betabinomial")
STORED_RUNS = ("poisson_sids", "gaussian_sids", "binomial_sparse", "beta_sim")
TWELVE_AREAS = [
    (0, 1), (1, 2), (0, 3), (1, 4), (2, 5), (3, 4), (4, 5), (5, 6), (4, 7), (8, 9), (9, 10),
]  # fmt: skip
"""The borders of a map with parts of eight and three areas, and an island."""
SEVEN_AREAS = [(0, 1), (1, 2), (0, 2), (2, 3), (4, 5)]
"""Parts of four and two areas, and an island."""


def _adjacent(borders: list[tuple[int, int]], count: int) -> np.ndarray:
    matrix = np.zeros((count, count))
    matrix[tuple(np.transpose(borders))] = 1
    return matrix + matrix.T


def _observed(family: str, eta: np.ndarray, draws: np.random.RandomState) -> dict[str, Any]:
    """The response `y` around these linear predictors, with its `size` or its `vardir`."""
    size, rate = draws.randint(8, 40, len(eta)), expit(eta)
    if family == "binomial":  # As effective sizes and counts are, these are not whole.
        return {"y": 0.7 * draws.binomial(size, rate), "size": 0.7 * size}
    if family == "poisson":
        return {"y": draws.poisson(size * np.exp(eta)), "size": size}
    if family == "beta":
        return {"y": draws.beta(rate * (size - 1), (1 - rate) * (size - 1)), "size": size}
    variance = 3 / size
    noisy = draws.normal(eta, np.sqrt(variance))
    if family == "log":
        return {"y": np.exp(noisy), "vardir": variance * np.exp(2 * noisy)}
    if family == "logit":
        return {"y": expit(noisy), "vardir": variance * (expit(noisy) * expit(-noisy)) ** 2}
    return {"y": noisy, "vardir": variance}


def _clusters(eta: np.ndarray, sampled: np.ndarray, draws: np.random.RandomState) -> pysae.Survey:
    """Three clusters of ten records in each sampled area, with equal weights."""
    area = np.repeat(sampled, 3)
    rates = draws.beta(9 * expit(eta[area]), 9 * expit(-eta[area]))
    cluster = np.repeat(np.arange(len(area)), 10)
    y = draws.binomial(1, rates[cluster])
    records = pd.DataFrame({"area": area[cluster], "cluster": cluster, "y": y, "weight": 20.0})
    return pysae.Survey(records, weights="weight", cluster="cluster")


def on_small_map(family: str) -> Arguments:
    """Twelve areas, of which the fifth is unsampled."""
    draws = np.random.RandomState(FAMILIES.index(family))
    areas = pd.DataFrame({"area": np.arange(12), "x": np.round(draws.normal(size=12), 2)})
    eta = -1.5 + 0.4 * areas.x.to_numpy() + np.linspace(-0.6, 0.6, 12) + draws.normal(0, 0.3, 12)
    model = {"formula": "y ~ x", "area": "area", "family": family, "prior": PRIOR}
    model["spatial"] = _adjacent(TWELVE_AREAS, 12)
    if family == "betabinomial":
        return model | {"data": areas, "survey": _clusters(eta, np.delete(np.arange(12), 4), draws)}
    columns = _observed(family, eta, draws)
    areas = areas.assign(**columns)
    areas["y"] = areas.y.where(areas.area != 4)
    return model | {"data": areas} | {name: name for name in columns if name != "y"}


def over_time(family: str) -> Arguments:
    """Seven areas in six years. The third year has no data, and the last is a forecast."""
    draws = np.random.RandomState(10 + FAMILIES.index(family))
    area, period = np.divmod(np.arange(42), 6)
    x = np.round(draws.normal(size=7), 2)[area]
    trend = np.array([0.3, -0.1, -0.3, -0.2, 0.2, 0.4])[period]
    departures = draws.normal(0, 0.2, (7, 6)).cumsum(1).ravel()
    eta = -0.8 + 0.4 * x + draws.normal(0, 0.4, 7)[area] + trend + departures
    columns = _observed(family, eta, draws)
    rows = pd.DataFrame({"area": area, "year": 2020 + period, "x": x, **columns})
    rows["y"] = rows.y.where(~rows.year.isin([2022, 2025]))
    model = {"formula": "y ~ x", "area": "area", "time": "year", "family": family}
    model |= {name: name for name in columns if name != "y"}
    return model | {"data": rows, "spatial": _adjacent(SEVEN_AREAS, 7), "prior": TIME_PRIOR}


def _observations(arguments: Arguments) -> dict[str, Any]:
    """The data as JAGS reads them: on the likelihood's scale, with rows counted from 1."""
    family = arguments["family"]
    if family == "betabinomial":
        clusters = arguments["survey"].data.groupby("cluster")
        return {"y": clusters.y.sum(), "size": clusters.size(), "row": clusters.area.first() + 1}
    seen = arguments["data"].dropna(subset="y")
    y, size = seen.y, seen[arguments.get("size") or arguments["vardir"]]
    if family == "log":
        y, size = np.log(y), size / y**2
    elif family == "logit":
        y, size = logit(y), size / (y * (1 - y)) ** 2
    return {"y": y, "size": size, "row": seen.index + 1}


def jags_call(iterations: int, arguments: Arguments) -> RCall:
    rows = arguments["data"]
    x = rows.groupby("area").x.first()
    seen = _observations(arguments)
    given: dict[str, object] = {name: np.asarray(values) for name, values in seen.items()}
    given |= {
        "family": arguments["family"],
        "iterations": iterations,
        "x": np.column_stack([np.ones(len(x)), x]),
        "adjacent": arguments["spatial"],
        "prior": {name: np.asarray(value) for name, value in arguments["prior"].items()},
    }
    if "time" in arguments:
        span = rows.dropna(subset="y").year.max() - rows.year.min() + 1
        given |= {"periods": rows.year.nunique(), "span": int(span)}
    return RCall("jags_posterior", given)


def _with_overall_mean(arguments: Arguments) -> dict[str, pd.DataFrame]:
    """The areas' table, and that of their plain mean in each period."""
    result = pysae.area_model(**arguments)
    overall = result.aggregate(arguments.get("time"), size=np.ones(len(arguments["data"])))
    return {"areas": result.to_frame(), "overall": overall.to_frame()}


def posterior_gaps(tables: dict[str, pd.DataFrame], theirs: Quantities) -> list[Gap]:
    """Each statistic's worst gap beyond four Monte Carlo errors, in the units of LIMITS."""
    gaps = []
    for part, table in tables.items():
        columns = [table.estimate, np.sqrt(table.mse), table.lower, table.upper]
        for (statistic, limit), column in zip(LIMITS.items(), columns, strict=True):
            ours, expected = column.to_numpy(), theirs[f"{part}.{statistic}"]
            beyond = np.abs(ours - expected) - 4 * theirs[f"{part}.mcse_{statistic}"]
            scaled = np.nan_to_num(np.maximum(beyond, 0) / theirs[f"{part}.sd"], nan=np.inf)
            worst = int(np.argmax(scaled))
            detail = f"{ours[worst]} against {expected[worst]}"
            gaps.append(Gap(f"{part}.{statistic}", float(scaled[worst]), limit, detail, worst))
    return gaps


def _gaps_of_poisson_forecast(tables: dict[str, pd.DataFrame], theirs: Quantities) -> list[Gap]:
    """The same, without the last year's standard deviations, which are infinite in theory.

    Given tau, a forecast's second moment grows as exp(c tau^2), and tau's prior falls only
    exponentially. A chain and a grid each cut that tail off somewhere. Quantiles are not affected.
    """
    errors = {}
    for part, table in tables.items():
        is_forecast = np.arange(len(table)) % 6 == 5
        errors[f"{part}.mcse_sd"] = np.where(is_forecast, np.inf, theirs[f"{part}.mcse_sd"])
    return posterior_gaps(tables, theirs | errors)


def _stored_model(folder: Path) -> Arguments:
    areas = pd.read_csv(folder / "data.csv", dtype={"area": str})
    pairs = pd.read_csv(folder / "neighbours.csv", dtype=str)
    spread = {"vardir": "variance"} if "variance" in areas else {"size": "size"}
    return spread | {
        "formula": "y ~ x",
        "data": areas,
        "area": "area",
        "family": folder.name.partition("_")[0],
        "spatial": pysae.proximity(pairs, labels=areas.area),
        "prior": PRIOR,
    }


def _stored_call(folder: Path, arguments: Arguments) -> RCall:
    return RCall("stored_posterior", {"folder": str(folder)})


def _milk() -> pd.DataFrame:
    return pysae.data("milk").eval("variance = SD ** 2")


def _hbsae_call(arguments: Arguments) -> RCall:
    milk, sigma = arguments["data"], np.asarray(arguments["prior"]["sigma"])
    x = pd.get_dummies(milk.MajorArea).to_numpy(float)
    return RCall("hbsae_posterior", {"y": milk.yi, "vardir": milk.variance, "x": x, "sigma": sigma})


def _moments(arguments: Arguments) -> dict[str, np.ndarray]:
    table = pysae.area_model(**arguments).to_frame()
    return {"estimate": table.estimate.to_numpy(), "mse": table.mse.to_numpy()}


def cases(sweep: float) -> Iterator[Case]:
    sampled = partial(
        Case,
        function="area_model",
        tolerances={"*": None},
        judge=posterior_gaps,
        in_python=_with_overall_mean,
    )
    in_jags = partial(sampled, packages=("rjags",), evidence=Evidence.JAGS)
    for family in FAMILIES:
        arguments = partial(on_small_map, family)
        length = 20_000 if family == "betabinomial" else 120_000  # Its density is slow in JAGS.
        yield in_jags(f"bayesian/{family}", arguments=arguments, in_r=partial(jags_call, length))
    for family, judge in {"gaussian": posterior_gaps, "poisson": _gaps_of_poisson_forecast}.items():
        arguments = partial(over_time, family)
        yield in_jags(
            f"bayesian/time_{family}",
            arguments=arguments,
            in_r=partial(jags_call, 50_000),
            judge=judge,
        )
    yield Case(
        "bayesian/hbsae",
        "area_model",
        call(
            _milk,
            formula="yi ~ factor(MajorArea)",
            vardir="variance",
            family="gaussian",
            prior={"sigma": (1, 0.01), "coef_variance": 1e6},
        ),
        {"estimate": 1e-3, "mse": 1e-2},
        packages=("hbsae",),
        in_python=_moments,
        in_r=_hbsae_call,
    )
    if root := os.environ.get("PYSAE_POSTERIORS"):
        for name in STORED_RUNS:
            yield sampled(
                f"bayesian/stored_{name}",
                arguments=partial(_stored_model, Path(root, name)),
                in_r=partial(_stored_call, Path(root, name)),
                packages=(),
                recorded=False,
                evidence=Evidence.STORED_RUN,
            )
