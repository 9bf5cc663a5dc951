"""Whether each covariate means the same in the survey and in the census."""

import numpy as np
import pandas as pd

from pysae.engine.linalg import Array
from pysae.errors import DataWarning, warn
from pysae.families.census_eb.sample import Sample
from pysae.inputs import messages

_LARGE = 0.3
"""In standard deviations: a gap between the means that an ordinary design does not make."""
_SIGNIFICANT = 5.0
"""In standard errors, enough to allow for clustering."""


@np.errstate(all="ignore")
def compare_covariates(sample: Sample, moments: Array, places: Array) -> pd.DataFrame:
    """Each column's mean and spread in both. The census's domains count as they do in the survey.

    `moments` has each census domain's (2, p) means of the columns and of their squares.
    """
    data = sample.data
    x = np.linalg.solve(data.basis.transform.T, data.model.x)
    weights = np.ones(len(data.y)) if sample.weights is None else sample.weights
    weights = weights / weights.sum()
    shares = data.model.domains.sum(weights)[places[places >= 0]]
    census_mean, census_square = np.tensordot(shares, moments[places >= 0], 1)
    survey_mean = x @ weights
    survey_sd = np.sqrt((x - survey_mean[:, None]) ** 2 @ weights)
    census_sd = np.sqrt(np.maximum(census_square - census_mean**2, 0))
    gap = (census_mean - survey_mean) / np.sqrt((survey_sd**2 + census_sd**2) / 2)
    is_shifted = np.abs(gap) > max(_LARGE, _SIGNIFICANT * np.sqrt(weights @ weights))
    is_rescaled = (census_sd > 5 * survey_sd) | (survey_sd > 5 * census_sd)
    columns = {
        "survey_mean": survey_mean,
        "census_mean": census_mean,
        "survey_sd": survey_sd,
        "census_sd": census_sd,
        "gap": gap,
        "flag": is_shifted | is_rescaled,
    }
    table = pd.DataFrame(columns, list(data.design.names)).drop("(Intercept)", errors="ignore")
    if table.flag.any():
        worst = table.loc[table.gap.abs().where(table.flag).idxmax()]
        warn(
            DataWarning,
            f"The survey and the census differ in {messages.listing(table.index[table.flag])}: the "
            f"mean of {worst.name!r} is {worst.survey_mean:.4g} and {worst.census_mean:.4g}. Check "
            "that both code it alike, and pass weights= if the design explains it. The result's "
            "covariates has the comparison.",
        )
    return table
