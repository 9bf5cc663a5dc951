"""Measures of precision: standard errors, CVs and intervals, and sampling variances from them."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import messages, options
from pysae.inputs.accepted import Numbers
from pysae.inputs.values import to_numbers, to_value

_LAST_TAIL = 37.5193
"""From here on a normal tail underflows, and R's pnorm gives zero."""


def normal_quantile(level: float) -> float:
    """The multiple of a standard error that a two-sided interval spans on each side."""
    return -NormalDist().inv_cdf((1 - options.real(level, "level", 0, 1)) / 2)


def normal_pvalues(statistics: Array) -> Array:
    """The two-sided p-values of standard normal statistics."""
    sizes = np.abs(statistics)
    return np.array([0.0 if z >= _LAST_TAIL else math.erfc(z / math.sqrt(2)) for z in sizes])


def coefficient_table(beta: Array, covariance: Array, names: Sequence[str]) -> pd.DataFrame:
    """R's estcoef. Its tvalue is referred to the normal distribution."""
    errors = np.sqrt(covariance.diagonal())
    values = np.column_stack([beta, errors, beta / errors, normal_pvalues(beta / errors)])
    return pd.DataFrame(values, list(names), ["beta", "std.error", "tvalue", "pvalue"])


@np.errstate(all="ignore")
def coefficient_of_variation(estimate: Array, mse: Array) -> Array:
    """Root MSE over the size of the estimate, as a fraction. NaN where the MSE is negative."""
    return np.sqrt(mse) / np.abs(estimate)


@np.errstate(all="ignore")
def normal_limits(estimate: Array, mse: Array, level: float) -> tuple[Array, Array]:
    margin = normal_quantile(level) * np.sqrt(mse)
    return estimate - margin, estimate + margin


Limits = Callable[[Array, Array, float], tuple[Array, Array]]


def precision_columns(
    estimate: Array, mse: Array, level: float = 0.95, limits: Limits = normal_limits
) -> dict[str, Array]:
    lower, upper = limits(estimate, mse, level)
    cv = coefficient_of_variation(estimate, mse)
    return {"estimate": estimate, "mse": mse, "cv": cv, "lower": lower, "upper": upper}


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
