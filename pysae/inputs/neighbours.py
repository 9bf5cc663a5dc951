"""Proximity matrices, from every form in which users hold them."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.engine.linalg import Array
from pysae.errors import InputError
from pysae.inputs import messages
from pysae.inputs.accepted import NeighbourLists, Neighbours, Vector
from pysae.inputs.codes import Codes, as_labels, locate
from pysae.inputs.files import raw
from pysae.inputs.files.grid import HeaderMissing
from pysae.inputs.files.reader import read_table
from pysae.inputs.values import as_pandas

_AUTOMATIC_NAME = re.compile(r"(?:V|X|column_)\d+")


@dataclass(frozen=True, eq=False, repr=False)
class Proximity:
    """A sparse square matrix of neighbour weights, with the labels of its areas if it has any.

    `proximity` makes one, and every `proxmat` argument accepts it.

    Attributes:
        matrix: The weights, as a SciPy CSR array with a row and a column for each area.
        labels: The areas' codes in the order of the rows, or None.
        lists_islands: False for a list of pairs, which cannot mention an area without neighbours.
        shape: The numbers of rows and columns.
        names: The labels, or else the positions.
        islands: The areas without neighbours.

    Example:
        >>> from pysae import proximity
        >>> near = proximity({"a": ["b"], "b": ["a"], "c": []})
        >>> near.shape, near.islands.tolist()
        ((3, 3), ['c'])
    """

    matrix: sparse.csr_array
    labels: pd.Index | None = None
    lists_islands: bool = True

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.matrix.shape

    @property
    def islands(self) -> pd.Index:
        """The areas without neighbours."""
        return self.names[np.diff(self.matrix.indptr) == 0]

    @property
    def names(self) -> pd.Index:
        """The labels, or else the positions."""
        return pd.RangeIndex(self.shape[0]) if self.labels is None else self.labels

    def toarray(self) -> np.ndarray:
        """The dense matrix, without labels."""
        return self.matrix.toarray()

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.toarray(), dtype=dtype)

    def to_frame(self) -> pd.DataFrame:
        """The dense matrix, labelled on both sides."""
        return pd.DataFrame(self.toarray(), self.names, self.names)

    def with_islands(self, labels: pd.Index) -> "Proximity":
        """With more areas, which have no neighbours.

        Args:
            labels: The codes of the areas to add.

        Returns:
            A new `Proximity`, with rows and columns of zeros for them at the end.
        """
        matrix = self.matrix.copy()
        matrix.resize((self.shape[0] + len(labels),) * 2)
        return Proximity(
            matrix, self.names.astype(object).append(labels.astype(object)).infer_objects()
        )

    def __repr__(self) -> str:
        kind = "unlabelled" if self.labels is None else "labelled"
        return (
            f"<Proximity: {self.shape[0]:,} {kind} areas, {self.matrix.nnz:,} links, "
            f"{len(self.islands):,} islands>"
        )


def proximity(
    source: Neighbours | NeighbourLists,
    *,
    labels: str | Vector | None = None,
    standardize: bool | None = None,
) -> Proximity:
    """A proximity matrix for `proxmat`, which also accepts every source directly.

    An edge list in which no pair appears in both directions is read as undirected.

    Args:
        source: A square array, frame or SciPy sparse matrix; an edge list, as pairs or as a frame
            with the columns area, neighbour and optionally weight; a dict from each area to its
            neighbours; a libpysal W or Graph; a GeoDataFrame, whose areas are neighbours when they
            touch; or the path of a GAL file, or of a table that holds a matrix or an edge list.
        labels: The areas' codes, or for a GeoDataFrame the column that holds them. For an edge list
            they fix the order and add the islands.
        standardize: Whether to scale each row to sum to 1. By default, sources that only say who
            the neighbours are get scaled, and those that carry weights are used as given.

    Returns:
        A `Proximity`, with the sparse `matrix`, its `labels` and its `islands`. `to_frame()` and
        `toarray()` give it dense.

    Raises:
        InputError: The matrix is not square, a weight is missing or infinite, a pair has two
            weights, or the labels repeat or do not fit the source.

    Example:
        >>> from pysae import proximity
        >>> proximity([("a", "b"), ("b", "c")], labels=["a", "b", "c", "d"]).to_frame()
             a    b    c    d
        a  0.0  1.0  0.0  0.0
        b  0.5  0.0  0.5  0.0
        c  0.0  1.0  0.0  0.0
        d  0.0  0.0  0.0  0.0
    """
    if source is None:
        raise InputError("proxmat is required: give a matrix, an edge list or a map.")
    found, weighted = _read(as_pandas(source), labels)
    matrix = sparse.csr_array(found.matrix, dtype=float, copy=True)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"proxmat must be square, and has {matrix.shape[0]:,} rows and {matrix.shape[1]:,} "
            "columns. An edge list needs two or three columns."
        )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    names = found.labels
    if names is not None and len(names) != matrix.shape[0]:
        raise InputError(f"labels has {len(names):,} codes for {matrix.shape[0]:,} areas.")
    if names is not None and names.has_duplicates:
        raise InputError(
            f"proxmat has duplicated labels: {messages.listing(names[names.duplicated()])}."
        )
    totals = np.asarray(matrix.sum(axis=1)).ravel()
    if not np.isfinite(totals).all():
        raise InputError(
            f"proxmat is missing (NA) or infinite in {messages.rows(~np.isfinite(totals), names)}. "
            "An area without neighbours needs a row of zeros."
        )
    if standardize or (standardize is None and not weighted):
        matrix.data /= np.repeat(np.where(totals == 0, 1.0, totals), np.diff(matrix.indptr))
    return Proximity(matrix, names, found.lists_islands)


def _read(source: Any, labels: Any) -> tuple[Proximity, bool]:
    """The matrix of any source, and whether the source carries weights."""
    if isinstance(source, str | os.PathLike):
        source = read_neighbours(Path(source))
    if hasattr(source, "sindex"):
        return _touching(source, labels), False
    labels = None if labels is None else as_labels(labels, "labels")
    if hasattr(source, "sparse") and (hasattr(source, "id_order") or hasattr(source, "unique_ids")):
        ids = source.id_order if hasattr(source, "id_order") else source.unique_ids
        source = Proximity(source.sparse, pd.Index(ids))
    elif isinstance(source, dict):
        pairs = [(area, other) for area, others in source.items() for other in others]
        areas = pd.Index(list(source)) if labels is None else labels
        return _from_edges(pd.DataFrame(pairs, columns=[0, 1]), areas), False
    elif sparse.issparse(source):
        source = Proximity(source)
    elif not isinstance(source, Proximity):
        if np.ndim(source if hasattr(source, "ndim") else np.asarray(source, dtype=object)) != 2:
            raise InputError(
                f"proxmat cannot be made from this {type(source).__name__}: see "
                "help(pysae.proximity)."
            )
        frame = pd.DataFrame(source)
        if _is_edge_list(frame):
            return _from_edges(frame, labels), frame.shape[1] == 3
        source = _from_square(frame)
    return (source if labels is None else Proximity(source.matrix, labels)), True


def _is_edge_list(frame: pd.DataFrame) -> bool:
    rows, width = frame.shape
    if rows != width:
        return width in (2, 3)
    # A tiny square table is a matrix when it is numeric, with zeros on its diagonal.
    return width in (2, 3) and any(value != 0 for value in np.diag(frame.to_numpy(dtype=object)))


def _from_square(frame: pd.DataFrame) -> Proximity:
    if frame.shape[1] == len(frame) + 1 and frame.iloc[:, 0].is_unique:
        first = frame.iloc[:, 0]
        if first.dtype.kind not in "f" or (locate(pd.Index(first), frame.columns[1:]) >= 0).all():
            frame = frame.iloc[:, 1:].set_axis(pd.Index(first))
    sides = [None if _is_automatic(side) else side for side in (frame.index, frame.columns)]
    if sides[0] is not None and sides[1] is not None and frame.columns.is_unique:
        positions = locate(frame.index, frame.columns)
        if (positions >= 0).all() and len(frame) == frame.shape[1]:
            frame = frame.iloc[:, positions]
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "proxmat must hold numbers, with any labels in its first column."
        ) from None
    return Proximity(sparse.csr_array(values), sides[1] if sides[0] is None else sides[0])


def _is_automatic(labels: pd.Index) -> bool:
    if labels.equals(pd.RangeIndex(len(labels))):
        return True
    numbered = [
        str(label).lstrip("VXcolumn_") for label in labels if _AUTOMATIC_NAME.fullmatch(str(label))
    ]
    return any(numbered == [str(i + start) for i in range(len(labels))] for start in (0, 1))


def _from_edges(edges: pd.DataFrame, labels: pd.Index | None) -> Proximity:
    ends = pd.Index(pd.concat([edges.iloc[:, 0], edges.iloc[:, 1]]))
    if ends.hasnans:
        gaps = edges.iloc[:, :2].isna().any(axis=1).to_numpy()
        raise InputError(f"The edge list lacks a code in {messages.rows(gaps, edges.index)}.")
    areas = Codes.of(ends).labels if labels is None else labels
    if areas.has_duplicates:
        raise InputError(f"labels has duplicates: {messages.listing(areas[areas.duplicated()])}.")
    positions = locate(ends, areas)
    if (positions < 0).any():
        unknown = messages.listing(ends[positions < 0].unique())
        raise InputError(f"The neighbours name {unknown}, which the list of areas lacks.")
    weights = (
        pd.to_numeric(edges.iloc[:, 2], errors="coerce")
        if edges.shape[1] == 3
        else np.ones(len(edges))
    )
    start, end = positions.reshape(2, -1)
    links = pd.DataFrame(
        {"start": start, "end": end, "weight": np.asarray(weights, dtype=float)}
    ).drop_duplicates()
    if (twice := links.duplicated(["start", "end"])).any():
        pairs = zip(areas[links.start[twice]], areas[links.end[twice]], strict=True)
        raise InputError(f"The edge list gives two weights for {messages.listing(pairs)}.")
    if edges.shape[1] == 2:
        links = links[links.start != links.end]
    matrix = sparse.csr_array((links.weight, (links.start, links.end)), shape=(len(areas),) * 2)
    if not matrix.multiply(matrix.T).count_nonzero():
        matrix = matrix + matrix.T
    return Proximity(matrix, areas, lists_islands=labels is not None)


def _touching(areas: Any, labels: Any) -> Proximity:
    if isinstance(labels, str):
        if labels not in areas:
            hint = messages.suggestion(labels, list(map(str, areas.columns)), "columns")
            raise InputError(f"The map has no column {labels!r}. {hint}")
        labels = areas[labels]
    names = areas.index if labels is None else as_labels(labels, "labels")
    start, end = areas.sindex.query(areas.geometry, predicate="intersects")
    other = start != end
    matrix = sparse.csr_array(
        (np.ones(other.sum()), (start[other], end[other])), shape=(len(areas),) * 2
    )
    return Proximity(matrix, None if labels is None and _is_automatic(names) else names)


def read_neighbours(path: Path, **reading: Any) -> Any:
    """A GAL file as a mapping, or any other file as a table. `reading` is for `read_table`."""
    if path.suffix.lower() != ".gal":
        try:
            return read_table(path, **reading)
        except HeaderMissing:
            return read_table(path, header=False, **reading)
    text = raw.decode(raw.read_bytes(path), reading.get("encoding"), path)
    header, _, body = text.strip().partition("\n")
    words, neighbours, position = body.split(), {}, 0
    try:
        counts = header.split()
        count = int(counts[min(1, len(counts) - 1)])
        while position < len(words):
            stop = position + 2 + max(int(words[position + 1]), 0)
            neighbours[words[position]] = words[position + 2 : stop]
            position = stop
    except (ValueError, IndexError):
        count = -1
    if count != len(neighbours) or position != len(words):
        raise InputError(
            f"{path} is not a whole GAL file: reading stopped after {len(neighbours):,} areas. It "
            "needs a header with the count, then each area's code, count and neighbours."
        )
    return neighbours
