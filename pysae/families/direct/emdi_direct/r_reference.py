"""The same direct estimates from R's emdi."""

from typing import Any

import pandas as pd

from pysae.engine.statistics.indicators import NAMES, may_misjudge_ties
from pysae.errors import InputError
from pysae.families.direct.emdi_direct.survey import (
    Calibration,
    WelfareSample,
    is_line_for_each_record,
)
from pysae.inputs.table import Table
from pysae.parity.calls import RCall
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import Arguments, RCounterpart

DEFECTS = {
    "strata": "emdi ignores design.",
    "quantiles": "In emdi, rounding or a weight of zero can decide a quantile's tie.",
}
"""By the names of their corrections in parity/r/emdi_direct.R."""


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    """The call in R's emdi. Codes go as their ranks, so domains and strata keep their order."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if callable(given.get("threshold")):
        raise InputError("R cannot be given a function as threshold. Cross-check with a number.")
    if is_line_for_each_record(given.get("threshold")):
        raise InputError(
            "emdi has one poverty line for all records. To cross-check the poverty indicators, "
            "divide y by each record's line, and give 1 as threshold."
        )
    table = Table(given["smp_data"], "smp_data")
    survey = WelfareSample.read(
        table,
        given["y"],
        given["smp_domains"],
        given.get("weights"),
        given.get("design"),
        given.get("threshold"),
        given.get("na_rm", False),
    )
    columns = {"y": survey.y, "w": survey.weights, "stratum": survey.strata}
    call: dict[str, Any] = {
        name: given[name] for name in ("threshold", "var", "boot_type", "B") if name in given
    }
    call["records"] = pd.DataFrame(columns | {"domain": survey.domains.positions})
    call["seed"] = given.get("rng", given.get("seed", 123))
    if given.get("var") and given.get("boot_type") == "calibrate":
        calibration = Calibration.of(survey, table, given.get("X_calib"), given.get("totals"))
        call["variables"] = pd.DataFrame(calibration.x).add_prefix("v")
        call["totals"] = calibration.totals
    touches = {
        "strata": "design" in given or bool(survey.strata.any()),
        "quantiles": may_misjudge_ties(survey.weights),
    }
    found = [name for name in DEFECTS if touches[name]]
    if found:
        call["corrections"] = found
    notes = [f"{DEFECTS[name]} R was run with that corrected." for name in found]
    if "custom_indicator" in given:
        notes.append("Only the ten built-in indicators are compared.")
    limits: dict[str, float | None] = {"*": 1e-5}
    if table.survey is not None and given.get("var"):
        limits = {f"MSE.{name}": None for name in NAMES[:3]} | limits
        notes.append(
            f"emdi has no design variances, so those of {', '.join(NAMES[:3])} are not compared."
        )
    return RCounterpart(RCall("emdi_direct", call), limits, ("emdi",), _built_in, tuple(notes))


def _built_in(result: Any) -> Quantities:
    frames = {"ind": result.ind, "MSE": result.MSE}
    return flatten({name: one[list(NAMES)] for name, one in frames.items() if one is not None})
