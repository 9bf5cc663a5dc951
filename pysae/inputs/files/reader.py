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
    na_values: Collection[str | float] = (),
    text: Collection[str] = (),
    totals: bool = False,
) -> pd.DataFrame:
    """Read delimited text, Excel, Parquet, Stata, SPSS, SAS, .rds or .RData, as people save them.

    Titles, notes and empty rows are passed over, marks for suppressed numbers become NaN, and codes
    keep their leading zeros. The options are needed only when an error or a warning asks for one.

    Args:
        path: The file. Stata, SPSS and SAS files are known by their endings, and the other formats
            by their contents.
        sep: The separator of delimited text. By default it is detected.
        decimal: The decimal mark, "." or ",". By default it is detected.
        encoding: The code page, such as "cp1250". By default text that is not Unicode is read as
            Windows-1252, with a warning.
        sheet: The name of a workbook's sheet, or of the object in an .RData file.
        header: The number of the line with the column names, from 1, or False if there is none. By
            default it is detected.
        skip: The numbers of lines to leave out, from 1.
        na_values: More marks for a missing value, such as -999.
        text: The names of the columns to keep as text.
        totals: Whether to keep a first or last row labelled "Total".

    Returns:
        A pandas frame. Estimators find its columns in any letter case.

    Raises:
        InputError: The file is missing or damaged, it can be read in several ways and an option
            must choose, or an option names a sheet or a column that it lacks.

    Example:
        >>> import pathlib, tempfile
        >>> from pysae import read_table
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "rates.csv")
        ...     _ = path.write_bytes(b"area;rate\\n01;0,25\\n02;0,5\\n")
        ...     table = read_table(path)
        >>> table.to_dict("list")
        {'area': ['01', '02'], 'rate': [0.25, 0.5]}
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
