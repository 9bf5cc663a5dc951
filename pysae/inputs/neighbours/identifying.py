"""Giving the rows of a source of neighbours their areas' codes, from the data or `labels=`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import map_codes, messages
from pysae.inputs.codes import Codes, as_labels, locate
from pysae.inputs.map_codes import (
    code_columns,
    counts_rows,
    find_codes,
    is_row_index,
    named_codes,
    places,
)
from pysae.inputs.neighbours.matrix import Proximity, named

_NAME_COLUMN = "proximity(map, labels='column')"
_NAME_ROWS = "proximity(proxmat, labels=...), with the codes in the order of its rows"


def identified(near: Proximity, codes: Codes, columns: Iterable[Codes]) -> Proximity:
    """The proximity matrix, labelled so that `codes` can be looked up in it.

    `columns` are the data's other codes.
    """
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


def labelled(near: Proximity, given: Any) -> Proximity:
    if near.map_columns is not None and isinstance(given, str):
        return named(near, named_codes(near.map_columns, given, "labels"))
    labels = as_labels(given, "labels")
    if len(labels) != near.shape[0] and near.lists_islands:
        raise InputError(f"labels has {len(labels):,} codes for {near.shape[0]:,} areas.")
    if labels.has_duplicates:
        return named(near, labels)  # The caller refuses these.
    own = near.labels if near.map_columns is None else _map_s_own(near, near.map_columns, labels)
    if own is None:
        return named(near, labels)
    if own.has_duplicates:
        return named(near, own)
    order = locate(labels, own)
    if not near.lists_islands and (order >= 0).sum() == len(own):
        near = named(near, own).with_islands(labels[order < 0]) if (order < 0).any() else near
        order = locate(labels, near.names)
    if (order >= 0).all() and len(order) == near.shape[0]:
        ordered = replace(near, matrix=near.matrix[order][:, order], lists_islands=True)
        return named(ordered, labels)
    if len(labels) == len(own) and (counts_rows(own) or _only_numbers_a_map(near, own)):
        return named(near, labels)
    if len(labels) == len(own) and (order < 0).all():
        warn(
            DataWarning,
            f"labels shares no code with the neighbours, such as {messages.listing(own, 3)}, "
            "so it renames them in their order. That is right only if labels is in that order.",
        )
        return named(near, labels)
    raise InputError(
        f"The neighbours have their own codes, such as {messages.listing(own, 3)}, and labels has "
        f"{messages.listing(labels[order < 0], 3) or 'only some of them'}. labels= puts codes in "
        "order and does not rename them. Correct the codes or, if the rows are in the order of "
        "labels, use proximity(proximity(source).matrix, labels=...)."
    )


def _only_numbers_a_map(near: Proximity, own: pd.Index) -> bool:
    """Whether the labels are only what sorting or filtering left of a map's row numbers."""
    return near.map_columns is not None and is_row_index(own)


def _map_s_own(near: Proximity, table: pd.DataFrame, labels: pd.Index) -> pd.Index | None:
    """The map's codes of the same kind as `labels`, or else its index."""
    for values in code_columns(table):
        if not counts_rows(values) and list(places(labels, values)) == list(range(len(labels))):
            return values
    if counts_rows(labels) and labels.name is None:
        return near.labels
    found = find_codes(table, labels, "labels=")
    return near.labels if found is None else found
