"""The fitted model of ebp, with its estimates."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from pysae.core.bootstrap import Bootstrap
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.unit_level.base.model import UnitModel
from pysae.families.unit_level.census.fitting import Parameters
from pysae.families.unit_level.census.sample import Sample
from pysae.families.unit_level.census.two_fold import TwoFoldFit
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
    counting: str
    """In words, whom the estimates and the direct estimates count."""
    cautions: dict[str, str]
    """By indicator, where and why it should not be published."""

    def bootstrap(self) -> Bootstrap:
        raise InputError("A result does not keep its census. Call ebp with MSE=True to resample.")

    def replicates(self) -> tuple[Array, Array] | None:
        return self.resampled

    def mse_caveats(self) -> list[str]:
        if self.parameters.subvar is None:
            return super().mse_caveats()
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
            f"REML, {scale}; poverty line {self.threshold:.6g}\n{self.counting}"
        )
        coefficients = self.fit.estcoef
        if self.sample.weights is not None:
            coefficients = coefficients.assign(weighted=fit.beta)
        elif fit.subvar is not None:
            coefficients = pd.DataFrame({"beta": fit.beta}, coefficients.index)
        summary = Summary(
            f"Census EB, {'two-fold ' if fit.subvar is not None else ''}nested-error model",
            ("", status),
            ("Coefficients", coefficients),
            ("Variance components", self.variances().to_frame("estimate")),
            ("Covariates in the survey and the census", self.covariates),
        )
        if self.cautions:
            return summary.plus("Indicators not to publish", "\n".join(self.cautions.values()))
        return summary

    def r_tolerances(self) -> dict[str, float | None]:
        return {"*": 1e-5}
