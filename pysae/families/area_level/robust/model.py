"""A robust fit as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysae.core.bootstrap import ParametricBootstrap
from pysae.core.diagnostics import Diagnostics, largest_residuals, standardised
from pysae.core.family import FittedModel
from pysae.core.joint import JointErrors
from pysae.core.parameter_tables import wald_table
from pysae.core.precision import coefficient_table
from pysae.core.rows import Rows
from pysae.engine.covariance.protocol import Marginal
from pysae.engine.fitting.likelihood import Problem
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.huber import variance_inflation
from pysae.families.area_level.base.joint import (
    OutsideRows,
    analytic_errors,
    integrated_errors,
    known_parameter_errors,
)
from pysae.families.area_level.base.model import variance_components
from pysae.families.area_level.base.resampling import simulate
from pysae.families.area_level.base.structure import AreaStructure
from pysae.families.area_level.base.uncertainty import parameter_caveats
from pysae.families.area_level.robust import resampling
from pysae.families.area_level.robust.correlations import Structure
from pysae.families.area_level.robust.effects import Effects, effects_at
from pysae.families.area_level.robust.equations import Equations, RobustProblem
from pysae.families.area_level.robust.fitting import (
    RobustControl,
    RobustSolution,
    Start,
    classical_problem,
)
from pysae.families.area_level.robust.fixed_point import VARIANCE_FLOOR
from pysae.families.area_level.robust.inputs import ARRAY_FORMULA
from pysae.families.area_level.robust.linearised import Linearised
from pysae.inputs.area import AreaData
from pysae.inputs.formula.design import Design
from pysae.parity import tolerances
from pysae.views.content import OUTLIER, DiagnosticTables
from pysae.views.summary import Summary

_GROSS = 3.0
"""Residuals past this many standard deviations are pulled in before the likelihood sees them."""
_FEW_AREAS = 35
"""With fewer residual degrees of freedom, pseudo-linear and bootstrap intervals cover under 90%."""


@dataclass(frozen=True, eq=False)
class RobustModel(FittedModel):
    data: AreaData
    columns: Array
    """The design's own (p, n) columns."""
    area_structure: AreaStructure
    problem: RobustProblem
    control: RobustControl
    found: RobustSolution
    arguments: dict[str, Any]
    """The arguments of the call to rfh, which `update` starts from."""

    @property
    def theta(self) -> Array:
        return self.found.estimate.theta

    @property
    def structure(self) -> Structure:
        return self.problem.structure

    @property
    def formula(self) -> str | None:
        given = self.arguments["formula"]
        return given if isinstance(given, str) else None

    @property
    def coefficients(self) -> Array:
        return self.control.transform @ self.found.beta

    @property
    def synthetic(self) -> Array:
        return self.found.beta @ self.problem.x

    @property
    def effects(self) -> Array:
        """Z u: the random part of each row's estimate."""
        effects = self.found.effects
        if self.structure.is_plain:
            return effects
        areas = self.problem.areas
        shared = areas.spread(effects[: areas.count])
        return shared + effects[areas.count :] if self.structure.is_temporal else shared

    def as_arrays(self) -> dict[str, Any]:
        """The data as the arguments of a call to rfh without a formula."""
        data = self.data
        return {
            "formula": pd.Series(data.direct, data.index, name="y", copy=True),
            "data": pd.DataFrame(self.columns.T, data.index, list(data.names), copy=True),
            "samplingVar": data.vardir.copy(),
        }

    def equations(self) -> Equations:
        return self.problem.equations(self.theta[None])

    def effect_equation(self) -> Effects:
        return effects_at(self.problem, self.theta[None])

    def linearised(self) -> Linearised:
        return Linearised(
            self.problem, self.theta[None], self.found.beta[None], self.found.effects[None]
        )

    def restart(self) -> Start:
        """This fit as the start of another."""
        theta = self.theta.copy()
        if self.control.follows_r:  # R's iteration cannot leave a variance of exactly 0.
            for i in self.problem.covariance.space.variances:
                theta[i] = theta[i] or VARIANCE_FLOOR
        return Start(theta, self.coefficients, self.found.effects)

    @np.errstate(all="ignore")
    def coefficient_covariance(self) -> Array:
        on_basis = self.equations().coefficient_covariance(self.found.beta[None])[0]
        return self.control.transform @ on_basis @ self.control.transform.T

    def estcoef(self) -> pd.DataFrame:
        return coefficient_table(self.coefficients, self.coefficient_covariance(), self.data.names)

    def coef(self, level: float) -> pd.DataFrame:
        return wald_table(self.estcoef(), level)

    def variance_components(self, level: float) -> pd.DataFrame:
        """The variance parameters, with normal-theory errors widened for lost efficiency."""
        plain = variance_components(classical_problem(self.problem).at(self.theta[None]))
        return plain.less_efficient(variance_inflation(self.problem.k)).table(level)

    def robustness_weights(self) -> Array:
        weights = self.equations().weights(self.found.beta[None])[0]
        return np.where(self.data.sampled, weights, np.nan)

    def synthetic_mse(self, columns: Array) -> Array:
        """Var(u) + x' Var(b) x for (p, m) new rows: the MSE of x'b where no area shares u."""
        variance = self.equations().marginal.effect_variances().mean()
        return variance + (columns * (self.coefficient_covariance() @ columns)).sum(0)

    def unsampled_mse(self, marginal: Marginal, columns: Array) -> Array:
        """g1 + g2 of each row, with the sandwich for the error of the coefficients."""
        unexplained = columns - marginal.effects(marginal.solve(columns[None]))[0]
        g2 = (unexplained * (self.coefficient_covariance() @ unexplained)).sum(0)
        return marginal.g1()[0] + g2

    @np.errstate(all="ignore")
    def pseudo_mse(self, linear: Linearised) -> Array:
        """The pseudo-linear MSE of reblup. An unsampled row gets the MSE that predict gives it."""
        errors = linear.pseudo_mse()
        if self.data.observed is None:
            return errors
        unsampled = self.unsampled_mse(linear.equations.marginal, self.columns)
        return np.where(self.data.observed, errors, unsampled)

    @np.errstate(all="ignore")
    def scores(self) -> dict[str, Array]:
        """The estimating equations of the coefficients, of theta and of the effects."""
        equations, effects, beta = self.equations(), self.effect_equation(), self.found.beta[None]
        gap = effects.gap(self.problem.y - self.synthetic, self.found.effects[None], self.problem.k)
        return {
            "beta": self.columns @ equations.marginal.solve(equations.clipped(beta)[None])[0, 0],
            "theta": equations.variance_gaps(beta)[0],
            "re": np.where(effects.variances > 0, gap / effects.variances, 0.0)[0],
        }

    def designs(self) -> Sequence[Design]:
        return self.data.designs

    def rows(self) -> Rows:
        data, structure = self.data, self.area_structure
        return Rows(
            data.index,
            data.direct,
            data.vardir,
            data.sampled,
            structure.keys(),
            area_codes=structure.area_codes(),
            period=structure.period_key(),
            unnamed_periods=structure.unnamed_periods(),
        )

    def estimates(self) -> Array:
        return self.synthetic + self.effects

    def cleaned(self) -> tuple[Problem, Array]:
        """The normal model for the data with gross outliers pulled in, and the mask of those."""
        problem, scales = self.problem, self.equations().scales[0]
        residuals = problem.y[0] - self.synthetic
        # A variance that is estimated too low would make ordinary rows look like outliers.
        spread = np.median(np.abs(residuals / scales)[problem.sampled]) / 0.6745
        deviations, bound_in_deviations = max(spread, 1.0) * scales, max(_GROSS, problem.k)
        bound = bound_in_deviations * deviations
        y = self.synthetic + np.clip(residuals, -bound, bound)
        # A few of many areas pass the bound by chance. Under the model, 1 fit in 100 passes this.
        rare = max(bound_in_deviations, -ndtri(0.005 / self.data.count))
        outlying = (np.abs(residuals) > rare * deviations) & self.data.sampled
        return replace(classical_problem(problem), y=y[None]), outlying

    def joint_errors(self, mse_type: str) -> JointErrors:
        return self.errors_of(self.estimates(), mse_type)

    def errors_of(
        self, estimates: Array, mse_type: str, outside: OutsideRows | None = None
    ) -> JointErrors:
        """A robust predictor's joint errors, with the correlations of the normal model.

        Those are taken at the robust parameters, which the pseudo-linear MSE treats as known.
        """
        structure = self.area_structure
        if mse_type == "integrated":
            return integrated_errors(self.cleaned()[0], structure, estimates, outside)
        fit = classical_problem(self.problem).at(self.theta[None])
        if mse_type == "pseudo":
            return known_parameter_errors(fit, structure, outside)
        return analytic_errors(fit, structure, structure.mse_terms(fit), False, outside)

    def mse_caveats(self) -> list[str]:
        caveats = parameter_caveats(classical_problem(self.problem).at(self.theta[None]))
        if self.data.count - len(self.columns) < _FEW_AREAS:
            caveats.append(
                f"{self.data.count} direct estimates are too few to take the variances as known"
            )
        return caveats

    def mse_remedy(self, mse_type: str) -> str:
        if mse_type == "integrated":
            return super().mse_remedy(mse_type)
        return (
            'Call rfh with mse_type="integrated", or mse with type="integrated", which allow for '
            "the error in the variance parameters."
        )

    def parts(self) -> dict[str, Array]:
        return {
            "synthetic": self.synthetic,
            "random_effect": self.effects,
            "robustness_weight": self.robustness_weights(),
        }

    def bootstrap(self) -> ParametricBootstrap:
        """The parametric bootstrap, which measures "mse" for reblup and "msebc" for reblupbc."""
        draw = partial(resampling.draw, self.problem, self.theta)
        in_batches = self.control.follows_r and self.structure.is_plain
        return ParametricBootstrap(
            partial(simulate, self.synthetic, draw),
            partial(resampling.refit, self.problem, self.control, self.restart()),
            self.problem.batch if in_batches else 1,
            resampling.errors_of_both_predictors,
        )

    def residuals(self) -> pd.DataFrame:
        scaled = (self.data.direct - self.synthetic) / self.equations().scales[0]
        return pd.DataFrame({"fitted": self.synthetic, "residual": scaled}, self.data.index)

    def residual_checks(self) -> Diagnostics:
        raw, marginal = self.data.direct - self.estimates(), self.residuals().residual
        columns = {
            "raw": raw,
            "standardized": standardised(raw),
            "marginal": marginal.to_numpy(),
            "robustness_weight": self.robustness_weights(),
            "flag_marginal": np.abs(marginal.to_numpy()) > OUTLIER,
        }
        domains = largest_residuals(marginal, self.area_structure.domains(self.data.index))
        observations = self.rows().table(columns, keys=True)
        tables = DiagnosticTables(domains, observations, self.synthetic, self.data.vardir)
        return Diagnostics(self._title(), tables)

    def describe(self) -> Summary:
        estimate, scores = self.found.estimate, self.scores()
        state = "converged in" if estimate.converged else "NOT CONVERGED after"
        status = (
            f"{self.formula or ARRAY_FORMULA}\n"
            f"{self.data.counted()}, {(self.robustness_weights() < 1).sum():,} of them weighted "
            f"down at k = {self.problem.k:g}; solver {estimate.solver!r}, {state} "
            f"{estimate.iterations} iterations, and {self.found.effect_steps} for the effects"
        )
        names = self.structure.variance_names
        order = list(names.values())
        components = {"estimate": self.theta[order], "equation": scores["theta"][order]}
        values = {
            "random effects": self.found.effects,
            "residuals": self.data.direct - self.estimates(),
            "effects' equation": scores["re"],
        }
        spread = {name: pd.Series(column).describe()[1:] for name, column in values.items()}
        return Summary(
            self._title(),
            ("", status),
            ("Coefficients", self.estcoef().assign(equation=scores["beta"])),
            ("Variance components", pd.DataFrame(components, list(names))),
            ("Distributions", pd.DataFrame(spread).T),
        )

    def r_tolerances(self) -> dict[str, float | None]:
        return tolerances.ROBUST

    def _title(self) -> str:
        return f"{self.area_structure.title}, robust fit"
