"""The Fay-Herriot model: y_d = x_d' b + u_d + e_d, with independent area effects."""

from dataclasses import replace
from typing import Any

from pysae.engine.likelihood import Gls
from pysae.engine.scoring import fay_herriot_path
from pysae.families.area.fits import FayHerriotFit
from pysae.families.area.fitting import fit_model, r_control, with_analytic_mse
from pysae.families.area.layout import Independent
from pysae.families.area.results import AnalyticMse, Eblup
from pysae.families.fay_herriot import criteria
from pysae.inputs import options
from pysae.inputs.area import area_data
from pysae.inputs.seeds import Rng
from pysae.inputs.table import Table
from pysae.pipeline import resampling
from pysae.pipeline.estimator import estimator


@estimator
def eblupFH(
    formula: str,
    vardir: Any,
    method: str = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    B: int = 0,
    data: Any = None,
    *,
    solver: str = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Eblup[FayHerriotFit]:
    """EBLUPs under the Fay-Herriot model.

    Args:
        formula: An R formula, with the direct estimates as its response.
        vardir: The sampling variances: a column name, an expression such as "SD^2", or a vector.
        method: "REML", "ML", or "FH" for Fay and Herriot's method of moments.
        MAXITER: The most iterations that a solver may take.
        PRECISION: The relative change at which R's iteration stops.
        B: The number of bootstrap samples for the corrected AICs and KICs in `fit.goodness`.
        data: A pandas or Polars frame or a mapping of arrays. Without it, names are the
            caller's variables.
        solver: "r" for R's digits, or "exact" for the constrained optimum.
        rng: A seed for R's random stream, or a NumPy generator.
        n_jobs: The processes that refit bootstrap samples. Results do not depend on it.
        progress: Whether to show a progress bar. By default one appears in a terminal.

    Returns:
        `eblup`, and `fit` with method, convergence, iterations, estcoef, refvar and goodness.

    Example:
        >>> from pysae import data
        >>> result = eblupFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
        >>> result.eblup.head(3).round(4).tolist()
        [1.022, 1.0476, 1.068]
    """
    return _fit(
        formula, vardir, method, MAXITER, PRECISION, B, data, solver, rng, n_jobs, progress
    )[0]


@estimator
def mseFH(
    formula: str,
    vardir: Any,
    method: str = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    B: int = 0,
    data: Any = None,
    *,
    solver: str = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> AnalyticMse[FayHerriotFit]:
    """Fay-Herriot EBLUPs with their analytic MSEs. The arguments are those of `eblupFH`.

    Returns:
        `est`, the result of `eblupFH`, and `mse`; also `cv`, `interval()` and `components`.

    Example:
        >>> from pysae import data
        >>> result = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
        >>> result.mse.head(3).round(5).tolist()
        [0.01346, 0.00537, 0.0057]
    """
    est, fit = _fit(
        formula, vardir, method, MAXITER, PRECISION, B, data, solver, rng, n_jobs, progress
    )
    return with_analytic_mse(est, fit)


def _fit(
    formula: str,
    vardir: Any,
    method: str,
    max_iterations: int,
    precision: float,
    samples: int,
    data: Any,
    solver: str,
    rng: Rng,
    n_jobs: int,
    progress: bool | None,
) -> tuple[Eblup[FayHerriotFit], Gls]:
    options.choice(method, "method", ("REML", "ML", "FH"))
    plan = (
        resampling.plan_bootstrap(samples, rng, n_jobs) if options.count(samples, "B", 0) else None
    )
    areas = area_data(formula, vardir, Table(data))
    control = r_control(solver, max_iterations, precision, lambda: fay_herriot_path(areas.vardir))
    model, fit = fit_model(areas, Independent(), method, control)
    more = {"KIC": criteria.kullback(model.loglik, model.parameters)}
    if plan:
        with resampling.showing_progress(plan, progress) as plan:
            bootstrapped, tally = criteria.bootstrapped(fit, control, plan)
        resampling.report(tally)
        more |= bootstrapped
    return Eblup(FayHerriotFit(replace(model, more_criteria=more))), fit
