"""The files of Stata, SPSS and SAS."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.errors import DataWarning, warn
from pysae.inputs.files.raw import check_shape
from pysae.inputs.files.sas_catalogue import Formats, format_name
from pysae.inputs.labelled import labelled, missing_codes
from pysae.inputs.spelling import stripped
from pysae.inputs.values import parse_number

READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_SHOWN = 10


def read_statistical(
    path: Path, encoding: str | None, labels: bool, formats: Formats, na_values: Collection[str]
) -> pd.DataFrame:
    """A variable whose values all have labels becomes a categorical, in the order of its codes.

    Its categories remember those codes. Without `labels`, it holds the codes themselves.
    `formats` are the labels of a SAS file, from its catalogue. `na_values` are the codes that the
    caller will make missing, which need no warning.
    """
    import pyreadstat

    reader: Any = getattr(pyreadstat, READERS[path.suffix.lower()])
    options = {"encoding": encoding} if encoding else {}
    described = reader(str(path), metadataonly=True, **options)[1]
    check_shape(described.number_rows or 1, described.number_columns, path)
    frame, described = reader(str(path), **options)
    declared = {parse_number(mark) for mark in na_values}
    unmarked = {}
    for name, column in frame.items():
        if column.dtype.kind == "O":
            frame[name] = column = _from_objects(column)
        own_format = format_name(described.original_variable_types.get(name) or "")
        named = described.variable_value_labels.get(name) or formats.get(own_format)
        if not (labels and named):
            continue
        named = {stripped(code): label for code, label in named.items()}
        if (categories := labelled(column, named)) is not None:
            frame[name] = categories
        elif column.dtype.kind in "iuf":
            codes = missing_codes(named, column.to_numpy())
            if found := {code: named[code] for code in codes if code not in declared}:
                unmarked[str(name)] = found
    if unmarked:
        _warn_of_missing_codes(unmarked)
    return frame


def _warn_of_missing_codes(columns: dict[str, dict[float, str]]) -> None:
    """A column that is only partly labelled loses its labels here, so no estimator could say so."""
    described = [
        f"{name!r} has " + ", ".join(f"{code:.15g} ({label!r})" for code, label in codes.items())
        for name, codes in columns.items()
    ]
    others = ", ".join(map(repr, list(columns)[_SHOWN:]))
    name, codes = next(iter(columns.items()))
    listed = ", ".join(f"{code:.15g}" for code in codes)
    warn(
        DataWarning,
        "Some codes seem to mark missing values, but are read as numbers and would be averaged: "
        f"{'; '.join(described[:_SHOWN])}{f'; so do {others}' if others else ''}. Make them "
        f"missing with data[{name!r}].mask(data[{name!r}].isin([{listed}])), or in every column "
        f"with na_values=[{listed}].",
    )


def _from_objects(column: pd.Series) -> pd.Series:
    """Text loses the spaces around it, and is missing if empty.

    Integers with missing values among them come as objects.
    """
    if pd.api.types.infer_dtype(column) in ("integer", "integer-na"):
        return column.astype(float)
    if pd.api.types.infer_dtype(column) == "string":
        column = column.str.strip()
    return column.mask(column == "")
