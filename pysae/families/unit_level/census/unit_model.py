"""What nlme derives from the nested-error fit in a result of `ebp`."""

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.census.result import EbpResult
from pysae.families.unit_level.census.transformations import Transformation, search_interval
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table


def welfare(fit: EbpResult) -> pd.Series:
    """The survey's response, untransformed."""
    data = fit._model.sample.data
    return pd.Series(data.y, data.index, copy=True)


def domain_coefficients(fit: EbpResult) -> pd.DataFrame:
    """A row for each sampled domain, whose effect is added to the intercept."""
    found = fit.model.coefficients
    table = pd.DataFrame(found.fixed.to_dict(), found.random.index)
    table["(Intercept)"] = table.get("(Intercept)", 0.0) + found.random["(Intercept)"]
    return table


def degrees_of_freedom(fit: EbpResult) -> Array:
    """For each coefficient, those of the level at which its column varies: units or domains."""
    x, domains = _design(fit)
    varies = (x.groupby(domains).nunique() > 1).any().to_numpy()
    constant = (x.nunique() == 1).to_numpy()
    count = len(np.unique(domains))
    within = len(x) - count - varies.sum() + int(not constant.any())
    between = count - (~varies).sum()
    return np.select([constant, varies], [max(within, between), within], between)


def cooks_distances(fit: EbpResult) -> Array:
    """How far leaving out each unit moves the coefficients, at the fitted variances."""
    (x, domains), model = _design(fit), fit.model
    by_unit = model.refvar / (model.errorvar + np.bincount(domains)[domains] * model.refvar)
    # The rows of V^-1 X, and the diagonal of P = V^-1 - V^-1 X C X' V^-1.
    solved = (x - x.groupby(domains).transform("sum") * by_unit[:, None]).to_numpy()
    solved = solved / model.errorvar
    leverage = ((solved @ model.varFix.to_numpy()) * solved).sum(1)
    diagonal = (1 - by_unit) / model.errorvar - leverage
    return leverage * (model.residuals.to_numpy() / model.errorvar / diagonal) ** 2 / x.shape[1]


def likelihood_profile(fit: EbpResult, lambdas: Array | None) -> pd.Series:
    """The restricted log-likelihood by lambda, up to a constant, without any subdomain effects."""
    data, kind = fit._model.sample.data, fit.transformation
    if lambdas is None:
        best, (low, high) = fit.transform_param.optimal_lambda, search_interval(kind, data.y)
        lambdas = np.linspace(min(low, best), max(high, best), 61)
    scaled = np.array([Transformation.of(kind, at, data.y).standardised(data.y) for at in lambdas])
    return pd.Series(data.model.fit(scaled).loglik, lambdas)


def _design(fit: EbpResult) -> tuple[pd.DataFrame, Array]:
    """The design matrix, and the position of each unit's domain."""
    framework = fit.framework
    x = model_frame(fit.fixed, Table(framework.smp_data)).x
    return pd.DataFrame(x.T), pd.factorize(framework.smp_domains_vec)[0]
