"""Evaluating an expression's tree over a table."""

import inspect
import re
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, FormulaError, InputError, warn_once
from pysae.inputs import limits
from pysae.inputs.formula.arguments import Memory, elementwise
from pysae.inputs.formula.factors import as_character, as_factor, by_value, is_text, like_fitted
from pysae.inputs.formula.functions import FUNCTIONS, SPLINES
from pysae.inputs.formula.syntax import Call, Chain, Constant, Name, Node, Unary, deparse
from pysae.inputs.formula.value_labels import warn_of_missing_codes
from pysae.inputs.messages import suggestion
from pysae.inputs.table import Table
from pysae.inputs.values import (
    EXACT_UP_TO,
    Factor,
    LongIntegers,
    Matrix,
    Value,
    is_digit_codes,
    logical,
    to_numbers,
)

_ARITHMETIC = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide,
}  # fmt: skip
COMPARISONS = {
    "==": np.equal, "!=": np.not_equal, "<": np.less, ">": np.greater, "<=": np.less_equal,
    ">=": np.greater_equal,
}  # fmt: skip
_MATCHES = ("==", "!=", "%in%")


def prefix(operator: str, value: Value) -> Value:
    if operator == "!":
        return binary("==", to_numbers(value, "It"), np.array(0.0))
    return binary(operator, np.array(0.0), value)


def binary(operator: str, left: Value, right: Value) -> Value:
    if operator in ("%%", "%/%") and _is_long(left):
        raise FormulaError("These codes are too long for exact arithmetic. Compute it as a column.")
    if operator in _ARITHMETIC:
        return elementwise(_ARITHMETIC[operator], left, right)
    if operator == "%in%":
        a, b = _comparable(operator, left, right)
        return logical(np.isin(a, b) | (np.isnan(a) & np.isnan(b).any()))
    if operator in COMPARISONS:
        a, b = _comparable(operator, left, right)
        return logical(COMPARISONS[operator](a, b), np.isnan(a) | np.isnan(b))
    a, b = to_numbers(left, "It"), to_numbers(right, "It")
    # One side may settle the answer although the other is missing.
    if operator == "&":
        false = (a == 0) | (b == 0)
        return logical(~false, ~false & (np.isnan(a) | np.isnan(b)))
    if operator == "|":
        true = (np.abs(a) > 0) | (np.abs(b) > 0)
        return logical(true, ~true & (np.isnan(a) | np.isnan(b)))
    if operator == ":" and a.size == b.size == 1 and abs(b - a) <= limits.DESIGN_COLUMNS:
        return a + np.sign(b - a) * np.arange(int(abs(b - a).item() + 1e-10) + 1)
    raise FormulaError(f"{operator} cannot be used here.")


def _is_long(value: Value) -> bool:
    return isinstance(value, LongIntegers) and value.exact is not None


def _comparable(operator: str, left: Value, right: Value) -> list[Array]:
    """Numbers that compare as the two sides do."""
    sides = (left, right)
    is_exact = operator in _MATCHES and any(map(_is_long, sides))
    if not (is_exact or any(map(is_text, sides))):
        return [to_numbers(side, "It") for side in sides]
    if operator not in _MATCHES and all(is_digit_codes(s) or not is_text(s) for s in sides):
        return [to_numbers(side, "It") for side in sides]
    for side, other in (sides, sides[::-1]):
        if isinstance(side, np.ndarray) and not _is_long(side):
            _check_numbers(side, other)
    factors = [_spelled(left, right), _spelled(right, left)]
    if all(map(is_text, sides)) and not any(map(_has_numbers, sides)):
        factors = [f.renamed([level.strip() for level in f.levels]) for f in factors]
        _check_zeros(*factors)
    else:
        factors = [f.renamed([by_value(level) for level in f.levels]) for f in factors]
    if operator in _MATCHES:
        levels = tuple(dict.fromkeys(level for factor in factors for level in factor.levels))
    else:
        levels = next((factor.levels for factor in factors if factor.ordered), ())
        if not all(set(factor.used().levels) <= set(levels) for factor in factors):
            raise FormulaError(
                f"It must be numeric for {operator}, or an ordered factor and one of its levels."
            )
    return [np.where(f.codes < 0, np.nan, f.recoded(levels).codes) for f in factors]


def _has_numbers(value: Value) -> bool:
    return isinstance(value, Factor) and value.numbers is not None


def _check_zeros(left: Factor, right: Factor) -> None:
    """Text is compared with text as it is written, which surprises if only zeros differ."""
    shared = set(left.levels) & set(right.levels)
    unmatched = {by_value(level): level for level in left.levels if level not in shared}
    for level in right.levels:
        if level not in shared and (other := unmatched.get(by_value(level))):
            warn_once(
                DataWarning,
                f"The codes {other!r} and {level!r} are both text, so they are not equal. To "
                "compare them as numbers, leave out the quotes or use as.numeric.",
            )
            return


def _check_numbers(numbers: Array, other: Value) -> None:
    if _is_long(other) and (np.abs(numbers) >= EXACT_UP_TO).any():
        raise FormulaError("A number this long loses its last digits. Write the code in quotes.")
    if isinstance(other, Factor) and any(re.match(r"\d{4}[-/]\d\d?[-/]", t) for t in other.levels):
        raise FormulaError("Dates count days from 1970, so compare them with a number of days.")


def _spelled(value: Value, other: Value) -> Factor:
    """A labelled column meets its labels as labels, and anything else as its numbers."""
    factor = as_factor(value)
    if factor.numbers is None:
        return factor
    if isinstance(other, Factor) and not factor.numbers.keys().isdisjoint(other.levels):
        return factor
    return as_character(factor)


_KNOWN = FUNCTIONS | SPLINES | {f"splines::{name}": spline for name, spline in SPLINES.items()}
FACTORS = "factor columns"
"""The memory that holds each column that was not numeric in the fit, without its rows."""
_DEFAULTS: dict[str, Value] = {
    "T": logical(np.array(1)),
    "F": logical(np.array(0)),
    "pi": np.array(np.pi),
}


class Evaluator:
    """Evaluates expressions. `memories` holds what each call learnt from the fitted data."""

    def __init__(self, table: Table, memories: dict[str, Memory] | None = None) -> None:
        self.table = table
        self.memories = {} if memories is None else memories
        self.is_fit = memories is None
        self.read: set[str] = set()
        self._labelled: dict[str, Factor] = {}
        """The columns with value labels that the latest expression read."""

    @np.errstate(all="ignore")
    def __call__(self, node: Node) -> Value:
        self._labelled = {}
        return self._value(node)

    def quantity(self, node: Node) -> Value:
        """An expression that will be used as numbers, such as a response."""
        value = self(node)
        self._check_labelled(node, value)
        return value

    def covariate(self, node: Node) -> Value:
        """An expression that may be a factor, in which a missing answer is a level of its own."""
        value = self(node)
        if not isinstance(value, Factor) or value.kind == "logical":
            self._check_labelled(node, value)
        return value

    def _check_labelled(self, node: Node, value: Value) -> None:
        for name, column in self._labelled.items():
            warn_of_missing_codes(repr(name), column, value, node)

    def _value(self, node: Node) -> Value:
        match node:
            case Name(name):
                if name in _DEFAULTS and name not in self.table:
                    return _DEFAULTS[name]
                return self._column(name, self.table)
            case Constant(bool(value)):
                return logical(np.array(value))
            case Constant(str(value)):
                return Factor(np.array(0), (value,), kind="text")
            case Constant(value):
                return np.array(value)
            case Unary("(", operand):
                return self._value(operand)
            case Chain(Name(frame), [("$", Name(column))]):
                # df$y is a column of the frame df or, without one, of the data.
                if frame in self.table or not self.table.given:
                    return self._column(column, Table(self.table.raw(frame), frame))
                return self._column(column, self.table)
            case Call(function, arguments):
                _check_known(function)
                values = [(keyword, self._value(value)) for keyword, value in arguments]
                return self._call(node, values)
            case Unary(operator, operand):
                return _explained(node, prefix, operator, self._value(operand))
        assert isinstance(node, Chain)
        if len(node.rest) > 1 and node.rest[0][0] in COMPARISONS:
            raise FormulaError(f"R cannot read {deparse(node)[:200]}. Join comparisons with &.")
        result = self._value(node.first)
        for operator, right in node.rest:
            result = _explained(node, binary, operator, result, self._value(right))
        return result

    def _column(self, name: str, table: Table) -> Value:
        self.read.add(name)
        value = table.value(name)
        if isinstance(value, Factor) and value.numbers is not None:
            self._labelled[name] = value
        if not self.is_fit:
            return like_fitted(value, self.memories.get(FACTORS, {}).get(name))
        if isinstance(value, Factor):
            self.memories.setdefault(FACTORS, {})[name] = replace(value, codes=np.empty(0, int))
        return value

    def _call(self, node: Call, arguments: list[tuple[str | None, Value]]) -> Value:
        if node.function == "cbind":
            return _explained(node, _bind, node, [value for _, value in arguments])
        function = _KNOWN[node.function]
        positional = [value for keyword, value in arguments if keyword is None]
        parameters = _parameters(node.function)
        keywords: dict[str, Any] = {}
        for keyword, value in arguments:
            if keyword is None:
                continue
            if keyword not in parameters or keyword == "memory" or parameters[keyword] in keywords:
                named = ", ".join(name for name in parameters if name != "memory") or "none"
                raise FormulaError(
                    f"Cannot evaluate {deparse(node)[:200]}. Its arguments do not fit: {keyword} "
                    f"is unknown or repeated. Those that {node.function} takes by name: {named}."
                )
            keywords[parameters[keyword]] = value
        if "memory" in parameters:
            keywords["memory"] = self.memories.setdefault(deparse(node), {})
        return _explained(node, lambda: function(*positional, **keywords))


@cache
def _parameters(function: str) -> dict[str, str]:
    """Python's name for each of R's. R joins words with dots, except in ordered_result."""
    return {
        name if name == "ordered_result" else name.replace("_", "."): name
        for name, parameter in inspect.signature(_KNOWN[function]).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def _check_known(function: str) -> None:
    if function == "offset":
        raise FormulaError(
            "offset() is not supported, and R's sae ignores it silently. "
            "Subtract it from the response instead: I(y - z) ~ x. In a model of counts, give the "
            "exposure itself as size."
        )
    if function not in _KNOWN and function != "cbind":
        hint = suggestion(
            function.removeprefix("np."), [*FUNCTIONS, *SPLINES, "cbind"], "functions"
        )
        raise FormulaError(f"A formula cannot call {function}(). {hint} Or compute it as a column.")


def _explained(node: Node, function: Any, *arguments: Any) -> Value:
    """Run one step of an expression, and name that step in any error."""
    try:
        return function(*arguments)
    except InputError as error:
        reason = str(error)
    except (TypeError, IndexError, OverflowError):
        reason = "Its arguments do not fit."
    except ValueError:
        reason = "Its parts have unequal lengths, or none."
    raise FormulaError(f"Cannot evaluate {deparse(node)[:200]}. {reason}")


def _bind(node: Call, values: list[Value]) -> Value:
    columns: list[Array] = []
    names: list[str] = []
    for (keyword, argument), value in zip(node.arguments, values, strict=True):
        if isinstance(value, Matrix):
            columns += list(value.values.T)
            names += value.names or [""] * value.values.shape[1]
        else:
            columns.append(to_numbers(value, deparse(argument)))
            names.append(keyword or (argument.name if isinstance(argument, Name) else ""))
    if len(columns) > limits.DESIGN_COLUMNS:
        raise FormulaError(f"It has more than {limits.DESIGN_COLUMNS:,} columns.")
    return Matrix(
        np.column_stack(np.broadcast_arrays(*columns)), tuple(names) if any(names) else None
    )
