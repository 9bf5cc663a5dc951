"""The files of Stata, SPSS and SAS."""

from pathlib import Path
from typing import Any

import pandas as pd

from pysae.inputs.files.raw import check_shape
from pysae.inputs.labelled import labelled

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def read_statistical(path: Path, encoding: str | None, labels: bool = True) -> pd.DataFrame:
    """A variable whose values all have labels becomes a categorical, in the order of its codes.

    Its categories remember those codes. Without `labels`, it holds the codes themselves.
    """
    import pyreadstat

    reader: Any = getattr(pyreadstat, READERS[path.suffix.lower()])
    options = {"encoding": encoding} if encoding else {}
    described = reader(str(path), metadataonly=True, **options)[1]
    check_shape(described.number_rows or 1, described.number_columns, path)
    frame, described = reader(str(path), **options)
    for name, column in frame.items():
        if column.dtype.kind == "O":
            frame[name] = column = _from_objects(column)
        named = described.variable_value_labels.get(name) if labels else None
        if named and (categories := labelled(column, named)) is not None:
            frame[name] = categories
    return frame


def _from_objects(column: pd.Series) -> pd.Series:
    """Empty text is missing. Integers with missing values among them come as objects."""
    if pd.api.types.infer_dtype(column) in ("integer", "integer-na"):
        return column.astype(float)
    return column.mask(column == "")
