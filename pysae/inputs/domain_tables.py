"""Tables with a row for each domain: its code first, then numbers about its population."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.codes import as_labels, locate, require_codes
from pysae.inputs.containers import as_pandas
from pysae.inputs.formula.design import Design
from pysae.inputs.table import folded
from pysae.inputs.values import to_numbers, to_value


def as_frame(table: Any, name: str) -> pd.DataFrame:
    """A frame from any library's table, a mapping, a matrix, or a Series indexed by code."""
    table = as_pandas(table)
    if table is None:
        raise InputError(
            f"{name} is required: give a table whose first column has the domain codes."
        )
    if isinstance(table, pd.Series):
        return table.to_frame(name="value").reset_index()
    if isinstance(table, Mapping):
        table = {key: as_pandas(column) for key, column in table.items()}
    try:
        return table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a table whose first column has the domain codes ({error})."
        ) from None


def codes_first(table: Any, name: str) -> pd.DataFrame:
    """A table as a frame with the codes first, even if groupby put them in the index."""
    frame = as_frame(table, name)
    return frame if frame.index.name in (None, *frame.columns) else frame.reset_index()


def check_positions(given: Sequence[Any], wanted: Sequence[str], design: Design, name: str) -> None:
    """Warn when columns that are read by position have names that say otherwise."""
    known = {folded(term) for term in (*wanted, *design.sources)}
    for column, term in zip(given, wanted, strict=True):
        own = folded(str(column))
        is_level = folded(term).startswith(own) and own not in map(folded, wanted)
        if own in known and own != folded(term) and not is_level:
            warn(
                DataWarning,
                f"{name} is read by position, as in R, so its column {column!r} is used for "
                f"{term!r}. After the codes it needs {messages.listing(wanted, 10)}.",
            )
            return


@dataclass(frozen=True)
class DomainTable:
    name: str
    codes: pd.Index
    columns: tuple[str, ...]
    values: Array
    """(domains, columns)."""

    def rows(self, codes: pd.Index) -> Array:
        """The values for these codes, NaN where the table lacks one."""
        found = locate(codes, self.codes)
        return np.where(found[:, None] >= 0, self.values[found], np.nan)

    def require(self, codes: pd.Index, source: str) -> Array:
        """The rows of these codes, all of which must be in the table."""
        found = locate(codes, self.codes)
        if (found < 0).any():
            raise InputError(
                f"{source} has the domains {messages.listing(codes[found < 0].unique())}, which "
                f"the first column of {self.name} lacks. That column has "
                f"{messages.listing(self.codes, 3)}."
            )
        return found


def domain_table(
    table: Any, name: str, width: int | None = None, complete: bool = True
) -> DomainTable:
    """The codes and the numbers after them: all, or the first `width` columns."""
    frame = codes_first(table, name)
    if frame.shape[1] < 1 + (width or 0):
        raise InputError(f"{name} needs a column of domain codes, followed by a column of numbers.")
    codes = as_labels(frame.iloc[:, 0], name)
    require_codes(codes, f"The code in {name}", frame.index)
    if codes.has_duplicates:
        raise InputError(
            f"{name} has duplicated codes: {messages.listing(codes[codes.duplicated()].unique())}. "
            "Keep one row for each domain."
        )
    rest = frame.iloc[:, 1 : None if width is None else 1 + width]
    if rest.shape[1] < frame.shape[1] - 1:
        warn(
            DataWarning,
            f"As in R, {name} is read from its second column, {rest.columns[0]!r}. It also has "
            f"{messages.listing(frame.columns[1 + rest.shape[1] :])}.",
        )
    values = np.empty(rest.shape)
    for i, (column, series) in enumerate(rest.items()):
        label = f"The column {column!r} of {name}"
        values[:, i] = to_numbers(to_value(series, label), label)
    bad = ~np.isfinite(values).all(1) if complete else np.isinf(values).any(1)
    if bad.any():
        raise InputError(
            f"{name} is missing (NA) or infinite for the domains {messages.listing(codes[bad])}."
        )
    return DomainTable(name, codes, tuple(map(str, rest.columns)), values)


def size_table(table: Any, name: str, complete: bool = True) -> DomainTable:
    """Population sizes, which are in the second column."""
    sizes = domain_table(table, name, 1, complete)
    if (bad := sizes.values[:, 0] <= 0).any():
        raise InputError(
            f"{name} must be positive, and is not for the domains "
            f"{messages.listing(sizes.codes[bad])}."
        )
    return sizes


def require_room(counts: Array, sizes: Array, codes: pd.Index, name: str) -> None:
    if (crowded := counts > sizes).any():
        first = int(np.argmax(crowded))
        raise InputError(
            f"In {name} the population is smaller than the sample for the domains "
            f"{messages.listing(codes[crowded])}: the first has {counts[first]:g} sampled units "
            f"out of {sizes[first]:g}. Its second column must hold population sizes."
        )
