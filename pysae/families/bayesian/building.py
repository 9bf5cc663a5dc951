"""The choice of an area model's covariates, and how much of the variance they explain."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.model_building import Selection, select_terms
from pysae.engine.numerics.linalg import Array
from pysae.engine.selection.candidates import Observations
from pysae.errors import InputError, muted
from pysae.families.bayesian.direct import Direct
from pysae.families.bayesian.layout import AreasAndPeriods
from pysae.families.bayesian.likelihood import observed
from pysae.inputs.formula.design import ModelFrame
from pysae.inputs.formula.syntax import names_in, parse


def on_linear_scale(direct: Direct, index: pd.Index) -> tuple[Array, Array]:
    """The sampled rows' direct estimates and sampling variances, as normal on the link's scale."""
    with muted():  # The fit gives the same warnings.
        likelihood = observed(replace(direct, clusters=None), index).likelihood
    values, precisions = likelihood.normal_guess()
    return values, 1 / precisions


def choose_covariates(
    method: str, frame: ModelFrame, layout: AreasAndPeriods, direct: Direct, others: Iterable[Any]
) -> Selection:
    """`others` has the call's arguments that may name columns, which are then no candidates."""
    sampled = direct.sampled
    if not sampled.any():
        raise InputError("select needs direct estimates, and the response is missing in every row.")
    x = frame.x[:, sampled]
    if layout.periods is not None and np.ptp(layout.periods[sampled]) > 0:
        x = np.vstack([x, layout.periods[sampled]])
    y, variances = on_linear_scale(direct, frame.index)
    seen = Observations(y, layout.areas.positions[sampled], variances=variances)
    reserved = [name for text in others if isinstance(text, str) for name in _columns_in(text)]
    return select_terms(method, frame.design, x, seen, reserved)


def _columns_in(text: str) -> list[str]:
    try:
        return [text, *names_in(parse(text))]
    except InputError:  # It is a column's name that is no expression.
        return [text]
