"""Matching the rows of a table with the areas of a proximity matrix."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.covariance.sar import Sar
from pysae.engine.covariance.sar_algebra import sar_field
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import map_codes, messages
from pysae.inputs.codes import Codes, locate
from pysae.inputs.neighbours import Proximity, identifying
from pysae.inputs.neighbours.matrix import report_islands
from pysae.inputs.table import Table


def index_holds_codes(index: pd.Index, near: Proximity, table: Table) -> bool:
    """Whether the data's index names its areas, rather than just numbering its rows."""
    if isinstance(index, pd.MultiIndex):
        return False
    if near.map_columns is not None:
        if _map_holds(near.map_columns, index):
            return True
        if _shares_codes(near.map_columns, table):
            return False
        if near.labels is None:
            return index.name is not None and not _counts_rows(index.unique())
    if near.row_numbers is not None:
        return index.name is not None and bool((locate(index, near.row_numbers) >= 0).all())
    if near.labels is None:
        return False
    found = locate(index, near.labels) >= 0
    if not map_codes.is_row_index(index):
        return bool(found.any() or not _counts_rows(near.labels))
    if isinstance(index, pd.RangeIndex) or not found.all() or index.nunique() != near.shape[0]:
        return False
    if map_codes.counts_rows(near.labels, (0,)) and not index.is_monotonic_increasing:
        warn(
            DataWarning,
            "The data's index was matched with the numbers in proxmat, which is wrong if proxmat "
            "was made after the rows were reordered. To be sure, name the codes with area=.",
        )
    return True


def _map_holds(columns: pd.DataFrame, index: pd.Index) -> bool:
    codes = index.unique()
    if map_codes.is_row_index(index) and codes.max() < 2 * len(columns):
        return False
    return any(
        2 * (map_codes.places(codes, values.unique()) >= 0).sum() > len(codes)
        for values in map_codes.code_columns(columns)
    )


def _shares_codes(columns: pd.DataFrame, table: Table) -> bool:
    theirs = [
        values for values in map_codes.code_columns(columns) if not map_codes.counts_rows(values)
    ]
    return any(
        values.is_unique and (map_codes.places(codes.labels, values) >= 0).all()
        for codes in _groupings(table, len(columns))
        for values in theirs
    )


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
    check_by_position(near, positions, table)
    return _field(near, np.arange(near.shape[0])), Codes(positions, near.names)


def check_by_position(near: Proximity, positions: Array, table: Table) -> None:
    """Warn of any sign that the rows are not in the order of the matrix."""
    if near.map_columns is None or not identifying.confirms_positions(
        near.map_columns, positions, _groupings(table, near.shape[0])
    ):
        _check_positions(near, positions, table)


def _check_positions(near: Proximity, positions: Array, table: Table) -> None:
    """Warn if a column of the data, or else its index, speaks against matching by position."""
    confirmed = False
    for codes in _groupings(table, near.shape[0]) if near.labels is not None else ():
        found = map_codes.places(near.names, codes.labels)
        if (found < 0).any():
            continue
        if (found[codes.positions] != positions).any():
            name = codes.labels.name
            warn(
                DataWarning,
                f"The column {name!r} holds proxmat's labels in another order. Areas were "
                f"matched by position, as in R; pass area={name!r} to match them by label.",
            )
            return
        confirmed = True
    if not confirmed:
        identifying.check_row_order(near, positions, table.index)


def consecutive_periods(count: int, length: int, table: Table) -> Array:
    """Each row's area, when the rows run through the periods of one area after another."""
    positions = np.arange(count * length) // length
    in_blocks = {
        codes.labels.name: np.array_equal(codes.positions, positions)
        for codes in _groupings(table, count)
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


def _groupings(table: Table, count: int) -> Iterator[Codes]:
    """The columns and index levels that could be area codes: those of `count` values, by name."""
    frame = table.source
    if not isinstance(frame, pd.DataFrame):
        if not table.given:
            return
        vectors = {name: pd.Series(v) for name, v in frame.items() if _is_vector(v)}
        rows = max(map(len, vectors.values()), default=0)
        frame = pd.DataFrame({name: v.array for name, v in vectors.items() if len(v) == rows})
    levels = [(name, frame.index.get_level_values(i)) for i, name in enumerate(frame.index.names)]
    for name, values in [*frame.items(), *(level for level in levels if level[0] is not None)]:
        with contextlib.suppress(TypeError):  # Lists and the like are no codes.
            codes = Codes.unsorted(pd.Index(values, tupleize_cols=False))
            if len(codes.labels) == count and (codes.positions >= 0).all():
                yield Codes(codes.positions, codes.labels.rename(name))


def _is_vector(values: Any) -> bool:
    return isinstance(values, list | tuple) or getattr(values, "ndim", 0) == 1


def by_label(near: Proximity, codes: Codes, table: Table, source: str | None) -> tuple[Sar, Codes]:
    """Match the rows with the proximity matrix by their codes.

    `source` is the name of the column of codes, and empty if they came from the index.
    """
    near, order = order_by_label(near, codes, table, source)
    labels = codes.labels
    if len(unsampled := near.names[order[len(labels) :]]):
        warn(
            DataWarning,
            f"proxmat has the areas {messages.listing(unsampled)}, which the data "
            "lack. They stay in the model as unsampled neighbours, and predict() estimates them.",
        )
        labels = labels.append(unsampled)
    return _field(near, order), Codes(codes.positions, labels)


def order_by_label(
    near: Proximity, codes: Codes, table: Table, source: str | None
) -> tuple[Proximity, Array]:
    """The labelled matrix, and its rows for the codes' labels and then for its other areas."""
    from_index = not source
    name = source or (table.index.name if table.index is not None else None)
    sought = Codes(codes.positions, codes.labels.rename(name))
    near = identifying.identified(near, sought, _groupings(table, len(codes.labels)))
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
    return near, np.concatenate([found, unsampled])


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
    report_islands(near)
    totals = np.asarray(matrix.sum(axis=1)).ravel()
    uneven = (np.abs(totals - 1) > 1e-3) & (np.diff(matrix.indptr) > 0)
    if uneven.any():
        warn(
            DataWarning,
            f"proxmat is not row-standardised: the weights in {messages.rows(uneven, near.labels)} "
            "do not sum to 1. It is used as given; proximity(proxmat, standardize=True) scales it.",
        )
    return sar_field(matrix[order][:, order])
