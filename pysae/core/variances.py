"""Sampling variances from the measures of precision that tables publish."""

import numpy as np
import pandas as pd

from pysae.core.precision import normal_quantile
from pysae.errors import InputError
from pysae.inputs import messages
from pysae.inputs.accepted import Numbers
from pysae.inputs.values import to_numbers, to_value

CENSUS_MULTIPLIER = 1.645


def sampling_variance(
    *, se: Numbers | None = None, moe: Numbers | None = None, level: float | None = None
) -> np.ndarray | pd.Series:
    """Variances from standard errors, or from margins of error. Missing values stay missing.

    Args:
        se: Standard errors.
        moe: Margins of error: the half-widths of normal confidence intervals.
        level: The confidence level of `moe`, between 0 and 1. By default they are the US Census
            Bureau's 90% margins, which are 1.645 standard errors.

    Returns:
        The variances, ready for `vardir`. A pandas Series gives a Series named "vardir" on the same
        index, and anything else an array.

    Raises:
        InputError: Both or neither of se and moe are given, level comes with se or is out of range,
            or a value is negative or is not a number.

    Example:
        >>> from pysae import sampling_variance
        >>> sampling_variance(moe=[3.29, 1.645]).tolist()
        [4.0, 1.0]
    """
    if (se is None) == (moe is None) or (se is not None and level is not None):
        raise InputError("Give either se=, or moe= with an optional level=.")
    name, given = ("se", se) if moe is None else ("moe", moe)
    values = to_numbers(to_value(given, name), name)
    index = given.index if isinstance(given, pd.Series) else None
    if (values < 0).any():
        raise InputError(
            f"{name} is negative in {messages.rows(values < 0, index)}. Tables use such values to "
            "mark a suppressed or controlled estimate: replace them first."
        )
    if moe is not None:
        values = values / (CENSUS_MULTIPLIER if level is None else normal_quantile(level))
    return np.square(values) if index is None else pd.Series(values**2, index, name="vardir")
