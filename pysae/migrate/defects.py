"""Which of emdi's known defects touch a call, and the quantities that each one can move."""

from collections.abc import Mapping
from typing import Any

from pysae.errors import InputError, muted
from pysae.families.area_level.emdi_variants import r_reference as area_level
from pysae.families.area_level.emdi_variants.result import FhResult
from pysae.families.direct.emdi_direct import r_reference as design_based
from pysae.families.unit_level.census import r_reference as unit_level
from pysae.migrate.checking import EARLY_STOP, EARLY_STOP_NOTE
from pysae.parity.quantities import Quantities
from pysae.parity.verdict import r_defects

DESCRIPTIONS = area_level.DEFECTS | unit_level.DEFECTS | design_based.DEFECTS
DESCRIPTIONS |= {"underflow": area_level.UNDERFLOW, EARLY_STOP: EARLY_STOP_NOTE}

_AREA_MSES = ("MSE.FH*", "MSE.Bootstrap*", "FH*_MSE", "FH*_CV")
_AREA_ESTIMATES = ("ind.FH*", "FH*", *_AREA_MSES)
_AREA_FIT = ("model.*", *_AREA_ESTIMATES)
_MSES = ("MSE.*", "*_MSE", "*_Var", "*_CV")
_MOVED = {
    "expectation": _AREA_ESTIMATES,
    "folding": _AREA_ESTIMATES,
    "derivative": _AREA_MSES,
    "bias": _AREA_MSES,
    "draws": _AREA_MSES,
    "tuning": _AREA_FIT,
    "alignment": _AREA_FIT,
    "inverse": _AREA_FIT,
    "underflow": _AREA_FIT,
    "doubled": _MSES,
    "tied": _MSES,
    "strata": _MSES,
    "quantiles": ("*Quantile_*", "*Median*", "*Quintile_Share*"),
    "single": ("ind.*", "model.*w*", *_MSES),
    "design": ("ind.*", *_MSES),
}


def touching(
    function: str, arguments: Mapping[str, Any], result: Any, theirs: Quantities
) -> dict[str, tuple[str, ...]]:
    """The defects that touch a call of emdi's, with the patterns that they move."""
    if function in ("ebp", "direct"):
        return {name: _MOVED[name] for name in _of_records(function, arguments)}
    if not isinstance(result, FhResult):
        return {}
    found = {name: _MOVED[name] for name in _MOVED if DESCRIPTIONS[name] in r_defects(result)}
    if "bias" in found and dict(result.transformation).get("backtransformation") == "bc_crude":
        found["bias"] = _AREA_ESTIMATES
    if "underflow" in found and not theirs["model.variance"][0] > 1.01 * result.model.variance:
        del found["underflow"]
    return found


def _of_records(function: str, arguments: Mapping[str, Any]) -> list[str]:
    family = unit_level if function == "ebp" else design_based
    given = {name: value for name, value in arguments.items() if not callable(value)}
    try:
        with muted():
            return list(family.r_counterpart(function, given).call.arguments.get("corrections", ()))
    except InputError:
        return []
