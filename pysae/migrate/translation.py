"""A recorded call of sae, saeRobust or emdi as the Python call that a person would write."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysae import emdi, sae, saerobust
from pysae.inputs.formula.syntax import Name, deparse
from pysae.migrate.functions import python_function
from pysae.migrate.recording import Call, Earlier, Formula, Function, Opaque, Table
from pysae.migrate.source import Untranslatable, literal
from pysae.migrate.variables import Variables, name_from

_PACKAGES = {"sae": sae, "saeRobust": saerobust, "emdi": emdi}
_MAIN_TABLES = ("data", "smp_data", "pop_data", "combined_data")
_UNQUOTED = ("y", "dom", "sweight", "vardir", "ps")
_VECTORS = ("selectdom", "share", "totals", "x0Coef", "x0Re")
"""The arguments that stay a list when R's vector has one element."""
_FUNCTIONS = ("indicator", "threshold", "custom_indicator")
_CORRELATIONS = {"corSAR1": ("W",), "corAR1": ("nTime",), "corSAR1AR1": ("nTime", "W")}
_SHORT = 6
"""A vector of no more values than this is written out."""
_MEMBER = re.compile(r"([\w.]+)\$([\w.]+)")


@dataclass
class PythonCall:
    """A function and its arguments, as source."""

    function: str
    imports: list[str]
    arguments: dict[str, str] = field(default_factory=dict)
    positional: int = 0
    """How many of the first arguments go without their names."""
    renames_terms: bool = False
    """Whether the formula's variables, and so its coefficients, have other names than in R."""

    def written(self) -> list[str]:
        return [
            source if place < self.positional else f"{name}={source}"
            for place, (name, source) in enumerate(self.arguments.items())
        ]


def counterpart(call: Call) -> Callable[..., Any]:
    module, name = _PACKAGES.get(call.package), call.function.replace(".", "_")
    if module is None or name not in module.__all__:
        raise Untranslatable(f"pysae has no counterpart of {call.function!r}.")
    function: Callable[..., Any] = getattr(module, name)
    return function


def translate(call: Call, variables: Variables, results: Mapping[int, str]) -> PythonCall:
    """`results` has the variable of each earlier call that pysae could make, by its id."""
    parameters = inspect.signature(counterpart(call)).parameters
    name = call.function.replace(".", "_")
    if call.package == "emdi":
        found = PythonCall(f"emdi.{name}", ["from pysae import emdi"])
    else:
        found = PythonCall(name, [f"from {_PACKAGES[call.package].__name__} import {name}"])
    sources = _Writer(call, found, variables, results).arguments()
    named = {_parameter(key, parameters, call): source for key, source in sources.items()}
    for parameter in parameters.values():
        is_required = parameter.default is parameter.empty
        if not (is_required and parameter.name in named):
            break
        found.arguments[parameter.name] = named[parameter.name]
    found.positional = len(found.arguments)
    found.arguments |= named
    return found


def _parameter(key: str, parameters: Mapping[str, inspect.Parameter], call: Call) -> str:
    """pysae's name for an argument of R's."""
    name = "lambda_" if key == "lambda" else key.replace(".", "_")
    if call.function == "update" and key == "..1":
        return "formula"
    takes_any = any(one.kind == one.VAR_KEYWORD for one in parameters.values())
    if name in parameters or (takes_any and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
        return name
    raise Untranslatable(f"pysae's {call.function} has no argument {key!r}.")


@dataclass
class _Writer:
    call: Call
    found: PythonCall
    variables: Variables
    results: Mapping[int, str]

    def arguments(self) -> dict[str, str]:
        given = dict(self.call.arguments)
        if self.call.function == "update":
            given.pop("where", None)  # R's environment for the call.
        written = self._model(given)
        return {
            key: written[key] if key in written else self._value(key, given[key])
            for key in given | written
        }

    def _model(self, given: Mapping[str, Any]) -> dict[str, str]:
        """The formula and its table, where R found variables outside of a data frame."""
        key = next((key for key in ("formula", "fixed") if key in given), "")
        formula = given.get(key)
        loose = dict(formula.variables) if isinstance(formula, Formula) else {}
        loose = {name: value for name, value in loose.items() if not isinstance(value, Function)}
        main = next((name for name in _MAIN_TABLES if name in given), "data")
        if not loose or self.call.function in ("update", "ebp"):
            return {}
        assert isinstance(formula, Formula)
        text, columns, others = formula.text, {}, {}
        names = _column_names(list(loose))
        for old in sorted(loose, key=len, reverse=True):
            if names[old] != old:
                pattern = rf"(?<![\w.$]){re.escape(old)}(?![\w.])"
                text = deparse(Name(names[old])).join(re.split(pattern, text))
                self.found.renames_terms = True
        for old, value in loose.items():
            if isinstance(value, pd.Series) and main not in given:
                columns[names[old]] = value
            else:
                others[names[old]] = self._value(names[old], value, old)
        written = {key: literal(text)}
        table = self._value(main, given[main]) if main in given else ""
        if columns:
            written |= self._unquoted(given, columns)
            owners = [found[1] for found in map(_MEMBER.fullmatch, loose) if found]
            if len({len(column) for column in columns.values()}) > 1:
                raise Untranslatable("The formula's variables differ in length.")
            table = self.variables.gathering(columns, owners[0] if owners else "data")
        entries = [f"{literal(name)}: {source}" for name, source in others.items()]
        if entries:
            table = "{" + ", ".join([f"**{table}", *entries] if table else entries) + "}"
        return written | {main: table}

    def _unquoted(self, given: Mapping[str, Any], columns: dict[str, pd.Series]) -> dict[str, str]:
        """Add the vectors that go with the formula's to `columns`, and name them."""
        written, rows = {}, len(next(iter(columns.values())))
        for key in _UNQUOTED:
            value = given.get(key)
            if isinstance(value, pd.Series) and len(value) == rows:
                name = name_from(self.call.written.get(key), key).rpartition("$")[2]
                while name in columns and not columns[name].equals(value):
                    name += "_"
                columns[name], written[key] = value, literal(name)
        return written

    def _value(self, key: str, value: Any, written: str | None = None) -> str:
        wanted = name_from(written or self.call.written.get(key), key)
        match value:
            case Earlier(id=earlier) if earlier in self.results:
                return self.results[earlier]
            case Earlier(id=earlier):
                raise Untranslatable(f"It needs the result of call {earlier}, which pysae lacks.")
            case Table():
                return self._table(key, value)
            case Formula():
                return literal(value.text)
            case Function():
                return self._function(key, value)
            case Opaque():
                raise Untranslatable(f"Its {key!r} could not be recorded: {value.description!r}.")
            case {"class": str(kind)} if kind in _CORRELATIONS:
                self.found.imports.append(f"from pysae.saerobust import {kind}")
                slots = [self._value(slot, value[slot], slot) for slot in _CORRELATIONS[kind]]
                return f"{kind}({', '.join(slots)})"
            case dict() if key in ("object", "object1", "object2"):
                raise Untranslatable(
                    f"Its {key!r} is not the unchanged result of a recorded call. Pass it the "
                    "fit yourself."
                )
            case dict():
                items = [f"{literal(k)}: {self._value(key, v, k)}" for k, v in value.items()]
                return "{" + ", ".join(items) + "}"
            case list():
                return f"[{', '.join(self._value(key, item) for item in value)}]"
            case pd.Series() | pd.DataFrame() | np.ndarray():
                return self._array(key, value, wanted)
        return literal([value] if key in _VECTORS and value is not None else value)

    def _table(self, key: str, table: Table) -> str:
        name = self.variables.table(table)
        formulas = [one.text for one in self.call.arguments.values() if isinstance(one, Formula)]
        has_dot = any(re.search(r"(?<![\w.])\.(?![\w.])", text) for text in formulas)
        goes_by_name = key in _MAIN_TABLES and not has_dot
        if goes_by_name or table.columns == list(self.variables.values[name]):
            return name
        return f"{name}[{literal(table.columns)}]"

    def _array(self, key: str, value: Any, wanted: str) -> str:
        if isinstance(value, pd.Series):
            value = value.reset_index(drop=True)  # R pairs vectors by position, not by name.
            is_factor = isinstance(value.dtype, pd.CategoricalDtype)
            is_option = value.dtype == object and key not in (*_UNQUOTED, *_VECTORS)
            if (len(value) <= _SHORT or is_option) and not is_factor and not value.hasnans:
                return literal(value.tolist())
        if np.ndim(value) > 2:
            flat = self.variables.holding(value.ravel(), wanted)
            return f"{flat}.reshape{value.shape}"
        return self.variables.holding(value, wanted)

    def _function(self, key: str, function: Function) -> str:
        if key not in _FUNCTIONS:
            raise Untranslatable(f"Its {key!r} is an R function. Write that in Python.")
        source = function.source
        if function.name and function.name.startswith(("base::", "stats::")):
            source = f"function(y) {function.name.partition('::')[2]}(y)"
        constants = {name: _number(value) for name, value in function.constants.items()}
        numbers = {name: value for name, value in constants.items() if value is not None}
        own = [name for name, value in function.constants.items() if isinstance(value, Function)]
        try:
            if own:
                raise Untranslatable(f"it calls the script's function {own[0]!r}")
            found = python_function(source, numbers)
        except Untranslatable as why:
            raise Untranslatable(
                f"The R function in {key!r} is not translated: {why}. Write it in Python."
            ) from None
        if found.startswith("indicators."):
            self.found.imports.append("from pysae import indicators")
        elif "np." in found:
            self.found.imports.append("import numpy as np")
        return found


def _number(value: Any) -> float | None:
    """A captured constant. One with a name, as quantile() returns it, counts too."""
    if isinstance(value, pd.Series) and len(value) == 1 and value.dtype.kind in "fi":
        return float(value.iloc[0])
    return value if isinstance(value, int | float) else None


def _column_names(variables: list[str]) -> dict[str, str]:
    """A column's name for each variable of a formula: "yi" for milk$yi, "X_1" for X[, 1]."""
    names = {name: name for name in variables if not re.search(r"[$\[]", name)}
    for variable in variables:
        if variable not in names:
            member = _MEMBER.fullmatch(variable)
            name = member[2] if member else re.sub(r"\W+", "_", variable).strip("_")
            while name in names.values():
                name += "_"
            names[variable] = name
    return names
