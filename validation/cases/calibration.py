"""Calibrated weights, estimates and variances against survey's calibrate, postStratify and rake."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.parity.calls import RCall
from validation.case import Arguments, Case
from validation.cases.survey import records

_COLUMNS = {"(Intercept)": 3300.0, "sexm": 1600.0, "ageb": 1000.0, "agec": 1200.0, "x": 9000.0}
_CELLS = pd.DataFrame(
    {"sex": list("mfmfmf"), "age": list("aabbcc"), "Freq": [500.0, 600, 450, 550, 650, 550]}
)
_MARGINS = {name: _CELLS.groupby(name, as_index=False).Freq.sum() for name in ("sex", "age")}
_STEPS: dict[str, dict[str, Any]] = {
    "linear": {"how": "linear", "formula": "~ sex + age + x", "totals": _COLUMNS},
    "raking": {"how": "raking", "formula": "~ sex + age + x", "totals": _COLUMNS},
    "cells": {"how": "postStratify", "formula": "~ sex:age", "totals": _CELLS},
    "margins": {"how": "rake", "formula": "~ sex + age", "totals": _MARGINS},
}
_CLUSTERED = {"strata": "stratum", "cluster": "psu"}
_DESIGNS: dict[str, dict[str, Any]] = {
    "clusters": _CLUSTERED,
    "two-stages": {"strata": "stratum", "cluster": ["psu", "unit"], "fpc": ["size", "units"]},
    "replicates": {"replicates": [f"r{number}" for number in range(6)]},
}


def sample(rows: int = 120, seed: int = 3) -> pd.DataFrame:
    """A clustered survey with variables to calibrate on, and a stratum `lone` of one cluster."""
    data, draws = records(rows, 5, 3, 4, seed), np.random.RandomState(seed + 1)
    data["sex"], data["age"] = draws.choice(list("fm"), rows), draws.choice(list("abc"), rows)
    data["x"] = draws.gamma(3, size=rows)
    data["y"] += data.x + (data.sex == "m")
    data["unit"] = data.groupby(["stratum", "psu"]).cumcount() % 3
    data["units"] = 4 + data.psu
    data["lone"] = np.where((data.stratum == 0) & (data.psu == 0), 9, data.stratum)
    for number in range(6):
        data[f"r{number}"] = (
            data.w * draws.choice([0, 0.8, 1.3, 1.9], 12)[4 * data.stratum + data.psu]
        )
    return data


def _arguments(step: str, design: dict[str, Any]) -> Arguments:
    return {"data": sample(), "steps": {"first": _STEPS[step]}} | design


def _in_python(arguments: Arguments) -> dict[str, Any]:
    design = {name: value for name, value in arguments.items() if name != "steps"}
    if "replicates" in design:
        design["type"] = "bootstrap"
    survey = pysae.Survey(weights="w", **design)
    for step in arguments["steps"].values():
        method: Any = "raking" if step["how"] in ("raking", "rake") else "linear"
        survey = survey.calibrate(step["formula"], step["totals"], method)

    def by_domain(**statistic: Any) -> pd.DataFrame:
        return pysae.direct_estimates("y", "dom", data=survey, **statistic)[["direct", "vardir"]]

    return {
        "weights": survey.weights.to_numpy(),
        "mean": by_domain(),
        "total": by_domain(statistic="total"),
        "ratio": by_domain(statistic="ratio", denominator="x"),
    }


def cases(sweep: float) -> Iterator[Case]:
    def case(name: str, step: str, design: dict[str, Any], **more: Any) -> Case:
        return Case(
            f"calibration/{step}-{name}",
            "direct_estimates",
            partial(_arguments, step, design),
            tolerances={"*": 1e-8},
            packages=("survey",),
            in_python=_in_python,
            in_r=partial(RCall, "survey_calibrated"),
            **more,
        )

    for name, design in _DESIGNS.items():
        for step in ("linear", "raking", "cells"):
            yield case(name, step, design)
    yield case("replicates", "margins", _DESIGNS["replicates"])
    lonely = _CLUSTERED | {"strata": "lone"}
    for rule in ("remove", "average", "adjust"):
        yield case(f"lonely-{rule}", "linear", lonely | {"lonely_psu": rule})
    yield case(
        "lonely-adjust", "raking", lonely | {"lonely_psu": "adjust"}, since=("survey", "4.5")
    )
