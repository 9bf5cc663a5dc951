"""The last check of every result's estimates: each is a number that its quantity can take."""

import numpy as np
import pandas as pd

from pysae.core.family import FittedModel
from pysae.core.registry import remedies
from pysae.engine.numerics.linalg import Array
from pysae.errors import ConvergenceWarning, DataWarning, warn
from pysae.inputs import messages
from pysae.inputs.formula.design import transformed_responses

_ROUNDING = 1e-12


def check_estimates(model: FittedModel) -> None:
    """Warn of estimates that are not numbers, or are out of range."""
    estimates, (least, greatest) = model.estimates(), model.bounds()
    lost = ~np.isfinite(estimates) & model.estimable()
    if lost.any():
        warn(
            ConvergenceWarning,
            f"The estimate of {_names(model, lost)} is not a number in "
            f"{messages.rows(lost, model.row_names())}, because the fit broke down numerically. "
            "Look for extreme values among the responses, the sampling variances and the "
            "covariates, and rescale or correct them.",
        )
    impossible = (estimates < least - _ROUNDING) | (estimates > greatest + _ROUNDING)
    if impossible.any():
        warn(
            DataWarning,
            f"The estimate of {_names(model, impossible)} is an impossible value in "
            f"{messages.rows(impossible, model.row_names())}, and its interval is cut off at the "
            f"possible ones. A linear model does not suit this response. {_remedy(model)}",
        )
    else:
        check_range(model, estimates, model.row_names())


def check_range(model: FittedModel, estimates: Array, labels: pd.Index) -> None:
    """Warn if the direct estimates look like rates or amounts, and these estimates do not.

    A linear model is not told what its response measures, so only the data can show the range.
    The estimates are the model's own or those of new areas. Several targets take turns in them.
    """
    designs = model.designs()
    for turn, design in enumerate(designs):
        own = slice(turn, None, len(designs))
        below, above = estimates[own] < -_ROUNDING, estimates[own] > 1 + _ROUNDING
        direct = model.rows().direct[own]
        if (direct > 1).any():
            outside, fault, seen = below, "below 0", "no direct estimate is negative"
        else:
            outside, fault = below | above, "below 0 or above 1"
            seen = "every direct estimate is between 0 and 1"
        if outside.any() and not (direct < 0).any() and not transformed_responses([design]):
            warn(
                DataWarning,
                f"The estimate of {design.response} is {fault} in "
                f"{messages.rows(outside, labels[own])}, although {seen}. This model does not "
                f"keep to that range. {_remedy(model)}",
            )


def _names(model: FittedModel, among: Array) -> str:
    """The targets or indicators that have rows in a mask. The only one is named by its response."""
    series = model.rows().series(every_level=True)
    names = [name for name, places in series.items() if name is not None and among[places].any()]
    return ", ".join(names or [design.response for design in model.designs()]) or "the response"


def _remedy(model: FittedModel) -> str:
    return remedies("units out of range" if model.observes_units else "areas out of range")
