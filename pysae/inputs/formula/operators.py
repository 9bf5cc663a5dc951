"""R's arithmetic, comparisons and logic."""

import re

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, FormulaError, warn_once
from pysae.inputs import limits
from pysae.inputs.formula.arguments import elementwise
from pysae.inputs.formula.factors import as_character, as_factor, by_value, is_text
from pysae.inputs.values import (
    EXACT_UP_TO,
    Factor,
    LongIntegers,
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
