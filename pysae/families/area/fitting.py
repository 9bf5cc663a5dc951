"""Fitting an area-level model by likelihood, and saying what the user should know about it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pysae.engine.bootstrap import (
    Plan,
    Statistics,
    Tally,
    parametric_draw,
    resample,
    squared_errors,
)
from pysae.engine.estimation import Control, VarianceEstimate, estimate
from pysae.engine.exact import unidentified
from pysae.engine.likelihood import Gls, Problem
from pysae.engine.linalg import Array
from pysae.engine.mse import MseTerms
from pysae.engine.scoring import Path
from pysae.errors import (
    ConvergenceWarning,
    FallbackWarning,
    InputError,
    MseWarning,
    NotOptimalWarning,
    warn,
)
from pysae.families.area.layout import Layout
from pysae.families.area.model import AreaModel
from pysae.families.area.results import AnalyticMse, BootstrapMse, Eblup, F
from pysae.inputs import messages, options
from pysae.inputs.area import AreaData
from pysae.pipeline import resampling


def r_control(
    solver: Any, max_iterations: Any, precision: Any, path: Callable[[], Path]
) -> Control:
    """The control for a function that R has."""
    follows_r = options.choice(solver, "solver", ("r", "exact")) == "r"
    return Control(
        path() if follows_r else None,
        options.count(max_iterations, "MAXITER"),
        options.real(precision, "PRECISION", 0, closed=True),
    )


def area_problem(data: AreaData, layout: Layout, method: str) -> Problem:
    covariance = layout.covariance(data.noise)
    if data.observed is None:
        return Problem(covariance, data.basis.x, data.direct[None], method)
    return Problem(
        covariance, data.basis.x, np.nan_to_num(data.direct)[None], method, data.observed[None]
    )


def fit_model(
    data: AreaData, layout: Layout, method: str, control: Control
) -> tuple[AreaModel, Gls]:
    return _fit(area_problem(data, layout, method), data, layout, control)


def fit_exactly(
    data: AreaData, layout: Layout, method: Any, max_iterations: Any
) -> tuple[AreaModel, Gls]:
    """Fit a model that R lacks, after checking that the data identify its parameters."""
    options.choice(method, "method", ("REML", "ML"))
    control = Control(max_iterations=options.count(max_iterations, "MAXITER"))
    problem = area_problem(data, layout, method)
    if names := unidentified(problem):
        raise InputError(
            f"The data cannot identify {messages.listing(names)}: a covariate already fits that "
            "level, or there are too few rows or periods within it. Use a simpler model."
        )
    return _fit(problem, data, layout, control)


def _fit(
    problem: Problem, data: AreaData, layout: Layout, control: Control
) -> tuple[AreaModel, Gls]:
    found, fit = estimate(problem, control)
    report_solver(found, "MAXITER")
    return AreaModel.of(data, layout, control, found, fit), fit


def report_solver(found: VarianceEstimate, limit: str) -> None:
    if found.r_failed:
        warn(
            FallbackWarning,
            "R's iteration fails or does not converge on these data, so the safeguarded solver "
            "was used, as with solver='exact'.",
        )
    if not found.converged:
        warn(
            ConvergenceWarning,
            f"The fit did not converge in {found.iterations} iterations, and the result is the "
            f"last iterate. Raise {limit}.",
        )
    if not found.optimal:
        warn(
            NotOptimalWarning,
            "This is R's result, but it is not the optimum of R's own criterion. "
            'Use solver="exact" to reach the optimum.',
        )


def with_analytic_mse(est: Eblup[F], fit: Gls) -> AnalyticMse[F]:
    terms = est._model.layout.mse_terms(fit)
    return AnalyticMse(est, checked_total(est, terms), terms)


def checked_total(est: Eblup[F], terms: MseTerms) -> Array:
    # An exact direct estimate has no error, whatever rounding leaves of the terms.
    total = np.where(est._model.data.vardir == 0, 0.0, terms.total[0])
    flag_negative(
        total, est._model, "The analytic MSE", "components gives g1 + g2 + 2 g3 without it"
    )
    return total


def flag_negative(values: Array, model: AreaModel, what: str, remedy: str) -> None:
    if (values < 0).any():
        warn(
            MseWarning,
            f"{what} is negative in {messages.rows(values < 0, model.data.row_labels)}, so it "
            f"gives no CV or interval there. Its bias correction is too large here; {remedy}.",
        )


def with_bootstrap_mse(
    est: Eblup[F], fit: Gls, plan: Plan, progress: bool | None
) -> BootstrapMse[F]:
    means, tally = parametric_bootstrap(est, fit, plan, progress, squared_errors)
    return BootstrapMse(est, means["mse"], tally)


def parametric_bootstrap(
    est: Eblup[F], fit: Gls, plan: Plan, progress: bool | None, statistics: Statistics
) -> tuple[dict[str, Array], Tally]:
    """The means of the statistics over refits of samples from the fitted model."""
    draw = parametric_draw(fit.problem, fit.theta[0])
    with resampling.showing_progress(plan, progress) as plan:
        means, tally = resample(fit, est._model.control, plan, draw, statistics)
    resampling.report(tally)
    return means, tally
