"""The public functions of the Fay-Herriot model."""

from dataclasses import replace
from typing import ClassVar, Literal

from pysae.core.bootstrap import Plan, plan_bootstrap
from pysae.core.declaration import Example, estimator
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.fitting.scoring import fay_herriot_path
from pysae.families.area_level.base.fitting import fit_model, r_control, with_mse
from pysae.families.area_level.base.results import AREA_DOCS, AreaMse, Eblup, Fit
from pysae.families.area_level.fay_herriot import criteria
from pysae.families.area_level.fay_herriot.r_reference import r_counterpart
from pysae.families.area_level.fay_herriot.structure import Independent
from pysae.inputs import options
from pysae.inputs.accepted import Column, DataTable, Rng
from pysae.inputs.area import area_data
from pysae.inputs.choices import AnalyticalOrIntegrated, Solver
from pysae.inputs.codes import area_codes
from pysae.inputs.table import Table


class FayHerriotFit(Fit):
    """The fitted parameters of a Fay-Herriot model.

    Attributes:
        method: "REML", "ML" or "FH".
        convergence, iterations, solver: Whether the solver converged, its steps, and which it was.
        estcoef: The coefficients, with standard errors, t values and p-values.
        refvar: The variance of the area effects.
        goodness: loglike, AIC, BIC and KIC, and after a bootstrap their corrected forms.
        vcov, objective: The coefficients' covariance matrix, and the maximised log-likelihood.

    Example:
        >>> from pysae import data, eblupFH
        >>> round(eblupFH("yi ~ 1", "SD^2", data=data("milk")).fit.refvar, 4)
        0.0543
    """

    fields: ClassVar[tuple[str, ...]] = (
        "method", "convergence", "iterations", "estcoef", "refvar", "goodness", "solver",
    )  # fmt: skip

    @property
    def refvar(self) -> float:
        """The variance of the area effects."""
        return float(self._model.estimate.theta[0])


MILK = Example(
    'milk --formula "yi ~ as.factor(MajorArea)" --vardir "SD^2"', "yi", {"yi": 1, "SD": 1}
)
_DOCS = AREA_DOCS | {
    "model_text": "The direct estimate of area d is x_d'b + u_d + e_d, where the area effects u "
    "are independent with one unknown variance, and the sampling errors e have known variances. "
    "Each estimate is a weighted mean of the direct estimate and the regression.",
    "method": 'How the variance is estimated: "REML", "ML", or "FH" for Fay and Herriot\'s method '
    "of moments.",
    "B": "The number of bootstrap samples for the corrected AICs and KICs in the fit's goodness. "
    "With 0 those are left out.",
}


@estimator(
    example=MILK,
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    marks="fit.refvar fit.method",
    implied_by=[""],
)
def eblupFH(
    formula: str,
    vardir: Column,
    method: Literal["REML", "ML", "FH"] = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    B: int = 0,
    data: DataTable | None = None,
    *,
    area: Column | None = None,
    solver: Solver = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Eblup[FayHerriotFit]:
    """Fay-Herriot estimates.

    {model_text}

    Returns:
        `eblup`, the estimates on the data's index; and `fit`, whose refvar is the variance of the
        area effects.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, eblupFH
        >>> result = eblupFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
        >>> result.eblup.head(3).round(4).tolist()
        [1.022, 1.0476, 1.068]
    """
    plan = _criteria_plan(B, rng, n_jobs, progress)
    return _fit(formula, vardir, method, MAXITER, PRECISION, data, area, solver, plan)[0]


@estimator(example=MILK, r_counterpart=r_counterpart, shared_docs=_DOCS, without_mse="eblupFH")
def mseFH(
    formula: str,
    vardir: Column,
    method: Literal["REML", "ML", "FH"] = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    B: int = 0,
    data: DataTable | None = None,
    *,
    area: Column | None = None,
    solver: Solver = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    mse_type: AnalyticalOrIntegrated = "analytical",
) -> AreaMse[FayHerriotFit]:
    """Fay-Herriot estimates with analytic MSEs.

    {model_text}

    Returns:
        `mse`, on the data's index, with its terms in `components`; and `est`, which holds the
        estimates in `eblup`, and `fit`, whose refvar is the variance of the area effects.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, mseFH
        >>> milk = data("milk")
        >>> milk.loc[1, "yi"] = None  # The survey did not reach this area.
        >>> result = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=milk)
        >>> result.to_frame()[["estimate", "mse", "sampled"]].head(2).round(4)
           estimate    mse  sampled
        0    1.0078  0.014     True
        1    0.9428  0.025    False
    """
    plan = _criteria_plan(B, rng, n_jobs, progress)
    est, fit = _fit(formula, vardir, method, MAXITER, PRECISION, data, area, solver, plan)
    return with_mse(est, fit, mse_type)


def _criteria_plan(samples: int, rng: Rng, n_jobs: int, progress: bool | None) -> Plan | None:
    if options.count(samples, "B", 0) == 0:
        return None
    return plan_bootstrap(samples, rng, n_jobs, progress)


def _fit(
    formula: str,
    vardir: Column,
    method: str,
    max_iterations: int,
    precision: float,
    data: DataTable | None,
    area: Column | None,
    solver: str,
    plan: Plan | None,
) -> tuple[Eblup[FayHerriotFit], Gls]:
    options.choice(method, "method", ("REML", "ML", "FH"))
    table = Table(data)
    areas = area_data(formula, vardir, table)
    area_structure = Independent(area_codes(area, table, len(areas.index)))
    path = fay_herriot_path(areas.sampled_variances)
    control = r_control(solver, max_iterations, precision, path)
    model, fit = fit_model(areas, area_structure, method, control)
    more = {"KIC": criteria.kullback(model.loglik, model.parameters)}
    if plan is not None:
        more |= criteria.bootstrapped(model, plan)
    return Eblup.of(FayHerriotFit(replace(model, more_criteria=more))), fit
