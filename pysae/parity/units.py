"""Which of a result's vectors mix units of measure, as a rate beside an income does."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.core.result import Result
from pysae.engine.numerics.linalg import Array
from pysae.parity.quantities import leaves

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
