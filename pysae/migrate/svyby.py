"""A recorded call of survey's svyby as one of `direct_estimates`, and R's table in its terms."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from pysae.inputs.formula.syntax import Call as RCall
from pysae.inputs.formula.syntax import Chain, Name, Node, Unary, deparse, parse
from pysae.inputs.values import level_text
from pysae.migrate.checking import Expected
from pysae.migrate.recording import Call, Design, Formula
from pysae.migrate.source import Untranslatable, literal
from pysae.migrate.translation import PythonCall
from pysae.migrate.variables import Variables
from pysae.parity.quantities import flatten

_STATISTICS = {"svymean": "mean", "svytotal": "total", "svyratio": "ratio"}
_TRANSLATED = ("formula", "by", "design", "FUN", "denominator", "na.rm")
_OF_PRESENTATION = ("keep.var", "keep.names", "vartype", "verbose", "deff", "covmat", "level")
_SCALED_TYPES = ("JK1", "JKn", "bootstrap")


def translate(call: Call, variables: Variables) -> PythonCall:
    given = call.arguments
    for key in given:
        if key not in _TRANSLATED + _OF_PRESENTATION:
            raise Untranslatable(f"svyby's {key!r} is not translated. See direct_estimates.")
    design, function = given.get("design"), str(getattr(given.get("FUN"), "name", None))
    statistic = _STATISTICS.get(function.removeprefix("survey::"))
    if statistic is None or not isinstance(design, Design):
        raise Untranslatable(
            "Only svymean, svytotal and svyratio on a design are translated. See the statistics "
            "of direct_estimates."
        )
    table = variables.table(design.data)
    records = variables.values[table].copy()
    domains = _terms(given.get("by"), "by")
    arguments: dict[str, Any] = {
        "y": _response(given.get("formula"), records),
        "dom": domains[0] if len(domains) == 1 else domains,
    }
    if statistic != "mean":
        arguments["statistic"] = statistic
    if "denominator" in given:
        arguments["denominator"] = _response(given["denominator"], records)
    if "na.rm" in given:
        arguments["na_rm"] = given["na.rm"]
    arguments["weights"] = _column(records, design.parts["weights"], "weight")
    found = PythonCall("direct_estimates", ["from pysae import direct_estimates"], positional=2)
    if "repweights" in design.parts:
        arguments |= _replication(design)
    else:
        arguments |= _stages(design, records) | _lonely_clusters(call)
    found.arguments = {name: literal(value) for name, value in arguments.items()}
    if "repweights" in design.parts:
        found.arguments["replicates"] = variables.holding(design.parts["repweights"], "replicates")
    if len(records.columns) > len(variables.values[table].columns):
        table = variables.gathering(dict(records.items()), call.written.get("design", "design"))
    found.arguments["data"] = table
    return found


def expected(call: Call) -> Expected:
    """R's estimates and variances under the names that direct_estimates gives them."""
    table, domains = call.result, _terms(call.arguments["by"], "by")
    names = domains if len(domains) > 1 else ["domain"]
    columns: dict[str, Any] = {
        name: pd.Series([level_text(code) for code in table.iloc[:, place]], dtype=object)
        for place, name in enumerate(names)
    }
    numbers = table.iloc[:, len(names) :]
    # A logical response has a column for FALSE before each one for TRUE.
    numbers = numbers.loc[:, ~numbers.columns.str.endswith("FALSE")]
    columns["direct"] = numbers.iloc[:, 0]
    for name, values in numbers.iloc[:, 1:].items():
        kind = str(name).partition(".")[0].rstrip("12")
        if kind in ("se", "var"):
            columns["vardir"] = values**2 if kind == "se" else values
        elif kind == "cv" and "vardir" not in columns:
            columns["vardir"] = (values * columns["direct"]) ** 2
        elif kind == "cv%" and "vardir" not in columns:
            columns["vardir"] = (values / 100 * columns["direct"]) ** 2
        elif kind == "ci_u" and "vardir" not in columns and "level" not in call.arguments:
            # survey 4.1 ignores `level`, so with one the interval's coverage is not certain.
            quantile = NormalDist().inv_cdf(0.975)
            columns["vardir"] = ((values - columns["direct"]) / quantile) ** 2
    return Expected(flatten(columns), {}, {}, names)


def _terms(formula: Any, key: str) -> list[str]:
    if not isinstance(formula, Formula) or formula.variables:
        raise Untranslatable(f"svyby's {key!r} is translated only as a formula of its design.")
    node = parse(formula.text.lstrip("~ "))
    is_sum = isinstance(node, Chain) and all(operator == "+" for operator, _ in node.rest)
    terms = [node.first, *(term for _, term in node.rest)] if isinstance(node, Chain) else []
    return [_text(term) for term in (terms if is_sum else [node])]


def _text(node: Node) -> str:
    match node:
        case Name(name):
            return name
        case RCall("I", ((None, inner),)) | Unary("(", inner):
            return _text(inner)
    return deparse(node)


def _response(formula: Any, records: pd.DataFrame) -> str:
    first, *others = _terms(formula, "formula")
    is_factor = "factor(" in first or (first in records and records[first].dtype.kind not in "fib")
    if others or is_factor:
        raise Untranslatable(
            "It estimates several variables or a factor's levels. Call direct_estimates for each."
        )
    return first


def _column(records: pd.DataFrame, values: Any, wanted: str) -> str:
    """The name of the column with a part of the design, which is added if there is none."""
    column = pd.Series(values).set_axis(records.index)
    for name, held in records.items():
        if column.dtype.kind == "f" and held.dtype.kind in "fi":
            if np.allclose(held, column, rtol=1e-15, atol=0):
                return str(name)
        elif name == wanted and np.array_equal(pd.factorize(held)[0], pd.factorize(column)[0]):
            return wanted
    while wanted in records:
        wanted += "_"
    records[wanted] = column
    return wanted


def _stages(design: Design, records: pd.DataFrame) -> dict[str, Any]:
    parts = design.parts
    if parts["calibrated"] or parts["pps"] or not isinstance(parts["ids"], pd.DataFrame):
        raise Untranslatable(
            "pysae has no variances for a calibrated, two-phase or pps design. Use replicate "
            "weights."
        )
    ids, strata = parts["ids"], parts["strata"].iloc[:, 0]
    if _has_lost_clusters(design):
        raise Untranslatable(
            "The design is a subset that has lost clusters. Give direct_estimates every record, "
            "with a missing y outside the subset and na_rm=True."
        )
    found: dict[str, Any] = {}
    if parts["has_strata"]:
        found["strata"] = _column(records, strata, str(strata.name))
    if ids.shape[1] > 1 or not ids.iloc[:, 0].is_unique:
        found["cluster"] = [_column(records, one, str(name)) for name, one in ids.items()]
    if parts["popsize"] is not None:
        sizes = np.asarray(parts["popsize"], dtype=float).T
        found["fpc"] = [_column(records, one, "fpc") for one in sizes]
    return {
        name: value[0] if isinstance(value, list) and len(value) == 1 else value
        for name, value in found.items()
    }


def _has_lost_clusters(design: Design) -> bool:
    """Whether the records hold fewer clusters than were drawn, at a stage that has a variance."""
    ids, strata = design.parts["ids"], design.parts["strata"]
    drawn = np.asarray(design.parts["sampsize"])
    stages = 1 if design.parts["popsize"] is None else ids.shape[1]
    for stage in range(stages):
        # By position: R gives the clusters the data's row names, and the strata its own.
        by_stratum = ids.iloc[:, stage].groupby(strata.iloc[:, stage].to_numpy())
        if not np.array_equal(by_stratum.transform("nunique"), drawn[:, stage]):
            return True
    return False


def _lonely_clusters(call: Call) -> dict[str, Any]:
    for option in ("survey.adjust.domain.lonely", "survey.ultimate.cluster"):
        if call.options.get(option):
            raise Untranslatable(f"pysae has no counterpart of R's option {option}.")
    rule = call.options.get("survey.lonely.psu", "fail")
    return {} if rule == "fail" else {"lonely_psu": rule}


def _replication(design: Design) -> dict[str, Any]:
    parts = design.parts
    found = {"type": parts["type"] if parts["type"] in _SCALED_TYPES else "other"}
    found["scale"] = parts["scale"]
    factors = np.atleast_1d(parts["rscales"])
    if found["type"] == "JKn" or (factors != 1).any():
        found["rscales"] = factors if np.ptp(factors) else factors[0]
    return found | ({"mse": True} if parts["mse"] else {})
