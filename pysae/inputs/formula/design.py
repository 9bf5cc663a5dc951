"""The model matrix of a formula, with R's contrasts, column order and names."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import FormulaError, InputError
from pysae.inputs import limits, messages
from pysae.inputs.formula.arguments import Memory
from pysae.inputs.formula.evaluate import FACTORS, Evaluator
from pysae.inputs.formula.functions import orthogonal_polynomials
from pysae.inputs.formula.syntax import Call, Chain, Node, Unary, deparse, names_in, parse
from pysae.inputs.formula.terms import Terms, expand, has_dot
from pysae.inputs.formula.value_labels import warn_of_dummies, warn_of_factors
from pysae.inputs.table import Table
from pysae.inputs.values import (
    Factor,
    Matrix,
    Value,
    is_decorated_number,
    parse_number,
    take_rows,
    to_numbers,
)

Levels = dict[int, tuple[tuple[str, ...], bool]]
"""For each factor among the variables, its levels and whether they are ordered."""


@dataclass(frozen=True)
class Design:
    """All that is needed to build the same columns from new data."""

    formula: str
    response: str
    terms: Terms
    levels: Levels
    memories: dict[str, Memory]
    names: tuple[str, ...]
    sources: frozenset[str]
    """The columns that were read."""
    widths: tuple[int, ...]
    """The number of columns of each term."""

    def matrix(self, table: Table) -> tuple[Array, pd.Index]:
        """The (p, n) columns for new rows, and those rows' labels."""
        values = _variables(self.terms, Evaluator(table, self.memories))
        rows = _common_length(self.terms, values, table, None)
        index = table.labels(rows)
        for position, value in values.items():
            label = self.terms.labels[position]
            _require_complete(value, label, index, table.argument)
            if isinstance(value, Factor) != (position in self.levels):
                was = "a factor" if position in self.levels else "numeric"
                raise InputError(f"{label} was {was} in the fit, and is not in {table.argument}.")
            if isinstance(value, Factor):
                levels, ordered = self.levels[position]
                unseen = [level for level in value.used().levels if level not in levels]
                if unseen:
                    raise InputError(
                        f"In {table.argument}, {label} has the level {messages.listing(unseen)}, "
                        "which the fitted data lack, so it has no coefficient. Merge it with one "
                        f"of {messages.listing(levels)}."
                    )
                values[position] = Factor(value.recoded(levels).codes, levels, ordered)
        x, names = _columns(self.terms, values, rows)
        if len(names) != len(self.names):
            raise InputError(
                f"{table.argument} gives {len(names)} columns, and the fit has {len(self.names)}."
            )
        return x, index

    def warn_of_dummies(self, argument: str) -> None:
        """Call this when `argument` gives the model's own columns, and not the variables."""
        factors, used = self.memories.get(FACTORS, {}), [self.terms.labels[i] for i in self.levels]
        warn_of_dummies({name: factors[name] for name in used if name in factors}, argument)


@dataclass(frozen=True)
class ModelFrame:
    design: Design
    y: Array
    """(n,), NaN where missing."""
    x: Array
    """(p, n)."""
    index: pd.Index
    kept: Array
    """The mask of the table's rows that are here."""


def model_frame(
    formula: str, table: Table, incomplete: tuple[str, Array] | None = None
) -> ModelFrame:
    """Evaluate a formula. A missing covariate is an error, unless `incomplete` is given.

    That names another argument and marks the rows where it is missing. Those rows are then left
    out, with any that have a missing value in the formula.
    """
    if not isinstance(formula, str):
        raise FormulaError(f"formula must be text such as 'y ~ x', not {type(formula).__name__}.")
    if has_dot(formula) and not table.given:
        raise FormulaError("A '.' in the formula stands for the columns of data, so pass data=.")
    terms = expand(
        formula, tuple(table.spelled_as(names_in(parse(formula)))) if has_dot(formula) else ()
    )
    evaluate = Evaluator(table)
    response = deparse(terms.response)
    y = to_numbers(evaluate.quantity(terms.response), f"The response {response}")
    if y.ndim == 0:
        raise FormulaError(f"The response {response} is a constant, and must be a column.")
    values = _variables(terms, evaluate)
    for position in set(range(len(terms.variables))) - set(values):
        evaluate(terms.variables[position])  # Only removed, but a misspelling must be noticed.
    rows = _common_length(terms, values, table, y.size)
    if rows == 0:
        raise InputError(f"{table.argument} has no rows.")
    index = table.labels(rows)
    kept = np.ones(rows, dtype=bool)
    if incomplete:
        if len(incomplete[1]) != rows:
            raise InputError(
                f"{incomplete[0]} has {len(incomplete[1]):,} values, but the formula has {rows:,} "
                "rows. Their lengths must be equal."
            )
        kept = ~np.any(
            [incomplete[1], np.isnan(y), *(_missing(v, np.isnan) for v in values.values())], axis=0
        )
        if not kept.any():
            raise InputError("Every row has a missing value, so none is left.")
        y, index, rows = y[kept], index[kept], int(kept.sum())
        values = {position: take_rows(value, kept) for position, value in values.items()}
    levels: Levels = {}
    for position, value in values.items():
        label = terms.labels[position]
        _require_complete(value, label, index, table.argument)
        if isinstance(value, Factor):
            values[position] = value = value.used()
            _check_levels(value, label)
            levels[position] = (value.levels, value.ordered)
    warn_of_factors(_unlike_their_numbers(terms, values))
    x, names = _columns(terms, values, rows)
    sources, widths = frozenset(evaluate.read), _widths(terms, values)
    design = Design(formula, response, terms, levels, evaluate.memories, names, sources, widths)
    return ModelFrame(design, y, x, index, kept)


@dataclass(frozen=True)
class Predictors:
    """The complete variables of a formula that has no response."""

    terms: Terms
    values: dict[int, Value]
    rows: int

    def matrix(self) -> tuple[Array, tuple[str, ...]]:
        """The (p, n) columns, and their names."""
        return _columns(self.terms, self.values, self.rows)


def predictors(formula: str, table: Table) -> Predictors:
    """Evaluate a one-sided formula, such as '~ sex + age'."""
    if not isinstance(formula, str) or not formula.lstrip().startswith("~") or has_dot(formula):
        raise FormulaError("formula must name its terms and have no response, as in '~ sex + age'.")
    terms = expand(f"0 {formula}")
    values = _variables(terms, Evaluator(table))
    rows = _common_length(terms, values, table, None)
    for position, value in values.items():
        _require_complete(value, terms.labels[position], table.labels(rows), table.argument)
        if isinstance(value, Factor):
            values[position] = value.used()
    return Predictors(terms, values, rows)


def _variables(terms: Terms, evaluate: Evaluator) -> dict[int, Value]:
    used = sorted({position for term in terms.terms for position in term})
    return {position: evaluate.covariate(terms.variables[position]) for position in used}


def _common_length(terms: Terms, values: dict[int, Value], table: Table, rows: int | None) -> int:
    for position, value in values.items():
        label = terms.labels[position]
        if _is_constant(value):
            raise FormulaError(f"{label} is a constant, and a term must be a column.")
        rows = len(value) if rows is None else rows
        if len(value) != rows:
            raise InputError(
                f"The formula's variables have unequal lengths: {label} has {len(value):,} "
                f"values, and those before it have {rows:,}."
            )
    if rows is None:
        first = table.index if table.index is not None else next(iter(table.source.values()), ())
        return len(first)
    return rows


def _is_constant(value: Value) -> bool:
    cells = value.codes if isinstance(value, Factor) else value
    return not isinstance(cells, Matrix) and cells.ndim == 0


def _missing(value: Value, test: Callable[[Array], Array] = lambda v: ~np.isfinite(v)) -> Array:
    if isinstance(value, Factor):
        return value.codes < 0
    return np.asarray(test(value.values).any(1)) if isinstance(value, Matrix) else test(value)


def _require_complete(value: Value, label: str, index: pd.Index, argument: str) -> None:
    bad = _missing(value)
    if bad.any():
        raise InputError(
            f"The formula's {label} is missing or not finite in {messages.rows(bad, index)} of "
            f"{argument}. Fill in those values or drop the rows."
        )


def _check_levels(factor: Factor, label: str) -> None:
    if len(factor.levels) < 2:
        raise InputError(f"{label} has fewer than two distinct values. Remove it from the formula.")
    if factor.kind == "text" and len(factor.levels) > max(10, len(factor) / 2):
        words = [level for level in factor.levels if np.isnan(parse_number(level))]
        if words and sum(not is_decorated_number(w) for w in words) <= len(factor.levels) / 5:
            raise InputError(
                f"{label} holds numbers mixed with text, such as {messages.listing(words, 3)}. "
                f"Correct those values, or write as.factor({label}) if they are categories."
            )


def _contrasted(terms: Terms, values: dict[int, Value]) -> list[list[bool]]:
    """For each variable of each term, whether a factor there drops its first level.

    It does when the rest of the term lies within an earlier term. Without an intercept, the
    model's first factor keeps all its levels.
    """
    sets = [set(term) for term in terms.terms]
    plan, spanned = [], terms.intercept
    for i, term in enumerate(terms.terms):
        row = []
        for position in term:
            rest = sets[i] - {position}
            is_factor = isinstance(values[position], Factor)
            row.append(is_factor and spanned and (not rest or any(rest <= s for s in sets[:i])))
            spanned = spanned or is_factor
        plan.append(row)
    return plan


def _unlike_their_numbers(terms: Terms, values: dict[int, Value]) -> list[str]:
    """The columns with value labels that give another model as factors than as numbers.

    One with two values gives the same model, so long as it drops its first level in every term.
    """
    labelled = [i for i, value in values.items() if isinstance(value, Factor) and value.labelled]
    if not labelled:
        return []
    wider = {
        position
        for term, flags in zip(terms.terms, _contrasted(terms, values), strict=True)
        for position, flag in zip(term, flags, strict=True)
        if _width(values[position], flag) > 1
    }
    return [terms.labels[position] for position in labelled if position in wider]


def _width(value: Value, contrasted: bool) -> int:
    if isinstance(value, Factor):
        return len(value.levels) - contrasted
    return value.values.shape[1] if isinstance(value, Matrix) else 1


def _widths(terms: Terms, values: dict[int, Value]) -> tuple[int, ...]:
    return tuple(
        math.prod(_width(values[i], flag) for i, flag in zip(term, flags, strict=True))
        for term, flags in zip(terms.terms, _contrasted(terms, values), strict=True)
    )


def _coded(value: Value, label: str, contrasted: bool) -> tuple[Array, list[str]]:
    """One complete variable's (columns, n) values and their names. Dummies are booleans."""
    if isinstance(value, Matrix):
        width = value.values.shape[1]
        suffixes = [""] if width == 1 else value.names or map(str, range(1, width + 1))
        return value.values.T, [label + suffix for suffix in suffixes]
    if not isinstance(value, Factor):
        return value[None], [label]
    count = len(value.levels)
    if contrasted and value.ordered:
        scores = orthogonal_polynomials(np.arange(count, dtype=float), count - 1, {})
        columns = scores.T[:, value.codes]
        suffixes = [".L", ".Q", ".C", *(f"^{power}" for power in range(4, count))][: count - 1]
    else:
        columns = value.codes == np.arange(int(contrasted), count)[:, None]
        suffixes = value.levels[contrasted:]
    return columns, [label + suffix for suffix in suffixes]


def _columns(terms: Terms, values: dict[int, Value], rows: int) -> tuple[Array, tuple[str, ...]]:
    plan = [
        list(zip(*pair, strict=True))
        for pair in zip(terms.terms, _contrasted(terms, values), strict=True)
    ]
    widths = _widths(terms, values)
    width = terms.intercept + sum(widths)
    if width > limits.DESIGN_COLUMNS or width * rows > limits.DESIGN_CELLS:
        widest = ":".join(terms.labels[i] for i in terms.terms[int(np.argmax(widths))])
        raise FormulaError(
            f"The design would have {width:,} columns and {rows:,} rows, past the limits of "
            f"{limits.DESIGN_COLUMNS:,} columns and {limits.DESIGN_CELLS:,} cells. The term "
            f"{widest} alone makes {max(widths):,} columns: is it a code rather than a covariate?"
        )
    x = np.empty((width, rows))
    names = ["(Intercept)"] if terms.intercept else []
    x[: len(names)] = 1.0
    for (first, flag), *others in plan:
        block, labels = _coded(values[first], terms.labels[first], flag)
        for position, flag in others:
            # The earlier variable varies fastest.
            columns, suffixes = _coded(values[position], terms.labels[position], flag)
            block = (columns[:, None] * block).reshape(-1, rows)
            labels = [f"{label}:{suffix}" for suffix in suffixes for label in labels]
        x[len(names) : len(names) + len(labels)] = block
        names += labels
    return x, tuple(names)


_CURVED = (
    "log",
    "log1p",
    "log2",
    "log10",
    "exp",
    "expm1",
    "sqrt",
    "asin",
    "asinh",
    "qlogis",
    "qnorm",
)


def transformed_responses(designs: Sequence[Design]) -> tuple[str, ...]:
    """The responses, as they are written, that are not on their columns' own scale."""
    return tuple(design.response for design in designs if _is_transformed(design.terms.response))


def _is_transformed(node: Node) -> bool:
    """Whether a column passes through a curve. A change of unit or a ratio of columns does not."""
    match node:
        case Call(function, arguments):
            is_curved = function in _CURVED and bool(names_in(node))
            return is_curved or any(_is_transformed(value) for _, value in arguments)
        case Unary(_, operand):
            return _is_transformed(operand)
        case Chain(first, rest):
            is_power = rest[0][0] == "^" and bool(names_in(node))
            return is_power or any(map(_is_transformed, [first, *(item for _, item in rest)]))
    return False
