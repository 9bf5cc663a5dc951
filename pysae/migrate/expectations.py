"""What of a recorded result of sae, saeRobust or emdi is compared, and how closely."""

from typing import Any

import pandas as pd

from pysae.inputs.values import level_text
from pysae.migrate.checking import matches
from pysae.migrate.recording import Call, Design, Formula, Function, Opaque
from pysae.parity import tolerances
from pysae.parity.calls import r_quantities
from pysae.parity.quantities import Quantities

_INPUTS = (
    "call", "formula", "fixed", "xy", "W", "nTime", "ind_name", "successful_bootstraps",
    "iterations",
)  # fmt: skip
"""The fields that repeat the call, or hold a solver's steps on its way to the estimates."""
_OF_CENSUS_MODELS = (
    "ind.*", "MSE.*", "transform_param.*", "framework.N_*", "model.coefficients.fixed",
    "model.sigma", "model.refvar", "model.logLik",
)  # fmt: skip


def r_numbers(call: Call, renames_terms: bool) -> Quantities:
    """R's result, under the names that pysae's has."""
    result = _without_code(call.result)
    if isinstance(result, dict):
        result = {name: value for name, value in result.items() if name not in _INPUTS}
        if call.function == "estimators":
            result = result["ind"]
    quantities = r_quantities(result)
    if call.package == "emdi" and call.function in ("ebp", "direct"):
        if "model.variance" in quantities:
            quantities["model.refvar"] = quantities.pop("model.variance")
        return {name: v for name, v in quantities.items() if matches(name, _OF_CENSUS_MODELS)}
    if call.function == "benchmark":
        quantities.pop("method.MSE_method", None)  # R keeps this label after it drops the MSEs.
    if renames_terms:
        return {name: v for name, v in quantities.items() if not name.endswith("estcoef.names")}
    return quantities


def in_order_of(ours: Quantities, theirs: Quantities) -> Quantities:
    """R's numbers with emdi's domains in the order of ours, if both have the same domains."""
    prefixes = ("ind.", "MSE.") if "ind.Domain" in theirs else ("",)
    key = f"{prefixes[0]}Domain"
    if key not in ours or key not in theirs:
        return theirs
    own, other = ([level_text(code) for code in side[key]] for side in (ours, theirs))
    if sorted(own) != sorted(other) or len(set(own)) < len(own):
        return theirs
    rows = pd.Index(other).get_indexer(pd.Index(own))
    return {
        name: values[rows] if name.startswith(prefixes) and values.size == rows.size else values
        for name, values in theirs.items()
    }


def limits(call: Call, of_parents: tolerances.Table) -> tolerances.Table:
    """The tolerances of a result that is no fitted model, and so promises none of its own."""
    if call.package == "saeRobust":
        return tolerances.ROBUST
    if call.package != "emdi":
        return {}
    if call.function in ("ebp", "direct", "data_transformation"):
        return tolerances.CENSUS_EB
    return of_parents or tolerances.EMDI


def _without_code(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        is_matrix = isinstance(value.columns, pd.RangeIndex) or not value.columns.is_unique
        return value.to_numpy() if is_matrix else value
    if isinstance(value, dict):
        return {name: _without_code(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_code(item) for item in value]
    return None if isinstance(value, Formula | Function | Opaque | Design) else value
