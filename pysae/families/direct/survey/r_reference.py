"""The same direct estimates from R's survey."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.families.direct.survey.replicates import is_acs, replicate_weights
from pysae.families.direct.survey.stages import LONELY_PSU, by_stage
from pysae.inputs import columns, options
from pysae.inputs.codes import Codes, code_column
from pysae.inputs.table import Table
from pysae.parity.calls import RCall
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import Arguments, RCounterpart

_SETTINGS = ("lonely_psu", "type", "scale", "rscales", "rho", "mse")
_NOTE = "survey has no n_eff, so n, direct and vardir are compared."
_ACS = (
    "pysae follows survey 4.5, which measures ACS replicates from the estimate, as the Census "
    "Bureau does. An older survey measures them from their own mean, so its vardir is smaller. "
    "Give mse=True to make both sides use the estimate."
)
_ADJUST = (
    "pysae follows survey 4.5, where lonely_psu='adjust' adds nothing for a lone unit at a later "
    "stage. survey 4.1 measures that unit from the domain's mean, so if there is one, its vardir "
    "is larger. Update survey to compare these variances."
)


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    call = survey_call(arguments)
    notes = (_NOTE, *_changes_in_survey(call.arguments))
    return RCounterpart(call, {"*": 1e-9}, ("survey",), _estimated_domains, notes)


def _changes_in_survey(given: Arguments) -> list[str]:
    """Where the versions of survey disagree about this call."""
    if "replicates" in given:
        return [_ACS] if is_acs(given["type"]) and "mse" not in given else []
    lonely_psu = options.choice(given.get("lonely_psu", "fail"), "lonely_psu", LONELY_PSU)
    has_later_stage = "fpc" in given and given["fpc"].shape[1] > 1
    return [_ADJUST] if lonely_psu == "adjust" and has_later_stage else []


def survey_call(arguments: Arguments) -> RCall:
    """The call in R's survey. Codes go as their ranks, so that the domains keep their order."""
    given = {name: value for name, value in arguments.items() if value is not None}
    table = Table(given.get("data"))
    y = columns.numbers(given["y"], "y", table)

    def ranks(column: Any, name: str) -> np.ndarray:
        codes, found = code_column(column, name, table, complete=False), np.full(len(y), np.nan)
        found[~codes.isna()] = Codes.of(codes.dropna()).positions
        return found

    def frame(vectors: list[np.ndarray]) -> pd.DataFrame | None:
        return pd.DataFrame(dict(enumerate(vectors))).add_prefix("v") if vectors else None

    call = {name: given[name] for name in _SETTINGS if name in given}
    call |= {"y": y, "dom": ranks(given["dom"], "dom")}
    if "weights" in given:
        call["weights"] = columns.numbers(given["weights"], "weights", table)
    if "strata" in given:
        call["strata"] = ranks(given["strata"], "strata")
    if "replicates" in given:
        index = table.labels(len(y))
        call["replicates"] = frame(
            replicate_weights(given["replicates"], call["weights"], table, index)
        )
    clusters, corrections = (by_stage(given.get(name), len(y)) for name in ("cluster", "fpc"))
    call["cluster"] = frame([ranks(column, "cluster") for column in clusters])
    call["fpc"] = frame([columns.numbers(column, "fpc", table) for column in corrections])
    return RCall("survey_means", {name: value for name, value in call.items() if value is not None})


def _estimated_domains(result: pd.DataFrame) -> Quantities:
    """What to compare, without the domains that have no weight, for which survey has no row."""
    return flatten(result.loc[result.n > 0, ["n", "direct", "vardir"]])
