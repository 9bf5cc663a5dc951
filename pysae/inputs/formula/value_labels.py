"""Warnings about columns with value labels, where their coding changes a result."""

from collections.abc import Mapping, Sequence

import numpy as np

from pysae.errors import DataWarning, warn_once
from pysae.inputs import messages
from pysae.inputs.formula.syntax import Call, Chain, Constant, Node, Unary
from pysae.inputs.labelled import missing_codes
from pysae.inputs.values import Factor, Matrix, Value, level_text


def warn_of_factors(names: Sequence[str]) -> None:
    """`names` are the labelled columns that give another model as factors than as numbers."""
    if names:
        warn_once(
            DataWarning,
            f"Columns with value labels are used as factors, whereas R would use their numbers: "
            f"{messages.listing(names, 20)}. Write factor({names[0]}) or as.numeric({names[0]}), "
            "and so on, to choose.",
        )


def warn_of_dummies(factors: Mapping[str, Factor], argument: str) -> None:
    """Warn that labelled codes, such as 1 and 2, became dummies of 0 and 1 in the model."""
    names = [
        name
        for name, factor in factors.items()
        if factor.labelled
        and factor.numbers is not None
        and len(factor.levels) == 2
        and [factor.numbers.get(level) for level in factor.levels] != [0, 1]
    ]
    if names:
        first = names[0]
        warn_once(
            DataWarning,
            f"Columns with value labels are used as factors: {messages.listing(names, 20)}. So "
            f"{argument} must hold the share of {factors[first].levels[1]!r}, and not the codes of "
            f"{first} or their mean. Write factor({first}) or as.numeric({first}) to choose.",
        )


def warn_of_missing_codes(
    name: str, column: Value, result: Value, expression: Node | None = None
) -> None:
    """Warn if a code such as 9 for "missing" takes part in a result as if it were an answer.

    It does not if the result is missing in those rows, or if the expression names the code.
    """
    if not isinstance(column, Factor) or column.numbers is None:
        return
    labels = {number: level for level, number in column.numbers.items()}
    named = _constants(expression)
    counted = _has_value(result)
    rows = column.codes[counted] if counted.shape == column.codes.shape else column.codes
    found = {
        code: labels[code]
        for code in missing_codes(labels, np.array(list(labels), dtype=float))
        if code not in named
        and labels[code] not in named
        and labels[code] in column.levels
        and (rows == column.levels.index(labels[code])).any()
    }
    if found:
        codes = ", ".join(f"{level_text(code)} ({label!r})" for code, label in found.items())
        warn_once(
            DataWarning,
            f"In {name}, the code {codes} seems to mark a missing value, but counts as an answer. "
            f"Make it missing with column.mask(column.isin({[*map(str, found.values())]})), or "
            "read the file with labels=False if it is an answer.",
        )


def _has_value(value: Value) -> np.ndarray:
    if isinstance(value, Factor):
        return np.asarray(value.codes >= 0)
    return np.asarray(
        ~np.isnan(value.values).all(1) if isinstance(value, Matrix) else ~np.isnan(value)
    )


def _constants(node: Node | None) -> set[float | str]:
    match node:
        case Constant(value):
            return {value}
        case Unary("-", Constant(float(value))):
            return {-value}
        case Unary(_, operand):
            return _constants(operand)
        case Call(_, arguments):
            return set().union(*(_constants(argument) for _, argument in arguments))
        case Chain(first, rest):
            return _constants(first).union(*(_constants(right) for _, right in rest))
    return set()
