"""Reading a table from any of the formats, which is told from the file's contents."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.errors import InputError
from pysae.inputs import messages, options
from pysae.inputs.files import r_data, raw, statistical
from pysae.inputs.files.cells import Conventions
from pysae.inputs.files.delimited import read_delimited
from pysae.inputs.files.grid import Placement
from pysae.inputs.files.parquet import read_parquet
from pysae.inputs.files.spreadsheet import read_workbook
from pysae.inputs.table import LOOSE_NAMES

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | bool | None = None,
    skip: Collection[int] = (),
    na_values: Collection[Any] = (),
    text: Collection[str] = (),
    totals: bool = False,
) -> pd.DataFrame:
    """Read delimited text, Excel, Parquet, Stata, SPSS, SAS, .rds or .RData, as people save them.

    Titles, notes and empty rows are passed over, marks for suppressed numbers become NaN, and
    codes keep their leading zeros. Estimators find the frame's columns in any letter case. The
    options are needed only when an error or a warning asks for one.

    Args:
        sep, decimal, encoding: The separator, the decimal mark ("." or ",") and the code page.
        sheet: The sheet of a workbook, or the object in an .RData file.
        header: The number of the line with the column names, or False if there is none.
        skip: The numbers of lines to leave out.
        na_values: More marks for a missing value.
        text: The columns to keep as text.
        totals: Whether to keep a first or last row labelled "Total".
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not be a {type(path).__name__}.")
    path = Path(path)
    raw.check_file(path)
    line = None if header is None or header is True else header and options.count(header, "header")
    where = Placement(
        line,
        frozenset(options.count(n, "skip") for n in _several(skip)),
        options.flag(totals, "totals"),
    )
    mark = decimal and options.choice(decimal, "decimal", (".", ","))
    given = Conventions(
        mark, frozenset(map(str, _several(na_values))), tuple(map(str, _several(text)))
    )
    try:
        frame = _read(path, sep, encoding, sheet, where, given)
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # Each format's library has its own errors for a damaged file.
        raise InputError(f"{path} is damaged, or is not what its name says ({error}).") from error
    frame.columns = pd.Index(
        [name.strip() if isinstance(name, str) else name for name in frame.columns]
    )
    known = [str(name) for name in frame.columns]
    for name in given.text:
        if name.casefold() not in map(str.casefold, known):
            raise InputError(
                f"text names {name!r}, which {path} lacks. "
                f"{messages.suggestion(name, known, 'columns')}"
            )
    frame.attrs[LOOSE_NAMES] = True
    return frame


def _several(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | int | float) else list(values)


def _read(
    path: Path,
    sep: str | None,
    encoding: str | None,
    sheet: str | None,
    where: Placement,
    given: Conventions,
) -> pd.DataFrame:
    if path.suffix.lower() in statistical.READERS:
        return _with_marks(statistical.read_statistical(path, encoding), given)
    data = raw.read_bytes(path)
    if data.startswith(b"PAR1"):
        return _with_marks(read_parquet(path), given)
    if data.startswith(r_data.MAGIC) or path.suffix.lower() in (".rds", ".rda", ".rdata"):
        return _with_marks(r_data.r_table(r_data.read_r_file(path, data), sheet, path), given)
    if data.startswith(_WORKBOOKS):
        return read_workbook(data, sheet, where, given, path)
    return read_delimited(raw.decode(data, encoding, path), sep, where, given, path)


def _with_marks(frame: pd.DataFrame, given: Conventions) -> pd.DataFrame:
    """Apply na_values to a file whose columns have their own types."""
    marks = [
        *given.na_values,
        *pd.to_numeric(pd.Series(list(given.na_values), dtype=object), errors="coerce").dropna(),
    ]
    return frame.mask(frame.isin(marks)) if marks else frame
