"""The fitted model of ebp, with its estimates."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Bootstrap
from pysae.engine.linalg import Array
from pysae.errors import InputError
from pysae.families.census_eb.fitting import Parameters
from pysae.families.census_eb.indicators import ten_indicators
from pysae.families.census_eb.sample import Sample
from pysae.families.census_eb.two_fold import TwoFoldFit
from pysae.families.unit_level.model import UnitModel
from pysae.views.summary import Summary


@dataclass(frozen=True, eq=False)
class CensusModel(UnitModel):
    """Its `fit`, behind the residual checks, is the unweighted one with domain effects alone."""

    integrating_function: ClassVar[str] = "ebp"

    sample: Sample
    parameters: Parameters
    threshold: float
    covariates: pd.DataFrame
    census_sizes: Array
    """Of every domain in the census."""
    two_fold: TwoFoldFit | None
    resampled: tuple[Array, Array] | None

    def bootstrap(self) -> Bootstrap:
        raise InputError("A result does not keep its census. Call ebp with MSE=True to resample.")

    def replicates(self) -> tuple[Array, Array] | None:
        return self.resampled

    def mse_doubts(self) -> list[str]:
        if self.parameters.subvar is None:
            return super().mse_doubts()
        variances = self.variances().items()
        return [f"{name} is estimated at zero" for name, value in variances if value == 0]

    def mse_remedy(self, mse_type: str) -> str:
        if self.parameters.subvar is None:
            return super().mse_remedy(mse_type)
        return 'Leave out subdomains, and pass mse_type="integrated".'

    def variances(self) -> pd.Series:
        fit = self.parameters
        found = {"refvar": fit.refvar, "subvar": fit.subvar, "errorvar": fit.errorvar}
        return pd.Series({name: value for name, value in found.items() if value is not None})

    def describe(self) -> Summary:
        data, fit, transformation = (
            self.sample.data,
            self.parameters,
            self.parameters.transformation,
        )
        scale = f"transformation {transformation.kind!r}"
        if transformation.parameter is not None:
            scale += f" with lambda {transformation.parameter:.6g}"
        if transformation.shift and transformation.kind != "log.shift":
            scale += f", after adding {transformation.shift:.6g}"
        status = (
            f"{data.design.formula}\n{len(data.y):,} units in {len(data.domains.labels):,} "
            f"domains; a census of {self.census_sizes.sum():,} in {len(self.census_sizes):,}\n"
            f"REML, {scale}; poverty line {self.threshold:.6g}"
        )
        coefficients = self.fit.estcoef
        if self.sample.weights is not None:
            coefficients = coefficients.assign(weighted=fit.beta)
        elif fit.subvar is not None:
            coefficients = pd.DataFrame({"beta": fit.beta}, coefficients.index)
        return Summary(
            f"Census EB, {'two-fold ' if fit.subvar is not None else ''}nested-error model",
            ("", status),
            ("Coefficients", coefficients),
            ("Variance components", self.variances().to_frame("estimate")),
            ("Covariates in the survey and the census", self.covariates),
        )

    def r_tolerances(self) -> dict[str, float | None]:
        return {"*": 1e-5}


@np.errstate(all="ignore")
def direct_indicators(sample: Sample, threshold: float, width: int) -> tuple[Array, Array]:
    """Each sampled domain's indicators, and the variances of the three that are means.

    A last row of NaN stands for unsampled domains.
    """
    y, domains = sample.data.y, sample.data.model.domains
    direct, variances = np.full((2, domains.count + 1, width), np.nan)
    order = np.argsort(domains.codes, kind="stable")
    for d, rows in enumerate(np.split(order, domains.sizes.cumsum()[:-1])):
        weights = None if sample.weights is None else sample.weights[rows]
        direct[d, :10] = ten_indicators(y[None, rows], weights, threshold)[0]
    shares = np.ones(y.size) if sample.weights is None else sample.weights
    shares = shares / domains.spread(domains.sum(shares))
    terms = np.stack([y, y < threshold, np.maximum(1 - y / threshold, 0)])
    squares = domains.sum((shares * (terms - domains.spread(direct[:-1, :3].T))) ** 2)
    variances[:-1, :3] = np.where(
        domains.sizes > 1, squares * domains.sizes / (domains.sizes - 1), np.nan
    ).T
    return direct, variances
