"""The Fay-Herriot calls in R's sae."""

from pysae.inputs.area import area_data
from pysae.inputs.table import Table
from pysae.parity import tolerances
from pysae.parity.calls import sae_call
from pysae.parity.twins import (
    SAMPLED_ONLY,
    Arguments,
    Twin,
    check_rows,
    on_rows,
    quantities_of_rows,
)


def twin(function: str, arguments: Arguments) -> Twin:
    data = area_data(arguments["formula"], arguments["vardir"], Table(arguments.get("data")))
    check_rows(data.count)
    call = sae_call(function, arguments)
    if data.observed is None:
        return Twin(call, tolerances.FAY_HERRIOT)
    return Twin(
        on_rows(call, data.observed),
        tolerances.FAY_HERRIOT,
        quantities=quantities_of_rows(data.observed),
        notes=(SAMPLED_ONLY,),
        rows=data.observed,
    )
