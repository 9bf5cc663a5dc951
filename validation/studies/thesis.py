"""The model-based scenarios of Warnholz (2016), from area-level and from unit-level data."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.study import ACCURACY, Run, accuracy, accuracy_cells, mean_of, mean_root

_AREA = np.arange(1, 101)
_X = _AREA / 200 + 1
_SIZES = np.round(np.linspace(5, 15, 100))
_POPULATION = 1000
OUTLYING, NOISY = _AREA > 95, (_AREA >= 90) & (_AREA <= 95)
_DIRECT: dict[str, tuple[Any, Any]] = {
    "mean, own variance": ("mean", "sample"),
    "mean, pooled variance": ("mean", "pooled"),
    "median, MAD": ("median", "mad"),
    "Huber, MAD": ("huber", "mad"),
}


def _area_means(draws: np.random.Generator, outliers: bool, slope: float = 1.0) -> Array:
    return 100 + slope * _X + draws.normal(0, np.where(OUTLYING & outliers, 20, 1))


def _area_sample(
    draws: np.random.Generator, outliers: bool, slope: float
) -> tuple[pd.DataFrame, Array]:
    truth, v = _area_means(draws, outliers, slope), np.linspace(0.8, 1.2, 100)
    return pd.DataFrame({"y": draws.normal(truth, np.sqrt(v)), "x": _X, "v": v}), truth


def _predictions(areas: pd.DataFrame) -> dict[str, Any]:
    robust = pysae.rfh("y ~ x", areas, "v").predict(type=["reblup", "reblupbc"])
    plain = pysae.eblupFH("y ~ x", "v", data=areas).eblup
    return {
        "direct": areas.y,
        "`eblupFH`": plain,
        "`reblup`": robust.reblup,
        "`reblupbc`": robust.reblupbc,
    }


def _area_errors(outliers: bool, draws: np.random.Generator) -> dict[str, Array]:
    areas, truth = _area_sample(draws, outliers, 1.0)
    errors = {
        name: 100 * (np.asarray(found) / truth - 1) for name, found in _predictions(areas).items()
    }
    return {name: np.array([error, error**2]) for name, error in errors.items()}


def area_level(run: Run, outliers: bool) -> dict[str, Array]:
    """For each predictor, the groups' mean relative errors and squares, in percent."""
    return run.means(partial(_area_errors, outliers), 500, [5, outliers])


def _pseudo_linear(outliers: bool, draws: np.random.Generator) -> dict[tuple[str, str], Array]:
    areas, truth = _area_sample(draws, outliers, 2.0)
    found = pysae.rfh("y ~ x", areas, "v").mse("pseudo", ["reblup", "reblupbc"])
    groups = {"1-95": ~OUTLYING, "96-100": OUTLYING} if outliers else {"all": _AREA > 0}
    return {
        (f"`{estimate}`", group): accuracy(found[estimate][rows], found[mse][rows], truth[rows])
        for estimate, mse in (("reblup", "pseudo"), ("reblupbc", "pseudobc"))
        for group, rows in groups.items()
    }


def _direct_estimates(units: Array) -> dict[str, tuple[Array, Array]]:
    """Each area's estimate and its variance, from a row of units that ends in NaN."""
    sampled = ~np.isnan(units)
    found = {}
    for name, (location, variance) in _DIRECT.items():
        direct = pysae.robust_direct(
            units[sampled], sampled.nonzero()[0], location=location, variance=variance
        )
        found[name] = direct.direct.to_numpy(), direct.vardir.to_numpy()
    return found


def _unit_errors(
    outliers: bool, noise: bool, draws: np.random.Generator
) -> dict[tuple[str, str], Array]:
    means, spread = _area_means(draws, outliers), np.where(NOISY & noise, 150, 4)
    units = draws.normal(means, spread, (15, 100)).T
    units[np.arange(15) >= _SIZES[:, None]] = np.nan
    rest = _POPULATION - _SIZES
    truth = (np.nansum(units, 1) + draws.normal(rest * means, np.sqrt(rest) * spread)) / _POPULATION
    return {
        (direct, name): (100 * (np.asarray(found) / truth - 1)) ** 2
        for direct, (y, v) in _direct_estimates(units).items()
        for name, found in _predictions(pd.DataFrame({"y": y, "x": _X, "v": v})).items()
    }


def tables(run: Run) -> str:
    """Area-level outliers, the pseudo-linear MSE, and the four unit-level scenarios."""
    clean, dirty = area_level(run, False), area_level(run, True)
    parts = [
        clean,
        *({k: v[..., rows] for k, v in dirty.items()} for rows in (~OUTLYING, OUTLYING)),
    ]
    areas = [
        [measure, name, *(f"{figure(part[name][:, i]):.2f}" for part in parts)]
        for measure, figure, i in (("RRMSE", mean_root, 1), ("Bias", mean_of, 0))
        for name in clean
    ]
    pseudo = [
        ["(v, 0)" if outliers else "(0, 0)", *key, *accuracy_cells(groups)]
        for outliers in (False, True)
        for key, groups in run.means(partial(_pseudo_linear, outliers), 500, [6, outliers]).items()
    ]
    scenarios = [
        run.means(partial(_unit_errors, outliers, noise), 500, [7, outliers, noise])
        for noise in (False, True)
        for outliers in (False, True)
    ]
    units = [
        [*key, *(f"{mean_root(found[key]):.2f}" for found in scenarios)] for key in scenarios[0]
    ]
    return "\n\n".join(
        [
            "### Area-level outliers",
            table(
                ["Percent", "Predictor", "(0, 0)", "(v, 0), areas 1-95", "(v, 0), areas 96-100"],
                areas,
            ),
            "### The pseudo-linear MSE",
            table(["Scenario", "Predictor", "Areas", *ACCURACY], pseudo),
            "### From unit-level data",
            table(["Direct estimate", "Predictor", "(0, 0)", "(v, 0)", "(0, e)", "(v, e)"], units),
        ]
    )
