"""Standard errors, CVs and intervals, as the columns of a table."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.inputs import options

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
