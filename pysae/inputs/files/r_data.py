"""R's .rds and .RData files, read without R."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def read_r_file(path: Path) -> Any:
    """The saved object, or for an .RData file the saved objects by name."""
    import rdata

    with warnings.catch_warnings():
        # rdata warns about every R class that it has no special type for.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_file(path)
        return rdata.conversion.convert(parsed, default_encoding="utf-8")


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame from R with NumPy's own types, and with R's automatic row names as 0, 1, ..."""
    frame = frame.rename(columns=str)
    for name, column in frame.items():
        if isinstance(column.dtype, pd.Int32Dtype):
            frame[name] = column.astype(float if column.hasnans else np.int64)
    if frame.index.equals(pd.RangeIndex(1, len(frame) + 1)):
        frame = frame.reset_index(drop=True)
    return frame
