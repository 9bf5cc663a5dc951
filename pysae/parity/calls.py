"""Making a pysae call in R: the same function, with the same arguments as R values."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae import sae
from pysae.errors import InputError
from pysae.inputs import columns
from pysae.inputs.formula.syntax import names_in, parse
from pysae.inputs.neighbours import proximity
from pysae.inputs.robust import array_table
from pysae.inputs.table import Table
from pysae.inputs.values import to_value
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.session import Formula, Outcome, RFrame, Session


@dataclass(frozen=True)
class RCall:
    function: str
    """"package::name", or a function of one of the project's R scripts."""
    arguments: dict[str, Any]
    columns: tuple[str, ...] = ()
    """The arguments that R reads as bare column symbols."""

    def run(self, session: Session, seed: int | None = None) -> Outcome:
        return session.run(session.prepare(self.function, self.arguments, self.columns), seed)


def model_data(table: Table, formula: str) -> RFrame:
    """The columns that a formula reads."""
    names = names_in(parse(formula))
    used = table.names if "." in names else [name for name in table.names if name in names]
    return RFrame({name: to_value(table.raw(name), name) for name in used})


def sae_call(function: str, arguments: Mapping[str, Any]) -> RCall:
    """The R twin of a call to one of sae's functions."""
    if function not in sae.__all__:
        raise InputError(f"R's sae has no function {function!r}.")
    parameters = inspect.signature(getattr(sae, function)).parameters
    given = {
        name: value
        for name, value in arguments.items()
        if parameters[name].kind != inspect.Parameter.KEYWORD_ONLY and value is not None
    }
    if "formula" not in given:
        return RCall(f"sae::{function}", given)
    table = Table(given.pop("data", None))
    given["vardir"] = columns.numbers(given["vardir"], "vardir", table)
    given["data"] = model_data(table, given["formula"])
    given["formula"] = Formula(given["formula"])
    if "proxmat" in given:
        given["proxmat"] = proximity(given["proxmat"]).toarray()
    return RCall(f"sae::{function}", given, ("vardir",))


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


def r_quantities(value: Any) -> Quantities:
    """R's result as quantities, without the prefix that mseFH and its kin put on coefficients."""
    quantities = flatten(value)
    names = quantities.get("est.fit.estcoef.names")
    if names is not None:
        prefix = "Xdt" if "est.fit.estvarcomp.names" in quantities else "X"
        quantities["est.fit.estcoef.names"] = np.array(
            [name.removeprefix(prefix) for name in names], dtype=object
        )
        if len(names) == 1:
            # A single column is named by the prefix alone.
            del quantities["est.fit.estcoef.names"]
    return quantities


def r_has_no_answer(quantities: Quantities) -> bool:
    """Whether R failed or says that it did not converge."""
    flags = [values[0] for name, values in quantities.items() if name.endswith("fit.convergence")]
    return not quantities or not all(flags)
