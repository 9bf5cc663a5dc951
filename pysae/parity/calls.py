"""Making a pysae call in R: the same function, with the same arguments as R values."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae import sae
from pysae.errors import InputError
from pysae.families.area.layout import source_name
from pysae.families.robust.inputs import array_table
from pysae.families.unit_level import inputs as units
from pysae.families.unit_level.census import census_parts
from pysae.families.unit_level.indicators import Indicator
from pysae.inputs import columns
from pysae.inputs.codes import code_column
from pysae.inputs.domain_tables import codes_first
from pysae.inputs.formula.syntax import names_in, parse
from pysae.inputs.neighbours import proximity
from pysae.inputs.table import Table
from pysae.inputs.values import to_value
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.session import Formula, Outcome, RFrame, RValue, Session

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
    """The R twin of a call to one of sae's functions."""
    if function not in sae.__all__:
        raise InputError(f"R's sae has no function {function!r}.")
    parameters = inspect.signature(getattr(sae, function)).parameters
    given = {
        name: value
        for name, value in arguments.items()
        if parameters[name].kind != inspect.Parameter.KEYWORD_ONLY and value is not None
    }
    table = Table(given.pop("data", None))
    if "Xnonsample" in given:
        given["Xnonsample"] = _positional_census(given, table)
    for name, value in given.items():
        if name in ("vardir", "y", "sweight"):
            given[name] = columns.numbers(value, name, table)
        elif name in ("dom", "ps"):
            given[name] = pd.Series(code_column(value, name, table, complete=False))
        elif name in _DOMAIN_TABLES:
            given[name] = _plain_codes(codes_first(value, name))
        elif name == "proxmat":
            given[name] = proximity(value).toarray()
        elif name == "indicator":
            given[name] = _r_indicator(value)
    given = {name.removesuffix("_"): value for name, value in given.items()}
    if "formula" not in given:
        return RCall(f"sae::{function}", given)
    given |= {"data": model_data(table, given["formula"]), "formula": Formula(given["formula"])}
    return RCall(f"sae::{function}", given, ("vardir" if "vardir" in given else "dom",))


def _plain_codes(frame: pd.DataFrame) -> pd.DataFrame:
    """R cannot compare two factors with different levels, so a table's codes go as they read."""
    frame = frame.copy()
    frame.isetitem(0, np.asarray(frame.iloc[:, 0]))
    return frame


def _positional_census(given: Mapping[str, Any], table: Table) -> pd.DataFrame:
    """The census as R takes it: the codes, then the design's columns."""
    data = units.unit_data(given["formula"], given["dom"], "REML", table)
    codes = units.selection(given.get("selectdom"), data).codes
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
