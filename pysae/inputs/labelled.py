"""Value labels of Stata, SPSS and SAS, which remember the numbers that they stand for.

The number lives in the category itself, so it follows the column through filters, merges and
renaming, which a frame's attrs would not.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_NO_ANSWER = re.compile(
    r"""\W*(?:
        missing(?:\ (?:values?|data))? | unknown | refus(?:ed|al)\b.* | flagged\b.* | inconsistent
      | (?:do(?:es)?\ ?n[o'\u2019]?t|not)\ known?\b.* | dk | n/a | niu\b.* | inapplicable
      | no\ (?:answer|response|data) | non-?\ ?response | suppressed
      | not\ (?:applicable|available|stated|reported|answered|asked|in\ universe)\b.*
      | no\ (?:sabe|responde|contesta|aplica)\b.* | ns/n[cr] | ignorado | n\u00e3o\ sabe\b.*
      | ne\ sait\ pas | nsp | manquante? | refus | keine\ angabe | wei(?:\u00df|ss)\ nicht
    )\W*""",
    re.IGNORECASE | re.VERBOSE,
)
_RESERVED = re.compile(r"-\d+|9|9+\d|88+|77+")
"""The numbers that questionnaires keep for refusals and the like. So are 7 and 8, beside a 9."""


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


def missing_codes(labels: Mapping[Any, str], values: np.ndarray) -> list[float]:
    """The labelled codes among a column's values that seem to stand for no answer.

    Either the label says so, or the code is one such as 98 or -9 that lies apart from the answers,
    which holds in any language. A label with a digit, such as "95 or more", is an answer.
    """
    present = [code for code in labels if not isinstance(code, str) and (values == code).any()]
    worded = [code for code in present if _NO_ANSWER.fullmatch(labels[code])]
    reserved = [
        code
        for code in present
        if (_RESERVED.fullmatch(f"{code:.15g}") or (code in (7, 8) and 9 in labels))
        and not re.search(r"\d", labels[code])
    ]
    if not reserved:
        return sorted(worded)
    answers = values[~np.isin(values, worded + reserved) & ~np.isnan(values)]
    if not answers.size:
        return sorted(worded)
    # A scale may run on into such numbers, as one from 1 to 9 does.
    low, high = answers.min(), answers.max()
    while high + 1 in labels:
        high += 1
    while low - 1 in labels:
        low -= 1
    return sorted({*worded, *(code for code in reserved if not low <= code <= high)})


def label_codes(dtype: Any) -> list[Any] | None:
    """The code of each category, or None if this is not the type of a labelled column."""
    if not isinstance(dtype, pd.CategoricalDtype) or dtype.categories.dtype != object:
        return None
    if not all(isinstance(name, Label) for name in dtype.categories):
        return None
    return [name.code for name in dtype.categories] or None
