"""Known population totals, matched by name to the columns of a calibration's formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.calibration import TOLERANCE, Matrix
from pysae.errors import InputError
from pysae.inputs import limits, messages
from pysae.inputs.accepted import DataTable
from pysae.inputs.containers import as_pandas
from pysae.inputs.formula.design import Predictors, predictors
from pysae.inputs.table import Table
from pysae.inputs.values import Factor, Value, parse_number

Totals: TypeAlias = Mapping[object, object] | pd.Series | DataTable | list[DataTable]

_INTERCEPT = "(Intercept)"
_FORMS = (
    "Give a mapping such as {'sex': {'f': 510, 'm': 490}, 'income': 2e7}, a table with a column "
    "for each factor and one of counts, or a total for each of the model matrix's columns by name."
)


@dataclass(frozen=True)
class KnownTotals:
    """Variables of the records, and their totals in the population."""

    x: Matrix
    """(records, columns), sparse."""
    totals: Array
    names: list[str]
    population: float | None
    """The population's size, if the totals state it."""


def known_totals(formula: str, totals: Any, table: Table) -> KnownTotals:
    """Read `totals`, in any of its forms, for a one-sided formula."""
    found, totals = predictors(formula, table), as_pandas(totals)
    terms = [[found.terms.labels[i] for i in term] for term in found.terms.terms]
    if not terms and not found.terms.intercept:
        raise InputError(f"The formula {formula!r} has no terms to calibrate on.")
    if isinstance(totals, list | tuple) and totals and all(_is_table(one) for one in totals):
        return _by_term(found, terms, _from_tables([as_pandas(one) for one in totals], terms))
    if isinstance(totals, pd.DataFrame) or _has_named_levels(totals, terms):
        return _by_term(found, terms, _from_tables([totals], terms))
    if not isinstance(totals, Mapping | pd.Series):
        raise InputError(
            f"totals is matched by name, and a {type(totals).__name__} has none. {_FORMS}"
        )
    _refuse_repeats(list(totals.keys()), "totals")
    given = dict(totals.items())
    if not all(np.isscalar(value) or value is None for value in given.values()):
        return _by_term(found, terms, given)
    if terms and _are_cells(found, terms[-1], given):
        return _by_term(found, terms, {":".join(terms[-1]): given})
    return _by_column(found, given)


def _is_table(item: Any) -> bool:
    return isinstance(as_pandas(item), pd.DataFrame | pd.Series)


def _has_named_levels(totals: Any, terms: list[list[str]]) -> bool:
    """Whether this is a Series indexed by the formula's variables, as groupby gives."""
    if not isinstance(totals, pd.Series):
        return False
    return any(name in term for term in terms for name in totals.index.names)


def _are_cells(found: Predictors, term: list[str], given: dict[Any, Any]) -> bool:
    """Whether the keys are the levels of the formula's one factor or interaction."""
    if len(term) != len(found.values) or _INTERCEPT in given:
        return False
    return not any(isinstance(key, str) and key.startswith(term[0]) for key in given) or all(
        key in _categories(next(iter(found.values.values())))[1] for key in given
    )


def _by_column(found: Predictors, given: dict[Any, Any]) -> KnownTotals:
    """R's form: a total for each column of the model matrix."""
    x, names = found.matrix()
    absent, unknown = [n for n in names if n not in given], [k for k in given if k not in names]
    if absent or unknown:
        problems = [f"lacks {messages.listing(absent)}"] if absent else []
        problems += [f"has the unknown {messages.listing(unknown)}"] if unknown else []
        raise InputError(
            f"totals {' and '.join(problems)}. The formula's columns are "
            f"{messages.listing(names, 20)}. {_FORMS}"
        )
    totals = np.array([_number(given[name], name) for name in names])
    population = totals[0] if found.terms.intercept else None
    return KnownTotals(sparse.csr_array(x.T), totals, list(names), population)


def _from_tables(tables: list[Any], terms: list[list[str]]) -> dict[Any, Any]:
    """Each term's counts, summed from the first table of cells that has its variables."""
    variables = list(dict.fromkeys(name for term in terms for name in term))
    cells = [_cell_counts(table, variables) for table in tables]
    given = {}
    for term in terms:
        holders = [one for one in cells if set(term) <= set(one.index.names)]
        if not holders:
            raise InputError(
                f"No table in totals has the columns {messages.listing(term)}. {_FORMS}"
            )
        given[":".join(term)] = holders[0].groupby(level=term, observed=True, dropna=False).sum()
    return given


def _cell_counts(table: pd.DataFrame | pd.Series, variables: list[str]) -> pd.Series:
    """Counts indexed by their cells, from a long table or a two-way one."""
    if isinstance(table, pd.DataFrame) and table.columns.name in variables:
        table = table.unstack()
    if isinstance(table, pd.DataFrame):
        table = table.reset_index([name for name in table.index.names if name in variables])
        numeric = [name for name in table.select_dtypes("number") if name not in variables]
        if len(numeric) != 1 or table.shape[1] == 1:
            raise InputError(
                f"A table in totals needs columns named as the formula's "
                f"{messages.listing(variables)}, and one other column of numbers, the counts. It "
                f"has the columns {messages.listing(table.columns, 20)}."
            )
        table = table.set_index([name for name in table if name != numeric[0]])[numeric[0]]
    _refuse_repeats(list(table.index), "A table in totals")
    return pd.Series([_number(value, cell) for cell, value in table.items()], table.index)


def _by_term(found: Predictors, terms: list[list[str]], given: dict[Any, Any]) -> KnownTotals:
    """An entry for each term: a number, or a number for each of its cells."""
    values = {found.terms.labels[position]: value for position, value in found.values.items()}
    parts, covered = {}, []
    for key, entry in given.items():
        variables = [] if key == _INTERCEPT else _term_named(key, terms)
        parts[key] = _term_totals(
            key, {name: values[name] for name in variables}, entry, found.rows
        )
        covered.append(set(variables))
    numeric = {name for name, value in values.items() if not isinstance(value, Factor)}
    for term in terms:
        # A term's totals follow from those of its interaction with factors.
        if not any(set(term) <= other and not (other - set(term)) & numeric for other in covered):
            raise InputError(f"totals lacks the formula's term {':'.join(term)!r}. {_FORMS}")
    sizes = {key: part.population for key, part in parts.items() if part.population is not None}
    if found.terms.intercept and not sizes:
        raise InputError(
            f"totals lacks the population's size. Give it as {_INTERCEPT!r}, or end the formula "
            "with '- 1'."
        )
    if sizes and np.ptp(list(sizes.values())) > TOLERANCE * max(sizes.values()):
        sums = ", ".join(f"{key} sums to {size:,.12g}" for key, size in sizes.items())
        raise InputError(f"The margins in totals disagree: {sums}. Scale them to one population.")
    names = [name for part in parts.values() for name in part.names]
    if len(names) > limits.DESIGN_COLUMNS:
        raise InputError(
            f"totals has {len(names):,} cells, past the limit of {limits.DESIGN_COLUMNS:,}. Merge "
            "cells, or calibrate to their margins."
        )
    x = sparse.hstack([part.x for part in parts.values()], format="csr")
    totals = np.concatenate([part.totals for part in parts.values()])
    return KnownTotals(x, totals, names, next(iter(sizes.values()), None))


def _term_named(key: Any, terms: list[list[str]]) -> list[str]:
    """The variables of the term that a key names, in the key's order."""
    parts = [part.replace(" ", "") for part in str(key).split(":")]
    for term in terms:
        spelled = {name.replace(" ", ""): name for name in term}
        if key == ":".join(term):
            return term
        if sorted(parts) == sorted(spelled):
            return [spelled[part] for part in parts]
    hint = messages.suggestion(str(key), [":".join(term) for term in terms], "terms")
    raise InputError(f"totals has {key!r}, which is no term of the formula. {hint}")


def _term_totals(key: str, values: dict[str, Value], entry: Any, rows: int) -> KnownTotals:
    """A column for each cell of a term, holding 1 or the product of its numeric variables."""
    factors = [name for name, value in values.items() if isinstance(value, Factor)]
    if np.isscalar(entry) and not factors:
        cells = {(): _number(entry, key)}
    else:
        factors, cells = _cells(key, entry, list(values), factors)
    amounts = np.ones(rows)
    for name, value in values.items():
        if not isinstance(value, Factor | np.ndarray):
            raise InputError(f"{name} makes several columns, so give every total by column name.")
        if isinstance(value, np.ndarray) and name not in factors:
            amounts = amounts * value
    are_counts = len(factors) == len(values)
    if factors:
        column, totals, labels = _matched(key, [values[name] for name in factors], cells)
        names = [f"{key} = {', '.join(label)}" for label in labels]
    else:
        column, totals, names = np.zeros(rows, dtype=int), np.array([cells[()]]), [key]
    if are_counts and (totals <= 0).any():
        raise InputError(
            f"totals is not positive for {messages.listing(np.array(names)[totals <= 0])}, where "
            "the survey has records. Correct the counts, or merge those cells with others."
        )
    x = sparse.csr_array((amounts, (np.arange(rows), column)), shape=(rows, len(totals)))
    return KnownTotals(x, totals, names, float(totals.sum()) if are_counts else None)


def _cells(
    key: str, entry: Any, variables: list[str], factors: list[str]
) -> tuple[list[str], dict[tuple[Any, ...], float]]:
    """The variables that define a term's cells, and each cell's total.

    A numeric variable whose values are listed is taken as a code.
    """
    entry = as_pandas(entry)
    if isinstance(entry, pd.DataFrame):
        entry = _cell_counts(entry, variables)
    if not isinstance(entry, Mapping | pd.Series) or not len(entry):
        raise InputError(f"totals[{key!r}] needs a total for each level, by name. {_FORMS}")
    _refuse_repeats(list(entry.keys()), f"totals[{key!r}]")
    cells = {
        cell if isinstance(cell, tuple) else (cell,): _number(value, (key, cell))
        for cell, value in entry.items()
    }
    named = list(entry.index.names) if isinstance(entry, pd.Series) else []
    if named and set(factors) <= set(named) <= set(variables):
        return named, cells
    for candidates in (variables, factors):
        if {len(cell) for cell in cells} == {len(candidates)}:
            return candidates, cells
    raise InputError(
        f"Each cell of totals[{key!r}] must be a tuple with a level of each of "
        f"{messages.listing(factors or variables)}."
    )


def _matched(
    key: str, values: list[Value], cells: dict[tuple[Any, ...], float]
) -> tuple[Array, Array, list[tuple[str, ...]]]:
    """Each record's cell, and the totals and levels of the cells that hold records."""
    codes, levels = zip(*map(_categories, values), strict=True)
    column = np.zeros(len(codes[0]), dtype=np.int64)
    for own, names in zip(codes, levels, strict=True):
        column = pd.factorize(column * len(names) + own, sort=True)[0]
    example = np.empty(column.max() + 1, dtype=int)
    example[column] = np.arange(len(column))
    sampled = [tuple(n[c[row]] for c, n in zip(codes, levels, strict=True)) for row in example]
    spellings = [_spellings(names) for names in levels]
    spelled = [tuple(map(_as_level, cell, spellings)) for cell in cells]
    _refuse_repeats(spelled, f"totals[{key!r}]")
    given = dict(zip(spelled, cells.values(), strict=True))
    empty = sorted(cell for cell in given.keys() - set(sampled) if given[cell] != 0)
    if absent := [cell for cell in sampled if cell not in given]:
        others = f" It has {_listed(empty)}, which the survey lacks." if empty else ""
        raise InputError(
            f"totals lacks {_listed(absent)} of {key}, where the survey has records.{others} Give "
            "every level, spelled as in the records."
        )
    if empty:
        raise InputError(
            f"The survey has no record in {_listed(empty)} of {key}, so no weights can give their "
            "totals. Merge those cells with others, in the records and in totals."
        )
    return column, np.array([given[cell] for cell in sampled]), sampled


def _listed(cells: list[tuple[str, ...]]) -> str:
    return messages.listing(cell[0] if len(cell) == 1 else cell for cell in cells)


def _categories(value: Any) -> tuple[Array, tuple[str, ...]]:
    """A variable's codes and levels. Each distinct number is a level."""
    if isinstance(value, Factor):
        return value.codes, value.levels
    codes, numbers = pd.factorize(value, sort=True)
    return codes, tuple(f"{number:.15g}" for number in numbers)


def _spellings(levels: tuple[str, ...]) -> dict[Any, str]:
    """The levels by their text, and by their value if they are numbers."""
    spellings: dict[Any, str] = {level: level for level in levels}
    for level in levels:
        if np.isfinite(number := parse_number(level)):
            spellings[number] = level
    return spellings


def _as_level(label: Any, spellings: dict[Any, str]) -> str:
    text = str(label).upper() if isinstance(label, bool | np.bool_) else str(label)
    return spellings.get(text, spellings.get(parse_number(text), text))


def _number(value: Any, name: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(
            f"The total of {messages.listing([name])} is {messages.listing([value])}, and must be "
            "a finite number."
        )
    return float(value)


def _refuse_repeats(keys: list[Any], where: str) -> None:
    index = pd.Index(keys, tupleize_cols=False)
    if index.has_duplicates:
        repeated = messages.listing(index[index.duplicated()].unique())
        raise InputError(f"{where} has {repeated} more than once. Give each total once.")
