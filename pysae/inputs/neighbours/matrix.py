"""The proximity matrix that every source of neighbours becomes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, warn
from pysae.inputs import messages
from pysae.inputs.map_codes import counts_rows


@dataclass(frozen=True, eq=False, repr=False)
class Proximity:
    """A sparse square matrix of neighbour weights, with the labels of its areas if it has any.

    `proximity` makes one, and every `proxmat` argument accepts it.

    Attributes:
        matrix: The weights, as a SciPy CSR array with a row and a column for each area.
        labels: The areas' codes in the order of the rows, or None.
        lists_islands: False for a list of pairs, which cannot mention an area without neighbours.
        weighted: False while the matrix only says who the neighbours are.
        row_numbers: The numbers that libpysal or R gave the rows for want of codes, or None.
        map_columns: For a map whose codes were not named, its table, in which they are sought.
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
    weighted: bool = True
    row_numbers: pd.Index | None = None
    map_columns: pd.DataFrame | None = None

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
        """This matrix extended by areas that have no neighbours.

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


def named(near: Proximity, labels: pd.Index) -> Proximity:
    """The proximity matrix with its rows labelled by codes that are known to be theirs."""
    return replace(near, labels=labels, row_numbers=None, map_columns=None)


def with_ids(near: Proximity, ids: pd.Index, starts: tuple[int, ...]) -> Proximity:
    """The matrix labelled by another program's ids, unless they only count rows from a start."""
    return replace(near, row_numbers=ids) if counts_rows(ids, starts) else named(near, ids)


def report_islands(near: Proximity) -> None:
    """Warn if over a third of the areas, and at least three, have no neighbour."""
    count, is_island = near.shape[0], np.diff(near.matrix.indptr) == 0
    if is_island.sum() > max(count / 3, 2):
        warn(
            DataWarning,
            f"{is_island.sum():,} of {count:,} areas have no neighbour, in "
            f"{messages.rows(is_island, near.labels)}, so the spatial correlation rests on the "
            "others. If a map's borders do not quite meet, pass map.set_geometry(map.buffer(d)), "
            "with d the width of the gaps. Link true islands to their nearest areas in an edge "
            "list.",
        )
