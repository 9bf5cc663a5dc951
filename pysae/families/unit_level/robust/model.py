"""The robust nested-error model, with errors and warnings for a fit that fails."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Bootstrap
from pysae.core.diagnostics import Diagnostics
from pysae.core.joint import JointErrors
from pysae.core.parameter_tables import VarianceComponents
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.huber import variance_inflation, weight
from pysae.errors import ConvergenceWarning, InputError, warn
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.base.fit import NestedErrorFit, warn_of_zero_refvar
from pysae.families.unit_level.base.inputs import Selection, UnitData, at_targets
from pysae.families.unit_level.base.model import UnitModel
from pysae.families.unit_level.means.model import direct_means, mean_range
from pysae.families.unit_level.means.prediction import Populations, eblups, joint_errors
from pysae.families.unit_level.robust.equations import Solution, solve
from pysae.families.unit_level.robust.predictors import Predictor, bootstrap, pseudo_mse
from pysae.inputs.formula.design import Design
from pysae.views.content import OUTLIER, DiagnosticTables
from pysae.views.summary import Summary

_TITLE = "Robust nested-error model"


@dataclass(frozen=True, eq=False)
class RobustUnitModel(UnitModel):
    """The model of the domains' means, with the influence of outlying units and domains bounded."""

    populations: Populations
    k: float
    max_iterations: int
    converged: bool

    def designs(self) -> Sequence[Design]:
        return (self.fit._data.design,)

    def predictor(self, c: float | None = None) -> Predictor:
        """The plain predictor, or with c the bias-corrected one."""
        return Predictor(self.fit._data.model, self.populations, c)

    def predicted(self, predictor: Predictor) -> Array:
        return predictor.estimates(self.fit._fit, self.fit._y[None])[0]

    def pseudo_mse(self, predictor: Predictor) -> Array:
        return pseudo_mse(predictor, self.fit._fit, self.fit._y, self.k)

    def population(self) -> Array:
        return self.populations.sizes

    def joint_errors(self, mse_type: str) -> JointErrors:
        """Those of the linear predictor, at the robust fit."""
        return joint_errors(self.fit._data.model, self.fit._fit, self.populations)

    def bootstrap(self) -> Bootstrap:
        return self.bootstrap_of({"mse": self.predictor()})

    def bootstrap_of(self, predictors: dict[str, Predictor]) -> Bootstrap:
        return bootstrap(predictors, self.fit._fit, self.k, self.max_iterations)

    def robustness_weights(self) -> Array:
        """Each unit's weight in the prediction of its domain's effect."""
        return weight(self.fit.residuals.to_numpy() / self.fit.errorvar**0.5, self.k)

    def variance_parameters(self) -> VarianceComponents:
        """refvar and errorvar, with normal-theory errors widened for Huber's lost efficiency."""
        return super().variance_parameters().less_efficient(variance_inflation(self.k))

    def mse_remedy(self, mse_type: str) -> str:
        return 'Compare it with mseBHF(mse_type="integrated"), which averages over refvar.'

    def residual_checks(self) -> Diagnostics:
        """The plain model's checks, and residuals on the robust scale, which no outlier masks."""
        plain = super().residual_checks()
        residuals = self.residuals()
        scaled = residuals.residual.to_numpy()
        units = plain.observations.assign(
            standardized=scaled,
            robustness_weight=weight(scaled, self.k),
            flag_standardized=np.abs(scaled) > OUTLIER,
        )
        tables = DiagnosticTables(plain.domains, units, residuals.fitted.to_numpy(), None)
        return Diagnostics(_TITLE, tables)

    def describe(self) -> Summary:
        fit, data = self.fit, self.fit._data
        status = (
            f"{data.design.formula}\n{len(data.y):,} units in {len(data.domains.labels):,} "
            f"domains; k = {self.k:g}, {np.mean(self.robustness_weights() < 1):.1%} of the units "
            f"downweighted; {'converged' if self.converged else 'not converged'}"
        )
        variances = pd.DataFrame({"estimate": [fit.refvar, fit.errorvar]}, ["refvar", "errorvar"])
        return Summary(
            _TITLE, ("", status), ("Coefficients", fit.estcoef), ("Variance components", variances)
        )


def fit_robust_means(
    data: UnitData,
    chosen: Selection,
    targets: Populations,
    k: float,
    max_iterations: int,
    survey: Survey | None = None,
) -> RobustUnitModel:
    found = solve(data.model, data.y[None], k, max_iterations)
    _check(found, max_iterations)
    # A fully sampled domain's mean is known, even if meanxpop is rounded or from another source.
    whole = targets.fractions(data.model) == 1
    own = at_targets(data.model.x_means, targets.positions)
    targets = replace(targets, x_means=np.where(whole, own, targets.x_means))
    counts, direct, vardir = direct_means(data, targets, survey)
    return RobustUnitModel(
        fit=NestedErrorFit(data, data.y, found.fit),
        domains=chosen,
        sampsize=counts,
        values=eblups(data.model, found.fit, targets).T,
        direct=direct,
        vardir=vardir,
        names=None,
        ranges=mean_range(data),
        populations=targets,
        k=k,
        max_iterations=max_iterations,
        converged=bool(found.converged[0]),
    )


def _check(found: Solution, max_iterations: int) -> None:
    if found.collapsed[0]:
        raise InputError(
            "The robust error variance is zero: the model fits most units exactly, and takes any "
            "others for outliers. This happens when most responses are equal, as with zeros or a "
            "0/1 response, or when the only domains with several units are outliers as a whole. "
            "Use a larger k, or eblupBHF."
        )
    if not found.converged[0]:
        warn(
            ConvergenceWarning,
            f"The robust fit did not converge in {max_iterations:,} iterations, and the result is "
            "its last iterate. Raise maxIter, or use a larger k.",
        )
    warn_of_zero_refvar(found.fit.refvar[0])
