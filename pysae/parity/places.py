"""What the entries of a result's vectors are: their area or coefficient, and their unit."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.result import Result
from pysae.core.rows import Rows
from pysae.engine.numerics.linalg import Array
from pysae.inputs.values import level_text
from pysae.parity.comparison import Gap
from pysae.parity.quantities import Quantities, leaves


def placed(
    gaps: Iterable[Gap], result: Any, ours: Quantities, r_rows: Array | None = None
) -> tuple[Gap, ...]:
    """The gaps, each with its place.

    `ours` is what was compared. `r_rows` says which of the result's rows that holds, as a mask or
    in order, if it does not hold them all as they stand.
    """
    fields = leaves(result)
    is_area_level = isinstance(result, Result) and not result._model.observes_units
    rows = result._model.rows() if is_area_level else None

    def place(quantity: str, entry: int) -> str:
        field, size = fields.get(quantity), ours[quantity].size
        if rows is not None and (field is None or _has_index(field, rows.index)):
            positions = _positions(rows, r_rows, size)
            if positions.size == size:
                return _row(rows, positions[entry])
        if not isinstance(field, pd.Series) or field.size != size:
            return ""
        return _in_table(fields, quantity, entry)

    return tuple(
        gap if gap.entry is None else replace(gap, place=place(gap.quantity, gap.entry))
        for gap in gaps
    )


def _has_index(field: Any, index: pd.Index) -> bool:
    return isinstance(field, pd.Series) and field.index.equals(index)


def _positions(rows: Rows, r_rows: Array | None, size: int) -> Array:
    everything = np.arange(len(rows.index))
    if r_rows is not None:
        return everything[r_rows]
    return everything if size == everything.size else everything[~np.isnan(rows.direct)]


def _row(rows: Rows, position: int) -> str:
    """A row of an area-level model by its codes, or by the data's index."""
    codes = [f"{name} {level_text(np.asarray(key)[position])}" for name, key in rows.keys.items()]
    if rows.needs_keys or not codes:
        codes.insert(0, f"area {rows.index[position]}")
    return ", ".join(codes)


def _in_table(fields: dict[str, Any], quantity: str, entry: int) -> str:
    """An entry by the domain's code beside it in its table, or by its own label."""
    table = quantity[: quantity.rfind(".") + 1]
    for column in (f"{table}domain", f"{table}Domain"):
        if column in fields:
            return f"domain {level_text(fields[column].iloc[entry])}"
    label = fields[quantity].index[entry]
    if table.endswith("fit.random."):
        return f"domain {level_text(label)}"
    if quantity.endswith("fit.residuals"):
        return f"unit {label}"
    return f"area {label}" if table in ("eblup.", "est.eblup.", "mse.") else f"row {label}"


_SERIES_COLUMNS = ("indicator", "target")
_COEFFICIENT_FIELDS = ("estcoef", "coefficients", "fixed")
_VARIANCE_FIELDS = ("estvarcomp", "variance")


def mixed_units(result: Any) -> dict[str, Array]:
    """For each quantity that mixes units, a number for each entry that is the same within a unit.

    Each indicator and each target has its own unit, correlations have none where variances have
    one, and each coefficient has that of its covariate.
    """
    series = _series_of_each_row(result)
    found = {}
    for name, leaf in leaves(result).items():
        if not isinstance(leaf, pd.Series):
            continue
        fields = set(name.split("."))
        if fields & set(_VARIANCE_FIELDS):
            is_correlation = leaf.index.astype(str).str.contains("rho|corr", case=False)
            found[name] = np.asarray(is_correlation, dtype=int)
        elif fields & set(_COEFFICIENT_FIELDS) and name.endswith("std.error"):
            found[name] = np.arange(len(leaf))
        elif series is not None and leaf.index.equals(series.index):
            found[name] = series.to_numpy()
    return found


def _series_of_each_row(result: Any) -> pd.Series | None:
    """In a table of several indicators or targets, the number of each row's."""
    table = result._model.rows().table({}) if isinstance(result, Result) else result
    if not isinstance(table, pd.DataFrame):
        return None
    for column in _SERIES_COLUMNS:
        if column in table:
            return pd.Series(pd.factorize(table[column], use_na_sentinel=False)[0], table.index)
    return None
