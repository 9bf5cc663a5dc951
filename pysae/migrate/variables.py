"""The variables of a migrated script: their names, and the data that they hold."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysae.migrate.recording import Recording, Table
from pysae.migrate.source import identifier

_IMPORTED = (
    "np pd pysae Path DATA emdi indicators set_seed corSAR1 corAR1 corSAR1AR1 direct_estimates"
)
_SIMPLE = re.compile(r"[\w.$]+")


class Variables:
    """Gives each input and each result one name. Equal inputs share theirs."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        called = {call.function for call in recording.calls if call.package != "emdi"}
        self._taken = {*_IMPORTED.split(), *called}
        self._tables: dict[int, str] = {}
        self._gathered: list[tuple[str, str]] = []
        self.values: dict[str, Any] = {}

    def new(self, wanted: str) -> str:
        name = identifier(wanted, self._taken)
        self._taken.add(name)
        return name

    def table(self, table: Table) -> str:
        """The variable of a data frame, which has every column that some call uses."""
        if table.id not in self._tables:
            wanted = name_from(self._recording.table_names[table.id], "data")
            self._tables[table.id] = self.holding(self._recording.tables[table.id], wanted)
        return self._tables[table.id]

    def holding(self, value: Any, wanted: str) -> str:
        """The variable of a vector, a matrix or a frame."""
        growing = [name for _, name in self._gathered]
        for name, held in self.values.items():
            if name not in growing and _are_equal(held, value):
                return name
        name = self.new(wanted)
        self.values[name] = value
        return name

    def gathering(self, columns: Mapping[str, pd.Series], wanted: str) -> str:
        """The variable of a frame of vectors that R had loose. Later calls may add columns."""
        frame = pd.DataFrame({key: one.reset_index(drop=True) for key, one in columns.items()})
        for earlier, name in self._gathered:
            held = self.values[name]
            shared = [key for key in frame if key in held]
            if earlier == wanted and len(held) == len(frame) and held[shared].equals(frame[shared]):
                for key in frame.columns.difference(shared):
                    held[key] = frame[key]
                return name
        name = self.new(wanted)
        self.values[name] = frame
        self._gathered.append((wanted, name))
        return name

    def among(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.values[name] for name in names if name in self.values}


def name_from(written: str | None, otherwise: str) -> str:
    """The script's own name for a value, unless it gave an expression."""
    is_name = written and _SIMPLE.fullmatch(written) and written not in (".", ".value")
    return str(written) if is_name else otherwise


def _are_equal(left: Any, right: Any) -> bool:
    if type(left) is not type(right):
        return False
    if isinstance(left, np.ndarray):
        return np.array_equal(left, right)
    # pandas takes factors with their levels in another order as equal.
    return bool(left.equals(right)) and _levels(left) == _levels(right)


def _levels(value: pd.Series | pd.DataFrame) -> list[list[Any]]:
    kinds = pd.DataFrame(value).dtypes
    return [list(kind.categories) for kind in kinds if isinstance(kind, pd.CategoricalDtype)]
