"""Fitting an area-level model by likelihood, and saying what the user should know about it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pysae.core.bootstrap import Plan
from pysae.core.mse import bootstrap_mse
from pysae.core.soundness import mse_type_of
from pysae.engine.covariance.space import Space
from pysae.engine.fitting.estimation import Control, VarianceEstimate, estimate, is_past_a_pole
from pysae.engine.fitting.exact import unidentified
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.fitting.scoring import Path
from pysae.errors import (
    ConvergenceWarning,
    FallbackWarning,
    InputError,
    NotOptimalWarning,
    warn,
)
from pysae.families.area_level.base.model import AreaModel
from pysae.families.area_level.base.results import AreaMse, Eblup, F
from pysae.families.area_level.base.structure import AreaStructure
from pysae.families.area_level.base.uncertainty import (
    analytic_mse,
    integrated_mse,
    must_be_replaced,
)
from pysae.inputs import messages, options
from pysae.inputs.area import AreaData
from pysae.views.content import DiagnosticTables

if TYPE_CHECKING:
    from pysae.core.diagnostics import Diagnostics


class DiagnosableModel(AreaModel):
    """An area-level model that also gives residual checks and influence diagnostics."""

    def residual_checks(self) -> "Diagnostics":
        from pysae.core.diagnostics import Diagnostics, largest_residuals
        from pysae.families.area_level.base.influence import observation_checks

        residuals = self.residuals()
        domains = largest_residuals(
            residuals.residual, self.area_structure.domains(self.data.index)
        )
        tables = DiagnosticTables(
            domains, observation_checks(self), self.estimates(), self.data.vardir
        )
        return Diagnostics(self.area_structure.title, tables)

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> "Diagnostics":
        from pysae.families.area_level.base.influence import influence

        if self.problem.method == "FH":  # The method of moments has no likelihood to delete from.
            return self.residual_checks()
        return influence(self, refit, workers, progress)


def r_control(solver: Any, max_iterations: Any, precision: Any, path: Path) -> Control:
    """The solver's settings from solver, MAXITER and PRECISION. `path` is R's iteration."""
    follows_r = options.choice(solver, "solver", ("r", "exact")) == "r"
    return Control(
        path if follows_r else None,
        options.count(max_iterations, "MAXITER"),
        options.real(precision, "PRECISION", 0, closed=True),
    )


def area_problem(data: AreaData, area_structure: AreaStructure, method: str) -> Problem:
    covariance = area_structure.covariance(data.noise)
    if data.observed is None:
        return Problem(covariance, data.basis.x, data.direct[None], method)
    return Problem(
        covariance, data.basis.x, np.nan_to_num(data.direct)[None], method, data.observed[None]
    )


def fit_model(
    data: AreaData, area_structure: AreaStructure, method: str, control: Control
) -> tuple[AreaModel, Gls]:
    return _fit(area_problem(data, area_structure, method), data, area_structure, control)


def fit_exactly(
    data: AreaData, area_structure: AreaStructure, method: Any, max_iterations: Any
) -> tuple[AreaModel, Gls]:
    """Fit a model that R lacks, after checking that the data identify its parameters."""
    options.choice(method, "method", ("REML", "ML"))
    control = Control(max_iterations=options.count(max_iterations, "MAXITER"))
    problem = area_problem(data, area_structure, method)
    if names := unidentified(problem):
        raise InputError(
            f"The data cannot identify {messages.listing(names)}: a covariate already fits that "
            "level, or there are too few rows or periods within it. Use a simpler model."
        )
    return _fit(problem, data, area_structure, control)


def _fit(
    problem: Problem, data: AreaData, area_structure: AreaStructure, control: Control
) -> tuple[AreaModel, Gls]:
    found, fit = estimate(problem, control)
    report_solver(found, problem.covariance.space, "MAXITER")
    return DiagnosableModel.of(data, area_structure, control, found, fit), fit


def report_solver(found: VarianceEstimate, space: Space, limit: str) -> None:
    if found.r_failed:
        warn(
            FallbackWarning,
            "R's iteration fails or does not converge on these data, so the safeguarded solver "
            "was used. The result can be used: pass solver='exact' to get it without this warning.",
        )
    if not found.converged:
        warn(
            ConvergenceWarning,
            f"The fit did not converge in {found.iterations} iterations, and the result is the "
            f"last iterate. Raise {limit}.",
        )
    if is_past_a_pole(space, found.theta):
        warn(
            NotOptimalWarning,
            "This is R's result, but its spatial correlation lies past a value at which the model "
            'is singular for this proximity matrix. Use solver="exact", which stays short of it, '
            "or proximity(..., standardize=True).",
        )
    elif not found.optimal:
        warn(
            NotOptimalWarning,
            "This is R's result, but it is not the optimum of R's own criterion. "
            'Use solver="exact" to reach the optimum.',
        )


def with_mse(est: Eblup[F], fit: Gls, mse_type: str) -> AreaMse[F]:
    """The estimates with their analytic or integrated MSE, as `mse_type` asks.

    An implausible analytic MSE that R does not give is replaced by the integrated one.
    """
    model = est._model
    if mse_type_of(mse_type) == "analytical":
        errors = analytic_mse(fit, model.area_structure.mse_terms(fit))
        if model.area_structure.r_has_mse(model.estimate) or not must_be_replaced(
            errors, model.row_names()
        ):
            return AreaMse.of(est, errors)
    return AreaMse.of(est, integrated_mse(fit))


def with_bootstrap_mse(est: Eblup[F], plan: Plan) -> AreaMse[F]:
    return AreaMse.of(est, bootstrap_mse(est._model, plan))
