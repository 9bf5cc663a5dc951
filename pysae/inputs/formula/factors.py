"""The functions that make factors and text, or turn them into numbers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import FormulaError
from pysae.inputs import limits, messages
from pysae.inputs.formula.arguments import (
    Memory,
    cells,
    constant,
    known_values,
    whole,
)
from pysae.inputs.spelling import collation_key, whole_number
from pysae.inputs.values import (
    Factor,
    LongIntegers,
    Matrix,
    Value,
    factor_of_numbers,
    is_digit_codes,
    level_text,
    logical,
    parse_number,
    to_numbers,
)


def is_text(value: Value) -> bool:
    """Whether R would hold text or a factor, and not numbers or flags."""
    return isinstance(value, Factor) and value.kind != "logical" and not value.labelled


def as_factor(x: Value) -> Factor:
    if isinstance(x, Factor):
        x = x if x.kind == "factor" else x.used()
        return replace(x, kind="factor", labelled=False)
    if isinstance(x, LongIntegers) and x.exact is not None:
        return x.exact
    return factor_of_numbers(to_numbers(x, "It"))


def by_value(level: str) -> str:
    """A code such as "01" as the level that its number has. Other text loses outer spaces."""
    number = whole_number(level)
    return level.strip() if number is None else level_text(number)


def _labels(value: Value) -> tuple[str, ...]:
    factor = as_factor(value)
    return tuple(factor.levels[code] for code in np.atleast_1d(factor.codes) if code >= 0)


def _levels_named(factor: Factor, names: Value) -> tuple[str, ...]:
    """The levels that are meant. A label, or a code such as "01", may be named by its number."""
    wanted = _labels(names)
    if factor.numbers is None:
        return tuple(_spelled_as(wanted, factor.levels, by_value))
    if is_text(names) and set(wanted) & set(factor.levels):
        return wanted
    by_number = {level_text(number): level for level, number in factor.numbers.items()}
    return tuple(by_number.get(by_value(name), name) for name in wanted)


def _as_fitted(factor: Factor, memory: Memory) -> Factor:
    """The factor under the levels that it had in the fit, so that each keeps its position."""
    levels = memory.setdefault("levels", factor.levels)
    if unseen := set(factor.used().levels).difference(levels):
        raise FormulaError(
            f"The fitted data lack the level {messages.listing(sorted(unseen))}. "
            f"Merge it with one of {messages.listing(levels)}."
        )
    return factor.recoded(levels)


def _positions(factor: Factor) -> Array:
    return np.where(factor.codes < 0, np.nan, factor.codes + 1.0)


def _renamed(factor: Factor, names: tuple[str, ...]) -> Factor:
    if len(names) != len(factor.levels):
        raise FormulaError(f"There are {len(factor.levels)} levels and {len(names)} labels.")
    return factor.renamed(names)


def factor(
    x: Value, levels: Any = None, labels: Any = None, *, ordered: Any = None, memory: Memory
) -> Value:
    result = as_factor(x)
    if levels is None:
        result = result.used()
    else:
        wanted = _levels_named(result, levels)
        if len(set(wanted)) < len(wanted):
            raise FormulaError("levels names a level twice. Name each once.")
        result = result.recoded(wanted)
    if labels is not None:
        result, names = _as_fitted(result, memory), _labels(labels)
        if len(names) == 1 < len(result.levels):
            names = tuple(f"{names[0]}{i + 1}" for i in range(len(result.levels)))
        result = _renamed(result, names)
    if ordered is None:
        return result
    return replace(result, ordered=bool(constant(ordered, "ordered")))


def ordered(x: Value, levels: Any = None, labels: Any = None, *, memory: Memory) -> Value:
    return factor(x, levels, labels, ordered=1, memory=memory)


def relevel(x: Value, ref: Value, *, memory: Memory) -> Value:
    result = as_factor(x)
    if result.ordered:
        raise FormulaError("An ordered factor has no baseline. Use factor(x, ordered = FALSE).")
    if "first" not in memory:
        if isinstance(ref, Factor):
            (first,) = _levels_named(result, ref)
        else:
            position = int(constant(ref, "ref"))
            first = result.levels[position - 1] if 0 < position <= len(result.levels) else ""
        if first not in result.levels:
            raise FormulaError(f"ref must be one of the levels, such as {result.levels[0]!r}.")
        memory["first"] = first
    return result.recoded(tuple(dict.fromkeys([memory["first"], *result.levels])))


def as_numeric(x: Value, *, memory: Memory) -> Value:
    """A factor gives the positions of its levels, and text the numbers that it spells."""
    is_factor = isinstance(x, Factor) and x.kind == "factor" and not x.labelled
    if memory.setdefault("was factor", is_factor):
        return _positions(_as_fitted(as_factor(x), memory))
    if isinstance(x, Factor) and is_text(x):
        return np.asarray(np.array([*map(parse_number, x.levels), np.nan])[x.codes])
    return x if isinstance(x, LongIntegers) else to_numbers(x, "It")


def as_integer(x: Value, *, memory: Memory) -> Value:
    values = np.trunc(to_numbers(as_numeric(x, memory=memory), "It"))
    if (np.abs(values) >= 2**31).any():
        raise FormulaError("R has no integers beyond 2,147,483,647. Use as.numeric or floor.")
    return np.asarray(values)


def as_character(x: Value) -> Factor:
    result = as_factor(x)
    names = result.levels
    if result.numbers is not None:
        names = tuple(level_text(result.numbers.get(name, name)) for name in names)
    levels = tuple(sorted(set(names), key=collation_key))
    return Factor(result.codes, names, kind="text").recoded(levels)


def _under_shared_levels(values: list[Value]) -> tuple[list[Array], tuple[str, ...]]:
    texts = [as_character(value) for value in values]
    levels = tuple(sorted({level for text in texts for level in text.levels}, key=collation_key))
    return [text.recoded(levels).codes for text in texts], levels


def are_flags(*values: Value) -> bool:
    """Whether all are logical. A bare NA is so in R."""
    flags = [isinstance(v, Factor) and v.kind == "logical" for v in values]
    absent = [isinstance(v, np.ndarray) and v.ndim == 0 and np.isnan(v) for v in values]
    return any(flags) and all(flag or na for flag, na in zip(flags, absent, strict=True))


def concatenate(*values: Value) -> Value:
    if any(isinstance(v, Factor) and v.kind == "factor" and not v.labelled for v in values):
        raise FormulaError("c() cannot join factors here. Use as.character on them first.")
    if any(map(is_text, values)):
        codes, levels = _under_shared_levels(list(values))
        return Factor(np.hstack(codes), levels, kind="text")
    numbers = np.hstack([to_numbers(value, "It") for value in values])
    return logical(numbers == 1, np.isnan(numbers)) if are_flags(*values) else numbers


def ifelse(test: Value, yes: Value, no: Value, *, memory: Memory) -> Value:
    """As in R, the result has the shape of the test, and a factor gives its levels' positions."""
    truth = to_numbers(test, "The test")
    branches: list[Value] = []
    for name, value in (("yes", yes), ("no", no)):
        if isinstance(value, Factor) and value.kind == "factor":
            value = as_numeric(value, memory=memory.setdefault(name, {}))
        value = to_numbers(value, name) if isinstance(value, Matrix) else value
        if np.size(value.codes if isinstance(value, Factor) else value) > truth.size:
            raise FormulaError("The test must have a value for each row.")
        branches.append(value)
    has_number = any(isinstance(v, np.ndarray) and not np.isnan(v).all() for v in branches)
    if any(is_text(v) and not (has_number and is_digit_codes(v)) for v in branches):
        (first, second), levels = _under_shared_levels(branches)
        codes = np.where(np.isnan(truth), -1, np.where(truth, first, second))
        return Factor(codes, levels, kind="text")
    picked = np.where(truth != 0, to_numbers(branches[0], "yes"), to_numbers(branches[1], "no"))
    numbers = np.where(np.isnan(truth), np.nan, picked)
    return logical(numbers == 1, np.isnan(numbers)) if are_flags(*branches) else numbers


def _breaks(x: Array, given: Array) -> Array:
    """A single number asks for equal intervals, with the outer ends moved out by 0.1%."""
    if given.size != 1:
        breaks = np.sort(given[~np.isnan(given)])
        if breaks.size < 2 or (breaks[1:] == breaks[:-1]).any():
            raise FormulaError("breaks must be two or more numbers that all differ.")
        return breaks
    count = whole(given, "The number of intervals", 2, limits.DESIGN_COLUMNS)
    low, high = known_values(x).min(), known_values(x).max()
    if low == high:
        raise FormulaError("All its values are equal, so there is nothing to cut.")
    breaks = np.linspace(low, high, count + 1)
    breaks[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    return breaks


def _interval_names(breaks: Array, digits: int, right: bool, closed: bool) -> tuple[str, ...]:
    """cut's labels, such as (0,2.5], with as many digits as tell the breaks apart."""
    for shown in range(digits, max(digits, 12) + 1):
        ends = [f"{end + 0.0:.{shown}g}".replace("-inf", "-Inf") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    else:
        return tuple(f"Range_{i}" for i in range(1, len(breaks)))
    ends[-1] = ends[-1].replace("inf", " Inf")
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if closed and right:
        names[0] = "[" + names[0][1:]
    elif closed:
        names[-1] = names[-1][:-1] + "]"
    return tuple(names)


def cut(
    x: Value,
    breaks: Value,
    labels: Any = None,
    include_lowest: Any = 0,
    right: Any = 1,
    dig_lab: Any = 3,
    ordered_result: Any = 0,
    *,
    memory: Memory,
) -> Value:
    values, is_fit = np.atleast_1d(to_numbers(x, "It")), not memory
    if is_fit:
        memory["breaks"] = _breaks(values, cells(breaks))
    ends = memory["breaks"]
    is_right = bool(constant(right, "right"))
    closed = bool(constant(include_lowest, "include.lowest"))
    codes = np.searchsorted(ends, values, side="left" if is_right else "right") - 1
    if closed:
        codes[values == ends[0 if is_right else -1]] = 0 if is_right else len(ends) - 2
    codes[(codes == len(ends) - 1) | np.isnan(values)] = -1
    if not is_fit and (outside := values[(codes < 0) & ~np.isnan(values)]).size:
        raise FormulaError(
            f"{outside[0]:g} is outside the fit's intervals, which run from {ends[0]:g} to "
            f"{ends[-1]:g}. Fit with breaks that cover it, such as -Inf and Inf at the ends."
        )
    names = _interval_names(ends, whole(dig_lab, "dig.lab", 1, 22), is_right, closed)
    result = Factor(codes, names, bool(constant(ordered_result, "ordered_result")))
    if labels is None:
        return result
    if are_flags(labels) and _labels(labels) == ("FALSE",):
        return _positions(result)
    return _renamed(result, _labels(labels))


def _spelled_as(
    levels: Sequence[str], known: Sequence[str], key: Callable[[str], str]
) -> list[str]:
    """Each level as `known` spells it, where both have the same key."""
    spellings, exact = {key(level): level for level in known}, set(known)
    return [level if level in exact else spellings.get(key(level), level) for level in levels]


def like_fitted(value: Value, fitted: Factor | None) -> Value:
    """A column of new data, read as the fit read it, although another type may hold it.

    `fitted` is the column in the fit, or None if it was numeric.
    """
    if fitted is None:
        has_numbers = is_digit_codes(value) or (isinstance(value, Factor) and value.labelled)
        return to_numbers(value, "It") if has_numbers else value
    if fitted.kind == "logical" or isinstance(value, Matrix) or are_flags(value):
        return value
    if fitted.numbers is not None and not is_text(value):
        new = as_factor(value)
        own = new.numbers or {level: parse_number(level) for level in new.levels}
        if all(fitted.numbers.get(level, number) == number for level, number in own.items()):
            names = {number: level for level, number in fitted.numbers.items()}
            value = Factor(new.codes, tuple(names.get(own[level], level) for level in new.levels))
            fitted = replace(fitted, numbers={**own, **fitted.numbers})
    elif is_digit_codes(fitted) and not is_text(value):
        value = as_character(value)
        value = value.renamed(_spelled_as(value.levels, fitted.levels, by_value))
    elif isinstance(value, Factor):
        value = value.renamed(_spelled_as(value.levels, fitted.levels, str.strip))
    if not isinstance(value, Factor):
        return value
    levels = tuple(dict.fromkeys([*fitted.levels, *value.used().levels]))
    return replace(fitted, codes=value.recoded(levels).codes, levels=levels)
