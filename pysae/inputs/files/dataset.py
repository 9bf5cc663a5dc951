"""A Parquet file or folder of any size, read a batch at a time through pyarrow's datasets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.inputs.files.parquet import data_files, open_parquet

BATCH_ROWS = 250_000
FILE_NAME = "<file name>"
"""Stands for a column that holds each file's name, without its ending."""


@dataclass(frozen=True)
class Piece:
    """One row group of a Parquet file."""

    path: Path
    group: int
    first_row: int
    constants: dict[str, Any]
    """The columns that the file's path gives, as in province=01/part.parquet."""
    ranges: dict[str, tuple[int, int]]
    """The start and step of a named index that pandas stored as a range."""

    def batches(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """The named columns, a batch at a time, indexed by the rows' positions in the file."""
        with open_parquet(self.path) as file:
            stored = [name for name in dict.fromkeys(columns) if name in file.schema_arrow.names]
            others = [name for name in columns if name not in stored]
            if absent := [name for name in others if name not in self.constants | self.ranges]:
                raise InputError(
                    f"{self.path} lacks the column {absent[0]!r}, which other files have."
                )
            start = self.first_row
            for batch in file.iter_batches(BATCH_ROWS, [self.group], stored):
                index = pd.RangeIndex(start, start := start + batch.num_rows)
                found = {name: _as_series(batch[name]).set_axis(index) for name in stored}
                yield pd.DataFrame(
                    found | {name: self._unstored(name, index) for name in others}, index
                )

    def _unstored(self, name: str, rows: pd.Index) -> Any:
        if name in self.ranges:
            start, step = self.ranges[name]
            return start + step * rows.to_numpy()
        value = self.constants[name]
        if isinstance(value, str):
            return pd.Categorical.from_codes(np.zeros(len(rows), dtype="int8"), [value])
        return np.full(len(rows), np.nan if value is None else value)


def _as_series(column: Any) -> pd.Series:
    """Whole numbers with missing values stay whole, since long codes do not fit in floats."""
    import pyarrow

    if pyarrow.types.is_integer(column.type) and column.null_count:
        return pd.Series(pd.arrays.ArrowExtensionArray(column))
    return column.to_pandas()


class ParquetSource:
    """Folders named as in town=01 give columns. Links are followed, and notes are passed over."""

    def __init__(self, path: Path, kinds: Mapping[str, str]) -> None:
        """`kinds` says which columns are "number" or "logical". A folder's name is only text."""
        if not path.exists():
            raise InputError(f"There is no Parquet file at {path}.")
        self.is_folder = path.is_dir()
        self.kinds = kinds
        self.partitions = _partitions(path.absolute()) if self.is_folder else {path.absolute(): {}}
        first = next(iter(self.partitions))
        with open_parquet(first) as file:
            schema = file.schema_arrow
        indexes = [_index_name(entry) for entry in _index_entries(schema)]
        self.index_names = [name for name in indexes if name is not None]
        stored = [name for name in schema.names if not name.startswith("__index_level_")]
        self.stored = stored
        self.names = list(dict.fromkeys([*self.partitions[first], *stored, *self.index_names]))

    def pieces(self) -> Iterator[Piece]:
        for path, keys in self.partitions.items():
            with open_parquet(path) as file:
                sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
                entries = [
                    one for one in _index_entries(file.schema_arrow) if isinstance(one, dict)
                ]
            ranges = {entry["name"]: (entry["start"], entry["step"]) for entry in entries}
            constants = {name: self._typed(name, text, path) for name, text in keys.items()}
            for group, first_row in enumerate(np.cumsum([0, *sizes[:-1]])[: len(sizes)].tolist()):
                yield Piece(path, group, first_row, constants | {FILE_NAME: path.stem}, ranges)

    def _typed(self, name: str, text: str | None, path: Path) -> Any:
        kind = self.kinds.get(name)
        if text is None or kind is None:
            return text
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        try:
            return float(text)
        except ValueError:
            pass
        try:
            return np.datetime64(text)
        except ValueError:
            raise InputError(
                f"The folder of {path} has {name}={text}, but {name} must be a {kind}."
            ) from None


def _partitions(root: Path) -> dict[Path, dict[str, str | None]]:
    """Each data file, with the text that its folders give each column. None is a missing value."""
    import pyarrow
    import pyarrow.dataset

    found = {}
    for file in data_files(root):
        folders = file.relative_to(root).parts[:-1]
        names = [folder.partition("=")[0] for folder in folders if "=" in folder]
        schema = pyarrow.schema([(name, pyarrow.string()) for name in names])
        filter_ = pyarrow.dataset.HivePartitioning(schema).parse("/".join([*folders, ""]))
        keys = pyarrow.dataset.get_partition_keys(filter_)
        found[file] = {name: keys.get(name) for name in names}
    return found


def _index_entries(schema: Any) -> list[Any]:
    return (schema.pandas_metadata or {}).get("index_columns", [])


def _index_name(entry: Any) -> str | None:
    name = entry["name"] if isinstance(entry, dict) else entry
    return None if name is None or str(name).startswith("__index_level_") else name
