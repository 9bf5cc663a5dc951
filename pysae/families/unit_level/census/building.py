"""How well the covariates of a model of units explain its response."""

import numpy as np
import pandas as pd

from pysae.core.model_checks import explained_variance, variance_inflation
from pysae.families.unit_level.census.fitting import Parameters
from pysae.families.unit_level.census.sample import Sample


def explained_by(sample: Sample, fit: Parameters) -> pd.DataFrame:
    """The R-squared and the levels' shares of the variance, under any weights of the sample."""
    data = sample.data
    fitted = fit.beta @ np.linalg.solve(data.basis.transform.T, data.model.x)
    levels = {"areas": fit.refvar, "clusters": fit.subvar, "units": fit.errorvar}
    present = {name: value for name, value in levels.items() if value is not None}
    return explained_variance(float(np.cov(fitted, aweights=sample.weights)), present)


def inflation_of(sample: Sample) -> pd.DataFrame:
    """The variance inflation factors of the design's columns, without weights."""
    data = sample.data
    return variance_inflation(
        np.linalg.solve(data.basis.transform.T, data.model.x), data.design.names
    )
