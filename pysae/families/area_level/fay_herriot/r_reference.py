"""The Fay-Herriot calls in R's sae."""

from typing import TYPE_CHECKING

from pysae.inputs.area import area_data
from pysae.inputs.table import Table
from pysae.parity import tolerances

if TYPE_CHECKING:
    from pysae.parity.r_reference import Arguments, RCounterpart


def r_counterpart(function: str, arguments: "Arguments") -> "RCounterpart":
    from pysae.parity.calls import sae_call
    from pysae.parity.r_reference import (
        SAMPLED_ONLY,
        RCounterpart,
        check_rows,
        on_rows,
        quantities_of_rows,
    )

    data = area_data(arguments["formula"], arguments["vardir"], Table(arguments.get("data")))
    check_rows(data.count)
    call = sae_call(function, arguments)
    if data.observed is None:
        return RCounterpart(call, tolerances.FAY_HERRIOT)
    return RCounterpart(
        on_rows(call, data.observed),
        tolerances.FAY_HERRIOT,
        quantities=quantities_of_rows(data.observed),
        notes=(SAMPLED_ONLY,),
        rows=data.observed,
    )
