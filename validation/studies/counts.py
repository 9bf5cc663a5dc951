"""pbmseGLMM under its own model, with rates down to 1%."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.study import Run, mean_of, ratio_of

_UNSAMPLED = 6
_DESIGNS = [
    ("binomial", 30, 0.01, 0.5),
    ("binomial", 30, 0.3, 0.5),
    ("binomial", 30, 0.05, 1.0),
    ("binomial", 100, 0.01, 0.3),
    ("poisson", 30, 0.01, 0.5),
]


def areas(
    draws: np.random.Generator,
    count: int,
    rate: float = 0.1,
    sd: float = 0.5,
    family: str = "binomial",
) -> pd.DataFrame:
    """Areas with 20 to 300 trials, their counts `y`, and their true rates."""
    x, sizes = draws.normal(size=count), draws.integers(20, 301, count)
    eta = 0.4 * x + draws.normal(0, sd, count)
    if family == "binomial":
        truth = expit(logit(rate) + eta)
        counts = draws.binomial(sizes, truth)
    else:
        truth = rate * np.exp(eta)
        counts = draws.poisson(sizes * truth)
    return pd.DataFrame({"y": counts, "n": sizes, "x": x, "truth": truth})


def replicate(
    family: Any, count: int, rate: float, sd: float, draws: np.random.Generator
) -> dict[str, Array]:
    """The MSE over the true one, and the coverage in sampled and unsampled areas."""
    data = areas(draws, count + _UNSAMPLED, rate, sd, family)
    data["y"] = data.y.where(data.index < count)
    found = {}
    for kind in ("integrated", "boot"):
        fit = pysae.pbmseGLMM(
            "y ~ x", "n", family=family, data=data, B=50, mse_type=kind, rng=draws
        )
        rows = fit.to_frame()
        covered = 100 * data.truth.between(rows.lower, rows.upper)
        errors = (rows.estimate - data.truth)[:count] ** 2
        found[kind] = np.array(
            [rows.mse[:count].mean(), errors.mean(), covered[:count].mean(), covered[count:].mean()]
        )
    return found


def tables(run: Run) -> str:
    rows = []
    for number, design in enumerate(_DESIGNS):
        for kind, groups in run.means(partial(replicate, *design), 200, [17, number]).items():
            estimated, true, *coverage = groups.T
            figures = [f"{ratio_of(estimated, true):.2f}", *(f"{mean_of(c):.1f}" for c in coverage)]
            rows.append([*map(str, design), f"`{kind}`", *figures])
    design_names = ["Family", "Areas", "Rate", "SD of effects", "`mse_type`"]
    return table([*design_names, "Estimated / true MSE", "Coverage, sampled", "Unsampled"], rows)
