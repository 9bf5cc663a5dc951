"""The inputs of a migrated script as Parquet files, and the Python that reads them again."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_LONGEST_STEM = 60
_DICTIONARY_BYTES = 2**30  # Parquet keeps the order of a factor's levels only in a dictionary.


@dataclass(frozen=True)
class Stored:
    """One input of migrated.py.

    Attributes:
        name: Its variable.
        file: Its file's name.
        table: What the file holds.
        selection: The Python that turns the table back into the input, such as ".to_numpy()".
    """

    name: str
    file: str
    table: pd.DataFrame
    selection: str

    def write(self, folder: Path) -> None:
        # pandas would read a path such as "~x" or "s3://x" as more than a file's name.
        with (folder / self.file).open("xb") as file:
            self.table.to_parquet(file, dictionary_pagesize_limit=_DICTIONARY_BYTES)


def stored_inputs(inputs: dict[str, Any]) -> list[Stored]:
    """A file for each variable, under a name that every system can tell from the others."""
    stems = file_stems(inputs)
    return [
        Stored(name, f"{stem}.parquet", *_as_table(value))
        for stem, (name, value) in zip(stems, inputs.items(), strict=True)
    ]


def file_stems(names: Iterable[str]) -> list[str]:
    """Plain file names that stay distinct where case is ignored, as on Windows and macOS."""
    stems: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"\W", "_", name, flags=re.ASCII)[:_LONGEST_STEM]
        stem, number = plain, 1
        while stem.lower() in stems or _WINDOWS_DEVICE.fullmatch(stem):
            number += 1
            stem = f"{plain}_{number}"
        stems[stem.lower()] = stem
    return list(stems.values())


def _as_table(value: Any) -> tuple[pd.DataFrame, str]:
    if isinstance(value, pd.DataFrame):
        return value, ""
    if isinstance(value, pd.Series):
        if isinstance(value.name, str):
            return value.to_frame(), ".iloc[:, 0]"
        return value.to_frame("value"), '["value"].rename(None)'
    if np.ndim(value) == 1:
        return pd.DataFrame({"value": value}), '["value"].to_numpy()'
    return pd.DataFrame(value).rename(columns=str), ".to_numpy()"
