"""Whatever holds a table or a column, as pandas holds it.

Polars and other libraries hand their columns over as Arrow arrays, and `from_arrow` alone decides
what each type becomes. Data that NumPy already holds do not go through Arrow, whose import would
cost more than a small fit.
"""

from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.inputs.spelling import collation_key

_NULLABLE = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)
_NATIVE = (pd.Series, pd.DataFrame, pd.Index, np.ndarray, pd.api.extensions.ExtensionArray)


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def is_foreign(data: Any) -> bool:
    """Whether this is a table or column of Polars, Dask, Arrow or a library that exports Arrow."""
    if isinstance(data, _NATIVE):
        return False
    marks = ("__arrow_c_stream__", "__arrow_c_array__", "__dask_graph__")
    return _library(data) == "polars" or any(hasattr(type(data), mark) for mark in marks)


def as_pandas(data: Any) -> Any:
    """A foreign table as a frame, and a foreign column as an array. Anything else is kept."""
    if not is_foreign(data):
        return data
    if hasattr(type(data), "__dask_graph__"):
        return data.compute()
    if _library(data) == "polars":
        return _from_polars(data)
    import pyarrow as pa

    if isinstance(data, pa.Array | pa.ChunkedArray):
        return from_arrow(data)
    if not isinstance(data, pa.Table | pa.RecordBatch):
        data = pa.chunked_array(data if hasattr(data, "__arrow_c_stream__") else [pa.array(data)])
        if not pa.types.is_struct(data.type):
            return from_arrow(data)
        data = pa.Table.from_struct_array(data)
    # Arrow restores the index, if pandas stored one.
    stored = data.to_pandas(types_mapper=pd.ArrowDtype)
    columns = {i: typed(column) for i, (_, column) in enumerate(stored.items())}
    frame = pd.DataFrame(columns, copy=False)
    frame.index, frame.columns = stored.index, stored.columns
    return frame


def _from_polars(data: Any) -> Any:
    if type(data).__name__ == "LazyFrame":
        data = data.collect()
    if type(data).__name__ == "DataFrame":
        return pd.DataFrame({name: _from_polars(data[name]) for name in data.columns}, copy=False)
    if type(data).__name__ != "Series":
        return data
    kind = type(data.dtype).__name__
    if kind in ("Int128", "UInt128"):
        return np.array(data.to_list(), dtype=object)
    if kind in ("Object", "Array"):
        return data.to_numpy()
    column = from_arrow(data.to_arrow())
    if kind == "Categorical":
        # Unlike an Enum's, its categories are in no order that the user chose.
        column = column.remove_unused_categories()
        column = column.reorder_categories(sorted(column.categories, key=collation_key))
    return column.as_unordered() if kind in ("Categorical", "Enum") else column


def from_arrow(column: Any) -> Any:
    """An Arrow column as a NumPy array, or as a pandas array where NumPy would lose something."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        return _categorical(column)
    if pa.types.is_decimal(kind):
        # Through text, so that 0.1 becomes the float that 0.1 is read as.
        text = column.cast(pa.string())
        try:
            return from_arrow(text.cast(pa.float64() if kind.scale else pa.int64()))
        except pa.ArrowInvalid:
            return column.to_pandas().to_numpy()
    if column.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        is_flag = pa.types.is_boolean(kind)
        values = np.array(column.fill_null(False if is_flag else 0))
        holder = pd.arrays.BooleanArray if is_flag else pd.arrays.IntegerArray
        return holder(values, np.array(column.is_null()))
    series = column.to_pandas(date_as_object=False)
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def _categorical(column: Any) -> pd.Categorical:
    import pyarrow as pa

    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    # A dictionary, unlike categories, may hold a value twice, or a missing one.
    places, categories = pd.factorize(pd.Index(from_arrow(column.dictionary)))
    indices = np.asarray(column.indices.cast(pa.int64()).fill_null(-1))
    codes = np.append(places, -1)[indices]
    return pd.Categorical.from_codes(codes, categories, ordered=column.type.ordered)


def stored_column(table: Any, name: str) -> np.ndarray | None:
    """A read-only view of a frame's column of this very name, if NumPy holds it.

    It spares making a Series, which for three columns costs a tenth of a small fit.
    """
    if type(table) is not pd.DataFrame or table.columns.inferred_type != "string":
        return None
    try:
        place = table.columns.get_loc(name)
        column = table._get_column_array(place) if isinstance(place, int) else None
    except (KeyError, AttributeError):  # No such column, or pandas has changed its internals.
        return None
    if type(column) is not np.ndarray:
        return None
    view = column.view()
    view.flags.writeable = False
    return view


def typed(column: Any) -> Any:
    """A column as a NumPy array, or as a pandas array where NumPy would lose something.

    That is for categories, text, zoned times, and integers or flags with missing values. Lists,
    constants and frames are returned as they are.
    """
    if type(column) is np.ndarray:
        return column
    column = as_pandas(column)
    if isinstance(column, pd.MultiIndex):
        return column
    if isinstance(column, pd.Series | pd.Index):
        if isinstance(column.dtype, np.dtype):
            return column.to_numpy()
        column = column.array
    if isinstance(column, np.ma.MaskedArray):
        return _unmasked(column)
    dtype = getattr(column, "dtype", None)
    if isinstance(dtype, pd.ArrowDtype):
        return from_arrow(column.__arrow_array__())
    if isinstance(dtype, pd.SparseDtype):
        return np.asarray(column)
    if isinstance(column, _NULLABLE):
        if column.dtype.kind == "f":
            return column.to_numpy(column.dtype.numpy_dtype, na_value=np.nan)
        return column if column.isna().any() else column.to_numpy(column.dtype.numpy_dtype)
    return column


def _unmasked(column: Any) -> Any:
    mask, values = np.ma.getmaskarray(column), np.ma.getdata(column)
    if not mask.any():
        return values
    if values.ndim == 1 and values.dtype.kind in "iub":
        holder = pd.arrays.BooleanArray if values.dtype.kind == "b" else pd.arrays.IntegerArray
        return holder(values, mask)
    if values.dtype.kind in "mM":
        return np.where(mask, values.dtype.type("NaT"), values)
    if values.dtype.kind == "V":
        raise InputError("A masked array of records is not a column. Pass one of its fields.")
    return np.where(mask, np.nan, values if values.dtype.kind in "fiub" else values.astype(object))
