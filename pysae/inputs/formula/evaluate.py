"""Evaluating an expression's tree over a table."""

import inspect
from functools import cache
from typing import Any

import numpy as np

from pysae.engine.linalg import Array
from pysae.errors import FormulaError, InputError
from pysae.inputs import limits
from pysae.inputs.formula.functions import FUNCTIONS, Memory, elementwise
from pysae.inputs.formula.syntax import Call, Chain, Constant, Name, Node, Unary, deparse
from pysae.inputs.messages import suggestion
from pysae.inputs.table import Table
from pysae.inputs.values import Factor, Matrix, Value, factor_of_numbers, logical, to_numbers

_ARITHMETIC = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide,
}  # fmt: skip
_COMPARISONS = {
    "==": np.equal, "!=": np.not_equal, "<": np.less, ">": np.greater, "<=": np.less_equal,
    ">=": np.greater_equal, "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip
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
        self.read: set[str] = set()

    @np.errstate(all="ignore")
    def __call__(self, node: Node) -> Value:
        match node:
            case Name(name):
                if name in _DEFAULTS and name not in self.table:
                    return _DEFAULTS[name]
                self.read.add(name)
                return self.table.value(name)
            case Constant(bool(value)):
                return logical(np.array(value))
            case Constant(str(value)):
                return Factor(np.array(0), (value,), kind="text")
            case Constant(value):
                return np.array(value)
            case Unary("(", operand):
                return self(operand)
            case Chain(Name(frame), [("$", Name(column))]):
                # df$y is a column of the frame df or, without one, of the data.
                self.read.add(column)
                if frame in self.table or not self.table.given:
                    return Table(self.table.raw(frame), frame).value(column)
                return self.table.value(column)
            case Call(function, arguments):
                _check_known(function)
                return self._call(node, [(keyword, self(value)) for keyword, value in arguments])
            case Unary(operator, operand):
                return _explained(node, _prefix, operator, self(operand))
        assert isinstance(node, Chain)
        result = self(node.first)
        for operator, right in node.rest:
            result = _explained(node, _binary, operator, result, self(right))
        return result

    def _call(self, node: Call, arguments: list[tuple[str | None, Value]]) -> Value:
        if node.function == "cbind":
            return _explained(node, _bind, node, [value for _, value in arguments])
        function = FUNCTIONS[node.function]
        positional = [value for keyword, value in arguments if keyword is None]
        keywords: dict[str, Any] = {k.replace(".", "_"): v for k, v in arguments if k}
        if _remembers(node.function):
            keywords["memory"] = self.memories.setdefault(deparse(node), {})
        return _explained(node, lambda: function(*positional, **keywords))


@cache
def _remembers(function: str) -> bool:
    return "memory" in inspect.signature(FUNCTIONS[function]).parameters


def _check_known(function: str) -> None:
    if function == "offset":
        raise FormulaError(
            "offset() is not supported, and R's sae ignores it silently. "
            "Subtract it from the response instead: I(y - z) ~ x."
        )
    if function not in FUNCTIONS and function != "cbind":
        hint = suggestion(function.removeprefix("np."), [*FUNCTIONS, "cbind"], "functions")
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


def _prefix(operator: str, value: Value) -> Value:
    if operator == "!":
        return _binary("==", value, np.array(0.0))
    return _binary(operator, np.array(0.0), value)


def _binary(operator: str, left: Value, right: Value) -> Value:
    if operator in _ARITHMETIC:
        return elementwise(_ARITHMETIC[operator], left, right)
    is_text = any(isinstance(v, Factor) and v.kind != "logical" for v in (left, right))
    if is_text and operator in ("==", "!=", "%in%"):
        a, b = _shared_codes(left, right)
    else:
        a, b = to_numbers(left, "It"), to_numbers(right, "It")
    if operator == "%in%":
        return logical(np.isin(a, b))
    if operator in _COMPARISONS:
        return logical(_COMPARISONS[operator](a, b), np.isnan(a) | np.isnan(b))
    if operator == ":" and a.size == b.size == 1 and abs(b - a) <= limits.DESIGN_COLUMNS:
        return a + np.sign(b - a) * np.arange(int(abs(b - a)) + 1)
    raise FormulaError(f"{operator} cannot be used here.")


def _shared_codes(*values: Value) -> list[Array]:
    factors = [
        v if isinstance(v, Factor) else factor_of_numbers(to_numbers(v, "It")) for v in values
    ]
    levels = tuple(dict.fromkeys(level for factor in factors for level in factor.levels))
    return [np.where(f.codes < 0, np.nan, f.recoded(levels).codes) for f in factors]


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
