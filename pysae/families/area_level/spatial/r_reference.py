"""The spatial and spatio-temporal calls in R's sae.

R matches by position, so it gets the rows and the matrix in the order that pysae found.
"""

from dataclasses import replace

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.spatial.structure import Spatial, panel_structure, spatial_structure
from pysae.inputs.area import AreaData, area_data
from pysae.inputs.codes import period_numbers
from pysae.inputs.table import Table
from pysae.parity import tolerances
from pysae.parity.calls import sae_call
from pysae.parity.r_reference import (
    Arguments,
    RCounterpart,
    check_rows,
    on_rows,
    quantities_of_rows,
)


def spatial_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    table, data = _data(arguments)
    area_structure = spatial_structure(
        arguments.get("proxmat"), arguments.get("area"), table, data.index
    )
    return _in_r_s_order(
        function, arguments, area_structure, complete_order(area_structure, data.count)
    )


def panel_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    return _in_r_s_order(function, arguments, *_panel(arguments))


def panel_bootstrap_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    area_structure, order = _panel(arguments)
    if (order != np.arange(order.size)).any():
        raise InputError(
            "The draws of pbmseSTFH follow the rows, so sort them by area and time to cross-check "
            "it."
        )
    call = _in_r_s_order(function, arguments, area_structure, order).call
    note = "R draws its area effects in a way that depends on LAPACK, so it was given pysae's way."
    same_draws = replace(call, function="pbmseSTFH_same_draws", columns=())
    return RCounterpart(same_draws, tolerances.SPATIAL, notes=(note,))


def _data(arguments: Arguments) -> tuple[Table, AreaData]:
    table = Table(arguments.get("data"))
    data = area_data(arguments["formula"], arguments["vardir"], table)
    check_rows(data.count)
    return table, data


def _panel(arguments: Arguments) -> tuple[Spatial, Array]:
    (table, data), get = _data(arguments), arguments.get
    shape, autoregressive = (get("D"), get("T")), get("model", "ST") == "ST"
    area_structure = panel_structure(
        get("proxmat"), shape, get("area"), get("time"), autoregressive, table, data.index
    )
    return area_structure, complete_order(area_structure, data.count)


def _in_r_s_order(
    function: str, arguments: Arguments, area_structure: Spatial, order: Array
) -> RCounterpart:
    given = dict(arguments, proxmat=area_structure.field.weights)
    if area_structure.periods:
        given |= {"D": area_structure.field.size, "T": len(area_structure.periods.labels)}
    call = on_rows(sae_call(function, given), order)
    return RCounterpart(call, tolerances.SPATIAL, quantities=quantities_of_rows(order), rows=order)


def complete_order(area_structure: Spatial, estimates: int) -> Array:
    periods = len(area_structure.periods.labels) if area_structure.periods else 1
    has_gaps = (
        area_structure.periods
        and area_structure.autoregressive
        and np.ptp(period_numbers(area_structure.periods)) != periods - 1
    )
    if estimates != area_structure.field.size * periods or has_gaps:
        raise InputError(
            "R cannot make this call: it needs a direct estimate for every area and period, "
            "without gaps in time."
        )
    return np.argsort(area_structure.cells())
