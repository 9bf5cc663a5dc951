"""The types that public functions accept, so that their signatures can say so."""

import os
from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd


class ColumnarTable(Protocol):
    """A table of another library, such as a Polars frame."""

    @property
    def columns(self) -> object: ...


class ArrayConvertible(Protocol):
    """Anything that NumPy can turn into an array, such as a Polars series or a `Proximity`."""

    def __array__(self) -> np.ndarray: ...


class SparseMatrix(Protocol):
    """A sparse array or matrix of SciPy."""

    def toarray(self) -> np.ndarray: ...


class SpatialWeights(Protocol):
    """A weights object or a graph of libpysal."""

    @property
    def sparse(self) -> object: ...


class DaskClient(Protocol):
    """A dask.distributed.Client."""

    def nthreads(self) -> Mapping[str, int]: ...


FilePath: TypeAlias = str | os.PathLike[str]

Vector: TypeAlias = Sequence[object] | np.ndarray | pd.Series | pd.Index | ArrayConvertible
"""A value for each row."""

Numbers: TypeAlias = float | Sequence[float] | np.ndarray | pd.Series | ArrayConvertible
"""One number, or a vector of them."""

Column: TypeAlias = str | Vector
"""A column's name, an expression of columns such as "SD^2", or the values themselves."""

DataTable: TypeAlias = pd.DataFrame | ColumnarTable | Mapping[str, object]
"""A pandas or Polars frame, or a mapping from names to vectors."""

NumericMatrix: TypeAlias = Sequence[Sequence[float]] | np.ndarray | pd.DataFrame | SparseMatrix

Neighbours: TypeAlias = NumericMatrix | ColumnarTable | ArrayConvertible | SpatialWeights | FilePath
"""A proximity matrix, a table of neighbouring pairs, a map, libpysal's weights, or a file."""

NeighbourLists: TypeAlias = Sequence[Sequence[object]] | Mapping[str, object] | Mapping[int, object]
"""Pairs of neighbours, or a dict from each area to its neighbours."""

DomainValues: TypeAlias = DataTable | pd.Series | np.ndarray
"""Domain codes in the first column, or in a Series' index, and then their values."""

Rng: TypeAlias = int | np.random.Generator | None
"""A seed for R's random stream, or a NumPy generator."""
