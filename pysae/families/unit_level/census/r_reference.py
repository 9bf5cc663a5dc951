"""ebp in R's emdi, with its known defects corrected where they touch the call."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.indicators import may_misjudge_ties
from pysae.errors import InputError
from pysae.families.direct.survey import in_estimators
from pysae.families.unit_level.census.blocks import are_often_tied
from pysae.families.unit_level.census.indicators import Welfare, custom_indicator
from pysae.families.unit_level.census.sample import complete_rows
from pysae.inputs.codes import locate
from pysae.inputs.formula.design import model_frame
from pysae.inputs.formula.syntax import names_in, parse
from pysae.inputs.table import Table
from pysae.inputs.values import Factor, to_value
from pysae.parity import tolerances
from pysae.parity.calls import RCall
from pysae.parity.r_reference import Arguments, RCounterpart
from pysae.parity.session import Formula

DEFECTS = {
    "doubled": "emdi's parametric bootstrap gives an unsampled domain its area variance twice.",
    "quantiles": "In emdi, rounding or a weight of zero can decide a quantile's tie.",
    "single": "With weights, emdi mishandles a domain that has one sampled unit.",
    "design": "emdi builds the census's design from its own levels, centres and knots, and not "
    "from the survey's.",
    "tied": "emdi's wild bootstrap gives one residual to all units with the same covariates.",
}
"""By the names of their corrections in parity/r/emdi_ebp.R."""
_OWN = ("rng", "n_jobs", "client", "progress", "cpus", "parallel_mode")
"""R runs on one core, since it would change its generator for several."""
_LEARNS_FROM_DATA = re.compile(r"\b(poly|scale|ns|bs)\(")


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    _check_r_has(arguments)
    given = {name: v for name, v in arguments.items() if v is not None and name not in _OWN}
    records = Table(given["smp_data"], "smp_data").survey
    if records is not None and in_estimators.is_weighted(records):
        weighted = records.data.assign(pysae_weights=records._design.weights)
        given |= {"smp_data": weighted, "weights": "pysae_weights"}
    survey = _columns(given, "smp_data", ("smp_domains", "weights"))
    census = _columns(given, "pop_data", ("pop_domains", "pop_weights", "aggregate_to"))
    found = _defects(given, survey, census)
    given |= {"fixed": Formula(given["fixed"]), "smp_data": survey, "pop_data": census}
    given.pop("na_rm", None)
    if not isinstance(given.get("interval", ""), str):
        given["interval"] = np.asarray(given["interval"], dtype=float)
    if customs := given.pop("custom_indicator", None):
        given["custom_indicator"] = {name: _packed(name, one) for name, one in customs.items()}
    if found:
        given["corrections"] = found
    if arguments.get("rng") is not None or arguments.get("seed", 123) is None:
        given["seed"] = None  # R's stream is then seeded before the call.
    call = RCall("emdi_ebp", given)
    return RCounterpart(
        call,
        tolerances.CENSUS_EB,
        ("emdi",),
        notes=tuple(f"{DEFECTS[name]} R was run with that corrected." for name in found),
        settled=replace(call, arguments=given | {"settled": True}),
        optimiser="nlme",
    )


def _check_r_has(arguments: Arguments) -> None:
    if arguments.get("L", 50) is None:
        raise InputError(
            "emdi always simulates, so L=None cannot be cross-checked. Give L a whole number to "
            "check the fit, which is the same, and emdi's own estimates."
        )
    if arguments.get("subdomains") is not None:
        raise InputError(
            "emdi has no two-fold model, so subdomains cannot be cross-checked. Leave it out to "
            "check the model with domain effects alone."
        )
    if isinstance(arguments["pop_data"], str | os.PathLike):
        raise InputError(
            "R holds the census in memory. To cross-check, read it or some of its domains with "
            "read_table, and pass that frame as pop_data."
        )


def _columns(given: Arguments, data: str, roles: tuple[str, ...]) -> pd.DataFrame:
    """The complete rows of the columns that the formula or one of the `roles` names."""
    table = Table(given[data], data)
    names = [name for name in names_in(parse(given["fixed"])) if name in table]
    if data == "pop_data":
        names = [name for name in names if name != given["fixed"].partition("~")[0].strip()]
    names += [given[role] for role in roles if role in given]
    return complete_rows(table, names, given.get("na_rm", False))


def _defects(given: Arguments, survey: pd.DataFrame, census: pd.DataFrame) -> list[str]:
    """The names of the defects in `DEFECTS` that touch the call."""
    sizes = survey[given["smp_domains"]].value_counts().loc[lambda counts: counts > 0]
    domains = pd.Index(census[given["pop_domains"]].unique())
    is_parametric = given.get("MSE") and given.get("boot_type", "parametric") == "parametric"
    touches = {
        "doubled": is_parametric and (locate(domains, sizes.index) < 0).any(),
        "quantiles": "pop_weights" in given
        and may_misjudge_ties(np.asarray(census[given["pop_weights"]])),
        "single": "weights" in given and (sizes == 1).any(),
        "design": _designs_differ(given["fixed"], survey, census)
        # emdi gives that column new levels, in the order of its units.
        or given.get("aggregate_to") in names_in(parse(given["fixed"])),
        "tied": given.get("MSE") and not is_parametric and _has_tied_rows(given, survey),
    }
    return [name for name in DEFECTS if touches[name]]


def _has_tied_rows(given: Arguments, survey: pd.DataFrame) -> bool:
    """Whether a domain's sampled units often have the same row of the design."""
    rows = model_frame(given["fixed"], Table(survey)).x.T.round(12)
    kinds = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    return are_often_tied(kinds, pd.factorize(survey[given["smp_domains"]])[0])


def _designs_differ(formula: str, survey: pd.DataFrame, census: pd.DataFrame) -> bool:
    """Whether the formula may mean one thing in the survey alone, and another in the census."""

    def levels(column: pd.Series) -> object:
        value = to_value(column, str(column.name))
        if isinstance(value, Factor):
            return list(value.used().levels), value.ordered
        is_coded = re.search(rf"factor\(\s*`?{re.escape(str(column.name))}\b", formula)
        return set(column) if is_coded else None

    shared = [name for name in names_in(parse(formula)) if name in survey and name in census]
    return bool(_LEARNS_FROM_DATA.search(formula)) or any(
        levels(survey[name]) != levels(census[name]) for name in shared
    )


def _packed(name: str, function: Callable[..., Any]) -> Callable[[Array], Array]:
    """The indicator as R calls it: on one vector of the threshold, the welfare and the weights."""
    custom = custom_indicator(name, function)

    def measure(packed: Array) -> Array:
        welfare, weights = packed[1:].reshape(2, -1)
        return custom.of(Welfare(welfare[None], weights, float(packed[0])))

    return measure
