"""The files of Stata, SPSS and SAS."""

from pathlib import Path
from typing import Any

import pandas as pd

from pysae.inputs.files.raw import check_shape

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def read_statistical(path: Path, encoding: str | None, labels: bool = True) -> pd.DataFrame:
    """A variable whose values all have labels becomes a categorical, in the order of its codes."""
    import pyreadstat

    reader: Any = getattr(pyreadstat, READERS[path.suffix.lower()])
    options = {"encoding": encoding} if encoding else {}
    described = reader(str(path), metadataonly=True, **options)[1]
    check_shape(described.number_rows or 1, described.number_columns, path)
    frame, described = reader(str(path), **options)
    for name, column in frame.items():
        named = described.variable_value_labels.get(name, {}) if labels else {}
        present = sorted(column.dropna().unique()) if named else []
        if (
            named
            and all(value in named for value in present)
            and len({named[v] for v in present}) == len(present)
        ):
            frame[name] = pd.Categorical(column, categories=present).rename_categories(named)
        elif column.dtype.kind == "O":
            frame[name] = column.mask(column == "")
    return frame
