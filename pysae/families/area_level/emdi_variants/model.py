"""The linear models that fh fits, with a value for every row of the data."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Bootstrap, Plan
from pysae.core.diagnostics import Diagnostics
from pysae.core.family import FittedModel
from pysae.core.model_checks import Regression, r_squared
from pysae.core.parameter_tables import wald_table
from pysae.core.precision import coefficient_table
from pysae.core.rows import Rows
from pysae.core.soundness import MseEstimate
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.base.joint import OutsideRows
from pysae.families.area_level.base.model import AreaModel
from pysae.families.area_level.emdi_variants.inputs import Areas
from pysae.families.area_level.emdi_variants.settings import Settings
from pysae.inputs.formula.design import Design
from pysae.parity import tolerances
from pysae.views.summary import Summary

_ORDER = ("loglike", "AIC", "AICc", "AICb1", "AICb2", "BIC", "KIC", "KICc", "KICb1", "KICb2")


M = TypeVar("M", bound=FittedModel)


@dataclass(frozen=True, eq=False)
class FhModel(FittedModel):
    """A fit of y = X beta + u + e, on the scale of y. `Transformed` turns one back to another."""

    areas: Areas
    settings: Settings
    beta: Array
    beta_covariance: Array
    parameters: dict[str, float]
    """The variance, after the correlation if there is one."""
    effects: Array
    """(n,): the predicted u of every row, sampled or not."""
    converged: bool

    @abstractmethod
    def mse(self, mse_type: str, plan: Plan) -> MseEstimate:
        """The MSE of each row's estimate, of a type that `Settings` allows for this model."""

    @property
    def linear(self) -> Self:
        """The model itself, so that `linear` can be read with or without a transformation."""
        return self

    @property
    def synthetic(self) -> Array:
        return self.beta @ self.areas.columns

    @property
    def is_maximum_likelihood(self) -> bool:
        return self.settings.method == "ml"

    def rows(self) -> Rows:
        data = self.areas.data
        return replace(self.areas.published, direct=data.direct, vardir=data.vardir)

    def designs(self) -> Sequence[Design]:
        return self.areas.data.designs

    def estimates(self) -> Array:
        return self.synthetic + self.effects

    def bootstrap(self) -> Bootstrap:
        raise InputError("This fit of fh has no bootstrap of every row. Use its mse_type.")

    def likelihood_model(self, sampled_only: bool = False) -> AreaModel:
        """The fit whose likelihood `lrtest` compares."""
        raise InputError(
            f"A fit with method={self.settings.method!r} maximises no plain likelihood, so it has "
            'no likelihood-ratio test. Fit both models with method="ml", or judge a covariate by '
            "its p.value in model.coefficients."
        )

    def shrinkage(self) -> Array | None:
        """Gamma, the weight of each direct estimate, in the models for which emdi reports it."""
        return None

    def parts(self) -> dict[str, Array]:
        parts = {"synthetic": self.synthetic, "random_effect": self.effects}
        shrinkage = self.shrinkage()
        return parts if shrinkage is None else parts | {"shrinkage": np.nan_to_num(shrinkage)}

    def synthetic_mse(self, effect_variance: Array | float) -> Array:
        """Var(u) + x' Var(beta) x for each row: the MSE of x'beta where no area shares its u."""
        x = self.areas.columns
        return effect_variance + (x * (self.beta_covariance @ x)).sum(0)

    def mse_remedy(self, mse_type: str) -> str:
        if mse_type == "integrated" or self.settings.method == "me":
            return super().mse_remedy(mse_type)
        return 'Call fh with mse_type="integrated", which allows for the error in the variance.'

    def goodness(self) -> dict[str, float]:
        """emdi's model_select: the criteria, the adjusted R-squared and the Fay-Herriot one."""
        data, criteria = self.areas.data, self.criteria()
        rows = data.sampled
        _, adjusted, fay_herriot = r_squared(
            data.direct[rows], data.basis.x[:, rows], data.vardir[rows]
        )
        ordered = {name: criteria[name] for name in _ORDER if name in criteria}
        return ordered | {"AdjR2": float(adjusted), "FH_R2": float(fay_herriot)}

    def coefficients(self) -> pd.DataFrame:
        return coefficient_table(self.beta, self.beta_covariance, self.areas.data.names)

    def coef(self, level: float) -> pd.DataFrame:
        return wald_table(self.coefficients(), level)

    @np.errstate(all="ignore")
    def describe(self) -> Summary:
        settings, data = self.settings, self.areas.data
        title = (
            "Spatial Fay-Herriot model"
            if settings.correlation == "spatial"
            else "Fay-Herriot model"
        )
        status = f"{data.designs[0].formula}\n{data.counted()}; method {settings.method!r}"
        status += "" if self.converged else ", NOT CONVERGED"
        if settings.transformation != "no":
            title += f" on the {settings.transformation} scale"
            status += (
                f"\nThe parameters are on that scale. The estimates are turned back by "
                f"{settings.backtransformation!r}."
            )
        return Summary(
            title,
            ("", status),
            ("Coefficients", self.coefficients()),
            ("Variance components", pd.Series(self.parameters).to_frame("estimate")),
            ("Goodness of fit", pd.DataFrame(self.goodness(), [""])),
        )

    def r_tolerances(self) -> dict[str, float | None]:
        return tolerances.EMDI


@dataclass(frozen=True, eq=False)
class BorrowedModel(FhModel, Generic[M]):
    """Another family's fit of some of the rows, which also supplies the diagnostics."""

    covered: Array
    """The mask of the rows that `model` holds. The others get the synthetic estimate."""
    model: M

    def bootstrap(self) -> Bootstrap:
        return self.model.bootstrap() if self.covered.all() else super().bootstrap()

    def residuals(self) -> pd.DataFrame:
        scaled = self.widened(self.model.residuals().residual.to_numpy())
        return pd.DataFrame({"fitted": self.estimates(), "residual": scaled}, self.areas.data.index)

    def variance_components(self, level: float) -> pd.DataFrame:
        return self.model.variance_components(level)

    def mse_caveats(self) -> list[str]:
        return self.model.mse_caveats()

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> Diagnostics:
        return self.model.diagnose(refit, workers, progress)

    def regressions(self) -> Sequence[Regression]:
        return self.model.regressions()

    def widened(self, values: Array, elsewhere: Array | float = np.nan) -> Array:
        """Values for the covered rows, as values for every row."""
        every = np.array(np.broadcast_to(elsewhere, self.covered.shape), dtype=float)
        every[self.covered] = values
        return every

    def outside_rows(self, x: Array) -> OutsideRows | None:
        """The rows that are not covered, if any, given every row's design on the model's basis."""
        return None if self.covered.all() else OutsideRows(self.covered, x)

    def with_other_rows(self, errors: MseEstimate, others: Array) -> MseEstimate:
        """An MSE for the covered rows, completed from one for every row."""
        if self.covered.all():
            return errors
        least, greatest = (np.broadcast_to(end, errors.values.shape) for end in errors.plausible)
        plausible = self.widened(least, 0.0), self.widened(greatest, np.inf)
        return replace(
            errors, values=self.widened(errors.values, others), terms=None, plausible=plausible
        )
