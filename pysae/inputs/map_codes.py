"""Finding the column or index of a map that holds the areas' codes."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.codes import code_column, locate
from pysae.inputs.table import Table, folded


def map_table(areas: Any) -> pd.DataFrame:
    """A map's index and columns, without its shapes."""
    table = pd.DataFrame(areas)
    return table.loc[:, [kind.name != "geometry" for kind in table.dtypes]]


def named_codes(table: pd.DataFrame, name: str, argument: str) -> pd.Index:
    """The column or index level that the user named."""
    columns = Table(table, "The map")
    return code_column(name, argument, columns).rename(name)


def is_row_index(index: pd.Index) -> bool:
    """Whether an index is of the kind that pandas makes by itself."""
    return index.name is None and index.dtype.kind in "iu"


def places(codes: pd.Index, values: pd.Index) -> Array:
    """Each value's position among distinct codes, or -1, also where the two cannot be compared."""
    try:
        return locate(values, codes)
    except (InputError, TypeError, pd.errors.InvalidIndexError):
        return np.full(len(values), -1)


def counts_rows(values: pd.Index, starts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..., as numbers or as plain text."""
    if values.inferred_type == "string" and values.str.match(r"0.").any():
        return False
    rows = np.arange(len(values))
    return any(np.array_equal(places(pd.Index(rows + start), values), rows) for start in starts)


def same_name(first: Any, second: Any) -> bool:
    return None not in (first, second) and folded(str(first)) == folded(str(second))


def code_columns(table: pd.DataFrame) -> list[pd.Index]:
    """The index levels and columns that hold text or whole numbers, each under its name."""
    levels = [table.index.get_level_values(i) for i in range(table.index.nlevels)]
    columns = [pd.Index(values, name=name, tupleize_cols=False) for name, values in table.items()]
    candidates = [level for level in levels if not is_row_index(level)] + columns
    return [values for values in candidates if _could_be_codes(values.dropna())]


def _could_be_codes(values: pd.Index) -> bool:
    if values.dtype.kind == "f":
        return bool((values.to_numpy(dtype=float) % 1 == 0).all())
    return values.inferred_type in ("string", "integer", "categorical", "decimal", "mixed-integer")


def find_codes(table: pd.DataFrame, codes: pd.Index, argument: str) -> pd.Index | None:
    """The map's column that holds most of the distinct `codes`, or None if none holds half.

    A column named like the codes comes first, then the index. Other columns that hold equally many
    must agree, since nothing says which is meant. `argument` is how the user can name one.
    """
    holding = []
    for values in code_columns(table):
        found = places(codes, values)
        count = np.unique(found[found >= 0]).size
        if 2 * count > min(len(codes), len(table)):
            holding.append(((count, count == (found >= 0).sum()), values, found))
    if not holding:
        return None
    for _, values, _ in holding:
        if same_name(values.name, codes.name):
            return values
    best = max(score for score, _, _ in holding)
    (first, order), *others = [(values, found) for score, values, found in holding if score == best]
    if first.name in table.index.names:
        return first
    if rivals := [values.name for values, found in others if (found != order).any()]:
        raise InputError(
            f"The map's columns {messages.listing([first.name, *rivals])} all hold the areas' "
            f"codes, in different orders. Name the right one with {argument}."
        )
    if counts_rows(first):
        warn(
            DataWarning,
            f"The areas' codes were found in the map's column {first.name!r}, which may only "
            f"number its rows. To be sure, name the column of codes with {argument}.",
        )
    return first
