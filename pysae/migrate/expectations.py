"""What of a recorded result of sae, saeRobust or emdi is compared, and how closely."""

from typing import Any

from pysae.migrate.checking import matches
from pysae.migrate.recording import Call, Design, Formula, Function, Opaque
from pysae.parity import tolerances
from pysae.parity.calls import r_quantities
from pysae.parity.quantities import Quantities

_INPUTS = ("call", "formula", "fixed", "xy", "W", "nTime", "ind_name", "successful_bootstraps")
"""The fields that repeat the call, or are no estimates."""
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
    if renames_terms:
        return {name: v for name, v in quantities.items() if not name.endswith("estcoef.names")}
    return quantities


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
    if isinstance(value, dict):
        return {name: _without_code(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_code(item) for item in value]
    return None if isinstance(value, Formula | Function | Opaque | Design) else value
