"""A whole Parquet file as a table."""

from pathlib import Path
from typing import Any

import pandas as pd

from pysae.errors import InputError
from pysae.inputs.files.raw import check_shape, check_size


def open_parquet(path: Path) -> Any:
    import pyarrow
    import pyarrow.parquet

    try:
        return pyarrow.parquet.ParquetFile(path)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as a Parquet file ({error}).") from None


def read_parquet(path: Path) -> pd.DataFrame:
    """A whole file, if it is within the limits of a table."""
    with open_parquet(path) as file:
        described = file.metadata
        check_shape(described.num_rows, described.num_columns, path)
        unpacked = sum(described.row_group(i).total_byte_size for i in range(file.num_row_groups))
        check_size(unpacked, path, "unpacks to")
        return file.read().to_pandas()
