"""Tables in JSON: a list of records, as pysae writes, and the other common layouts."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.inputs import limits
from pysae.inputs.files import raw
from pysae.inputs.files.cells import Conventions, is_number, typed_columns, whole_numbers
from pysae.inputs.files.stored import number_text


def is_json(text: str) -> bool:
    return re.match(r'\s*(\[\s*(\{\s*"|\[\s*"|\]\s*$)|\{\s*"[^"]*"\s*:)', text) is not None


def read_json(text: str, given: Conventions, path: Path) -> pd.DataFrame:
    if (count := text.count(",")) > limits.TABLE_CELLS:
        raw.check_shape(count, 1, path)
    match _parsed(text, path):
        case {"columns": [*names], "data": [*rows]} as split if _fit(rows, names):
            records = [dict(zip(names, row, strict=True)) for row in rows]
            return _indexed(_frame(records, path), split.get("index"))
        case [[*names], *rows] if rows and _fit(rows, names):
            return _from_text(names, rows, given, path)
        case [*records] | {"data": [*records]} if _all(records, dict):
            return _frame(records, path)
        case dict(columns) if _all(list(columns.values()), dict):
            keys = list(dict.fromkeys(key for column in columns.values() for key in column))
            raw.check_shape(len(keys), len(columns), path)
            records = [{name: cells.get(key) for name, cells in columns.items()} for key in keys]
            return _indexed(_frame(records, path), keys)
        case dict(columns) if _all(list(columns.values()), list):
            if len(set(map(len, columns.values()))) == 1:
                return pd.DataFrame({n: _typed(n, cells, path) for n, cells in columns.items()})
    raise InputError(
        f'{path} holds no table. Save it as a list of records, such as [{{"area": "A", "y": 1.5}}].'
    )


def _parsed(text: str, path: Path) -> Any:
    try:
        if re.match(r"\s*\{.*\}\s*\n\s*\{", text):  # One record to a line.
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        return json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: it is not valid JSON ({error}).") from None


def _all(items: list[Any], kind: type) -> bool:
    return bool(items) and all(isinstance(item, kind) for item in items)


def _fit(rows: list[Any], names: list[Any]) -> bool:
    is_header = _all(names, str) and len(set(names)) == len(names)
    return is_header and _all(rows, list) and all(len(row) == len(names) for row in rows)


def _from_text(names: list[str], rows: list[Any], given: Conventions, path: Path) -> pd.DataFrame:
    """A header and rows, as from the Census Bureau's API, which quotes its numbers."""
    raw.check_shape(len(rows), len(names), path)
    cells = [list(map(_text, column)) for column in zip(*rows, strict=True)]
    numbers = (cell for column in cells for cell in column if is_number(cell))
    decimal = given.decimal or (None if any("," in cell for cell in numbers) else ".")
    values = typed_columns(names, cells, Conventions(decimal, given.na_values, given.text))
    return pd.DataFrame(dict(zip(names, values, strict=True)))


def _text(value: Any) -> str:
    if isinstance(value, float):
        return number_text(value)
    return "" if value is None else str(value)


def _frame(records: list[dict[str, Any]], path: Path) -> pd.DataFrame:
    names = list(dict.fromkeys(name for record in records for name in record))
    raw.check_shape(len(records), len(names), path)
    return pd.DataFrame({n: _typed(n, [record.get(n) for record in records], path) for n in names})


def _indexed(frame: pd.DataFrame, labels: list[Any] | None) -> pd.DataFrame:
    counted = not labels or list(map(str, labels)) == list(map(str, range(len(frame))))
    return frame if counted else frame.set_axis(labels)


def _typed(name: str, values: list[Any], path: Path) -> Any:
    kinds = {type(value) for value in values if value is not None}
    if kinds & {list, dict}:
        raise InputError(
            f"In {path}, {name!r} holds lists or objects. Save a flat table, one value to a cell."
        )
    if kinds == {int}:
        return whole_numbers(values)
    if kinds <= {int, float}:
        return np.array(values, dtype=float)
    if kinds == {bool}:
        return pd.array(values, dtype="boolean" if None in values else bool)
    if kinds == {str}:
        return np.array(values, dtype=object)
    cells = list(map(_text, values))
    return typed_columns([name], [cells], Conventions(point_is_decimal=True))[0]
