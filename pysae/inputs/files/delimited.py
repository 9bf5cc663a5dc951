"""CSV and other delimited text."""

import contextlib
import csv
import io
import itertools
import re
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from pysae.errors import InputError
from pysae.inputs import limits
from pysae.inputs.files.cells import Conventions, is_value
from pysae.inputs.files.grid import Placement, table_of
from pysae.inputs.files.raw import check_shape
from pysae.inputs.files.rows import Row

_SEPARATORS = ("\t", ";", "|", ",", " ")
"""In the order that breaks a tie."""
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2_000_000
_FIELD_LIMIT_LOCK = threading.Lock()


@contextlib.contextmanager
def _fields_of_any_length() -> Iterator[None]:
    """Lift csv's limit, which a boundary in WKT passes. It is the process's, so it is put back."""
    with _FIELD_LIMIT_LOCK:
        before = csv.field_size_limit(2**31 - 1)
        try:
            yield
        finally:
            csv.field_size_limit(before)


def read_delimited(
    text: str, sep: str | None, where: Placement, given: Conventions, path: Path
) -> pd.DataFrame:
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        sep, text = sep or declared[1], text[declared.end() :]
    with _fields_of_any_length():
        sep = sep or _separator(text[:_SAMPLE_CHARACTERS])
    if len(sep) != 1 or sep in '"\r\n':
        raise InputError(f"sep={sep!r} must be one character, such as ';', '\\t' or ' '.")
    if text.count(sep) > limits.TABLE_CELLS:
        check_shape(1, text.count(sep), path)
    try:
        with _fields_of_any_length():
            rows = list(_rows(text, sep, strict=True))
    except csv.Error as error:
        raise InputError(
            f"{path} cannot be split into fields {error}. Look for a quote that is not closed."
        ) from None
    from_r = (
        re.match(rf'("[^"\n]*"{re.escape(sep)})+"[^"\n]*"\s*[\r\n]', text) and '"NA"' not in text
    )
    is_one_column = re.match(r'"[^"\n]*"[\r\n]', text) is not None and sep not in text
    given = replace(
        given, point_is_decimal=sep in ", " or is_one_column, bare_na_is_missing=bool(from_r)
    )
    return table_of(rows, where, given, path, padded=False)


def _rows(text: str, sep: str, strict: bool) -> Iterator[Row]:
    # A space after a closing quote is common, and the only departure from the standard allowed.
    text = (
        re.sub(rf'" +(?=[{re.escape(sep)}\r\n])', '"', text)
        if sep != " " and '" ' in text
        else text
    )
    lines = io.StringIO(text, newline=None)
    # R escapes a quote with a backslash, unless it writes CSV.
    escape = "\\" if sep == " " and '\\"' in text else None
    source = (line.strip() + "\n" for line in lines) if sep == " " else lines
    reader = csv.reader(
        source, delimiter=sep, skipinitialspace=True, strict=strict, escapechar=escape
    )
    line = 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"from line {line} on ({error})") from None


def _separator(sample: str) -> str:
    """The field separator that gives rows of one length, and among those the most numbers."""

    def merit(sep: str) -> float:
        try:
            rows = [
                cells
                for _, cells in itertools.islice(_rows(sample, sep, strict=False), _SAMPLE_LINES)
                if any(cells)
            ]
        except csv.Error:
            return 0.0
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if not widths:
            return 0.0
        width, count = widths.most_common(1)[0]
        cells = [cell for row in rows if len(row) == width for cell in row[:50] if cell]
        numeric = sum(map(is_value, cells)) / len(cells) if cells else 0.0
        return count / len(rows) * (0.5 + numeric) * (0.8 if sep == " " else 1.0)

    return max(_SEPARATORS, key=merit)
