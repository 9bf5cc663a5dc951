"""The spatial Fay-Herriot model: area effects follow u = rho W u + v."""

from typing import Any

from pysae.engine.bootstrap import Draw, Plan, parametric_draw
from pysae.engine.likelihood import Gls
from pysae.errors import InputError
from pysae.families.area.fits import SpatialFit
from pysae.families.area.fitting import fit_model, flag_negative, r_control, with_analytic_mse
from pysae.families.area.results import AnalyticMse, CorrectedBootstrapMse, Eblup
from pysae.families.spatial import mse as spatial_mse
from pysae.families.spatial.layout import Spatial, spatial_layout
from pysae.families.spatial.paths import spatial_path
from pysae.inputs import options
from pysae.inputs.area import AreaData, area_data
from pysae.inputs.seeds import Rng
from pysae.inputs.table import Table
from pysae.pipeline import resampling
from pysae.pipeline.estimator import estimator


@estimator
def eblupSFH(
    formula: str,
    vardir: Any,
    proxmat: Any,
    method: str = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    data: Any = None,
    *,
    area: Any = None,
    solver: str = "r",
) -> Eblup[SpatialFit]:
    """EBLUPs under a Fay-Herriot model whose area effects are spatially correlated.

    Args:
        proxmat: The proximity matrix W, in any form that `proximity` takes.
        method: "REML" or "ML".
        area: The areas' codes. With them, or with codes as the data's index, a labelled proxmat
            is matched by label, and may hold unsampled areas for `predict`. Otherwise rows are
            matched by position, as in R.

    The other arguments are those of `eblupFH`.

    Returns:
        `eblup`, and `fit` with the fields of `eblupFH` and spatialcorr.

    Example:
        >>> from pysae import data
        >>> sids, neighbours = data("sids"), data("sidsprox")
        >>> fit = eblupSFH("rate ~ 1", "variance", neighbours, data=sids, area="fips").fit
        >>> round(fit.spatialcorr, 3)
        0.786
    """
    return _fit(*_read(formula, vardir, proxmat, data, area), method, MAXITER, PRECISION, solver)[0]


@estimator
def mseSFH(
    formula: str,
    vardir: Any,
    proxmat: Any,
    method: str = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    data: Any = None,
    *,
    area: Any = None,
    solver: str = "r",
) -> AnalyticMse[SpatialFit]:
    """Spatial EBLUPs with their analytic MSEs. The arguments are those of `eblupSFH`.

    Returns:
        `est`, the result of `eblupSFH`, and `mse`.
    """
    est, fit = _fit(
        *_read(formula, vardir, proxmat, data, area), method, MAXITER, PRECISION, solver
    )
    return with_analytic_mse(est, fit)


@estimator
def pbmseSFH(
    formula: str,
    vardir: Any,
    proxmat: Any,
    B: int = 100,
    method: str = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    data: Any = None,
    *,
    area: Any = None,
    solver: str = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> CorrectedBootstrapMse[SpatialFit]:
    """Spatial EBLUPs with MSEs from B parametric bootstrap samples.

    The other arguments are those of `eblupSFH` and `eblupFH`.

    Returns:
        `est`, and `mse` as a frame with the naive `mse` and the bias-corrected `msebc`.
    """
    plan = resampling.plan_bootstrap(B, rng, n_jobs)
    est, fit = _fit(
        *_read(formula, vardir, proxmat, data, area), method, MAXITER, PRECISION, solver
    )
    return _bootstrap(est, fit, plan, parametric_draw(fit.problem, fit.theta[0]), progress)


@estimator
def npbmseSFH(
    formula: str,
    vardir: Any,
    proxmat: Any,
    B: int = 100,
    method: str = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    data: Any = None,
    *,
    area: Any = None,
    solver: str = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> CorrectedBootstrapMse[SpatialFit]:
    """As `pbmseSFH`, but resampling the fit's own standardised residuals. REML only.

    The standardisation is dense by nature, so more than 5,000 areas are refused.
    """
    options.choice(method, "method", ("REML",))
    plan = resampling.plan_bootstrap(B, rng, n_jobs)
    areas, layout = _read(formula, vardir, proxmat, data, area, spatial_mse.NONPARAMETRIC_LIMIT)
    if areas.count != layout.field.size:
        raise InputError(
            "npbmseSFH needs a direct estimate for every area of proxmat. Use pbmseSFH."
        )
    est, fit = _fit(areas, layout, method, MAXITER, PRECISION, solver)
    return _bootstrap(est, fit, plan, spatial_mse.residual_draw(fit), progress)


def _read(
    formula: str, vardir: Any, proxmat: Any, data: Any, area: Any, limit: int | None = None
) -> tuple[AreaData, Spatial]:
    table = Table(data)
    areas = area_data(formula, vardir, table, allow_missing=area is not None)
    if limit and areas.count > limit:
        raise InputError(
            f"npbmseSFH needs dense matrices, so its limit is {limit:,} areas, and the data have "
            f"{areas.count:,}. Use pbmseSFH or mseSFH, which have no such limit."
        )
    return areas, spatial_layout(proxmat, area, table, areas.index)


def _fit(
    areas: AreaData,
    layout: Spatial,
    method: str,
    max_iterations: int,
    precision: float,
    solver: str,
) -> tuple[Eblup[SpatialFit], Gls]:
    options.choice(method, "method", ("REML", "ML"))
    control = r_control(solver, max_iterations, precision, lambda: spatial_path(areas.noise))
    model, fit = fit_model(areas, layout, method, control)
    return Eblup(SpatialFit(model)), fit


def _bootstrap(
    est: Eblup[SpatialFit], fit: Gls, plan: Plan, draw: Draw, progress: bool | None
) -> CorrectedBootstrapMse[SpatialFit]:
    with resampling.showing_progress(plan, progress) as plan:
        naive, corrected, tally = spatial_mse.bootstrapped(fit, est._model.control, plan, draw)
    resampling.report(tally)
    flag_negative(corrected, est._model, "msebc", "use the column mse, or raise B")
    return CorrectedBootstrapMse(est, naive, tally, corrected)
