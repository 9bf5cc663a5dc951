"""fh in R's emdi, with its known defects corrected where they touch the call."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.emdi_variants.result import FhResult
from pysae.inputs import columns
from pysae.inputs.codes import code_column
from pysae.inputs.formula.design import model_frame
from pysae.inputs.neighbours import proximity
from pysae.inputs.table import Table
from pysae.parity import tolerances
from pysae.parity.calls import RCall, model_data
from pysae.parity.r_reference import Arguments, RCounterpart, check_rows
from pysae.parity.session import Formula
from pysae.parity.verdict import r_defects

DEFECTS = {
    "expectation": "emdi's arcsine bias correction integrates only from 0 to pi/2, by a rule that "
    "can miss the peak.",
    "folding": "emdi folds an angle below 0 or past pi/2 back into the range, for unsampled areas "
    "under the arcsine bias correction and in the bootstrap's refits.",
    "derivative": "emdi scales an arcsine jackknife MSE by the derivative, and not by its square.",
    "bias": "Under ML, emdi gives the bias term of an unsampled area's MSE the wrong sign.",
    "tuning": "emdi ignores k in a robust fit without a correlation.",
    "alignment": "With unsampled areas, emdi gives the matrices of Ci to the wrong areas.",
    "inverse": "emdi's measurement error fit uses a generalised inverse, which drops a direction "
    "of the design, such as the intercept, when a covariate is in large units.",
    "draws": "emdi's robust bootstrap draws spatial effects in a way that depends on LAPACK.",
}
"""By the names of their corrections in parity/r/emdi.R."""
UNDERFLOW = (
    "emdi's amrl_yl and ampl_yl likelihoods underflow in large units or with many areas, and its "
    "variance is then the upper end of the interval."
)
_MSE_TYPES = {"bootstrap": "boot", "jackknife": "jackknife", "weighted jackknife": "jackknife"}
_OWN = ("solver", "rng", "n_jobs", "progress")


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    given = {name: v for name, v in arguments.items() if v is not None and name not in _OWN}
    if "area" in given:
        given["domains"] = given.pop("area")
    table = Table(given["combined_data"])
    frame = model_frame(given["fixed"], table)
    sampled = ~np.isnan(frame.y)
    check_rows(sampled.size)
    found = defects(given, not sampled.all(), _is_uneven(frame.x))
    given |= _columns(given, table) | _arrays(given, sampled)
    given |= {"combined_data": model_data(table, given["fixed"]), "fixed": Formula(given["fixed"])}
    if found:
        given["corrections"] = found
    limits = tolerances.EMDI
    if arguments.get("rng") is not None or arguments.get("seed", 123) is None:
        # R's stream is then seeded before the call.
        given["seed"], limits = None, {"model.seed": None} | limits
    notes = tuple(f"{DEFECTS[name]} R was run with that corrected." for name in found)
    if given.get("method", "").endswith("_yl"):
        notes += (UNDERFLOW,)
    return RCounterpart(RCall("emdi_fh", given), limits, ("emdi",), notes=notes)


def defects(options: Arguments, unsampled: bool, uneven: bool = False) -> list[str]:
    """The names of the `DEFECTS` that affect a call of fh with these arguments.

    `uneven` says whether the design is ill-conditioned.
    """
    method, scale = options.get("method", "reml"), options.get("transformation", "no")
    back = options.get("backtransformation")
    mse_type = options.get("mse_type", "analytical") if options.get("MSE") else ""
    independent = options.get("correlation", "no") == "no"
    uses_ml_mse = back == "bc_crude" or (scale == "no" and mse_type == "analytical")
    touches = {
        "expectation": scale == "arcsin" and back == "bc",
        "folding": scale == "arcsin" and (unsampled if back == "bc" else mse_type == "boot"),
        "derivative": scale == "arcsin" and "jackknife" in mse_type,
        "bias": method == "ml" and independent and unsampled and uses_ml_mse,
        "tuning": method.startswith("reblup") and independent and options.get("k", 1.345) != 1.345,
        "alignment": method == "me" and unsampled,
        "inverse": method == "me" and uneven,
        "draws": method.startswith("reblup") and not independent and mse_type == "boot",
    }
    return [name for name in DEFECTS if touches[name]]


@r_defects.register
def _defects_of_result(result: FhResult) -> list[str]:
    mse_method = result.method.MSE_method
    options = dict(result.transformation) | {
        "method": result.method.method,
        "correlation": result.model.correlation,
        "k": getattr(result.model, "k", 1.345),
        "MSE": mse_method != "no mse estimated",
        "mse_type": _MSE_TYPES.get(mse_method, "analytical"),
    }
    uneven = _is_uneven(result._model.linear.areas.columns)
    found = [DEFECTS[name] for name in defects(options, result.framework.N_dom_unobs > 0, uneven)]
    return [*found, UNDERFLOW] if result.method.method.endswith("_yl") else found


def _is_uneven(design: Array) -> bool:
    """Whether X'WX may be near the condition number of 7e7 at which R's ginv drops a direction."""
    return bool(np.linalg.cond(design) ** 2 > 1e6)


def _columns(given: Arguments, table: Table) -> dict[str, Any]:
    """emdi takes columns only by name, so R adds `vardir` and the `inputs` to its data."""
    inputs: dict[str, Any] = {}
    names = {}
    if "eff_smpsize" in given:
        names["eff_smpsize"] = "..pysae.eff_smpsize"
        inputs[names["eff_smpsize"]] = columns.numbers(given["eff_smpsize"], "eff_smpsize", table)
    if "domains" in given:
        names["domains"] = columns.source_name(given["domains"], "Domain")
        inputs[names["domains"]] = pd.Series(code_column(given["domains"], "domains", table))
    return names | {"inputs": inputs, "vardir": columns.numbers(given["vardir"], "vardir", table)}


def _arrays(given: Arguments, sampled: Array) -> dict[str, Array]:
    arrays = {name: np.atleast_1d(given[name]) for name in ("B", "interval") if name in given}
    if "Ci" in given:
        arrays["Ci"] = np.asarray(given["Ci"], dtype=float).reshape(-1, sampled.size)
    if "corMatrix" in given:
        arrays["corMatrix"] = proximity(given["corMatrix"]).toarray()
        if len(arrays["corMatrix"]) != sampled.sum():
            raise InputError(
                "R cannot make this call: emdi's corMatrix has only the sampled areas. Cross-check "
                "with the neighbours of those."
            )
    return arrays
