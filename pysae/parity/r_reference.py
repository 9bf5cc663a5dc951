"""A pysae call's counterpart in R: what to run, what to compare, and how closely.

Each family builds its counterparts from these parts, and names them in its declarations.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pysae.core.registry import estimators
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs.values import take_rows
from pysae.parity import tolerances
from pysae.parity.calls import RCall, sae_call
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.session import RFrame

Arguments = Mapping[str, Any]

DENSE_ROWS = 20_000
"""R holds several dense matrices of the rows of an area-level model."""
FIT_ONLY = "R has no such MSE, so only the fit and the estimates are compared."
SAMPLED_ONLY = "R takes no unsampled rows, so it was given the others, and those are compared."
SAE_TOOLS = ("bxcx", "diagonalizematrix")
"""The exports of sae that estimate nothing, but can be cross-checked too."""


@dataclass(frozen=True)
class RCounterpart:
    call: RCall
    tolerances: tolerances.Table
    packages: tuple[str, ...] = ("sae",)
    quantities: Callable[[Any], Quantities] = flatten
    """Turns pysae's result into what R's is compared with."""
    notes: tuple[str, ...] = ()
    settled: RCall | None = None
    """The same call with R's optimiser run until it settles, where R's own may stop early."""
    rows: Array | None = None
    """The rows that R gets, as a mask or in R's order, if they are not the data's."""
    optimiser: str = "lme4"
    """The package whose optimiser `settled` runs on."""


def checkable() -> list[str]:
    """The estimators that have a counterpart in R."""
    declared = [
        name for name, entry in estimators().items() if entry.load().r_counterpart is not None
    ]
    return [*declared, *SAE_TOOLS]


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    if function in SAE_TOOLS:
        return design_based_counterpart(function, arguments)
    check_mse_type(arguments)
    declared = estimators()[function].load()
    shared = dict(arguments)
    mse_type = inspect.signature(declared.function).parameters.get("mse_type")
    if mse_type is None or mse_type.kind == mse_type.KEYWORD_ONLY:  # Otherwise R has it too.
        shared.pop("mse_type", None)
    return declared.r_counterpart(function, shared)


def check_mse_type(arguments: Arguments) -> None:
    if arguments.get("mse_type") == "integrated":
        raise InputError(
            "R has no integrated MSE, so mse_type='integrated' cannot be cross-checked. Leave "
            "mse_type out to check the estimates, which are the same, and R's own MSE."
        )


def design_based_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    """The call in R of one of sae's design-based estimators, which iterate nothing."""
    return RCounterpart(sae_call(function, arguments), tolerances.DESIGN_BASED)


def metafor_counterpart(call: RCall) -> RCounterpart:
    return RCounterpart(call, tolerances.METAFOR, ("metafor",), _observed_fit, (FIT_ONLY,))


def on_rows(call: RCall, rows: Array) -> RCall:
    """An area-level call on some of its rows, given as a mask or in a new order."""
    columns = call.arguments["data"].columns
    data = RFrame({name: take_rows(value, rows) for name, value in columns.items()})
    chosen = {"data": data, "vardir": call.arguments["vardir"][rows]}
    return replace(call, arguments=call.arguments | chosen)


def quantities_of_rows(rows: Array) -> Callable[[Any], Quantities]:
    """What to compare with the result of `on_rows`."""

    def quantities(result: Any) -> Quantities:
        return {
            name: values[rows] if name.endswith(("eblup", "mse", "msebc")) else values
            for name, values in flatten(result).items()
        }

    return quantities


def check_rows(rows: int) -> None:
    if rows > DENSE_ROWS:
        raise InputError(
            f"R would need dense matrices of {rows:,} x {rows:,}, so cross-checks stop at "
            f"{DENSE_ROWS:,} rows. Check a part of the data."
        )


def _observed_fit(result: Any) -> Quantities:
    fit, table = getattr(result, "est", result).fit, result.to_frame()
    fields = {"estcoef": fit.estcoef, "estvarcomp": fit.estvarcomp, "objective": fit.objective}
    return flatten({"eblup": table.estimate[table.direct.notna()], "fit": fields})
