"""Matching the rows of a table with the areas of a proximity matrix."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.covariance.fields import Sar
from pysae.engine.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.codes import Codes, locate
from pysae.inputs.neighbours import Proximity
from pysae.inputs.table import Table


def index_holds_codes(index: pd.Index, near: Proximity) -> bool:
    """Whether the data's index names its areas, rather than just numbering its rows."""
    if near.labels is None or isinstance(index, pd.MultiIndex):
        return False
    found = locate(index, near.labels) >= 0
    if index.name is None and index.dtype.kind in "iu":
        return bool(
            not isinstance(index, pd.RangeIndex)
            and found.all()
            and index.nunique() == near.shape[0]
        )
    return bool(found.any() or not _counts_rows(near.labels))


def _counts_rows(labels: pd.Index) -> bool:
    return any(
        (locate(labels, pd.RangeIndex(start, start + len(labels))) >= 0).all() for start in (0, 1)
    )


def require_size(near: Proximity, count: int) -> None:
    if near.shape[0] != count:
        raise InputError(
            f"proxmat has {near.shape[0]:,} areas and the data have {count:,}. They must be equal, "
            "unless proxmat is labelled and area= (with time= in eblupSTFH) names the codes."
        )


def by_position(near: Proximity, positions: Array, table: Table) -> tuple[Sar, Codes]:
    count = near.shape[0]
    for name, codes in groupings(table, count) if near.labels is not None else ():
        found = locate(codes.labels, near.names)
        if (found >= 0).all() and (found[codes.positions] != positions).any():
            warn(
                DataWarning,
                f"The column {name!r} holds proxmat's labels in another order. Areas were "
                f"matched by position, as in R; pass area={name!r} to match them by label.",
            )
            break
    return _field(near, np.arange(count)), Codes(positions, near.names)


def consecutive_periods(count: int, length: int, table: Table) -> Array:
    """Each row's area, when the rows run through the periods of one area after another."""
    positions = np.arange(count * length) // length
    in_blocks = {
        name: np.array_equal(codes.positions, positions)
        for name, codes in groupings(table, count)
        if (np.bincount(codes.positions) == length).all()
    }
    # With as many periods as areas, the column of periods looks like one of areas.
    if in_blocks and not any(in_blocks.values()) and count != length:
        warn(
            DataWarning,
            f"As in R, each run of {length} rows is taken as one area, but the column "
            f"{next(iter(in_blocks))!r} groups the rows differently. Sort them by area, then time.",
        )
    return positions


def groupings(table: Table, count: int) -> Iterator[tuple[Any, Codes]]:
    """The columns and index levels that could be area codes: they have `count` values."""
    frame = table.source
    if not isinstance(frame, pd.DataFrame):
        return
    levels = [(name, frame.index.get_level_values(i)) for i, name in enumerate(frame.index.names)]
    for name, values in [*frame.items(), *(level for level in levels if level[0] is not None)]:
        with contextlib.suppress(TypeError):  # Lists and the like are no codes.
            codes = Codes.unsorted(pd.Index(values, tupleize_cols=False))
            if len(codes.labels) == count and (codes.positions >= 0).all():
                yield name, codes


def by_label(near: Proximity, codes: Codes, from_index: bool = False) -> tuple[Sar, Codes]:
    if near.labels is None:
        near = replace(near, labels=_assumed_labels(near, codes))
    found = locate(codes.labels, near.names)
    unknown = codes.labels[found < 0]
    unsampled = np.setdiff1d(np.arange(near.shape[0]), found)
    if len(unknown) and (near.lists_islands or unsampled.size):
        other = f" proxmat has {messages.listing(near.names[unsampled])}, which the data lack."
        origin = " These came from the rows' labels; area= can name a column of codes instead."
        raise InputError(
            f"The data have the areas {messages.listing(unknown)}, which proxmat lacks."
            f"{other if unsampled.size else ''} Correct the codes, or list every area, islands "
            f"included, in proximity(labels=...).{origin if from_index else ''}"
        )
    if len(unknown):
        warn(
            DataWarning,
            f"The edge list does not mention {messages.listing(unknown)}: they are taken as "
            "islands.",
        )
        found[found < 0] = near.shape[0] + np.arange(len(unknown))
        near = near.with_islands(unknown)
    labels = codes.labels
    if unsampled.size:
        warn(
            DataWarning,
            f"proxmat has the areas {messages.listing(near.names[unsampled])}, which the data "
            "lack. They stay in the model as unsampled neighbours, and predict() estimates them.",
        )
        labels = labels.append(near.names[unsampled])
    return _field(near, np.concatenate([found, unsampled])), Codes(codes.positions, labels)


def _assumed_labels(near: Proximity, codes: Codes) -> pd.Index:
    """The areas behind an unlabelled matrix's rows: in the data's order if that is a clear one."""
    if near.shape[0] != len(codes.labels):
        raise InputError(
            f"proxmat has {near.shape[0]:,} areas without labels, and the data have "
            f"{len(codes.labels):,}. Label it with proximity(proxmat, labels=...)."
        )
    ordered = Codes.of(codes.labels).labels
    if ordered.equals(codes.labels):
        return ordered
    grouped = bool((np.diff(codes.positions) >= 0).all())
    warn(
        DataWarning,
        "proxmat has no labels and the data's areas are not sorted. Its rows are taken to be in "
        f"{'the order of the data, as in R' if grouped else 'the sorted order of the codes'}. "
        "To be sure, label it with proximity(proxmat, labels=...).",
    )
    return codes.labels if grouped else ordered


def _field(near: Proximity, order: Array) -> Sar:
    matrix = near.matrix
    if not matrix.nnz:
        raise InputError(
            "proxmat gives no area a neighbour, so there is no spatial correlation to estimate."
        )
    totals = np.asarray(matrix.sum(axis=1)).ravel()
    uneven = (np.abs(totals - 1) > 1e-3) & (np.diff(matrix.indptr) > 0)
    if uneven.any():
        warn(
            DataWarning,
            f"proxmat is not row-standardised: the weights in {messages.rows(uneven, near.labels)} "
            "do not sum to 1. It is used as given; proximity(proxmat, standardize=True) scales it.",
        )
    return Sar(matrix[order][:, order])
