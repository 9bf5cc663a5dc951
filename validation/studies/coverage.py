"""How often each model's 95% intervals cover, on data drawn from that model by dense algebra."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation import simulate
from validation.report import table
from validation.studies.study import ACCURACY, Run, Sample, accuracy, accuracy_cells

Draws = np.random.Generator
_MAP, _SMALL_MAP = simulate.grid(8, 8), simulate.grid(6, 6)
_MODEL: dict[str, Any] = {"formula": "y ~ x", "vardir": "v"}


def _sar(weights: Any) -> Array:
    spread = np.linalg.inv(np.eye(weights.shape[0]) - 0.5 * weights.toarray())
    return spread @ spread.T


def _shared(covariance: Array, rows: int) -> Array:
    return np.kron(covariance, np.ones((rows, rows)))


def _over_time(series: int, rho: float) -> Array:
    """Five periods in each series."""
    lags = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    return np.kron(np.eye(series), rho**lags / (1 - rho**2))


def _area_level(fit: Callable[..., pd.DataFrame], root: Array, draws: Draws) -> dict[str, Array]:
    row = np.arange(len(root))
    x, v = draws.normal(size=row.size), draws.uniform(0.5, 1.5, row.size)
    truth = 1 + x + root @ draws.normal(size=row.size)
    codes = {"d": row // 15, "s": row // 5, "t": row % 5}
    found = fit(pd.DataFrame({"y": draws.normal(truth, np.sqrt(v)), "x": x, "v": v} | codes), draws)
    return {"": accuracy(found.estimate, found.mse, truth)}


def _likelihood(
    name: str, options: dict[str, Any], areas: pd.DataFrame, draws: Draws
) -> pd.DataFrame:
    resampling = {"B": 50, "rng": draws, "progress": False} if "pbmse" in name else {}
    return getattr(pysae, name)(**_MODEL, **options, **resampling, data=areas).to_frame()


def _multivariate(name: str, _: Any, rows: pd.DataFrame, draws: Draws) -> pd.DataFrame:
    """Pairs of rows as an area's two targets, with a tenth of the second missing."""
    areas = rows[::2].reset_index().join(rows[1::2].reset_index(), lsuffix="1", rsuffix="2")
    areas.loc[::10, "y2"] = np.nan
    resampling = {"B": 50, "rng": draws, "progress": False} if "pbmse" in name else {}
    return getattr(pysae, name)(
        ["y1 ~ x1", "y2 ~ x2"], ["v1", "v2"], **resampling, data=areas
    ).to_frame()


def _robust(
    kind: Literal["pseudo", "boot", "integrated"],
    correlation: Any,
    areas: pd.DataFrame,
    draws: Draws,
) -> pd.DataFrame:
    fit = pysae.rfh("y ~ x", areas, "v", correlation, solver="exact")
    found = fit.mse(kind, "reblup", B=50, rng=draws, progress=False)
    return pd.DataFrame({"estimate": found.reblup, "mse": found[kind]})


def _unit_level(name: str, draws: Draws) -> dict[str, Array]:
    """40 domains of 100 units, of which 10 are sampled."""
    dom, x = np.arange(4000) // 100, draws.normal(size=4000)
    y = 3 + 0.3 * x + draws.normal(0, 0.25, 40)[dom] + draws.normal(0, 0.5, 4000)
    units, drawn = pd.DataFrame({"dom": dom, "x": x, "y": y}), np.arange(4000) % 100 < 10
    options: dict[str, Any] = {"B": 50, "rng": draws, "progress": False} if "pbmse" in name else {}
    if name == "pbmseebBHF":
        units["y"], poverty = np.exp(y), pysae.indicators.fgt(15)
        options |= {"Xnonsample": units[~drawn][["dom", "x"]], "MC": None, "indicator": poverty}
        truth = (units.y < 15).groupby(dom).mean()
    else:
        domains = units.groupby("dom")
        options |= {"meanxpop": domains.x.mean().reset_index(), "popnsize": domains.size()}
        truth = domains.y.mean()
    found = getattr(pysae, name)("y ~ x", "dom", data=units[drawn], **options).to_frame()
    return {"": accuracy(found.estimate, found.mse, truth)}


def models() -> dict[tuple[str, str], Sample]:
    """A sampler for each estimator, under its name and a description of its data."""
    panel = _shared(_sar(_SMALL_MAP), 5) + _over_time(36, 0.4)
    two_fold, top = _shared(np.eye(45), 5), _shared(np.eye(15), 15)
    two, three = {"dom": "s", "time": "t"}, {"dom": "d", "subdom": "s", "time": "t"}
    lagged, periods = {"model": "AR1"}, _over_time(45, 0.4)
    families: list[tuple[Any, str, Any, str, Array]] = [
        (_likelihood, "mseFH", {}, "64 areas", np.eye(64)),
        (_likelihood, "mseSFH pbmseSFH npbmseSFH", {"proxmat": _MAP}, "64 areas", _sar(_MAP)),
        (_likelihood, "pbmseSTFH", {"proxmat": _SMALL_MAP, "D": 36, "T": 5}, "36 x 5", panel),
        (_likelihood, "mseFH2 pbmseFH2", two, "45 x 5", two_fold + np.eye(225)),
        (_likelihood, "mseFH2", two | lagged, "45 x 5, AR(1)", two_fold + periods),
        (_likelihood, "mseFH3 pbmseFH3", three, "15 x 3 x 5", top + two_fold + np.eye(225)),
        (_likelihood, "mseFH3", three | lagged, "15 x 3 x 5, AR(1)", top + two_fold + periods),
        (_multivariate, "mseMFH pbmseMFH", {}, "64 x 2", np.kron(np.eye(64), [[1, 0.6], [0.6, 1]])),
        (_robust, "pseudo boot", None, "64 areas", np.eye(64)),
        (_robust, "pseudo", pysae.corSAR1(_MAP), "64 areas, SAR(1)", _sar(_MAP)),
        (_robust, "pseudo", pysae.corAR1(5), "45 x 5, AR(1)", two_fold + periods),
        (_robust, "pseudo", pysae.corSAR1AR1(5, _SMALL_MAP), "36 x 5, both", panel),
    ]
    samplers: dict[tuple[str, str], Sample] = {
        (f"`rfh`, {name}" if fit is _robust else f"`{name}`", data): partial(
            _area_level, partial(fit, name, options), np.linalg.cholesky(covariance)
        )
        for fit, names, options, data, covariance in families
        for name in names.split()
    }
    for name in ("mseBHF", "pbmseBHF", "pbmseebBHF"):
        samplers[f"`{name}`", "40 domains of 10 units"] = partial(_unit_level, name)
    return samplers


def tables(run: Run) -> str:
    """The coverage of every model's 95% intervals."""
    rows = [
        [*key, *accuracy_cells(run.means(sample, 200, [8, i])[""])]
        for i, (key, sample) in enumerate(models().items())
    ]
    return table(["Estimator", "Data", *ACCURACY], rows)
