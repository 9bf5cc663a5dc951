"""What a direct estimate reads from the records: the response, the statistic and the domains."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.direct.survey.statistic import Statistic, check_range, checked_statistic
from pysae.inputs import columns, messages
from pysae.inputs.codes import Codes, code_column
from pysae.inputs.table import Table

_RESULT_COLUMNS = ("n", "direct", "vardir", "n_eff", "clusters", "df", "deff")


@dataclass(frozen=True, eq=False)
class Domains:
    """The domains that hold records, in the order of their codes."""

    positions: Array
    """(records,) each record's domain, or -1 if a code is missing."""
    columns: dict[str, pd.Index]
    """The domains' codes, by the name of their column in the result."""

    @property
    def labels(self) -> pd.Index:
        """What messages call each domain: its code, or the tuple of its codes."""
        codes = list(self.columns.values())
        return codes[0] if len(codes) == 1 else pd.MultiIndex.from_arrays(codes).to_flat_index()


def read_records(
    y: Any, dom: Any, statistic: Any, line: Any, denominator: Any, na_rm: bool, table: Table
) -> tuple[Statistic, Array, Domains, Array]:
    """The statistic, the responses, the domains, and the positions of the complete records."""
    crossed = _domain_arguments(dom, table)
    codes: dict[str, pd.Index] = {}
    count = None
    for name, given in crossed.items():
        codes[name] = code_column(given, "dom", table, count, complete=False)
        count = len(codes[name])
    values = columns.numbers(y, "y", table, count)
    if not len(values):
        raise InputError("data has no rows.")
    chosen = checked_statistic(statistic, line, denominator, table, len(values))
    numbers = {columns.describe(y, "y"): values}
    if chosen.line is not None:
        numbers[columns.describe(line, "line")] = chosen.line
    if chosen.denominator is not None:
        numbers[columns.describe(denominator, "denominator")] = chosen.denominator
    missing = [(label, np.isnan(column)) for label, column in numbers.items()]
    missing += [(columns.describe(crossed[name], "dom"), codes[name].isna()) for name in codes]
    index = table.labels(len(values))
    complete = _complete_records(missing, na_rm, index)
    for label, column in numbers.items():
        columns.require_finite(column, label, index, "Correct those values.", complete)
    check_range(chosen, values, complete, table)
    return chosen, values, _domains(codes, len(values)), np.flatnonzero(complete)


def _domain_arguments(dom: Any, table: Table) -> dict[str, Any]:
    """Each column of `dom`, by its name in the result. A single one is called "domain"."""
    if dom is None:
        return {}
    if not _lists_columns(dom, table):
        return {"domain": dom}
    if len(dom) == 1:
        return {"domain": dom[0]}
    names = [
        item if isinstance(item, str) else str(getattr(item, "name", None) or f"domain{place}")
        for place, item in enumerate(dom, 1)
    ]
    for name in names:
        if names.count(name) > 1 or name in _RESULT_COLUMNS:
            raise InputError(
                f"dom would give the result two columns called {name!r}. List each column once, "
                f"and rename any that is called {', '.join(_RESULT_COLUMNS)}."
            )
    return dict(zip(names, dom, strict=True))


def _lists_columns(dom: Any, table: Table) -> bool:
    """Whether `dom` is a list of columns, and not a list with a code for each record."""
    if not isinstance(dom, list | tuple) or not dom:
        return False
    if not all(isinstance(item, str | list | np.ndarray | pd.Series | pd.Index) for item in dom):
        return False
    if not all(isinstance(item, str) for item in dom):
        return True
    if not table.names:
        return False
    # With a name for each record they are codes. A list without any column is a short vector.
    return len(dom) != len(table.raw(table.names[0])) and (
        len(set(dom)) == len(dom) or any(item in table for item in dom)
    )


def _complete_records(missing: list[tuple[str, Array]], na_rm: bool, index: pd.Index) -> Array:
    """The mask of the records that lack nothing, from each column's label and mask of gaps."""
    complete = np.ones(len(index), dtype=bool)
    for label, gaps in missing:
        if gaps.any() and not na_rm:
            raise InputError(
                f"{label} is missing (NA) in {messages.rows(gaps, index)}. Fill in those values, "
                "or set na_rm to leave those records out of the domains and keep them in the "
                "design."
            )
        complete &= ~gaps
    if not complete.any():
        lacking = " or ".join(label for label, gaps in missing if gaps.any())
        raise InputError(f"Every row has a missing {lacking}, so none is left.")
    return complete


def _domains(codes: dict[str, pd.Index], rows: int) -> Domains:
    """The combinations of the codes that occur, or without codes the whole."""
    if not codes:
        return Domains(np.zeros(rows, dtype=int), {"domain": pd.Index(["all"])})
    has_code = ~np.any([column.isna() for column in codes.values()], axis=0)
    found = {name: Codes.of(column[has_code]) for name, column in codes.items()}
    first, *others = found.values()
    cells = first.positions
    for other in others:
        cells = pd.factorize(cells * len(other.labels) + other.positions, sort=True)[0]
    member = np.empty(cells.max() + 1, dtype=int)  # Any one record of each domain.
    member[cells] = np.arange(len(cells))
    positions = np.full(rows, -1)
    positions[has_code] = cells
    return Domains(
        positions, {name: one.labels[one.positions[member]] for name, one in found.items()}
    )
