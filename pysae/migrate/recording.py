"""Read what `recorder.R` wrote. This needs no R.

A recording is UTF-8 text with one JSON object on each line, appended as the script runs, so that
whatever came before a failure is kept. R's values become:

- None for NULL, and a plain number, bool or str for an unnamed vector of length one;
- a Series for any other vector or factor, indexed by its names if it has any;
- an array for a matrix without column names, and a DataFrame for one with them or a data frame;
- a dict for a list with names, and a list for one without;
- `Table`, `Formula`, `Function`, `Earlier`, `Design` or `Opaque` for the rest.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError

FORMAT = 1


@dataclass(frozen=True)
class Table:
    """A data frame given as an argument: `Recording.tables[id]`, of which it used `columns`."""

    id: int
    columns: list[str]
    incomplete: list[int]  # Rows, from 0, with a missing value in a column that was not recorded.


@dataclass(frozen=True)
class Formula:
    """A formula, with the values of those of its variables that are not in the call's data."""

    text: str
    variables: dict[str, Any]  # Keyed as they are written: "y", "milk$yi" or "X[, 1]".


@dataclass(frozen=True)
class Function:
    """An R function, with the constants and the script's other functions that it uses."""

    source: str
    constants: dict[str, Any]
    name: str | None = None  # Such as "survey::svymean", if it comes from a package.


@dataclass(frozen=True)
class Earlier:
    """The unchanged result of the call whose `Call.id` is `id`."""

    id: int


@dataclass(frozen=True)
class Design:
    """A design of `survey` as it stood at the call, after any subset, update or calibration."""

    classes: list[str]
    text: str  # The last call that made or changed it.
    written: dict[str, str]  # That call's arguments.
    data: Table
    parts: dict[str, Any]  # See `design_parts` in recorder.R.


@dataclass(frozen=True)
class Opaque:
    """A value that could not be recorded, such as an environment."""

    description: str


@dataclass
class Call:
    """One outer call. Its arguments are those that the script gave, under their full names."""

    id: int  # From 1, in the order of running.
    package: str
    function: str  # For a method, the generic: "mse", "step" or "svyby".
    text: str
    file: str | None
    line: int | None  # Where the statement that holds the call begins.
    target: str | None  # What it is assigned to, as written: "fit" or "fits[[i]]".
    written: dict[str, str]
    arguments: dict[str, Any]
    seed: list[int] | None  # `.Random.seed` at entry.
    rng_kind: list[str]
    options: dict[str, Any]  # R's options that change results, such as `contrasts`.
    version: str  # The package's.
    notes: list[str]
    result: Any = None
    classes: list[str] = field(default_factory=list)  # The result's.
    warnings: list[str] = field(default_factory=list)
    error: str | None = "R stopped before this call returned."
    seconds: float = 0.0


@dataclass
class Recording:
    """All that a script did with the recorded packages."""

    script: str | None
    r_version: str
    calls: list[Call] = field(default_factory=list)
    tables: dict[int, pd.DataFrame] = field(default_factory=dict)  # The columns any call used.
    table_names: dict[int, str] = field(default_factory=dict)  # As first written in the script.
    notes: list[str] = field(default_factory=list)  # Calls that could not be recorded.
    error: str | None = "R stopped before the end of the script."

    def frame(self, table: Table) -> pd.DataFrame:
        """The columns of a table that one call used."""
        return self.tables[table.id][table.columns]


def read_recording(path: str | Path) -> Recording:
    """The recording in a file. One that was cut short gives the calls that it holds."""
    try:
        *lines, _unfinished = Path(path).read_bytes().split(b"\n")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    recording = _start(lines, path)
    for number, line in enumerate(lines[1:], start=2):
        try:
            _add(recording, json.loads(line))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"Line {number} of {path} is damaged. Copy the file again, or record it again."
            ) from error
    return recording


def _start(lines: list[bytes], path: str | Path) -> Recording:
    try:
        header = json.loads(lines[0])
        version = header["pysae_recording"]
        recording = Recording(header["script"], header["r_version"])
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is not a recording. Give the file that pysae_record() wrote in R."
        ) from error
    if version != FORMAT:
        raise InputError(
            f"{path} has format {version}, and this pysae reads format {FORMAT}. "
            "Record the script again with the recorder of this release."
        )
    return recording


def _add(recording: Recording, entry: dict[str, Any]) -> None:
    kind = entry.pop("kind")
    if kind == "table":
        columns = _frame(entry["columns"])
        before = recording.tables.get(entry["id"])
        if before is not None:
            columns = pd.concat([before, columns.set_axis(before.index)], axis=1)
        recording.tables[entry["id"]] = columns
        recording.table_names.setdefault(entry["id"], entry["name"])
    elif kind == "call":
        entry["arguments"] = _values(entry["arguments"])
        entry["options"] = _values(entry["options"])
        recording.calls.append(Call(**entry))
    elif kind == "return":
        call = recording.calls[entry["id"] - 1]
        call.result, call.classes = _value(entry["result"]), entry["classes"]
        call.warnings, call.error = entry["warnings"], entry["error"]
        call.seconds = entry["seconds"]
    elif kind == "note":
        recording.notes.append(entry["text"])
    elif kind == "end":
        recording.error = entry["error"]
    else:
        raise ValueError(kind)


def _values(nodes: dict[str, Any]) -> dict[str, Any]:
    return {name: _value(node) for name, node in nodes.items()}


def _value(node: dict[str, Any] | None) -> Any:
    if node is None:
        return None
    match node["type"]:
        case "list":
            items = [_value(item) for item in node["values"]]
            return dict(zip(node["names"], items, strict=True)) if node["names"] else items
        case "frame":
            return _frame(node)
        case "table":
            return Table(node["id"], node["columns"], node["incomplete"])
        case "formula":
            return Formula(node["text"], _values(node["variables"]))
        case "function":
            return Function(node["source"], _values(node["constants"]), node["name"])
        case "earlier":
            return Earlier(node["id"])
        case "design":
            data, parts = _value(node["data"]), _values(node["parts"])
            return Design(node["classes"], node["text"], node["written"], data, parts)
        case "opaque":
            return Opaque(node["description"])
    return _shaped(node)


def _vector(node: dict[str, Any]) -> pd.Series:
    values = node["values"]
    if node["type"] == "factor":
        codes = [-1 if code is None else code - 1 for code in values]
        return pd.Series(pd.Categorical.from_codes(codes, node["levels"], node["ordered"]))
    if node["type"] == "character":
        return pd.Series(values, dtype=object)
    if node["type"] == "logical":
        return pd.Series(values, dtype="boolean" if None in values else bool)
    if node["type"] == "integer" and None not in values:
        return pd.Series(values, dtype="int64")
    return pd.Series(np.array(values, dtype=float))


def _shaped(node: dict[str, Any]) -> Any:
    vector = _vector(node)
    if "dim" in node:
        array = vector.to_numpy().reshape(node["dim"], order="F")
        if node["columns"]:
            return pd.DataFrame(array, index=node["rows"] or None, columns=node["columns"])
        return array
    if "names" in node:
        return vector.set_axis(node["names"])
    if len(vector) == 1 and node["type"] != "factor":
        return vector.tolist()[0]
    return vector


def _frame(node: dict[str, Any]) -> pd.DataFrame:
    columns = {
        name: _vector(column) for name, column in zip(node["names"], node["values"], strict=True)
    }
    frame = pd.DataFrame(columns, index=pd.RangeIndex(node["length"]))
    return frame.set_axis(node["rows"]) if node["rows"] else frame
