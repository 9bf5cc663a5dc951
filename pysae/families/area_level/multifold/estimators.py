"""The two-fold and three-fold Fay-Herriot models of Marcis, Morales, Pagliarella and Salvatore."""

from dataclasses import dataclass
from typing import Literal

from pysae.core.bootstrap import plan_bootstrap
from pysae.core.declaration import Example, estimator
from pysae.engine.fitting.likelihood import Gls
from pysae.families.area_level.base.fitting import fit_exactly, with_bootstrap_mse, with_mse
from pysae.families.area_level.base.results import AREA_DOCS, AreaMse, ComponentsFit, Eblup
from pysae.families.area_level.multifold.r_reference import r_counterpart
from pysae.families.area_level.multifold.structure import nested_structure, top_level
from pysae.inputs import options
from pysae.inputs.accepted import Column, DataTable, Rng
from pysae.inputs.area import area_data
from pysae.inputs.choices import AnalyticalOrIntegrated, Method
from pysae.inputs.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class NestedFit(ComponentsFit):
    """The fitted parameters of a two-fold or three-fold Fay-Herriot model.

    Attributes:
        model, method: "indep" or "AR1", and "REML" or "ML".
        convergence, iterations, solver: Whether the solver converged, its steps, and which it was.
        estcoef: The coefficients, with standard errors, t values and p-values.
        estvarcomp: The variances from the top level down, then rho, with standard errors.
        goodness: loglike, AIC and BIC.
        vcov, objective: The coefficients' covariance matrix, and the maximised log-likelihood.

    Example:
        >>> from pysae import data, eblupFH3
        >>> fit = eblupFH3("y ~ x", "v", "dom", "subdom", data=data("simcells")).fit
        >>> list(fit.estvarcomp.index)
        ['sigma21', 'sigma22', 'sigma23']
    """

    fields = (
        "model", "method", "convergence", "iterations", "estcoef", "estvarcomp", "goodness",
        "solver",
    )  # fmt: skip

    model: str


_UNITS = {"y": 1, "v": 2}
_PANEL = Example(
    'simpanel --formula "y ~ x" --vardir v --dom area --time time --model AR1', "y", _UNITS
)
_CELLS = Example(
    'simcells --formula "y ~ x" --vardir v --dom dom --subdom subdom --time time', "y", _UNITS
)
_RESAMPLED = "--B 20 --seed 1"
_DOCS = AREA_DOCS | {
    "two_fold": "Each row has an effect of its own and shares one with its domain. With AR(1) "
    "effects over time this is Rao and Yu's model. Rows may be unbalanced and in any order, and "
    "one without a direct estimate borrows from its domain.",
    "three_fold": "Each row has an effect of its own, and shares one with its subdomain and one "
    "with its domain. Rows may be unbalanced and in any order, and one without a direct estimate "
    "borrows from the levels that it shares with others.",
    "area": "Each row's code at the top level, as a column name or a vector. Give this or dom.",
    "dom": "Another name for area, which can be given by position.",
    "subdom": "Each row's subdomain code, as a column name or a vector. A code may recur in other "
    "domains. It is required.",
    "time": "Each row's period. AR(1) needs it, and takes differences of time as lags.",
    "model": '"indep" or "AR1", for the rows\' own effects within the level above them.',
}


@estimator(
    example=_PANEL,
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    marks="fit.model fit.method fit.estvarcomp.names",
    implied_by=["--dom", "--area --time"],
)
def eblupFH2(
    formula: str,
    vardir: Column,
    dom: Column | None = None,
    time: Column | None = None,
    *,
    model: Literal["indep", "AR1"] = "indep",
    method: Method = "REML",
    MAXITER: int = 100,
    data: DataTable | None = None,
    area: Column | None = None,
) -> Eblup[NestedFit]:
    """Two-fold estimates.

    {two_fold}

    Returns:
        `eblup`, the estimates on the data's index; and `fit`, whose estvarcomp has the variances
        from the top level down, then rho.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {three_fold_paper}

    Example:
        >>> from pysae import data, eblupFH2
        >>> panel = data("simpanel")
        >>> result = eblupFH2("y ~ x", "v", "area", "time", model="AR1", data=panel)
        >>> list(result.fit.estvarcomp.index)
        ['sigma21', 'sigma22', 'rho']
    """
    return _fit(formula, vardir, top_level(dom, area), time, model, method, MAXITER, data)[0]


@estimator(example=_PANEL, r_counterpart=r_counterpart, shared_docs=_DOCS, without_mse="eblupFH2")
def mseFH2(
    formula: str,
    vardir: Column,
    dom: Column | None = None,
    time: Column | None = None,
    *,
    model: Literal["indep", "AR1"] = "indep",
    method: Method = "REML",
    MAXITER: int = 100,
    data: DataTable | None = None,
    area: Column | None = None,
    mse_type: AnalyticalOrIntegrated = "analytical",
) -> AreaMse[NestedFit]:
    """Two-fold estimates with analytic MSEs.

    {two_fold}

    Returns:
        `mse`, which is g1 + g2 + 2 g3 less a bias term under ML, with those terms in `components`;
        and `est`, which holds the estimates in `eblup`, and `fit`, whose estvarcomp has the
        variances from the top level down, then rho.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {three_fold_paper}

    Example:
        >>> from pysae import data, mseFH2
        >>> panel = data("simpanel")
        >>> result = mseFH2("y ~ x", "v", "area", "time", model="AR1", data=panel)
        >>> list(result.components.columns)
        ['g1', 'g2', 'g3', 'correction']
    """
    est, fit = _fit(formula, vardir, top_level(dom, area), time, model, method, MAXITER, data)
    return with_mse(est, fit, mse_type)


@estimator(
    example=_PANEL.plus(_RESAMPLED),
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    without_mse="eblupFH2",
)
def pbmseFH2(
    formula: str,
    vardir: Column,
    dom: Column | None = None,
    time: Column | None = None,
    *,
    B: int = 100,
    model: Literal["indep", "AR1"] = "indep",
    method: Method = "REML",
    MAXITER: int = 100,
    data: DataTable | None = None,
    area: Column | None = None,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> AreaMse[NestedFit]:
    """Two-fold estimates with bootstrap MSEs.

    {two_fold}

    Returns:
        `mse`, the mean squared error over parametric bootstrap samples; `bootstrap`, which counts
        them; and `est`, which holds the estimates in `eblup`, and `fit`, whose estvarcomp has the
        variances from the top level down, then rho.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {three_fold_paper}

    Example:
        >>> from pysae import data, pbmseFH2
        >>> panel = data("simpanel")
        >>> result = pbmseFH2("y ~ x", "v", "area", "time", model="AR1", data=panel, B=20, rng=1)
        >>> result.bootstrap.samples
        20
    """
    plan = plan_bootstrap(B, rng, n_jobs, progress)
    est, _ = _fit(formula, vardir, top_level(dom, area), time, model, method, MAXITER, data)
    return with_bootstrap_mse(est, plan)


@estimator(
    example=_CELLS,
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    marks="fit.model fit.method fit.estvarcomp.names",
    implied_by=["--dom --subdom", "--area --subdom", "--area --subdom --time"],
)
def eblupFH3(
    formula: str,
    vardir: Column,
    dom: Column | None = None,
    subdom: Column | None = None,
    time: Column | None = None,
    *,
    model: Literal["indep", "AR1"] = "indep",
    method: Method = "REML",
    MAXITER: int = 100,
    data: DataTable | None = None,
    area: Column | None = None,
) -> Eblup[NestedFit]:
    """Three-fold estimates.

    {three_fold}

    Returns:
        `eblup`, the estimates on the data's index; and `fit`, whose estvarcomp has the variances
        from the top level down, then rho.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {three_fold_paper}

    Example:
        >>> from pysae import data, eblupFH3
        >>> cells = data("simcells")
        >>> result = eblupFH3("y ~ x", "v", "dom", "subdom", data=cells)
        >>> list(result.fit.estvarcomp.index)
        ['sigma21', 'sigma22', 'sigma23']
    """
    return _fit(
        formula,
        vardir,
        top_level(dom, area) | {"subdom": subdom},
        time,
        model,
        method,
        MAXITER,
        data,
    )[0]


@estimator(example=_CELLS, r_counterpart=r_counterpart, shared_docs=_DOCS, without_mse="eblupFH3")
def mseFH3(
    formula: str,
    vardir: Column,
    dom: Column | None = None,
    subdom: Column | None = None,
    time: Column | None = None,
    *,
    model: Literal["indep", "AR1"] = "indep",
    method: Method = "REML",
    MAXITER: int = 100,
    data: DataTable | None = None,
    area: Column | None = None,
    mse_type: AnalyticalOrIntegrated = "analytical",
) -> AreaMse[NestedFit]:
    """Three-fold estimates with analytic MSEs.

    {three_fold}

    Returns:
        `mse`, which is g1 + g2 + 2 g3 less a bias term under ML, with those terms in `components`;
        and `est`, which holds the estimates in `eblup`, and `fit`, whose estvarcomp has the
        variances from the top level down, then rho.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {three_fold_paper}

    Example:
        >>> from pysae import data, mseFH3
        >>> cells = data("simcells")
        >>> result = mseFH3("y ~ x", "v", "dom", "subdom", data=cells)
        >>> list(result.components.columns)
        ['g1', 'g2', 'g3', 'correction']
    """
    est, fit = _fit(
        formula,
        vardir,
        top_level(dom, area) | {"subdom": subdom},
        time,
        model,
        method,
        MAXITER,
        data,
    )
    return with_mse(est, fit, mse_type)


@estimator(
    example=_CELLS.plus(_RESAMPLED),
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    without_mse="eblupFH3",
)
def pbmseFH3(
    formula: str,
    vardir: Column,
    dom: Column | None = None,
    subdom: Column | None = None,
    time: Column | None = None,
    *,
    B: int = 100,
    model: Literal["indep", "AR1"] = "indep",
    method: Method = "REML",
    MAXITER: int = 100,
    data: DataTable | None = None,
    area: Column | None = None,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> AreaMse[NestedFit]:
    """Three-fold estimates with bootstrap MSEs.

    {three_fold}

    Returns:
        `mse`, the mean squared error over parametric bootstrap samples; `bootstrap`, which counts
        them; and `est`, which holds the estimates in `eblup`, and `fit`, whose estvarcomp has the
        variances from the top level down, then rho.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {three_fold_paper}

    Example:
        >>> from pysae import data, pbmseFH3
        >>> cells = data("simcells")
        >>> result = pbmseFH3("y ~ x", "v", "dom", "subdom", data=cells, B=20, rng=1)
        >>> result.bootstrap.samples
        20
    """
    plan = plan_bootstrap(B, rng, n_jobs, progress)
    est, _ = _fit(
        formula,
        vardir,
        top_level(dom, area) | {"subdom": subdom},
        time,
        model,
        method,
        MAXITER,
        data,
    )
    return with_bootstrap_mse(est, plan)


def _fit(
    formula: str,
    vardir: Column,
    levels: dict[str, Column | None],
    time: Column | None,
    model: str,
    method: str,
    max_iterations: int,
    data: DataTable | None,
) -> tuple[Eblup[NestedFit], Gls]:
    autoregressive = options.choice(model, "model", ("indep", "AR1")) == "AR1"
    table = Table(data)
    cells = area_data(formula, vardir, table)
    area_structure = nested_structure(levels, time, autoregressive, table, cells)
    fitted, fit = fit_exactly(cells, area_structure, method, max_iterations)
    return Eblup.of(NestedFit(fitted, model)), fit
