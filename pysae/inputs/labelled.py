"""Value labels of Stata, SPSS and SAS, which remember the numbers that they stand for.

The number lives in the category itself, so it follows the column through filters, merges and
renaming, which a frame's attrs would not.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd


class Label(str):
    """A category's text, with the code that the file holds for it."""

    code: float | str


def labelled(column: pd.Series, labels: Mapping[Any, str]) -> pd.Categorical | None:
    """The column under its labels, in the order of its codes, if each has a label of its own."""
    positions, present = pd.factorize(column, sort=True)
    if not all(code in labels for code in present):
        return None
    names = [Label(labels[code]) for code in present]
    if len(set(names)) < len(names):
        return None
    for name, code in zip(names, present.tolist(), strict=True):
        name.code = code
    return pd.Categorical.from_codes(positions, pd.Index(names, dtype=object))


def label_codes(dtype: Any) -> list[Any] | None:
    """The code of each category, or None if this is not the type of a labelled column."""
    if not isinstance(dtype, pd.CategoricalDtype) or dtype.categories.dtype != object:
        return None
    if not all(isinstance(name, Label) for name in dtype.categories):
        return None
    return [name.code for name in dtype.categories] or None
