"""Any fit of fh, seen on the published scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Bootstrap, Plan
from pysae.core.diagnostics import Diagnostics
from pysae.core.family import FittedModel
from pysae.core.model_checks import Regression
from pysae.core.precision import coefficient_table
from pysae.core.rows import Rows
from pysae.core.soundness import MseEstimate
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.area_level.emdi_variants.likelihood import LikelihoodFit
from pysae.families.area_level.emdi_variants.scales import SCALES
from pysae.families.area_level.emdi_variants.transformed import BackTransformation
from pysae.families.area_level.emdi_variants.variant import Variant
from pysae.inputs import messages
from pysae.inputs.formula.design import Design
from pysae.parity import tolerances
from pysae.views.summary import Summary

_ORDER = ("loglike", "AIC", "AICc", "AICb1", "AICb2", "BIC", "KIC", "KICc", "KICb1", "KICb2")


@dataclass(frozen=True, eq=False)
class FhModel(FittedModel):
    fit: Variant
    back: BackTransformation | None
    values: Array
    """The estimates."""

    @classmethod
    def of(cls, fit: Variant) -> "FhModel":
        if fit.settings.transformation == "no":
            return cls(fit, None, fit.predictions())
        assert isinstance(fit, LikelihoodFit)
        back = BackTransformation(fit)
        return cls(fit, back, back.estimates())

    @property
    def is_maximum_likelihood(self) -> bool:
        return self.fit.settings.method == "ml"

    def rows(self) -> Rows:
        return self.fit.areas.published

    def designs(self) -> Sequence[Design]:
        return self.fit.areas.data.designs

    def estimates(self) -> Array:
        return self.values

    def mse(self, mse_type: str, plan: Plan) -> MseEstimate:
        return (
            self.back.mse(mse_type, plan, self.values)
            if self.back
            else self.fit.mse(mse_type, plan)
        )

    def bootstrap(self) -> Bootstrap:
        shared = self.fit.shared_model()
        if self.back:
            return self.back.bootstrap()
        if shared is None or not self.fit.covered.all():
            raise InputError("This fit of fh has no bootstrap of every row. Use its mse_type.")
        return shared.bootstrap()

    def bounds(self) -> tuple[float, float]:
        return SCALES[self.fit.settings.transformation].bounds

    @np.errstate(all="ignore")
    def limits(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        if self.back is None:
            return super().limits(estimates, mse, level)
        lower, upper = self.back.limits(level, estimates)
        # A bias-corrected estimate must lie in its interval.
        return np.minimum(lower, estimates), np.maximum(upper, estimates)

    def parts(self) -> dict[str, Array]:
        """Only on the published scale do they add up to the estimate."""
        shrinkage = self.fit.shrinkage()
        parts = (
            {}
            if self.back
            else {"synthetic": self.fit.synthetic, "random_effect": self.fit.effects}
        )
        return parts if shrinkage is None else parts | {"shrinkage": np.nan_to_num(shrinkage)}

    def residuals(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"fitted": self.values, "residual": self.fit.residuals()}, self.rows().index
        )

    def mse_caveats(self) -> list[str]:
        return self.fit.caveats()

    def mse_contradictions(self, errors: MseEstimate) -> list[str]:
        """In words, where an MSE and the interval beside it disagree after a transformation."""
        if self.back is None or errors.kind == "integrated":
            return []
        far = self.back.contradicts_interval(errors, self.values)
        if not far.any():
            return []
        return [
            f"in {messages.rows(far, self.row_names())} it is more than twice or less than half "
            "of what the area's own interval implies, so the CV contradicts the interval"
        ]

    def warn_of_angles(self) -> None:
        """Warn where the arcsine model's line leaves the range, so that a rate is just 0 or 1."""
        if self.fit.settings.transformation != "arcsin":
            return
        at_an_end = (self.values == 0) | (self.values == 1)
        if at_an_end.any():
            warn(
                DataWarning,
                f"The estimate of {self.designs()[0].response} is exactly 0 or 1 in "
                f"{messages.rows(at_an_end, self.row_names())}, because the model's angle is "
                "outside its range there. The MSE may then be far too small. Check those rows' "
                'covariates, or use transformation="logit", which stays between 0 and 1.',
            )

    def mse_remedy(self, mse_type: str) -> str:
        if mse_type == "integrated" or self.fit.settings.method == "me":
            return super().mse_remedy(mse_type)
        level = " and for each area's own level" if self.back else ""
        return (
            'Call fh with mse_type="integrated", which allows for the error in the '
            f"variance{level}."
        )

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> Diagnostics:
        """On the model's scale."""
        shared = self.fit.shared_model()
        return (
            self.residual_checks() if shared is None else shared.diagnose(refit, workers, progress)
        )

    def regressions(self) -> Sequence[Regression]:
        shared = self.fit.shared_model()
        return () if shared is None else shared.regressions()

    def criteria(self) -> dict[str, float]:
        found = self.fit.criteria()
        return {name: found[name] for name in _ORDER if name in found}

    def r_squared(self) -> dict[str, float]:
        """The adjusted R-squared, and Lahiri and Suntornchost's, which discounts sampling error."""
        data = self.fit.areas.data
        x, y, noise = (
            values[..., data.sampled] for values in (data.basis.x, data.direct, data.vardir)
        )
        freedom = y.size - len(x)
        left, total = ((y - (x @ y) @ x) ** 2).sum() / freedom, y.var(ddof=1)
        left_noise = (1 - (x**2).sum(0)) @ noise / freedom
        signal = (
            left / (1 + np.exp(2 * left_noise / left)),
            total / (1 + np.exp(2 * noise.mean() / total)),
        )
        return {"AdjR2": float(1 - left / total), "FH_R2": float(1 - signal[0] / signal[1])}

    def coefficients(self) -> pd.DataFrame:
        return coefficient_table(self.fit.beta, self.fit.beta_covariance, self.fit.areas.data.names)

    @np.errstate(all="ignore")
    def describe(self) -> Summary:
        fit, settings, data = self.fit, self.fit.settings, self.fit.areas.data
        title = (
            "Spatial Fay-Herriot model"
            if settings.correlation == "spatial"
            else "Fay-Herriot model"
        )
        status = f"{data.designs[0].formula}\n{data.counted()}; method {settings.method!r}"
        status += "" if fit.converged else ", NOT CONVERGED"
        if self.back:
            title += f" on the {settings.transformation} scale"
            status += (
                f"\nThe parameters are on that scale. The estimates are turned back by "
                f"{settings.backtransformation!r}."
            )
        return Summary(
            title,
            ("", status),
            ("Coefficients", self.coefficients()),
            ("Variance components", pd.Series(fit.parameters).to_frame("estimate")),
            ("Goodness of fit", pd.DataFrame(self.criteria() | self.r_squared(), [""])),
        )

    def r_tolerances(self) -> dict[str, float | None]:
        return tolerances.EMDI
