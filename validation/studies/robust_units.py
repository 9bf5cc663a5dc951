"""`rbhf` against `eblupBHF`, on clean samples and with 5% of the units outlying."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.study import ACCURACY, Run, accuracy, accuracy_cells, jackknifed, mean_of

SCENARIOS = {"Clean": (0.0, 1.0), "Symmetric outliers": (0.0, 10.0), "One-sided": (10.0, 5.0)}
"""The mean and the standard deviation of the errors of 5% of the units. The others' are 0 and 1."""
_DOMAINS, _SAMPLED, _POPULATION = 40, 5, 200


def sample(
    scenario: str, draws: np.random.Generator, size: int = _SAMPLED
) -> tuple[dict[str, Any], Array]:
    """The arguments that both estimators take, and the population's domain means."""
    shape, codes = (_DOMAINS, _POPULATION), np.arange(_DOMAINS)
    x, outlying = draws.normal(1, 1, shape), draws.random(shape) < 0.05
    errors = np.where(outlying, draws.normal(*SCENARIOS[scenario], shape), draws.normal(size=shape))
    y = 1 + x + draws.normal(size=(_DOMAINS, 1)) + errors
    units = {"y": y[:, :size].ravel(), "x": x[:, :size].ravel()}
    arguments = {
        "formula": "y ~ x",
        "dom": "dom",
        "meanxpop": pd.DataFrame({"dom": codes, "x": x.mean(1)}),
        "popnsize": pd.DataFrame({"dom": codes, "N": _POPULATION}),
        "data": pd.DataFrame(units).assign(dom=codes.repeat(size)),
    }
    return arguments, y.mean(1)


def _measure(scenario: str, draws: np.random.Generator) -> dict[tuple[str, str], Array]:
    arguments, truth = sample(scenario, draws)
    plain = pysae.mseBHF(**arguments).to_frame()
    robust = pysae.rbhf(**arguments).mse(
        ["pseudo", "boot"], ["reblup", "reblupbc"], B=100, rng=draws, progress=False
    )
    found = {("eblupBHF", "mseBHF"): accuracy(plain.estimate, plain.mse, truth)}
    for name, suffix in (("reblup", ""), ("reblupbc", "bc")):
        for kind in ("pseudo" + suffix, "boot" + suffix):
            found[name, kind] = accuracy(robust[name], robust[kind], truth)
    return found


def _by_size(scenario: str, size: int, draws: np.random.Generator) -> dict[str, float]:
    arguments, truth = sample(scenario, draws, size)
    fit = pysae.rbhf(**arguments)
    robust = fit.mse("pseudo", ["reblup", "reblupbc"])
    return {
        "pseudo": accuracy(robust.reblup, robust.pseudo, truth)[2],
        "pseudobc": accuracy(robust.reblupbc, robust.pseudobc, truth)[2],
        "few": 100 * any("own residuals" in text for text in fit.warnings),
        "one-sided": 100 * any("lie mostly" in text for text in fit.warnings),
    }


def _size_table(run: Run) -> str:
    rows = []
    for i, scenario in enumerate(SCENARIOS):
        for size in (5, 10, 30):
            found = run.means(partial(_by_size, scenario, size), 200, [22, i, size])
            rows.append([scenario, str(size), *(f"{mean_of(one):.1f}" for one in found.values())])
    coverages = ["Coverage, `pseudo`", "Coverage, `pseudobc`"]
    return table(["Scenario", "Units", *coverages, "Warned: few units", "Warned: one-sided"], rows)


def _root_ratio(squares: Array, reference: Array) -> Array:
    return np.sqrt(squares / reference)


def tables(run: Run) -> str:
    """Each predictor's root MSE, and how well each MSE estimates it."""
    rows = []
    for i, scenario in enumerate(SCENARIOS):
        found = run.means(partial(_measure, scenario), 200, [21, i])
        reference = found["eblupBHF", "mseBHF"][:, 0]
        for (name, kind), groups in found.items():
            ratio = jackknifed(_root_ratio, groups[:, 0], reference)
            error, *others = accuracy_cells(groups)
            rows.append([scenario, f"`{name}`", error, f"{ratio:.3f}", f"`{kind}`", *others])
    header = ["Scenario", "Predictor", ACCURACY[0], "Over eblupBHF's", "MSE", *ACCURACY[1:]]
    return f"{table(header, rows)}\n\n{_size_table(run)}"
