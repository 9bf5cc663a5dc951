"""Arguments that name a column or give a vector."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.formula.evaluate import Evaluator
from pysae.inputs.formula.syntax import parse
from pysae.inputs.formula.value_labels import warn_of_missing_codes
from pysae.inputs.table import Table
from pysae.inputs.values import to_numbers, to_value

_ROUNDING = 1e-13
"""A variance below this share of the largest, and of the estimates' own variance, is zero."""


def describe(argument: Any, name: str) -> str:
    """How messages refer to an argument."""
    return f"{name} ({argument})" if isinstance(argument, str) else name


def numbers(argument: Any, name: str, table: Table, rows: int | None = None) -> Array:
    """A numeric column, given as a name, an expression or a vector. NaN marks missing values."""
    if argument is None:
        raise InputError(f"{name} is required: give a column name or a vector.")
    if not isinstance(argument, str):
        table.refuse_several(argument, name)
        table.check_order(argument, name)
        value = to_value(argument, name)
        warn_of_missing_codes(name, value, value)
    elif argument in table:
        value = table.value(argument)
        warn_of_missing_codes(repr(argument), value, value)
    else:
        try:
            value = Evaluator(table).quantity(parse(argument))
        except InputError as error:
            near = messages.suggestion(argument, table.names, "columns")
            hint = f" {near}" if near.startswith("Did") and "Did" not in str(error) else ""
            raise type(error)(f"In {name}={argument[:200]!r}: {error}{hint}") from None
    values = to_numbers(value, describe(argument, name))
    check_length(values, describe(argument, name), rows)
    return values


def check_length(values: Array, name: str, rows: int | None) -> None:
    if values.ndim != 1:
        raise InputError(f"{name} must have one value for each row, not a single value.")
    if rows is not None and len(values) != rows:
        raise InputError(
            f"{name} has {len(values):,} values, but the data have {rows:,} rows. "
            "Their lengths must be equal."
        )


def require_finite(
    values: Array, name: str, index: pd.Index, remedy: str, among: Array | None = None
) -> None:
    """Refuse missing or infinite values, by default in every row."""
    bad = ~np.isfinite(values) if among is None else ~np.isfinite(values) & among
    if bad.any():
        missing = bad & np.isnan(values)
        if missing.any():
            raise InputError(f"{name} is missing (NA) in {messages.rows(missing, index)}. {remedy}")
        raise InputError(f"{name} is infinite in {messages.rows(bad, index)}. {remedy}")


def sampling_variances(
    argument: Any,
    name: str,
    table: Table,
    index: pd.Index,
    direct: Array,
    observed: Array | None = None,
    warn_zero: bool = True,
) -> Array:
    """Checked sampling variances, NaN in the rows that are not observed."""
    values = numbers(argument, name, table, len(index))
    if observed is None and values.min() > _ROUNDING * values.max():
        return values.copy()  # All are finite and well above zero, so every check below passes.
    label = describe(argument, name)
    remedy = "Every direct estimate needs a finite sampling variance: supply one or drop the row."
    require_finite(values, label, index, remedy, observed)
    values = values.copy() if observed is None else np.where(observed, values, np.nan)
    if (values < 0).any():
        raise InputError(
            f"{label} is negative in {messages.rows(values < 0, index)}. A sampling variance "
            "cannot be negative: check for a code that marks a suppressed value."
        )
    rounded = _zero_but_for_rounding(values, direct)
    values[rounded] = 0.0
    if warn_zero and not values.all():
        warn(
            DataWarning,
            f"{label} is zero{', but for rounding,' if rounded.any() else ''} in "
            f"{messages.rows(values == 0, index)}. Such a direct estimate is taken as exact. If "
            "the zero comes from a tiny sample, use smooth_variance first.",
        )
    return values


def _zero_but_for_rounding(variances: Array, direct: Array) -> Array:
    """Survey software prints variances such as 3e-33 for an area with one cluster."""
    tiny = (variances > 0) & (variances < _ROUNDING * np.fmax.reduce(variances, initial=0.0))
    if not tiny.any():
        return tiny
    # The largest variance alone is no yardstick, since a huge one may stand for "unknown".
    return tiny & (variances < _ROUNDING * np.nanvar(direct))


def source_name(argument: Any, default: str) -> str:
    """The column in which new data will hold what a column argument gave."""
    name = argument if isinstance(argument, str) else getattr(argument, "name", None)
    return name if isinstance(name, str) and name else default


def report_dropped(dropped: Array, index: pd.Index) -> None:
    if not dropped.size:
        raise InputError("data has no rows.")
    if dropped.all():
        raise InputError("Every row has a missing value, so none is left.")
    if dropped.any():
        warn(
            DataWarning,
            f"As in R, incomplete units were left out: {messages.rows(dropped, index)}.",
        )
