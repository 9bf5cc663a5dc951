"""The term algebra: from a formula's tree to its ordered list of terms."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pandas as pd

from pysae.errors import FormulaError, InputError
from pysae.inputs import limits
from pysae.inputs.formula.syntax import (
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Unary,
    deparse,
    names_in,
    parse,
)
from pysae.inputs.table import folded

Term = frozenset[int]
"""The positions of the variables that are multiplied together."""


@dataclass(frozen=True)
class Terms:
    response: Node
    variables: tuple[Node, ...]
    labels: tuple[str, ...]
    terms: tuple[tuple[int, ...], ...]
    """Main effects first, then interactions by their order."""
    intercept: bool


@lru_cache(maxsize=256)
def has_dot(formula: str) -> bool:
    return "." in names_in(parse(formula))


@lru_cache(maxsize=256)
def expand(formula: str, columns: tuple[str, ...] = ()) -> Terms:
    """The terms of a formula, where '.' stands for the `columns` outside the response."""
    tree = parse(formula)
    if not (isinstance(tree, Chain) and [operator for operator, _ in tree.rest] == ["~"]):
        raise FormulaError(
            f"The formula {formula!r} needs one '~' with the response before it, as in 'y ~ x'."
        )
    response, excluded = tree.first, names_in(tree.first)
    algebra = _Algebra([name for name in columns if name not in excluded])
    terms = algebra.walk(tree.rest[0][1], adding=True)
    labels = tuple(algebra.positions)
    # R drops the response from the right-hand side.
    terms = [term for term in terms if [labels[i] for i in term] != [deparse(response)]]
    ordered = tuple(tuple(sorted(term)) for term in sorted(terms, key=len))
    return Terms(response, tuple(algebra.variables), labels, ordered, algebra.intercept)


def revised(formula: str, change: str) -> str:
    """R's update of a formula: in `change`, '.' stands for the old formula's side."""
    old, new = parse(formula), parse(f". {change}" if change.lstrip().startswith("~") else change)
    if not (isinstance(new, Chain) and [operator for operator, _ in new.rest] == ["~"]):
        raise FormulaError(f"The change {change!r} needs one '~', as in '. ~ . + z'.")
    assert isinstance(old, Chain)

    def filled(node: Node, side: Node) -> Node:
        match node:
            case Name("."):
                return side
            case Unary(operator, operand):
                return Unary(operator, filled(operand, side))
            case Call(function, arguments):
                return Call(function, tuple((key, filled(value, side)) for key, value in arguments))
            case Chain(first, rest):
                return Chain(filled(first, side), tuple((op, filled(n, side)) for op, n in rest))
        return node

    right = filled(new.rest[0][1], Unary("(", old.rest[0][1]))
    return f"{deparse(filled(new.first, old.first))} ~ {deparse(right)}"


class _Algebra:
    def __init__(self, dot: list[str]) -> None:
        self.dot = dot
        self.intercept = True
        self.variables: list[Node] = []
        self.positions: dict[str, int] = {}
        self.products = 0

    def walk(self, node: Node, adding: bool) -> list[Term]:
        match node:
            case Constant(value) if value in (0, 1):
                self.intercept = bool(value) == adding
                return []
            case Constant():
                raise FormulaError(f"{deparse(node)} is not a term. Put arithmetic inside I().")
            case Name("."):
                return [self.variable(Name(name)) for name in self.dot]
            case Unary("(" | "+", operand):
                return self.walk(operand, adding)
            case Unary("-", operand):
                self.walk(operand, not adding)
                return []
            case Unary("~") | Chain(_, [("~" | "|", _), *_]):
                raise FormulaError(
                    f"Cannot use {deparse(node)!r} as a term. The formula holds the fixed effects "
                    "alone; the function adds the random ones."
                )
            case Chain(first, [("^", exponent)]):
                return self.power(self.walk(first, adding), exponent)
            case Chain(first, rest) if rest[0][0] in ("+", "-", "*", "/", ":", "%in%"):
                terms = self.walk(first, adding)
                for operator, right in rest:
                    terms = self.combine(
                        operator, terms, self.walk(right, adding != (operator == "-"))
                    )
                return terms
        return [self.variable(node)]

    def variable(self, node: Node) -> Term:
        position = self.positions.setdefault(deparse(node), len(self.positions))
        if position == len(self.variables):
            self.variables.append(node)
        return frozenset([position])

    def combine(self, operator: str, left: list[Term], right: list[Term]) -> list[Term]:
        match operator:
            case "+":
                return _distinct(left + right)
            case "-":
                return [term for term in left if term not in right]
            case ":":
                return self.cross(left, right)
            case "*":
                return _distinct(left + right + self.cross(left, right))
            case "/":
                return _distinct(left + self.cross([frozenset().union(*left)], right))
            case "%in%":
                return self.cross(left, [frozenset().union(*right)])
        raise FormulaError(f"{operator} is arithmetic: put it inside I().")

    def cross(self, left: list[Term], right: list[Term]) -> list[Term]:
        self.products += len(left) * len(right)
        if self.products > 200 * limits.DESIGN_COLUMNS:
            raise _too_many_terms()
        return _distinct(a | b for a in left for b in right)

    def power(self, terms: list[Term], exponent: Node) -> list[Term]:
        order = exponent.value if isinstance(exponent, Constant) else None
        if not isinstance(order, float) or not order.is_integer() or order < 1:
            raise FormulaError(
                f"In a formula ^{deparse(exponent)} must be a whole order of interaction. "
                "For a power of a variable write I(x^2)."
            )
        result = terms
        for _ in range(min(int(order), len(terms) + 1) - 1):
            result = self.cross(terms, result)
        return result


def _distinct(terms: Iterable[Term]) -> list[Term]:
    distinct = list(dict.fromkeys(terms))
    if len(distinct) > limits.DESIGN_COLUMNS:
        raise _too_many_terms()
    return distinct


def _too_many_terms() -> FormulaError:
    return FormulaError(
        f"The formula expands past the limit of {limits.DESIGN_COLUMNS:,} terms. "
        "Use fewer or lower interactions."
    )


def only_named_columns(table: pd.DataFrame | dict[Any, Any], texts: Iterable[str]) -> Any:
    """The table with the columns that these names, expressions and formulas mention.

    A formula with a dot mentions every column.
    """
    names = {name for text in texts for name in (text, *_variables(text))}
    if "." in names:
        return table
    wanted = {folded(name) for name in names}
    if isinstance(table, dict):
        return {name: column for name, column in table.items() if folded(str(name)) in wanted}
    return table.loc[:, [folded(str(name)) in wanted for name in table.columns]]


def _variables(text: str) -> list[str]:
    try:
        return names_in(parse(text))
    except InputError:  # It is a column's name that is no expression, such as "2024 income".
        return []
