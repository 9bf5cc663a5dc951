"""The unit-level calls in R's sae."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.families.unit_level import inputs
from pysae.families.unit_level.census import census_parts
from pysae.families.unit_level.indicators import Indicator
from pysae.inputs.columns import source_name
from pysae.inputs.table import Table
from pysae.parity import tolerances
from pysae.parity.calls import RCall, sae_call
from pysae.parity.quantities import flatten
from pysae.parity.session import RValue
from pysae.parity.twins import (
    FIT_ONLY,
    Arguments,
    Twin,
)


def twin(function: str, arguments: Arguments) -> Twin:
    several = isinstance(arguments.get("indicator"), Mapping | list | tuple)
    if several or arguments.get("MC", 1) is None:
        raise InputError("R takes one indicator and a number for MC, so cross-check such a call.")
    call = unit_call(function, arguments)
    return Twin(call, tolerances.UNIT_LEVEL, settled=settled(call))


def analytic_twin(function: str, arguments: Arguments) -> Twin:
    estimates = twin("eblupBHF", arguments)
    return replace(estimates, quantities=lambda result: flatten(result.est), notes=(FIT_ONLY,))


def unit_call(function: str, arguments: Arguments) -> RCall:
    given = dict(arguments)
    if given.get("Xnonsample") is not None:
        given["Xnonsample"] = _positional_census(given, Table(given.get("data")))
        given["indicator"] = _r_indicator(given.get("indicator"))
    return sae_call(function, given)


def settled(call: RCall) -> RCall:
    """A call of sae's unit-level functions, with lme4's optimiser run until it has settled."""
    return replace(call, function=call.function.replace("sae::", "settled_"))


def _positional_census(given: Mapping[str, Any], table: Table) -> pd.DataFrame:
    """The census as R takes it: the codes, then the design's columns."""
    data = inputs.unit_data(given["formula"], given["dom"], "REML", table)
    codes = inputs.selection(given.get("selectdom"), data).codes
    parts, sizes = census_parts(
        given["Xnonsample"], source_name(given["dom"], "") or None, data.design, codes
    )
    design = np.hstack([x for part in parts for x in part.designs()])[data.design.terms.intercept :]
    return pd.DataFrame(
        {"code": np.asarray(codes).repeat(sizes), **{f"x{i}": x for i, x in enumerate(design)}}
    )


def _r_indicator(indicator: Any) -> Any:
    """R's own version of a built-in indicator. Any other function is called back from R."""
    if not isinstance(indicator, Indicator):
        return indicator
    settings = {name: value for name, value in vars(indicator).items() if name != "name"}
    return RValue("r_indicator", {"kind": type(indicator).__name__, **settings})
