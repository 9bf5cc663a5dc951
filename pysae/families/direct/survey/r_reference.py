"""The same direct estimates from R's survey."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.families.direct.survey.records import Survey
from pysae.families.direct.survey.replicates import is_acs, replicate_weights
from pysae.families.direct.survey.stages import LONELY_PSU, by_stage
from pysae.families.direct.survey.statistic import Statistic
from pysae.families.direct.survey.variables import read_records
from pysae.inputs import columns, options
from pysae.inputs.codes import Codes, code_column
from pysae.inputs.table import Table
from pysae.parity.calls import RCall
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import Arguments, RCounterpart

_SETTINGS = ("lonely_psu", "type", "scale", "rscales", "rho", "mse")
_INEQUALITY = (
    "survey has no such index, so R computes it from its definition, and survey gives the variance "
    "from its replicates or from its numerical derivatives."
)
_OF_STATISTIC = {
    "quantile": "svyquantile has pysae's df and qrule='hf2', with the lowest value for a "
    "probability within its share. Where the share's interval passes 0 or 1 it has no variance, "
    "so R cuts the interval there, as pysae does.",
    "gini": _INEQUALITY,
    "theil": _INEQUALITY,
}
_ADJUST_TOTAL = (
    "pysae follows survey 4.5, where lonely_psu='adjust' measures a lone cluster's total from the "
    "mean of the clusters. survey 4.1 measures it from zero. Update survey to compare these "
    "variances."
)
_CALIBRATED = (
    "R is given the calibrated weights and not the calibration, so vardir is not compared."
)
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
    data = arguments.get("data")
    has_residuals = isinstance(data, Survey) and data._design.calibrations and data._design.stages
    names = ["n", "direct"] if has_residuals else ["n", "direct", "vardir"]
    if call.arguments.get("described") and "replicates" not in call.arguments:
        names += ["clusters", "df"]
        if call.arguments.get("statistic") in (None, "total"):
            names.append("deff")

    def estimated_domains(result: pd.DataFrame) -> Quantities:
        """Without the domains that have no weight, for which survey has no row."""
        return flatten(result.loc[result.n > 0, names])

    notes = [f"survey has no n_eff, so {', '.join(names[:-1])} and {names[-1]} are compared."]
    if (statistic := call.arguments.get("statistic")) in _OF_STATISTIC:
        notes.append(_OF_STATISTIC[statistic])
    if has_residuals:
        notes.append(_CALIBRATED)
    notes += _changes_in_survey(call.arguments)
    return RCounterpart(call, {"*": 1e-9}, ("survey",), estimated_domains, tuple(notes))


def _changes_in_survey(given: Arguments) -> list[str]:
    """Where the versions of survey disagree about this call."""
    if "replicates" in given:
        return [_ACS] if is_acs(given["type"]) and "mse" not in given else []
    lonely_psu = options.choice(given.get("lonely_psu", "fail"), "lonely_psu", LONELY_PSU)
    if lonely_psu == "adjust" and given.get("statistic") == "total":
        return [_ADJUST_TOTAL]
    has_later_stage = "fpc" in given and given["fpc"].shape[1] > 1
    return [_ADJUST] if lonely_psu == "adjust" and has_later_stage else []


def survey_call(arguments: Arguments) -> RCall:
    """The call in R's survey. Codes go as their ranks, so that the domains keep their order."""
    given = {name: value for name, value in arguments.items() if value is not None}
    table = Table(given.get("data"))
    statistic, y, domains, _ = read_records(
        given["y"], given.get("dom"), given.get("statistic", "mean"), given.get("line"),
        given.get("denominator"), True, table,
    )  # fmt: skip
    survey = table.survey
    if survey is not None:
        given |= {name: value for name, value in survey._given.items() if value is not None}

    def ranks(column: Any, name: str) -> np.ndarray:
        codes, found = code_column(column, name, table, complete=False), np.full(len(y), np.nan)
        found[~codes.isna()] = Codes.of(codes.dropna()).positions
        return found

    def frame(vectors: list[np.ndarray]) -> pd.DataFrame | None:
        return pd.DataFrame(dict(enumerate(vectors))).add_prefix("v") if vectors else None

    call = {name: given[name] for name in _SETTINGS if name in given}
    call |= _statistic_arguments(statistic, y)
    call["dom"] = np.where(domains.positions < 0, np.nan, domains.positions)
    if "weights" in given:
        call["weights"] = columns.numbers(given["weights"], "weights", table)
    if "strata" in given:
        call["strata"] = ranks(given["strata"], "strata")
    if "replicates" in given and survey is None:
        index = table.labels(len(y))
        call["replicates"] = frame(
            replicate_weights(given["replicates"], call["weights"], table, index)
        )
    if survey is not None:
        people = survey._design_of_people()
        call |= {"weights": people.weights, "described": True}
        if people.replicates is not None:
            call["replicates"] = frame(people.replicates.weights)
    clusters, corrections = (by_stage(given.get(name), len(y)) for name in ("cluster", "fpc"))
    call["cluster"] = frame([ranks(column, "cluster") for column in clusters])
    call["fpc"] = frame([columns.numbers(column, "fpc", table) for column in corrections])
    return RCall("survey_means", {name: value for name, value in call.items() if value is not None})


def _statistic_arguments(statistic: Statistic, y: np.ndarray) -> dict[str, Any]:
    """A poverty measure goes as the mean or the total of each record's term."""
    if statistic.line is not None:
        with np.errstate(all="ignore"):
            y = np.where(np.isnan(y + statistic.line), np.nan, statistic.values(y))
    return {
        "y": y,
        "statistic": None if statistic.kind == "mean" else statistic.kind,
        "denominator": statistic.denominator,
        "probability": statistic.probability if statistic.kind == "quantile" else None,
    }
