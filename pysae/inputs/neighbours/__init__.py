"""Proximity matrices, from every form in which users hold them."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.errors import InputError
from pysae.inputs import messages
from pysae.inputs.accepted import NeighbourLists, Neighbours, Vector
from pysae.inputs.codes import as_labels, locate
from pysae.inputs.containers import as_pandas
from pysae.inputs.map_codes import counts_rows
from pysae.inputs.neighbours.files import read_neighbours
from pysae.inputs.neighbours.identifying import labelled
from pysae.inputs.neighbours.matrix import Proximity, with_ids
from pysae.inputs.neighbours.tables import (
    from_edges,
    from_square,
    is_edge_list,
    touching,
    without_names,
)

__all__ = ["Proximity", "proximity", "read_neighbours"]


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
            touch; or the path of a shapefile, GeoPackage or GeoJSON file (zipped or not), of a GAL
            or GWT file, of INLA's graph file, of an nb, listw or matrix saved by R, or of a table
            that holds a matrix or an edge list, with or without names beside its codes.
        labels: The areas' codes, or for a map the column that holds them. They name the rows of a
            source without codes, and put one with codes in their order. For an edge list they also
            add the islands. By default a model finds the map's column that holds the data's codes.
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
    found = _read(source, labels)
    if found.shape[0] != found.shape[1]:
        raise InputError(
            f"proxmat must be square, and has {found.shape[0]:,} rows and {found.shape[1]:,} "
            "columns. An edge list needs two or three columns."
        )
    found = replace(found, matrix=sparse.csr_array(found.matrix, dtype=float, copy=True))
    weighted = found.weighted
    if labels is not None:
        found = labelled(found, labels)
    matrix = found.matrix
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    names = found.labels
    if names is not None and len(names) != matrix.shape[0]:
        raise InputError(f"labels has {len(names):,} codes for {matrix.shape[0]:,} areas.")
    if names is not None and names.has_duplicates:
        raise InputError(
            f"proxmat has duplicated labels: {messages.listing(names[names.duplicated()])}. Give "
            "each area one row; a map's dissolve() joins the parts of an area."
        )
    totals = np.asarray(matrix.sum(axis=1)).ravel()
    if not np.isfinite(totals).all():
        raise InputError(
            f"proxmat is missing (NA) or infinite in {messages.rows(~np.isfinite(totals), names)}. "
            "An area without neighbours needs a row of zeros."
        )
    if standardize or (standardize is None and not weighted):
        matrix.data /= np.repeat(np.where(totals == 0, 1.0, totals), np.diff(matrix.indptr))
    return replace(found, weighted=True)


def _read(source: Any, labels: Any) -> Proximity:
    """The matrix of any source. Only lists of neighbours need `labels`, to learn their islands."""
    if isinstance(source, str | os.PathLike):
        source = read_neighbours(Path(source))
    if isinstance(source, Proximity):
        return source
    if hasattr(source, "sindex"):
        return touching(source)
    source = as_pandas(source)
    labels = None if labels is None else as_labels(labels, "labels")
    if hasattr(source, "sparse") and (hasattr(source, "id_order") or hasattr(source, "unique_ids")):
        ids = source.id_order if hasattr(source, "id_order") else source.unique_ids
        ids = range(source.sparse.shape[0]) if ids is None else ids
        return with_ids(Proximity(source.sparse), pd.Index(ids), (0,))
    if isinstance(source, dict):
        pairs = [(area, other) for area, others in source.items() for other in others]
        areas = pd.Index(list(source))
        if labels is not None and not (counts_rows(areas) and (locate(labels, areas) < 0).all()):
            areas = labels
        return from_edges(pd.DataFrame(pairs, columns=[0, 1]), areas)
    if sparse.issparse(source):
        return Proximity(source)
    if np.ndim(source if hasattr(source, "ndim") else np.asarray(source, dtype=object)) != 2:
        raise InputError(
            f"proxmat cannot be made from this {type(source).__name__}: see help(pysae.proximity)."
        )
    frame = without_names(pd.DataFrame(source))
    return from_edges(frame, labels) if is_edge_list(frame) else from_square(frame)
