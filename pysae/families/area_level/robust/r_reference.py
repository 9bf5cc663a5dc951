"""rfh in R's saeRobust."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.robust.correlations import chosen_model
from pysae.families.area_level.robust.inputs import ARRAY_FORMULA, array_table
from pysae.families.area_level.spatial.r_reference import complete_order
from pysae.families.area_level.spatial.structure import Spatial
from pysae.inputs import columns
from pysae.inputs.formula.design import model_frame
from pysae.inputs.neighbours import proximity
from pysae.inputs.table import Table
from pysae.parity import tolerances
from pysae.parity.calls import RCall, model_data
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import (
    Arguments,
    RCounterpart,
    check_rows,
)
from pysae.parity.session import Formula


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    given = robust_arguments(arguments)
    check_rows(len(given["samplingVar"]))
    area = given.pop("area", None)
    if np.isnan(_direct_estimates(arguments)).any():
        raise InputError(
            "R cannot make this call: saeRobust needs a direct estimate in every row. Cross-check "
            "the sampled rows alone."
        )
    if "W" in given:
        table = Table(arguments["data"] if isinstance(arguments["formula"], str) else {})
        rows = len(given["samplingVar"])
        _, area_structure = chosen_model(arguments["correlation"], area, table, table.labels(rows))
        assert isinstance(area_structure, Spatial)
        complete_order(area_structure, rows)
        given["W"] = area_structure.field.weights.toarray()
    if given.pop("convCrit", None):
        raise InputError("A Python function cannot be R's convCrit. Use tol for a cross-check.")
    given.pop("solver", None)
    notes: tuple[str, ...] = ()
    if "nTime" in given and given.get("k", 1.345) != 1.345:
        notes = ("R's temporal models clip at 1.345 in their variance step, whatever k is.",)

    def with_mse(fit: Any) -> Quantities:
        return flatten(dict(fit) | {"mse": fit.mse(predType=("reblup", "reblupbc"))})

    return RCounterpart(
        RCall("robust_estimates", given), tolerances.ROBUST, ("saeRobust",), with_mse, notes
    )


def _direct_estimates(arguments: Arguments) -> Array:
    formula, data = arguments["formula"], arguments["data"]
    if isinstance(formula, str):
        return model_frame(formula, Table(data)).y
    return model_frame(ARRAY_FORMULA, array_table(data, formula)).y


def robust_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """rfh's arguments for the bridge's robust_fit."""
    given = {name: value for name, value in arguments.items() if value is not None}
    formula, correlation = given["formula"], given.pop("correlation", None)
    table = (
        Table(given["data"]) if isinstance(formula, str) else array_table(given["data"], formula)
    )
    given["samplingVar"] = columns.numbers(given["samplingVar"], "samplingVar", table)
    if isinstance(formula, str):
        given |= {"formula": Formula(formula), "data": model_data(table, formula)}
    if hasattr(correlation, "W"):
        given["W"] = proximity(correlation.W).toarray()
    if hasattr(correlation, "nTime"):
        given["nTime"] = correlation.nTime
    return given
