"""The public functions of the spatial Fay-Herriot model."""

from typing import Literal

from pysae.core.bootstrap import Plan, plan_bootstrap
from pysae.core.declaration import Example, estimator
from pysae.core.soundness import MseEstimate
from pysae.engine.fitting.likelihood import Gls
from pysae.errors import InputError
from pysae.families.area_level.base.fitting import fit_model, r_control, with_mse
from pysae.families.area_level.base.resampling import Draw
from pysae.families.area_level.base.results import AREA_DOCS, AreaMse, Eblup
from pysae.families.area_level.spatial import mse
from pysae.families.area_level.spatial.paths import spatial_path
from pysae.families.area_level.spatial.r_reference import spatial_counterpart
from pysae.families.area_level.spatial.results import SpatialBootstrapMse, SpatialFit
from pysae.families.area_level.spatial.shared_traces import sharing_traces
from pysae.families.area_level.spatial.structure import Spatial, spatial_structure
from pysae.inputs import options
from pysae.inputs.accepted import Column, DataTable, Neighbours, Rng
from pysae.inputs.area import AreaData, area_data
from pysae.inputs.choices import AnalyticalOrIntegrated, Method, Solver
from pysae.inputs.table import Table

_SIDS = Example(
    'sids --formula "rate ~ nonwhite" --vardir variance --proxmat sidsprox --area fips',
    "rate",
    {"rate": 1, "variance": 2},
)
_DOCS = AREA_DOCS | {
    "model_text": "The direct estimate of area d is x_d'b + u_d + e_d. The sampling errors e have "
    "known variances, and the area effects follow u = rho W u + v for a proximity matrix W, so an "
    "area also borrows from its neighbours.",
    "area": "The areas' codes, as a column name or a vector. With them, or with codes as the "
    "data's index, a labelled proxmat is matched by label, and may hold areas that the data lack. "
    "Otherwise rows are matched by position, as in R.",
    "bootstrap_fields": "`mse`, a frame with the naive mse and the bias-corrected msebc; "
    "`bootstrap`, which counts the samples; and `est`, which holds the estimates in `eblup`, and "
    "`fit`, with the variance refvar and the autocorrelation spatialcorr.",
}


@estimator(
    example=_SIDS,
    r_counterpart=spatial_counterpart,
    shared_docs=_DOCS,
    marks="fit.refvar fit.method fit.spatialcorr",
    implied_by=["--proxmat"],
)
def eblupSFH(
    formula: str,
    vardir: Column,
    proxmat: Neighbours,
    method: Method = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    data: DataTable | None = None,
    *,
    area: Column | None = None,
    solver: Solver = "r",
) -> Eblup[SpatialFit]:
    """Spatial estimates.

    {model_text}

    Returns:
        `eblup`, the estimates on the data's index; and `fit`, with the variance refvar and the
        autocorrelation spatialcorr.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, eblupSFH
        >>> sids, neighbours = data("sids"), data("sidsprox")
        >>> fit = eblupSFH("rate ~ 1", "variance", neighbours, data=sids, area="fips").fit
        >>> round(fit.spatialcorr, 3)
        0.786
    """
    areas, area_structure = _read(formula, vardir, proxmat, data, area)
    return _fit(areas, area_structure, method, MAXITER, PRECISION, solver)[0]


@estimator(
    example=_SIDS, r_counterpart=spatial_counterpart, shared_docs=_DOCS, without_mse="eblupSFH"
)
def mseSFH(
    formula: str,
    vardir: Column,
    proxmat: Neighbours,
    method: Method = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    data: DataTable | None = None,
    *,
    area: Column | None = None,
    solver: Solver = "r",
    mse_type: AnalyticalOrIntegrated = "analytical",
) -> AreaMse[SpatialFit]:
    """Spatial estimates with analytic MSEs.

    {model_text}

    Returns:
        `mse`, on the data's index, with its terms in `components`; and `est`, which holds the
        estimates in `eblup`, and `fit`, with the variance refvar and the autocorrelation
        spatialcorr.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, mseSFH
        >>> sids, neighbours = data("sids"), data("sidsprox")
        >>> table = mseSFH("rate ~ 1", "variance", neighbours, data=sids, area="fips").to_frame()
        >>> bool((table.mse < table.vardir).all())
        True
    """
    areas, area_structure = _read(formula, vardir, proxmat, data, area)
    return with_mse(*_fit(areas, area_structure, method, MAXITER, PRECISION, solver), mse_type)


@estimator(
    example=_SIDS.plus("--B 20 --seed 1"),
    r_counterpart=spatial_counterpart,
    shared_docs=_DOCS,
    without_mse="eblupSFH",
    marks="mse.msebc",
)
def pbmseSFH(
    formula: str,
    vardir: Column,
    proxmat: Neighbours,
    B: int = 100,
    method: Method = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    data: DataTable | None = None,
    *,
    area: Column | None = None,
    solver: Solver = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> SpatialBootstrapMse:
    """Spatial estimates with bootstrap MSEs.

    {model_text}
    The bootstrap draws normal effects and errors from the fitted model.

    Returns:
        {bootstrap_fields}
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, pbmseSFH
        >>> sids, neighbours = data("sids"), data("sidsprox")
        >>> result = pbmseSFH("rate ~ 1", "variance", neighbours, 20, data=sids, area="fips", rng=1)
        >>> result.mse.shape
        (100, 2)
    """
    plan = plan_bootstrap(B, rng, n_jobs, progress)
    areas, area_structure = _read(formula, vardir, proxmat, data, area)
    est, fit = _fit(areas, area_structure, method, MAXITER, PRECISION, solver)
    return _bootstrap(est, fit, plan)


@estimator(
    example=_SIDS.plus("--B 20 --seed 1"),
    r_counterpart=spatial_counterpart,
    shared_docs=_DOCS,
    without_mse="eblupSFH",
    marks="mse.msebc",
)
def npbmseSFH(
    formula: str,
    vardir: Column,
    proxmat: Neighbours,
    B: int = 100,
    method: Literal["REML"] = "REML",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    data: DataTable | None = None,
    *,
    area: Column | None = None,
    solver: Solver = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> SpatialBootstrapMse:
    """Spatial estimates with nonparametric bootstrap MSEs.

    {model_text}
    The bootstrap resamples the fit's own standardised effects and residuals, so it does not assume
    that they are normal. The standardisation is dense by nature, and takes at most 5,000 areas.

    Args:
        method: Only "REML".

    Returns:
        {bootstrap_fields}
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, npbmseSFH
        >>> sids, neighbours = data("sids"), data("sidsprox")
        >>> result = npbmseSFH("rate ~ 1", "variance", neighbours, 5, data=sids, area="fips", rng=1)
        >>> result.mse.shape
        (100, 2)
    """
    options.choice(method, "method", ("REML",))
    plan = plan_bootstrap(B, rng, n_jobs, progress)
    table = Table(data)
    areas = area_data(formula, vardir, table)
    _check_dense(len(areas.index))
    area_structure = spatial_structure(proxmat, area, table, areas.index)
    _check_dense(area_structure.field.size)
    est, fit = _fit(areas, area_structure, method, MAXITER, PRECISION, solver)
    return _bootstrap(est, fit, plan, mse.residual_draw(fit))


def _check_dense(areas: int) -> None:
    if areas > mse.NONPARAMETRIC_LIMIT:
        raise InputError(
            f"npbmseSFH needs dense matrices, so its limit is {mse.NONPARAMETRIC_LIMIT:,} areas, "
            f"and the data have {areas:,}. Use pbmseSFH or mseSFH, which have no such limit."
        )


def _read(
    formula: str, vardir: Column, proxmat: Neighbours, data: DataTable | None, area: Column | None
) -> tuple[AreaData, Spatial]:
    table = Table(data)
    areas = area_data(formula, vardir, table)
    return areas, spatial_structure(proxmat, area, table, areas.index)


def _fit(
    areas: AreaData,
    area_structure: Spatial,
    method: str,
    max_iterations: int,
    precision: float,
    solver: str,
) -> tuple[Eblup[SpatialFit], Gls]:
    options.choice(method, "method", ("REML", "ML"))
    control = r_control(solver, max_iterations, precision, spatial_path(areas.noise))
    model, fit = fit_model(areas, area_structure, method, control)
    return Eblup.of(SpatialFit(model)), fit


def _bootstrap(
    est: Eblup[SpatialFit], fit: Gls, plan: Plan, draw: Draw | None = None
) -> SpatialBootstrapMse:
    bootstrap = sharing_traces(est._model.bootstrap(draw), fit, est._model.control, plan.samples)
    naive, corrected, tally = mse.bootstrapped(fit, bootstrap, plan)
    return SpatialBootstrapMse.of(est, MseEstimate(naive, tally=tally), _corrected=corrected)
