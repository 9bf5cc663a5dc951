"""Writing a table as CSV, Excel, Parquet or JSON, so that its text stays text."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.views.excel import About, write_excel
from pysae.views.files import check_destination, replacing

_EXCEL_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![0-9.]*$))|[\t\r]")


def with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its row labels as the first column, unless they only count the rows."""
    index = table.index
    if index.names == [None] and index.equals(pd.RangeIndex(len(index))):
        return table
    labels = {}
    for level, given in enumerate(index.names):
        unnamed = "row" if index.nlevels == 1 else f"row_{level + 1}"
        name, values = unnamed if given is None else str(given), index.get_level_values(level)
        if name not in table:
            labels[name] = values
        elif table[name].tolist() != values.tolist():
            labels[f"{name}_label"] = values
    return pd.concat([pd.DataFrame(labels), table.reset_index(drop=True)], axis=1)


def csv_text(table: pd.DataFrame, sep: str = ",") -> str:
    """Text that looks like a formula gets an apostrophe in front, which read_table drops."""

    def guarded(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    table = with_labels(table)
    texts = {
        name: column.astype(object).map(guarded)
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    table = table.assign(**texts).rename(columns=guarded)
    # Python 3.11 quotes a carriage return only if the lines end in one. Those that end
    # lines lie outside the quotes, in every second piece.
    pieces = table.to_csv(index=False, sep=sep, lineterminator="\r\n").split('"')
    pieces[::2] = [piece.replace("\r\n", "\n") for piece in pieces[::2]]
    return '"'.join(pieces)


def plain_cells(table: pd.DataFrame) -> list[list[Any]]:
    """Rows of Python's own values, with None for a missing or infinite number."""
    plain = table.astype(object).mask(table.isna() | table.isin([np.inf, -np.inf]), None)
    return [
        [v if v is None or isinstance(v, bool | int | float | str) else str(v) for v in row]
        for row in plain.to_numpy().tolist()
    ]


def _excel(table: pd.DataFrame, path: Path, about: About | None = None) -> None:
    if len(table) > _EXCEL_ROWS:
        raise InputError(
            f"The table has {len(table):,} rows, more than Excel holds. Write CSV or Parquet."
        )
    table = with_labels(table)
    write_excel(table, plain_cells(table), about, path)


def _json(table: pd.DataFrame, path: Path) -> None:
    table = with_labels(table)
    rows = (
        json.dumps(dict(zip(map(str, table.columns), row, strict=True)), ensure_ascii=False)
        for row in plain_cells(table)
    )
    path.write_text("[\n" + ",\n".join(rows) + "\n]\n", encoding="utf-8")


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    ".csv": lambda table, path: path.write_bytes(csv_text(table).encode()),
    ".tsv": lambda table, path: path.write_bytes(csv_text(table, "\t").encode()),
    ".xlsx": _excel,
    ".parquet": lambda table, path: with_labels(table).to_parquet(path, index=False),
    ".json": _json,
}


def check_table_destination(path: Path) -> None:
    check_destination(path)
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"The name {path} must end in one of {', '.join(_WRITERS)}.")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def write_table(table: pd.DataFrame, path: Path, about: About | None = None) -> None:
    """Only a workbook has room for `about`."""
    check_table_destination(path)
    with replacing(path) as draft:
        if is_workbook(path):
            _excel(table, draft, about)
        else:
            _WRITERS[path.suffix.lower()](table, draft)
