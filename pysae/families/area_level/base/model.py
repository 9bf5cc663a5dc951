"""An area-level model fitted by likelihood, as plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pysae.core.bootstrap import ParametricBootstrap
from pysae.core.family import FittedModel
from pysae.core.joint import JointErrors
from pysae.core.parameter_tables import VarianceComponents, wald_table
from pysae.core.precision import coefficient_table
from pysae.core.rows import Rows
from pysae.engine.fitting.estimation import Control, VarianceEstimate
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.base.joint import OutsideRows, analytic_errors, integrated_errors
from pysae.families.area_level.base.resampling import Draw, area_bootstrap, parametric_draw
from pysae.families.area_level.base.structure import AreaStructure, parameter_root
from pysae.families.area_level.base.uncertainty import parameter_caveats
from pysae.inputs.area import AreaData
from pysae.inputs.formula.design import Design
from pysae.views.summary import Summary

if TYPE_CHECKING:
    from pysae.core.model_checks import Regression


@dataclass(frozen=True, eq=False)
class AreaModel(FittedModel):
    """The fitted model y = X b + u + e, with its data, variance parameters and predicted effects.

    It keeps no factorisation of V, so results stay small; `gls()` makes one when asked.
    """

    data: AreaData
    area_structure: AreaStructure
    problem: Problem
    control: Control
    estimate: VarianceEstimate
    beta: Array
    beta_covariance: Array
    synthetic: Array
    effects: Array
    loglik: float
    more_criteria: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        data: AreaData,
        area_structure: AreaStructure,
        control: Control,
        estimate: VarianceEstimate,
        fit: Gls,
    ) -> Self:
        transform = data.basis.transform
        return cls(
            data,
            area_structure,
            fit.problem,
            control,
            estimate,
            beta=transform @ fit.beta[0],
            beta_covariance=transform @ fit.q[0] @ transform.T,
            synthetic=fit.synthetic[0],
            effects=fit.effects()[0],
            loglik=float(fit.loglik[0]),
        )

    @property
    def targets(self) -> int:
        return len(self.data.designs)

    @property
    def parameters(self) -> int:
        return len(self.beta) + len(self.estimate.theta)

    def gls(self) -> Gls:
        return self.problem.at(self.estimate.theta[None])

    def designs(self) -> Sequence[Design]:
        return self.data.designs

    def rows(self) -> Rows:
        data, codes = self.data, self.area_structure.area_codes()
        return Rows(
            data.row_labels,
            data.direct,
            data.vardir,
            data.sampled,
            self.area_structure.keys(),
            needs_keys=self.targets > 1,
            area_codes=None if codes is None else codes.repeat(self.targets),
            period=self.area_structure.period_key(),
            unnamed_periods=self.area_structure.unnamed_periods(),
        )

    def estimates(self) -> Array:
        return self.synthetic + self.effects

    def row_names(self) -> pd.Index:
        codes = self.area_structure.area_codes()
        return self.data.row_labels if codes is None else codes.repeat(self.targets)

    def joint_errors(self, mse_type: str, outside: OutsideRows | None = None) -> JointErrors:
        structure = self.area_structure
        if mse_type == "integrated":
            estimates = self.estimates()
            if outside is not None:
                estimates = outside.joined(estimates, self.gls().beta[0] @ outside.x)
            return integrated_errors(self.problem, structure, estimates, outside)
        fit, is_corrected = self.gls(), mse_type == "analytical"
        return analytic_errors(fit, structure, structure.mse_terms(fit), is_corrected, outside)

    def mse_caveats(self) -> list[str]:
        return parameter_caveats(self.gls())

    def mse_remedy(self, mse_type: str) -> str:
        if mse_type == "integrated":
            return super().mse_remedy(mse_type)
        return (
            f'Call {self.area_structure.integrating_function} with mse_type="integrated", which '
            "allows for the error in the variance parameters."
        )

    def labelled(self, values: Array, name: str) -> Any:
        """A value for each row on the data's index: a Series, or a frame for several targets."""
        if self.targets == 1:
            return pd.Series(values, self.data.index, name=name, copy=True)
        names = [design.response for design in self.data.designs]
        return pd.DataFrame(values.reshape(-1, self.targets), self.data.index, names, copy=True)

    def bootstrap(self, draw: Draw | None = None) -> ParametricBootstrap:
        """The bootstrap of this fit. Without `draw`, effects and errors are drawn as normals."""
        theta = self.estimate.theta
        draw = draw or parametric_draw(self.problem, theta)
        return area_bootstrap(self.problem, self.control, theta, self.synthetic, draw)

    @np.errstate(all="ignore")
    def shrinkage(self) -> Array:
        return self.gls().marginal.own_weights()[0]

    def parts(self) -> dict[str, Array]:
        return {
            "synthetic": self.synthetic,
            "random_effect": self.effects,
            "shrinkage": self.shrinkage(),
        }

    @np.errstate(all="ignore")
    def residuals(self) -> pd.DataFrame:
        from pysae.engine.influence.residuals import residual_variances

        variances, fitted = residual_variances(self.gls()), self.estimates()
        # A row that is fitted exactly has no residual to scale.
        scales = np.sqrt(np.where(variances > 1e-12 * self.data.vardir, variances, np.nan))
        columns = {"fitted": fitted, "residual": (self.data.direct - fitted) / scales}
        return pd.DataFrame(columns, self.data.row_labels)

    def regressions(self) -> Sequence["Regression"]:
        return regressions(self.data, self.area_structure, self.synthetic, self.effects)

    def coefficients(self) -> pd.DataFrame:
        return coefficient_table(self.beta, self.beta_covariance, self.data.names)

    def coef(self, level: float) -> pd.DataFrame:
        return wald_table(self.coefficients(), level)

    def variance_components(self, level: float) -> pd.DataFrame:
        return variance_components(self.gls()).table(level)

    def variance_parameters(self) -> pd.DataFrame:
        """The variances and correlations, with standard errors if the model reports them."""
        space = self.problem.covariance.space
        columns = {"estimate": space.reported(self.estimate.theta)[0]}
        if self._parameter_errors is not None:
            columns["std.error"] = self._parameter_errors
        return pd.DataFrame(columns, list(space.names), copy=True)

    @cached_property
    @np.errstate(all="ignore")
    def _parameter_errors(self) -> Array | None:
        return self.area_structure.parameter_errors(self.problem, self.estimate)

    @property
    def is_maximum_likelihood(self) -> bool:
        return self.problem.method == "ML"

    def criteria(self) -> Mapping[str, float]:
        return self.goodness().drop(["loglike", "nBootstrap"], errors="ignore").to_dict()

    def goodness(self) -> pd.Series:
        deviance = -2 * self.loglik
        criteria = {
            "loglike": self.loglik,
            "AIC": deviance + 2 * self.parameters,
            "BIC": deviance + self.parameters * float(np.log(self.data.count)),
        }
        return pd.Series(criteria | self.more_criteria, name="goodness")

    def describe(self) -> Summary:
        found = self.estimate
        state = "converged in" if found.converged else "NOT CONVERGED after"
        status = (
            f"{'; '.join(design.formula for design in self.data.designs)}\n"
            f"{self.data.counted()}; {self.problem.method}, solver {found.solver!r}, "
            f"{state} {found.iterations} iterations"
        )
        return Summary(
            self.area_structure.title,
            ("", status),
            ("Coefficients", self.coefficients()),
            ("Variance components", self.variance_parameters()),
            ("Goodness of fit", self.goodness().to_frame("").T),
        )

    def r_tolerances(self) -> dict[str, float | None]:
        return self.area_structure.r_tolerances


def regressions(
    data: AreaData, area_structure: AreaStructure, synthetic: Array, effects: Array
) -> list["Regression"]:
    """Each target's regression on its sampled rows, from the (n,) X b and predicted effects."""
    from pysae.core.model_checks import Regression

    columns = np.linalg.solve(data.basis.transform.T, data.basis.x)
    targets = np.arange(len(data.direct)) % len(data.designs)
    near, start, found = area_structure.neighbours(), 0, []
    for target, design in enumerate(data.designs):
        rows, end = data.sampled & (targets == target), start + len(design.names)
        found.append(
            Regression(
                design.response,
                data.direct[rows],
                data.vardir[rows],
                columns[start:end, rows],
                design.names,
                synthetic[rows],
                effects[rows],
                None if near is None else (near[0], near[1][rows]),
            )
        )
        start = end
    return found


@np.errstate(all="ignore")
def variance_components(fit: Gls) -> VarianceComponents:
    """The variance parameters of one fit, with standard errors from the inverse information.

    Variance k has tr(P V_k)^2 / tr(P V_k P V_k) degrees of freedom. A correlation whose variance
    is zero has no information, and so no standard error. Its value is then arbitrary, so that
    variance's error is taken at a correlation of zero, which leaves V as it is.
    """
    space = fit.problem.covariance.space
    estimate = space.reported(fit.theta[0])[0]
    is_variance = np.isin(np.arange(len(space.names)), space.variances)
    errors = np.linalg.norm(parameter_root(fit), axis=1)
    is_arbitrary = ~is_variance & (fit.information("REML")[0].diagonal() == 0)
    if is_arbitrary.any():
        fit = fit.problem.at(np.where(is_arbitrary, 0.0, fit.theta))
        errors = np.linalg.norm(parameter_root(fit), axis=1)
    traces = (fit.marginal.traces() - fit.fixed_traces())[0]
    freedom = traces**2 / (2 * fit.information("REML")[0].diagonal())
    return VarianceComponents(
        space.names,
        estimate,
        np.where(errors > 0, errors, np.nan),
        np.where(is_variance, freedom, np.nan),
    )
