"""Reading a table from any of the formats, which is told from the file's contents."""

import os
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pandas as pd

from pysae.errors import InputError
from pysae.inputs import messages, options
from pysae.inputs.files import (
    dbf,
    json_table,
    packing,
    r_data,
    r_shapes,
    raw,
    spreadsheet,
    statistical,
)
from pysae.inputs.files.cells import Conventions
from pysae.inputs.files.delimited import read_delimited
from pysae.inputs.files.grid import Placement
from pysae.inputs.files.parquet import read_parquet
from pysae.inputs.labelled import label_codes
from pysae.inputs.table import LOOSE_NAMES

_SIGNATURES = {b"<stata_dta>": ".dta", b"$FL2@(#)": ".sav", b"$FL3@(#)": ".zsav"}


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
    labels: bool | str | os.PathLike[str] = True,
) -> pd.DataFrame:
    """Read a table as people save and publish it.

    The formats are delimited text, Excel, .ods, .dbf, JSON, Parquet, Stata, SPSS, SAS, .rds and
    .RData. Each may be packed with gzip, bzip2, xz, zip or tar.

    Titles, notes and empty rows are passed over, marks for suppressed numbers become NaN, and codes
    keep their leading zeros. Numbers lose their percent signs, flags and footnote marks, with a
    warning. The options are needed only when an error or a warning asks for one.

    Args:
        path: The file. Stata, SPSS and SAS files are known by their endings, and the other formats
            by their contents.
        sep: The separator of delimited text. By default it is detected.
        decimal: The decimal mark, "." or ",". By default it is detected.
        encoding: The code page, such as "cp1250". By default text that is not Unicode is read as
            Windows-1252, with a warning.
        sheet: The name of a workbook's sheet, of the object in an .RData file, or of the file in an
            archive.
        header: The number of the line with the column names, from 1, or False if there is none. By
            default it is detected.
        skip: The numbers of lines to leave out, from 1.
        na_values: More marks for a missing value, such as -999.
        text: The names of the columns to keep as text.
        totals: Whether to keep totals, subtotals and a row that numbers the columns.
        labels: False returns the numbers of labelled Stata, SPSS and SAS columns. SAS's labels
            come from the catalogue (.sas7bcat) beside the file, or from one whose path is given
            here.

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
    is_catalogue = str(labels).lower().endswith(statistical.SUFFIX)
    labelling = Path(str(labels)) if is_catalogue else options.flag(labels, "labels")
    try:
        frame = _read(path, sep, encoding, sheet, where, given, labelling)
    except (InputError, MemoryError, PermissionError, Warning):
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
    labels: bool | Path,
) -> pd.DataFrame:
    contents = packing.unpack(path, sheet)
    data, sheet = contents.data, contents.sheet
    signed = (suffix for start, suffix in _SIGNATURES.items() if data.startswith(start))
    suffix = next(signed, contents.suffix)

    def from_disk(read: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
        """Call a reader that needs a path, on a temporary copy if the table was packed."""
        if not contents.was_packed and suffix == contents.suffix:
            return read(path)
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "table" + suffix)
            copy.write_bytes(data)
            try:
                return read(copy)
            except InputError as error:
                raise InputError(str(error).replace(str(copy), str(path))) from None

    formats = statistical.find_formats(labels, path, suffix, contents.catalogues, encoding)
    if suffix in statistical.READERS:
        frame = from_disk(
            lambda file: statistical.read_statistical(
                file, encoding, bool(labels), formats, given.na_values
            )
        )
    elif data.startswith(b"PAR1"):
        frame = from_disk(read_parquet)
    elif data.startswith(r_data.MAGIC) or suffix in (".rds", ".rda", ".rdata"):
        saved = r_data.read_r_file(path, data, encoding)
        frame = r_shapes.as_coordinates(r_data.r_table(saved, sheet, path))
    elif data.startswith(spreadsheet.MAGIC):
        return spreadsheet.read_workbook(data, sheet, where, given, path)
    elif dbf.is_dbf(data):
        frame = dbf.read_dbf(data, encoding, contents.code_page, path)
    elif json_table.is_json(text := raw.decode(data, encoding, path)):
        frame = json_table.read_json(text, given, path)
    else:
        return read_delimited(text, sep, where, given, path)
    return _with_marks(frame, given)


def _with_marks(frame: pd.DataFrame, given: Conventions) -> pd.DataFrame:
    """Apply na_values to a file whose columns have their own types."""
    marks = [
        *given.na_values,
        *pd.to_numeric(pd.Series(list(given.na_values), dtype=object), errors="coerce").dropna(),
    ]
    if not marks:
        return frame
    marked = frame.isin(marks)
    for i, dtype in enumerate(frame.dtypes):
        if codes := label_codes(dtype):  # A labelled -999 is a mark, whatever its label says.
            labels = [
                name for name, code in zip(dtype.categories, codes, strict=True) if code in marks
            ]
            marked.isetitem(i, marked.iloc[:, i] | frame.iloc[:, i].isin(labels))
    return frame.mask(marked)
