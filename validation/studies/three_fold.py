"""Tables 1 to 4 of Marcis, Morales, Pagliarella and Salvatore (2023)."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.study import Figure, Run, jackknifed, mean_of, mean_root

DOMAINS = (50, 100, 200, 300)
TOP_VARIANCES = (0.1, 0.5, 1.0, 1.5, 2.0)
MODEL: dict[str, Any] = {"formula": "y ~ x", "vardir": "v", "dom": "d", "subdom": "r"}
TRUE = {"β1": 1.0, "β2": 1.0, "σ²1": 0.1, "σ²2": 0.1, "σ²3": 0.1}  # noqa: RUF001

TABLE_1 = """
     0.0029  0.0023 -0.0001  0.0001 | -0.0017 -0.0016  0.0000 -0.0003
    -0.0005  0.0003  0.0001 -0.0004 | -0.0007  0.0000  0.0001  0.0002
    -0.0007 -0.0001 -0.0002 -0.0003 |  0.0091  0.0093  0.0092  0.0091
     0.3713  0.3799  0.3770  0.3744 |  0.0829  0.0581  0.0413  0.0349
     0.0457  0.0311  0.0228  0.0188 |  0.0241  0.0173  0.0122  0.0100
     0.0133  0.0089  0.0065  0.0054 |  0.0200  0.0139  0.0097  0.0081
     0.3629  0.3624  0.3622  0.3621 | 14.8801 14.8594 14.8522 14.8496
"""
"""The paper's rows in the order of `first_table`, two to a line."""
TABLES_2_AND_3 = """
    0.0138 0.0096 0.0090  0.5657 0.3940 0.3705  0.6034 0.3826 0.3622  24.4308 15.6863 14.8523
    0.0307 0.0122 0.0091  1.2271 0.4935 0.3702  1.0147 0.4705 0.3628  40.7532 19.2399 14.8387
    0.0427 0.0145 0.0091  1.6752 0.5917 0.3748  1.3494 0.5574 0.3629  54.2313 22.8448 14.8810
    0.0713 0.0173 0.0091  2.7715 0.7029 0.3745  1.6195 0.6333 0.3628  64.9404 25.9187 14.8563
    0.0596 0.0168 0.0091  2.3903 0.6934 0.3716  1.8385 0.7037 0.3630  73.8317 28.8117 14.8663

    0.0119 0.0094 0.0091  0.4865 0.3852 0.3713  0.4679 0.3751 0.3629  19.1881 15.3788 14.8801
    0.0161 0.0100 0.0091  0.6560 0.4071 0.3712  0.6150 0.3928 0.3634  25.1508 16.0646 14.8641
    0.0177 0.0099 0.0091  0.7216 0.4062 0.3748  0.6965 0.3984 0.3635  28.5497 16.3301 14.9064
    0.0192 0.0101 0.0092  0.7841 0.4130 0.3755  0.7430 0.4007 0.3634  30.4123 16.4042 14.8817
    0.0191 0.0101 0.0091  0.7842 0.4145 0.3723  0.7742 0.4019 0.3636  31.6981 16.4595 14.8925
"""
"""BLUPs, then EBLUPs. A line for each top variance: four measures of three models each."""
TABLE_4 = {
    "analytic": {
        50: (0.0047, 0.0151),
        100: (0.0047, 0.0124),
        200: (0.0047, 0.0091),
        300: (0.0047, 0.0078),
    },
    "bootstrap": {
        50: (0.0047, 0.0186),
        100: (0.0048, 0.0164),
        200: (0.0047, 0.0141),
        300: (0.0047, 0.0134),
    },
}


def published(text: str, *shape: int) -> Array:
    return np.array(text.replace("|", "").split(), dtype=float).reshape(shape)


@cache
def _design(domains: int) -> pd.DataFrame:
    """Ten subdomains of ten periods in each domain."""
    cell = np.arange(100 * domains)
    x = 1 + (cell + 1) / (10 * domains) * (cell % 10 + 1) / 11 / 5
    return pd.DataFrame(
        {"d": cell // 100, "r": cell // 10, "x": x, "v": 0.8 + 0.08 * cell / cell[-1]}
    )


def _draw(draws: np.random.Generator, domains: int, top: float = 0.1) -> tuple[pd.DataFrame, Array]:
    cells = _design(domains)
    truth = 1 + cells.x.to_numpy()
    for size, variance in ((100, top), (10, 0.1), (1, 0.1)):
        truth = truth + draws.normal(0, np.sqrt(variance), len(cells) // size).repeat(size)
    return cells.assign(y=draws.normal(truth, np.sqrt(cells.v))), truth


def _errors(estimates: pd.Series, truth: Array) -> Array:
    errors = estimates.to_numpy() - truth
    return np.array([errors, errors**2, truth])


def _measures(groups: Array) -> dict[str, Figure]:
    errors, squares, truth = np.moveaxis(groups, 1, 0)
    return {
        "ABIAS": jackknifed(lambda bias: np.abs(bias).mean(), errors),
        "ARBIAS": jackknifed(lambda bias, mean: 100 * np.abs(bias / mean).mean(), errors, truth),
        "RMSE": mean_root(squares),
        "RRMSE": jackknifed(lambda mse, mean: 100 * (np.sqrt(mse) / mean).mean(), squares, truth),
    }


def _one_fit(domains: int, draws: np.random.Generator) -> dict[str, Array]:
    cells, truth = _draw(draws, domains)
    found = pysae.eblupFH3(**MODEL, data=cells)
    off = np.r_[found.fit.estcoef.iloc[:, 0], found.fit.estvarcomp.estimate] - [*TRUE.values()]
    return {"cells": _errors(found.eblup, truth), "bias": off, "square": off**2}


@cache
def _first_simulation(run: Run, domains: int) -> dict[str, Array]:
    return run.means(partial(_one_fit, domains), 1000, [1, domains])


def first_table(run: Run, domains: int) -> dict[str, Figure]:
    found = _first_simulation(run, domains)
    bias = {f"Bias of {name}": mean_of(found["bias"][:, i]) for i, name in enumerate(TRUE)}
    rmse = {f"RMSE of {name}": mean_root(found["square"][:, i]) for i, name in enumerate(TRUE)}
    measures = list(_measures(found["cells"]).items())
    return bias | dict(measures[:2]) | rmse | dict(measures[2:])


def _three_models(top: float, draws: np.random.Generator) -> dict[tuple[int, int], Array]:
    cells, truth = _draw(draws, 50, top)
    fits: list[Any] = [
        pysae.eblupFH("y ~ x", "v", data=cells),
        pysae.eblupFH2("y ~ x", "v", "r", data=cells),
        pysae.eblupFH3(**MODEL, data=cells),
    ]
    return {
        (kind, folds): _errors(estimates, truth)
        for folds, fit in enumerate(fits)
        for kind, estimates in enumerate(
            [fit.blup([top, 0.1, 0.1][2 - folds :]).estimate, fit.eblup]
        )
    }


def _model_tables(run: Run) -> list[str]:
    found = [
        run.means(partial(_three_models, top), 1000, [2, i]) for i, top in enumerate(TOP_VARIANCES)
    ]
    paper, parts = published(TABLES_2_AND_3, 2, 5, 4, 3), []
    for kind, title in enumerate(["Table 2: BLUPs", "Table 3: EBLUPs"]):
        ours = [[_measures(groups[kind, folds]) for folds in range(3)] for groups in found]
        rows = [
            [name, top, *(ours[i][k][name].beside(paper[kind, i, j, k]) for k in range(3))]
            for j, name in enumerate(ours[0][0])
            for i, top in enumerate(TOP_VARIANCES)
        ]
        parts += [
            f"### {title}",
            table(["", "Top variance", "One-fold", "Two-fold", "Three-fold"], rows),
        ]
    return parts


def _one_mse(domains: int, samples: int, draws: np.random.Generator) -> dict[str, Array]:
    cells, _ = _draw(draws, domains)
    if samples:
        mse = pysae.pbmseFH3(**MODEL, data=cells, B=samples, rng=draws, progress=False).mse
    else:
        mse = pysae.mseFH3(**MODEL, data=cells).mse
    return {"mse": mse.to_numpy(), "square": mse.to_numpy() ** 2}


def fourth_table(run: Run, kind: str, domains: tuple[int, ...]) -> str:
    rows = []
    for size in domains:
        true = _first_simulation(run, size)["cells"][:, 1]
        samples = run.count(300) if kind == "bootstrap" else 0
        found = run.means(partial(_one_mse, size, samples), 200, [3, size])
        true = true.mean(0)  # As in the paper, these count as known. AAB is mostly their noise.
        bias = jackknifed(lambda mse, true=true: np.abs(mse - true).mean(), found["mse"])
        error = jackknifed(
            lambda mse, square, true=true: np.sqrt(square - 2 * mse * true + true**2).mean(),
            found["mse"],
            found["square"],
        )
        paper = TABLE_4[kind][size]
        rows.append([kind, size, bias.beside(paper[0]), error.beside(paper[1])])
    return table(["MSE estimator", "D", "AAB", "ARE"], rows)


def tables(run: Run) -> str:
    """Tables 1 to 3, and the analytic rows of Table 4."""
    sizes = DOMAINS[:1] if run.quick else DOMAINS
    columns, paper = [first_table(run, size) for size in sizes], published(TABLE_1, 14, 4)
    rows = [
        [name, *(column[name].beside(paper[i, j]) for j, column in enumerate(columns))]
        for i, name in enumerate(columns[0])
    ]
    first = table(["", *(f"D = {size}" for size in sizes)], rows)
    fourth = fourth_table(run, "analytic", sizes)
    return "\n\n".join(["### Table 1", first, *_model_tables(run), "### Table 4", fourth])
