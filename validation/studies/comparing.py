"""How often aggregates, differences and rank intervals cover, and whether `exceeds` is calibrated.

Each sample has 60 areas in 6 regions, drawn from the model that is fitted. The last is unsampled.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.study import Run, jackknifed, mean_of

AREAS, REGIONS, UNITS, SAMPLED_UNITS = 60, 6, 50, 8
CODES = np.arange(AREAS)
REGION = CODES * REGIONS // AREAS
SIZE = 1.0 + CODES % 4
BANDS = (0.2, 0.8)
"""The probabilities of exceeding are judged below, between and above these."""

Fitted = tuple[Any, Array]
"""A result, and the true value of each of its rows."""


def _areas(effects: Array, draws: np.random.Generator) -> tuple[pd.DataFrame, Array]:
    x, v = draws.normal(size=AREAS), draws.uniform(0.3, 1.2, AREAS)
    truth = x + effects
    y = draws.normal(truth, np.sqrt(v))
    y[-1] = np.nan
    return pd.DataFrame({"y": y, "x": x, "v": v}), truth


def fay_herriot(mse_type: Any, draws: np.random.Generator) -> Fitted:
    data, truth = _areas(draws.normal(size=AREAS), draws)
    return pysae.mseFH("y ~ x", "v", data=data, mse_type=mse_type), truth


def spatial(draws: np.random.Generator) -> Fitted:
    ring = (np.roll(np.eye(AREAS), 1, 0) + np.roll(np.eye(AREAS), -1, 0)) / 2
    effects = np.linalg.solve(np.eye(AREAS) - 0.5 * ring, draws.normal(size=AREAS))
    data, truth = _areas(effects, draws)
    return pysae.mseSFH("y ~ x", "v", ring, data=data), truth


def two_fold(draws: np.random.Generator) -> Fitted:
    effects = draws.normal(size=AREAS // 3).repeat(3) + draws.normal(size=AREAS)
    data, truth = _areas(effects, draws)
    return pysae.mseFH2("y ~ x", "v", CODES // 3, data=data), truth


def multivariate(draws: np.random.Generator) -> Fitted:
    effects = draws.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], AREAS)
    (one, first), (two, second) = (_areas(column, draws) for column in effects.T)
    data = one.join(two, rsuffix="2")
    fit = pysae.mseMFH(["y ~ x", "y2 ~ x2"], ["v", "v2"], data=data)
    return fit, np.column_stack([first, second]).ravel()


def log_scale(draws: np.random.Generator) -> Fitted:
    data, truth = _areas(draws.normal(size=AREAS), draws)
    y = np.exp(0.3 * data.y)
    fit = pysae.fh(
        "y ~ x", "v", data.assign(y=y, v=0.3**2 * data.v * y**2), transformation="log",
        backtransformation="bc_crude", MSE=True,
    )  # fmt: skip
    return fit, np.exp(0.3 * truth)


def robust(draws: np.random.Generator) -> Fitted:
    data, truth = _areas(draws.normal(size=AREAS), draws)
    return pysae.rfh("y ~ x", data, "v", solver="exact"), truth


def _units(draws: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A population and its sample."""
    area = CODES.repeat(UNITS)
    x = draws.normal(size=area.size) + draws.normal(0, 0.5, AREAS)[area]
    y = x + draws.normal(0, 0.5, AREAS)[area] + draws.normal(size=area.size)
    people = pd.DataFrame({"area": area, "x": x, "y": y})
    return people, people[(people.index % UNITS < SAMPLED_UNITS) & (area < AREAS - 1)]


def nested_error(draws: np.random.Generator) -> Fitted:
    people, sample = _units(draws)
    means = people.groupby("area", as_index=False).mean()
    sizes = pd.DataFrame({"area": CODES, "N": UNITS})
    fit = pysae.mseBHF("y ~ x", "area", CODES, means[["area", "x"]], sizes, data=sample)
    return fit, means.y.to_numpy()


def poverty_rate(draws: np.random.Generator) -> Fitted:
    """The sample is apart from the census, as `ebp` takes it to be."""
    people, sample = _units(draws)
    census = people[people.index % UNITS >= SAMPLED_UNITS]
    fit = pysae.ebp(
        "y ~ x", census[["area", "x"]], "area", sample.assign(y=np.exp(sample.y)), "area",
        L=25, threshold=0.5, transformation="log", MSE=True, B=50, rng=draws, progress=False,
    )  # fmt: skip
    truth = np.full((AREAS, len(fit.to_frame()) // AREAS), np.nan)
    is_rate = fit.to_frame().indicator[: truth.shape[1]].to_numpy() == "Head_Count"
    truth[:, is_rate] = (census.y < np.log(0.5)).groupby(census.area).mean().to_numpy()[:, None]
    return fit, truth.ravel()


def binomial(draws: np.random.Generator) -> Fitted:
    x, n = draws.normal(size=AREAS), draws.integers(20, 80, AREAS)
    truth = expit(-1.5 + 0.4 * x + draws.normal(0, 0.4, AREAS))
    y = np.where(CODES < AREAS - 1, draws.binomial(n, truth), np.nan)
    data = pd.DataFrame({"y": y, "x": x, "n": n})
    return pysae.pbmseGLMM("y ~ x", "n", data=data, B=100, rng=draws, progress=False), truth


MODELS: dict[str, tuple[Callable[[np.random.Generator], Fitted], int]] = {
    "`mseFH`": (partial(fay_herriot, "analytical"), 100),
    "`mseFH`, integrated": (partial(fay_herriot, "integrated"), 60),
    "`mseSFH`": (spatial, 20),
    "`mseFH2`": (two_fold, 60),
    "`mseMFH`": (multivariate, 20),
    "`fh`, log scale": (log_scale, 60),
    "`rfh`": (robust, 60),
    "`mseBHF`": (nested_error, 60),
    "`ebp`, poverty rate": (poverty_rate, 20),
    "`pbmseGLMM`": (binomial, 40),
}
"""Each model, and its number of samples."""


def _covered(found: pd.DataFrame, truth: Any) -> float:
    return float(100 * np.mean((found.lower <= truth) & (truth <= found.upper)))


def measure(
    model: Callable[[np.random.Generator], Fitted], draws: np.random.Generator
) -> dict[str, Any]:
    """The coverages in percent, of the first target or indicator that has a truth."""
    fit, truths = model(draws)
    frame = fit.to_frame()
    rows = np.arange(np.isfinite(truths).argmax(), truths.size, truths.size // AREAS)
    truth, key = truths[rows], next((k for k in ("target", "indicator") if k in frame), None)

    def chosen(found: pd.DataFrame) -> pd.DataFrame:
        return found if key is None else found[found[key] == frame[key].iloc[rows[0]]]

    regions = chosen(fit.aggregate(REGION, size=SIZE).to_frame())
    means = np.bincount(REGION, SIZE * truth) / np.bincount(REGION, SIZE)
    labels: list[Any] = CODES.tolist()
    if model is two_fold:
        labels = [(code // 3, code) for code in labels]
    differences = chosen(fit.difference(labels[::2], labels[1::2]))
    line = float(np.median(frame.estimate.iloc[rows]))
    chances = fit.exceeds(line).to_numpy()[rows]
    band = np.digitize(chances, BANDS)
    return {
        "regions": _covered(regions, means),
        "differences": _covered(differences, truth[::2] - truth[1::2]),
        "ranks": _covered(fit.ranks().iloc[rows], pd.Series(truth).rank().to_numpy()),
        "areas": np.bincount(band, minlength=3),
        "excess": np.bincount(band, (truth > line) - chances, 3),
    }


def row(run: Run, name: str) -> list[str]:
    model, samples = MODELS[name]
    found = run.means(partial(measure, model), samples, [26, list(MODELS).index(name)])
    coverages = [mean_of(found[what]) for what in ("regions", "differences", "ranks")]
    gaps = [
        jackknifed(lambda excess, areas: 100 * excess / areas, excess, areas)
        for excess, areas in zip(found["excess"].T, found["areas"].T, strict=True)
    ]
    return [name, str(samples), *(f"{figure:.1f}" for figure in coverages + gaps)]


HEADINGS = ["Model", "Samples", "Regions", "Differences", "Ranks"]
HEADINGS += ["Gap below 0.2", "0.2 to 0.8", "Above 0.8"]


def tables(run: Run) -> str:
    return table(HEADINGS, [row(run, name) for name in MODELS])
