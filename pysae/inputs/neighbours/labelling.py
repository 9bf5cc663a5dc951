"""What `labels=` does: it names the rows that have no codes, and orders those that have."""

from dataclasses import replace
from typing import Any

import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.codes import as_labels, locate
from pysae.inputs.map_codes import (
    code_columns,
    counts_rows,
    find_codes,
    is_row_index,
    named_codes,
    places,
)
from pysae.inputs.neighbours.matrix import Proximity, named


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
