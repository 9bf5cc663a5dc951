"""Giving a map, or a source that only numbers its rows, the codes of the data's areas."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import map_codes, messages
from pysae.inputs.codes import Codes
from pysae.inputs.neighbours.matrix import Proximity, named

_NAME_COLUMN = "proximity(map, labels='column')"
_NAME_ROWS = "proximity(proxmat, labels=...), with the codes in the order of its rows"


def identified(near: Proximity, codes: Codes, columns: Iterable[Codes]) -> Proximity:
    """Labelled so that `codes` can be looked up in it. `columns` are the data's other codes."""
    if near.row_numbers is not None:
        return _numbers_as_codes(near, near.row_numbers, codes.labels)
    if (table := near.map_columns) is None:
        return near
    found = map_codes.find_codes(table, codes.labels, _NAME_COLUMN)
    if found is not None:
        if found.has_duplicates or found.hasnans:
            bad = found.duplicated(keep=False) | found.isna()
            raise InputError(
                f"The map's column {found.name!r} repeats or lacks a code in "
                f"{messages.rows(bad, table.index)}. map.dissolve({found.name!r}) gives each area "
                "one shape."
            )
        return named(near, found)
    if near.shape[0] == len(codes.labels) and confirms_positions(table, codes.positions, columns):
        return named(near, codes.labels)
    if near.labels is not None and (map_codes.places(codes.labels, near.labels) >= 0).any():
        if map_codes.is_row_index(near.labels) and near.labels.max() < 2 * near.shape[0]:
            return _numbers_as_codes(near, near.labels, codes.labels)
        return near
    candidates = [values for values in map_codes.code_columns(table) if values.is_unique]
    if candidates or near.labels is not None or near.shape[0] != len(codes.labels):
        shown = [f"{values.name} ({messages.listing(values[:1])})" for values in candidates[:8]]
        raise InputError(
            f"No column of the map holds the data's codes, such as "
            f"{messages.listing(codes.labels, 3)}. It has {', '.join(shown) or 'no codes'}. Write "
            f"the codes alike in both, or use {_NAME_ROWS}."
        )
    warn(
        DataWarning,
        f"The map has no codes, so it was matched by position. To be sure, use {_NAME_ROWS}.",
    )
    return replace(near, map_columns=None)


def _numbers_as_codes(near: Proximity, numbers: pd.Index, codes: pd.Index) -> Proximity:
    found = map_codes.places(numbers, codes)
    if (found < 0).any():
        raise InputError(
            f"proxmat only numbers its rows, so the areas {messages.listing(codes[found < 0], 3)} "
            f"cannot be found in it. Give the map itself, or {_NAME_ROWS}."
        )
    if not np.array_equal(found, np.arange(len(numbers))):
        warn(
            DataWarning,
            "proxmat only numbers its rows, and the data's codes were taken for those numbers. To "
            f"be sure, use {_NAME_ROWS}.",
        )
    return named(near, numbers)


def confirms_positions(table: pd.DataFrame, positions: Array, columns: Iterable[Codes]) -> bool:
    """Whether the data and the map share codes, in the same order. Another order is refused."""
    theirs = [
        (values, map_codes.counts_rows(values))
        for values in map_codes.code_columns(table)
        if values.is_unique
    ]
    confirmed = False
    for ours in columns:
        name = ours.labels.name
        shared = [
            (values, counter, np.array_equal(found[positions], ours.positions))
            for values, counter in theirs
            if ((found := map_codes.places(ours.labels, values)) >= 0).all()
            # Any ranks or row numbers look like a column that counts the rows.
            and (map_codes.same_name(name, values.name) or not counter)
        ]
        shared = [pair for pair in shared if map_codes.same_name(name, pair[0].name)] or shared
        if shared and not any(agrees for _, _, agrees in shared):
            raise InputError(
                f"The data's column {name!r} and the map's {shared[0][0].name!r} hold the same "
                f"codes in different orders. Pass area={name!r} to match the areas by them."
            )
        confirmed |= any(agrees and not counter for _, counter, agrees in shared)
    return confirmed


def check_row_order(near: Proximity, positions: Array, index: pd.Index | None) -> None:
    """Before matching by position: row numbers out of order show that one side was sorted."""
    if index is None or len(index) != len(positions) or not map_codes.is_row_index(index):
        return
    firsts = pd.Index(pd.Series(index).groupby(positions).min())
    theirs = near.labels
    if theirs is not None and theirs.equals(firsts):
        return
    if not firsts.is_monotonic_increasing:
        side = "The data's rows"
    elif (
        theirs is not None
        and map_codes.is_row_index(theirs)
        and not theirs.is_monotonic_increasing
        and (near.map_columns is not None or map_codes.counts_rows(theirs.sort_values(), (0,)))
    ):
        side = "The rows of proxmat"
    else:
        return
    cause = f"{side} have been reordered, as their index shows, and no codes tie the two together."
    remedy = (
        f"Pass area= and {_NAME_ROWS}. If both are in the same order, say so with "
        "reset_index(drop=True)."
    )
    if near.row_numbers is not None and map_codes.counts_rows(firsts.sort_values(), (0,)):
        raise InputError(f"{cause} proxmat may follow the old order or the new. {remedy}")
    warn(DataWarning, f"{cause} Areas were matched by position. {remedy}")
