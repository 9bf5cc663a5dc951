"""Making a pysae call in R: the same function, with the same arguments as R values."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.registry import estimators
from pysae.inputs import columns
from pysae.inputs.codes import code_column
from pysae.inputs.domain_tables import codes_first
from pysae.inputs.formula.syntax import names_in, parse
from pysae.inputs.neighbours import proximity
from pysae.inputs.table import Table
from pysae.inputs.values import to_value
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.session import Formula, Outcome, RFrame, Session

_DOMAIN_TABLES = ("domsize", "domsizebyps", "direct", "synthetic", "meanxpop", "popnsize")
_SUMMARY_PARTS = ("coefficients", "sigma", "ngrps", "logLik")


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
    used = table.spelled_as(names) if "." in names else [name for name in names if name in table]
    return RFrame({name: to_value(table.raw(name), name) for name in used})


def sae_call(function: str, arguments: Mapping[str, Any]) -> RCall:
    """The same call to one of sae's functions, with its arguments as R values."""
    own = _own_arguments(function)
    given = {
        name: value for name, value in arguments.items() if name not in own and value is not None
    }
    table = Table(given.pop("data", None))
    for name, value in given.items():
        if name in ("vardir", "y", "sweight"):
            given[name] = columns.numbers(value, name, table)
        elif name in ("dom", "ps"):
            given[name] = pd.Series(code_column(value, name, table, complete=False))
        elif name in _DOMAIN_TABLES:
            given[name] = _plain_codes(codes_first(value, name))
        elif name == "proxmat":
            given[name] = proximity(value).toarray()
    given = {name.removesuffix("_"): value for name, value in given.items()}
    if "formula" not in given:
        return RCall(f"sae::{function}", given)
    given |= {"data": model_data(table, given["formula"]), "formula": Formula(given["formula"])}
    return RCall(f"sae::{function}", given, ("vardir" if "vardir" in given else "dom",))


def _own_arguments(function: str) -> set[str]:
    """pysae's own arguments are keyword-only, and R does not get them."""
    if function not in estimators():
        return set()
    parameters = inspect.signature(estimators()[function].load().function).parameters.values()
    return {one.name for one in parameters if one.kind == inspect.Parameter.KEYWORD_ONLY}


def _plain_codes(frame: pd.DataFrame) -> pd.DataFrame:
    """R cannot compare two factors with different levels, so a table's codes go as they read."""
    frame = frame.copy()
    frame.isetitem(0, np.asarray(frame.iloc[:, 0]))
    return frame


def r_quantities(value: Any) -> Quantities:
    """R's result as quantities, without the prefix that mseFH and its kin put on coefficients."""
    quantities = {
        name: values
        for name, values in flatten(value).items()
        if "fit.summary." not in name or name.rpartition("fit.summary.")[2] in _SUMMARY_PARTS
    }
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
