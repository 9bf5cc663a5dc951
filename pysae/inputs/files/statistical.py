"""The files of Stata, SPSS and SAS, and the catalogues in which SAS keeps its value labels."""

import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.files import raw
from pysae.inputs.files.raw import check_shape
from pysae.inputs.labelled import labelled, missing_codes
from pysae.inputs.spelling import stripped
from pysae.inputs.values import parse_number

SUFFIX = ".sas7bcat"
_DATA_SUFFIXES = (".sas7bdat", ".xpt")
Formats = dict[str, dict[Any, str]]
"""The label of each code, by the name of the format."""


def format_name(written: str) -> str:
    """A format without its width, so that "yesno8." is "YESNO". No name ends in a digit."""
    return written.upper().rstrip("0123456789.")


def find_formats(
    labels: bool | Path, path: Path, suffix: str, packed: Mapping[str, bytes], encoding: str | None
) -> Formats:
    """The formats that read_table's `labels` asks for. Only a SAS file has any."""
    if isinstance(labels, Path):
        if suffix not in _DATA_SUFFIXES:
            raise InputError(
                f"labels names a SAS catalogue, but {path} is no SAS file. Give True or False."
            )
        return _read(labels, encoding)
    return _nearby(path, packed, encoding) if labels and suffix in _DATA_SUFFIXES else {}


def _read(catalogue: Path, encoding: str | None) -> Formats:
    raw.check_file(catalogue)
    return _parse(raw.read_bytes(catalogue), catalogue, encoding)


def _nearby(path: Path, packed: Mapping[str, bytes], encoding: str | None) -> Formats:
    """The formats of the catalogue that goes with a data file, if there is one.

    `packed` holds the catalogues in the file's archive. Without any, its folder is searched.
    """
    beside = [file.name for file in path.parent.glob("*") if file.suffix.lower() == SUFFIX]
    try:
        name = _choice(sorted(packed or beside), path)
        if name is None:
            return {}
        if packed:
            return _parse(packed[name], path / name, encoding)
        return _read(path.with_name(name), encoding)
    except (InputError, PermissionError) as error:
        warn(
            DataWarning,
            f"{path} is read without value labels. {error} Name the right catalogue like the data "
            f"file, or give labels='FILE{SUFFIX}', or labels=False for the codes.",
        )
        return {}


def _choice(names: list[str], path: Path) -> str | None:
    """The catalogue named like the data, or else SAS's default, or else the only one."""
    for wanted in (path.name.partition(".")[0].lower(), "formats"):
        named = [name for name in names if PurePosixPath(name).stem.lower() == wanted]
        if len(named) == 1:
            return named[0]
    if len(names) > 1:
        raise InputError(f"They may be in any of {messages.listing(names)}.")
    return names[0] if names else None


def _parse(data: bytes, source: Path, encoding: str | None) -> Formats:
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "formats" + SUFFIX)
        copy.write_bytes(data)
        try:
            described = pyreadstat.read_sas7bcat(str(copy), encoding=encoding)[1]
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise InputError(f"{source} is damaged, or is no SAS catalogue ({error}).") from error
    return {format_name(name): labels for name, labels in described.value_labels.items()}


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
