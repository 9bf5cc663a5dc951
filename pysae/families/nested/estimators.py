"""The two-fold and three-fold Fay-Herriot models of Marcis, Morales, Pagliarella and Salvatore."""

from typing import Any

from pysae.engine.likelihood import Gls
from pysae.families.area.fits import NestedFit
from pysae.families.area.fitting import fit_exactly, with_analytic_mse, with_bootstrap_mse
from pysae.families.area.results import AnalyticMse, BootstrapMse, Eblup
from pysae.families.nested.layout import nested_layout
from pysae.inputs import options
from pysae.inputs.area import area_data
from pysae.inputs.seeds import Rng
from pysae.inputs.table import Table
from pysae.pipeline.estimator import estimator
from pysae.pipeline.resampling import plan_bootstrap


@estimator
def eblupFH2(
    formula: str,
    vardir: Any,
    dom: Any,
    time: Any = None,
    *,
    model: str = "indep",
    method: str = "REML",
    MAXITER: int = 100,
    data: Any = None,
) -> Eblup[NestedFit]:
    """EBLUPs with an effect for each domain and one for each row. With AR(1), the Rao-Yu model.

    The arguments and the result are those of `eblupFH3`, without the subdomains.
    """
    return _fit(formula, vardir, {"dom": dom}, time, model, method, MAXITER, data)[0]


@estimator
def mseFH2(
    formula: str,
    vardir: Any,
    dom: Any,
    time: Any = None,
    *,
    model: str = "indep",
    method: str = "REML",
    MAXITER: int = 100,
    data: Any = None,
) -> AnalyticMse[NestedFit]:
    """Two-fold EBLUPs with analytic MSEs. See `mseFH3`."""
    est, fit = _fit(formula, vardir, {"dom": dom}, time, model, method, MAXITER, data)
    return with_analytic_mse(est, fit)


@estimator
def pbmseFH2(
    formula: str,
    vardir: Any,
    dom: Any,
    time: Any = None,
    *,
    B: int = 100,
    model: str = "indep",
    method: str = "REML",
    MAXITER: int = 100,
    data: Any = None,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> BootstrapMse[NestedFit]:
    """Two-fold EBLUPs with bootstrap MSEs. See `pbmseFH3`."""
    plan = plan_bootstrap(B, rng, n_jobs)
    est, fit = _fit(formula, vardir, {"dom": dom}, time, model, method, MAXITER, data)
    return with_bootstrap_mse(est, fit, plan, progress)


@estimator
def eblupFH3(
    formula: str,
    vardir: Any,
    dom: Any,
    subdom: Any,
    time: Any = None,
    *,
    model: str = "indep",
    method: str = "REML",
    MAXITER: int = 100,
    data: Any = None,
) -> Eblup[NestedFit]:
    """EBLUPs with effects for each domain, each subdomain within it, and each row.

    Rows may be unbalanced and in any order. One without a direct estimate is predicted from the
    levels that it shares with others.

    Args:
        dom: Each row's domain.
        subdom: Each row's subdomain. A code may recur in other domains.
        time: Each row's period. AR(1) needs it, and takes differences of time as lags.
        model: "indep" or "AR1", for the effects of the rows within a subdomain.
        method: "REML" or "ML".

    The other arguments are those of `eblupFH`.

    Returns:
        `eblup`, and `fit`, whose `estvarcomp` has the variances from the top level down, then rho.
    """
    return _fit(
        formula, vardir, {"dom": dom, "subdom": subdom}, time, model, method, MAXITER, data
    )[0]


@estimator
def mseFH3(
    formula: str,
    vardir: Any,
    dom: Any,
    subdom: Any,
    time: Any = None,
    *,
    model: str = "indep",
    method: str = "REML",
    MAXITER: int = 100,
    data: Any = None,
) -> AnalyticMse[NestedFit]:
    """Three-fold EBLUPs with the MSE g1 + g2 + 2 g3, less a bias term under ML.

    The arguments are those of `eblupFH3`. The result has `est` and `mse`.
    """
    est, fit = _fit(
        formula, vardir, {"dom": dom, "subdom": subdom}, time, model, method, MAXITER, data
    )
    return with_analytic_mse(est, fit)


@estimator
def pbmseFH3(
    formula: str,
    vardir: Any,
    dom: Any,
    subdom: Any,
    time: Any = None,
    *,
    B: int = 100,
    model: str = "indep",
    method: str = "REML",
    MAXITER: int = 100,
    data: Any = None,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> BootstrapMse[NestedFit]:
    """Three-fold EBLUPs with MSEs from B parametric bootstrap samples.

    The other arguments are those of `eblupFH3` and `eblupFH`. The result has `est` and `mse`.
    """
    plan = plan_bootstrap(B, rng, n_jobs)
    est, fit = _fit(
        formula, vardir, {"dom": dom, "subdom": subdom}, time, model, method, MAXITER, data
    )
    return with_bootstrap_mse(est, fit, plan, progress)


def _fit(
    formula: str,
    vardir: Any,
    levels: dict[str, Any],
    time: Any,
    model: str,
    method: str,
    max_iterations: int,
    data: Any,
) -> tuple[Eblup[NestedFit], Gls]:
    autoregressive = options.choice(model, "model", ("indep", "AR1")) == "AR1"
    table = Table(data)
    cells = area_data(formula, vardir, table, allow_missing=True)
    layout = nested_layout(levels, time, autoregressive, table, cells)
    fitted, fit = fit_exactly(cells, layout, method, max_iterations)
    return Eblup(NestedFit(fitted, model)), fit
