"""A sweep of hard fits over every family, in search of a bad number without a warning."""

import warnings
from collections import Counter
from typing import Any

import numpy as np

from pysae.engine.numerics.parallel import run_tasks
from pysae.errors import PysaeWarning
from validation.report import table
from validation.studies.hard_designs import Design
from validation.studies.study import Run

FAMILIES = (
    "mseFH",
    "mseSFH",
    "pbmseSTFH",
    "mseFH2",
    "mseFH3",
    "mseMFH",
    "rfh",
    "mseBHF",
    "pbmseebBHF",
)
_METHODS = {"mseFH": ("REML", "ML", "FH")} | dict.fromkeys(
    ("mseSFH", "mseFH2", "mseFH3", "mseMFH", "mseBHF"), ("REML", "ML")
)
_FOLLOW_R = ("mseFH", "mseSFH", "pbmseSTFH", "rfh")


def hard_fit(family: str, seed: int) -> Any:
    """Few areas and a small variance; often also one nearly exact area, or an outlier."""
    draws = np.random.default_rng([13, FAMILIES.index(family), seed])
    design = Design(
        family,
        areas=int(draws.choice([10, 15, 30])),
        variance=float(draws.choice([0, 0.05, 0.3, 2])),
        uneven=bool(draws.integers(2)),
        targets=int(draws.integers(2, 5)) if family == "mseMFH" else 1,
        correlation=float(draws.choice([0, 0.5, 0.95])),
    )
    fit: Any = design.sample(draws)[0]
    data = fit.keywords["data"]
    y, v = ("y0", "v0") if family == "mseMFH" else ("y", "v")
    if v in data:
        first, second = np.flatnonzero(~np.isnan(data[y]))[:2]
        variances, direct = np.array(data[v]), np.array(data[y])
        variances[first] = draws.choice([1, 1e-3, 1e-7, 1e-11, 3e-33, 0])
        direct[second] += draws.choice([0, 0, 0, 30])
        data[v], data[y] = variances, direct
    options = {"method": str(draws.choice(_METHODS[family]))} if family in _METHODS else {}
    if family in _FOLLOW_R:
        options["solver"] = str(draws.choice(["r", "exact"]))
    return fit(**options, **({"mse_type": "integrated"} if seed % 4 == 0 else {}))


def faults(result: Any) -> list[str]:
    """What is wrong with a result's table, judged without the library's own check."""
    rows = result.to_frame()
    found = {
        "an estimate that is not a number": not np.isfinite(rows.estimate).all(),
        "an MSE that is negative or not a number": not (
            np.isfinite(rows.mse) & (rows.mse >= 0)
        ).all(),
    }
    if "sampsize" not in rows:  # The direct variance of a few units is no yardstick.
        allowed = 6 if result.mse_type == "boot" else 3  # A short bootstrap is noisy.
        found["an MSE far above vardir"] = bool((rows.mse > allowed * rows.vardir + 1e-12).any())
        found["unsampled areas that look more precise than sampled ones"] = (
            rows.mse[~rows.sampled].median() < 0.8 * rows.mse[rows.sampled].median()
        )
    return [fault for fault, holds in found.items() if holds]


def outcome(family: str, seed: int) -> str:
    """ "sound", "replaced", "warned", or the fault that came without a warning of the MSE."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PysaeWarning)
        found = faults(hard_fit(family, seed))
    said = " ".join(str(warning.message) for warning in caught)
    if "cannot be trusted" in said or "far from the model" in said:
        return "warned"
    if found:
        return f"{family}, seed {seed}: {found[0]}"
    return "replaced" if "in its place" in said else "sound"


def tables(run: Run) -> str:
    kinds, rows = ("sound", "replaced", "warned"), []
    for family in FAMILIES:
        tasks = [(family, seed) for seed in range(run.count(240))]
        found = Counter(run_tasks(outcome, tasks, run.jobs))
        silent = [name for name in found if name not in kinds]
        rows.append(
            [f"`{family}`", *(str(found[kind]) for kind in kinds), "; ".join(silent) or "0"]
        )
    return table(["Estimator", "Sound", "Integrated instead", "Warned", "Silent failures"], rows)
