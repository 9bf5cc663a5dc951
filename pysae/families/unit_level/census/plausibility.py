"""Whether ebp's fit and its indicators make sense on the scale of welfare."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.indicators import NAMES
from pysae.errors import DataWarning, warn
from pysae.families.unit_level.base.fit import require_error_variance
from pysae.families.unit_level.census.fitting import Fitter, Parameters
from pysae.families.unit_level.census.transformations import Transformation, search_interval
from pysae.inputs import messages

_RATIOS = ("Gini", "Quintile_Share")
_ERRORS = ndtri((np.arange(50) + 0.5) / 50)
"""Evenly spaced quantiles of a standard normal error."""


@np.errstate(all="ignore")
def check_mean(
    transformation: Transformation, fitted: Array, errorvar: float, welfare: Array
) -> None:
    """Warn if the model does not give the sampled units their own mean welfare.

    A few zeros do that on the log scale: they inflate the error variance, and with it every mean.
    """
    errors = np.sqrt(errorvar) * _ERRORS
    expected = np.mean([transformation.back(fitted + error).mean() for error in errors])
    standard_error = welfare.std() / np.sqrt(welfare.size)
    if abs(expected - welfare.mean()) > max(0.1 * np.abs(welfare).mean(), 3 * standard_error):
        warn(
            DataWarning,
            f"The model gives the sampled units a mean welfare of {expected:.4g}, but theirs is "
            f"{welfare.mean():.4g}, so every indicator is in doubt. Look for zeros and outliers "
            'in the response, and try transformation="log.shift".',
        )


def check_poorest(
    values: Array, areas: pd.Index, welfare: Array, transformation: Transformation
) -> None:
    """Warn if the model gives a tenth of an area welfare below zero, which the survey never has."""
    is_negative = values[:, NAMES.index("Quantile_10")] < 0
    if welfare.min() > 0 and is_negative.any():
        warn(
            DataWarning,
            f"All of the survey's welfare is positive, but under transformation="
            f'"{transformation.kind}" over a tenth of it is negative in the domains '
            f"{messages.listing(areas[is_negative])}. That distorts Poverty_Gap, Gini, "
            'Quintile_Share and the lower quantiles there. Pass transformation="log".',
        )


def cautions(values: Array, areas: pd.Index) -> dict[str, str]:
    """Notes on the areas where one of the two ratio indicators divides by almost nothing.

    ebp computes these indicators for every user, so only those who choose them get a warning.
    """
    found = dict(zip(NAMES, values.T, strict=False))
    share, gini = found["Quintile_Share"], found["Gini"]
    is_near_zero = found["Quantile_10"] < 0.05 * np.abs(found["Median"])
    causes = {
        "Quintile_Share": (
            is_near_zero | ~((share >= 0) & (share <= 100)),
            "the poorest fifth has almost no welfare, or there are too few units for fifths",
        ),
        "Gini": (~((gini >= 0) & (gini <= 1)), "much of the welfare is at or below zero"),
    }
    return {
        name: f"{name} is unreliable in the domains {messages.listing(areas[where])}, where "
        f"{cause}. Describe their inequality by the quantiles instead."
        for name, (where, cause) in causes.items()
        if where.any()
    }


def check_fit(
    fit: Parameters,
    fitter: Fitter,
    welfare: Array,
    y: Array,
    remedy: str = "Widen interval, or try another transformation.",
) -> None:
    require_error_variance(fit.refvar, fit.errorvar, y)
    parameter = fit.transformation.parameter
    if parameter is None:
        return
    low, high = fitter.interval or search_interval(fitter.kind, welfare)
    # The dual and the shifted logarithm become the logarithm at 0, which is a natural end.
    is_natural = low == 0 and fitter.kind != "box.cox"
    if min(np.inf if is_natural else parameter - low, high - parameter) < 2e-4 + 1e-6 * abs(
        parameter
    ):
        warn(
            DataWarning,
            f"lambda={parameter:.4g} is at an end of its interval, from {low:g} to {high:g}. "
            f"{remedy}",
        )


def check_values(values: Array, areas: pd.Index, indicators: Sequence[str]) -> None:
    """Warn of estimates that are not finite. Those of the two ratios are left to `cautions`."""
    lost = ~np.isfinite(values) & ~np.isin(indicators, _RATIOS)
    if lost.any():
        names = np.array(indicators)[lost.any(0)].tolist()
        warn(
            DataWarning,
            f"{messages.listing(names)} is not finite for the domains "
            f"{messages.listing(areas[lost.any(1)])}. They may have too few units for it, or "
            "covariates in other units than the survey's: compare them in the result's covariates.",
        )
