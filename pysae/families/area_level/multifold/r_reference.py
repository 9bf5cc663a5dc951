"""The two-fold and three-fold calls in R's metafor."""

from typing import Any

import numpy as np

from pysae.families.area_level.multifold.structure import nested_structure, top_level
from pysae.inputs.area import area_data
from pysae.inputs.codes import period_numbers
from pysae.inputs.table import Table
from pysae.inputs.values import take_rows
from pysae.parity.calls import RCall, model_data
from pysae.parity.r_reference import Arguments, RCounterpart, check_rows, metafor_counterpart
from pysae.parity.session import Formula, RFrame


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    return metafor_counterpart(nested_call(arguments))


def nested_call(arguments: Arguments) -> RCall:
    """The two-fold or three-fold model for metafor, which takes only the observed rows."""
    table, model = Table(arguments.get("data")), arguments.get("model", "indep")
    data = area_data(arguments["formula"], arguments["vardir"], table)
    check_rows(data.count)
    levels = top_level(arguments.get("dom"), arguments.get("area"))
    if "subdom" in arguments:
        levels["subdom"] = arguments["subdom"]
    area_structure = nested_structure(levels, arguments.get("time"), model == "AR1", table, data)
    seen = ~np.isnan(data.direct)
    given: dict[str, Any] = {
        name: codes.positions[seen]
        for name, codes in area_structure.codes.items()
        if name != "time"
    }
    if model == "AR1":
        given["time"] = period_numbers(area_structure.codes["time"])[seen]
    rows = {
        name: take_rows(value, seen)
        for name, value in model_data(table, arguments["formula"]).columns.items()
    }
    given |= {
        "formula": Formula(arguments["formula"]),
        "data": RFrame(rows),
        "vardir": data.vardir[seen],
    }
    return RCall("nested_fit", given | {"model": model, "method": arguments.get("method", "REML")})
