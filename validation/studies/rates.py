"""How often the intervals of fh's arcsine scale cover rates near 0 and near 1."""

from functools import partial

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.study import Run, mean_of, ratio_of


def sample(
    level: float,
    areas: int,
    size: float,
    deviation: float,
    counts: bool,
    draws: np.random.Generator,
) -> tuple[pd.DataFrame, Array]:
    """Areas around this rate and sample size, then a fifth as many unsampled; and the true rates.

    With `counts` the direct estimates are binomial, and otherwise normal on the arcsine scale.
    """
    rows = areas + areas // 5
    x, n = draws.normal(size=rows), np.round(size * draws.uniform(0.5, 1.5, rows))
    angles = np.arcsin(np.sqrt(level)) + 0.03 * x + draws.normal(0, deviation, rows)
    truth = np.sin(np.clip(angles, 0, np.pi / 2)) ** 2
    if counts:
        y = draws.binomial(n.astype(int), truth) / n
    else:
        y = np.sin(np.clip(draws.normal(angles, 0.5 / np.sqrt(n)), 0, np.pi / 2)) ** 2
    y[areas:] = np.nan
    return pd.DataFrame({"y": y, "v": y * (1 - y) / n, "x": x, "n": n}), truth


def measure(
    level: float,
    areas: int,
    size: float,
    deviation: float,
    counts: bool,
    draws: np.random.Generator,
) -> dict[str, Array]:
    """The squared error, the estimated MSE and the coverage in percent."""
    data, truth = sample(level, areas, size, deviation, counts, draws)
    found = pysae.fh(
        "y ~ x", "v", data, transformation="arcsin", backtransformation="bc", eff_smpsize="n",
        MSE=True, mse_type="boot", solver="exact", rng=draws, progress=False,
    ).to_frame()  # fmt: skip
    assert found.lower.min() >= 0 and found.upper.max() <= 1
    covered = (found.lower <= truth) & (truth <= found.upper)
    return {
        "": np.array(
            [((found.estimate - truth) ** 2).mean(), found.mse.mean(), 100 * covered.mean()]
        )
    }


def tables(run: Run) -> str:
    designs = [
        (level, areas, size, 0.03, counts)
        for level in (0.02, 0.98)
        for counts in (False, True)
        for areas, size in ((30, 200), (100, 100), (100, 30))
    ]
    rows = []
    for i, (level, areas, size, deviation, counts) in enumerate(designs):
        sampler = partial(measure, level, areas, size, deviation, counts)
        squares, estimated, coverage = run.means(sampler, 100, [15, i])[""].T
        cells = [f"{level:.0%}", "binomial" if counts else "normal angles", str(areas), str(size)]
        rows.append([*cells, f"{ratio_of(estimated, squares):.2f}", f"{mean_of(coverage):.1f}"])
    return table(
        [
            "Rate",
            "Direct estimates",
            "Areas",
            "Mean sample size",
            "Estimated / true MSE",
            "Coverage",
        ],
        rows,
    )
