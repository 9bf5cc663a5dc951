"""A Parquet file or folder, read a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from pysae.errors import InputError
from pysae.inputs.files.raw import check_shape, check_size

BATCH_ROWS = 250_000


def _open(path: Path) -> Any:
    import pyarrow
    import pyarrow.parquet

    try:
        return pyarrow.parquet.ParquetFile(path)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as a Parquet file ({error}).") from None


def read_parquet(path: Path) -> pd.DataFrame:
    """A whole file, if it is within the limits of a table."""
    with _open(path) as file:
        described = file.metadata
        check_shape(described.num_rows, described.num_columns, path)
        unpacked = sum(described.row_group(i).total_byte_size for i in range(file.num_row_groups))
        check_size(unpacked, path, "unpacks to")
        return file.read().to_pandas()


@dataclass(frozen=True)
class Piece:
    """One row group."""

    path: Path
    group: int
    first_row: int
    constants: dict[str, str]
    """The columns that the file's path gives, as in province=01/part.parquet."""
    code: str | None
    """The column of codes. Without one, the file's name is the code."""

    def batches(self, columns: Sequence[str]) -> Iterator[tuple[pd.Series, pd.DataFrame]]:
        """The codes and these columns, indexed by the rows' positions in the file."""
        wanted = dict.fromkeys([*columns, *([self.code] if self.code else [])])
        stored, start = [name for name in wanted if name not in self.constants], self.first_row
        with _open(self.path) as file:
            if absent := [name for name in stored if name not in file.schema_arrow.names]:
                raise InputError(
                    f"{self.path} lacks the column {absent[0]!r}, which other files have."
                )
            for batch in file.iter_batches(BATCH_ROWS, [self.group], stored):
                index = pd.RangeIndex(start, start := start + batch.num_rows)
                frame = pd.DataFrame(
                    {name: batch[name].to_pandas().set_axis(index) for name in stored}, index
                )
                frame = frame.assign(**{n: v for n, v in self.constants.items() if n in wanted})
                yield frame[self.code] if self.code else pd.Series(self.path.stem, index), frame


class ParquetSource:
    def __init__(self, path: Path) -> None:
        self.root = path.resolve()
        self.is_folder = path.is_dir()
        found = sorted(self.root.rglob("*")) if self.is_folder else [self.root]
        self.files = [
            file
            for file in found
            if file.is_file() and not (self.is_folder and self._is_aside(file))
        ]
        if not self.files:
            raise InputError(f"There is no Parquet file at {path}.")
        with _open(self.files[0]) as file:
            stored = [
                name for name in file.schema_arrow.names if not name.startswith("__index_level_")
            ]
        self.names = list(dict.fromkeys([*self._constants(self.files[0]), *stored]))

    def _is_aside(self, file: Path) -> bool:
        """Whether this is a note or a marker rather than data."""
        hidden = any(part.startswith((".", "_")) for part in file.relative_to(self.root).parts)
        return hidden or file.suffix.lower() in (".md", ".txt", ".json", ".crc")

    def _constants(self, file: Path) -> dict[str, str]:
        folders = file.relative_to(self.root).parts[:-1]
        pairs = [folder.partition("=") for folder in folders if "=" in folder]
        return {name: unquote(value) for name, _, value in pairs}

    def pieces(self, code: str | None) -> Iterator[Piece]:
        for path in self.files:
            with _open(path) as file:
                sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            for group in range(len(sizes)):
                yield Piece(path, group, sum(sizes[:group]), self._constants(path), code)
