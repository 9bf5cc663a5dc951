"""The R twin of each pysae call: what to run, what to compare, and how closely."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pysae.engine.linalg import Array
from pysae.errors import InputError
from pysae.families.multivariate.layout import multivariate_data
from pysae.families.nested.layout import nested_layout
from pysae.families.robust.inputs import robust_layout
from pysae.families.spatial.layout import Spatial, panel_layout, spatial_layout
from pysae.inputs.area import area_data, interleaved
from pysae.inputs.codes import period_numbers
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table
from pysae.inputs.values import take_rows
from pysae.parity import tolerances
from pysae.parity.calls import RCall, model_data, robust_arguments, sae_call
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.session import Formula, RFrame

Arguments = Mapping[str, Any]

DENSE_ROWS = 20_000
"""R holds several dense matrices of the rows of an area-level model."""
_FIT_ONLY = "R has no such MSE, so only the fit and the estimates are compared."


@dataclass(frozen=True)
class Twin:
    call: RCall
    tolerances: tolerances.Table
    packages: tuple[str, ...] = ("sae",)
    quantities: Callable[[Any], Quantities] = flatten
    """Turns pysae's result into what R's is compared with."""
    notes: tuple[str, ...] = ()


def twin(function: str, arguments: Arguments) -> Twin:
    if function == "rfh":
        return _robust(arguments)
    if function.endswith(("FH2", "FH3", "MFH")):
        call = multivariate_call(arguments) if function.endswith("MFH") else nested_call(arguments)
        notes = () if function.startswith("eblup") else (_FIT_ONLY,)
        return Twin(call, tolerances.METAFOR, ("metafor",), _observed_fit, notes)
    if function.endswith(("SFH", "STFH")):
        return _spatial(function, arguments)
    if function == "mseBHF":
        return Twin(
            sae_call("eblupBHF", arguments),
            tolerances.UNIT_LEVEL,
            quantities=lambda r: flatten(r.est),
            notes=(_FIT_ONLY,),
        )
    if function.endswith("BHF"):
        if arguments.get("MC", 1) is None or isinstance(
            arguments.get("indicator"), Mapping | list | tuple
        ):
            raise InputError(
                "R takes one indicator and a number for MC, so cross-check such a call."
            )
        return Twin(sae_call(function, arguments), tolerances.UNIT_LEVEL)
    call = sae_call(function, arguments)
    _check_rows(len(call.arguments.get("vardir", ())))
    return Twin(
        call, tolerances.FAY_HERRIOT if function.endswith("FH") else tolerances.DESIGN_BASED
    )


def _check_rows(rows: int) -> None:
    if rows > DENSE_ROWS:
        raise InputError(
            f"R would need dense matrices of {rows:,} x {rows:,}, so cross-checks stop at "
            f"{DENSE_ROWS:,} rows. Check a part of the data."
        )


def _spatial(function: str, arguments: Arguments) -> Twin:
    """R matches by position, so it gets the rows and the matrix in the order that pysae found."""
    table, get = Table(arguments.get("data")), arguments.get
    data = area_data(arguments["formula"], arguments["vardir"], table, allow_missing=True)
    _check_rows(data.count)
    if "ST" in function:
        layout = panel_layout(
            get("proxmat"),
            (get("D"), get("T")),
            get("area"),
            get("time"),
            get("model", "ST") == "ST",
            table,
            data.index,
        )
    else:
        layout = spatial_layout(get("proxmat"), get("area"), table, data.index)
    order = _complete_order(layout, data.count)
    given = dict(arguments, proxmat=layout.field.weights)
    if layout.periods:
        given |= {"D": layout.field.size, "T": len(layout.periods.labels)}
    call = sae_call(function, given)
    rows = {name: take_rows(value, order) for name, value in call.arguments["data"].columns.items()}
    call = replace(
        call,
        arguments=call.arguments
        | {"data": RFrame(rows), "vardir": call.arguments["vardir"][order]},
    )

    def in_r_s_order(result: Any) -> Quantities:
        return {
            name: v[order] if name.endswith(("eblup", "mse", "msebc")) else v
            for name, v in flatten(result).items()
        }

    if function != "pbmseSTFH":
        return Twin(call, tolerances.SPATIAL, quantities=in_r_s_order)
    if (order != np.arange(order.size)).any():
        raise InputError(
            "The draws of pbmseSTFH follow the rows, so sort them by area and time to cross-check "
            "it."
        )
    note = "R draws its area effects in a way that depends on LAPACK, so it was given pysae's way."
    return Twin(
        replace(call, function="pbmseSTFH_same_draws", columns=()),
        tolerances.SPATIAL,
        notes=(note,),
    )


def _complete_order(layout: Spatial, estimates: int) -> Array:
    periods = len(layout.periods.labels) if layout.periods else 1
    has_gaps = (
        layout.periods
        and layout.autoregressive
        and np.ptp(period_numbers(layout.periods)) != periods - 1
    )
    if estimates != layout.field.size * periods or has_gaps:
        raise InputError(
            "R cannot make this call: it needs a direct estimate for every area and period, "
            "without gaps in time."
        )
    return np.argsort(layout.cells())


def _robust(arguments: Arguments) -> Twin:
    given = robust_arguments(arguments)
    _check_rows(len(given["samplingVar"]))
    area = given.pop("area", None)
    if "W" in given:
        table = Table(arguments["data"] if isinstance(arguments["formula"], str) else {})
        rows = len(given["samplingVar"])
        layout = robust_layout(arguments["correlation"], area, table, table.labels(rows))
        assert isinstance(layout, Spatial)
        _complete_order(layout, rows)
        given["W"] = layout.field.weights.toarray()
    if given.pop("convCrit", None):
        raise InputError("A Python function cannot be R's convCrit. Use tol for a cross-check.")
    given.pop("solver", None)
    ignores_k = "nTime" in given and given.get("k", 1.345) != 1.345
    notes = (
        "R's temporal models clip at 1.345 in their variance step, whatever k is.",
    ) * ignores_k

    def with_mse(fit: Any) -> Quantities:
        return flatten(dict(fit) | {"mse": fit.mse(predType=("reblup", "reblupbc"))})

    return Twin(
        RCall("robust_estimates", given), tolerances.ROBUST, ("saeRobust",), with_mse, notes
    )


def nested_call(arguments: Arguments) -> RCall:
    """The two-fold or three-fold model for metafor, which takes only the observed rows."""
    table, model = Table(arguments.get("data")), arguments.get("model", "indep")
    data = area_data(arguments["formula"], arguments["vardir"], table, allow_missing=True)
    _check_rows(data.count)
    levels = {name: arguments[name] for name in ("dom", "subdom") if name in arguments}
    layout = nested_layout(levels, arguments.get("time"), model == "AR1", table, data)
    seen = ~np.isnan(data.direct)
    given: dict[str, Any] = {name: layout.codes[name].positions[seen] for name in levels}
    if model == "AR1":
        given["time"] = period_numbers(layout.codes["time"])[seen]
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


def multivariate_call(arguments: Arguments) -> RCall:
    """The multivariate model for metafor, with a row for each direct estimate."""
    table = Table(arguments.get("data"))
    data, layout = multivariate_data(
        arguments["formulas"], arguments["vardir"], arguments.get("covdir"), table
    )
    _check_rows(data.count)
    seen, size = np.flatnonzero(~np.isnan(data.direct)), len(layout.names)
    long = {
        "y": data.direct[seen],
        "x": interleaved([model_frame(formula, table).x for formula in arguments["formulas"]]).T[
            seen
        ],
        "v": block_diag(*layout.covariances)[np.ix_(seen, seen)] + np.diag(data.vardir[seen]),
        "area": seen // size,
        "target": seen % size,
    }
    return RCall("multivariate_fit", long | {"method": arguments.get("method", "REML")})


def _observed_fit(result: Any) -> Quantities:
    fit, table = getattr(result, "est", result).fit, result.to_frame()
    fields = {"estcoef": fit.estcoef, "estvarcomp": fit.estvarcomp, "objective": fit.objective}
    return flatten({"eblup": table.estimate[table.direct.notna()], "fit": fields})


def settled(call: RCall) -> RCall:
    """A call of sae's unit-level functions, with lme4's optimiser run until it has settled."""
    return replace(call, function=call.function.replace("sae::", "settled_"))
