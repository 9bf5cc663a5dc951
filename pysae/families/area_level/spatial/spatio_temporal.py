"""The spatio-temporal Fay-Herriot model: SAR area effects, and time effects within areas."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pysae.core.bootstrap import plan_bootstrap
from pysae.core.declaration import Example, estimator
from pysae.core.docstrings import documented
from pysae.core.soundness import mse_type_of
from pysae.core.usage import DRAWS, Need, Settings
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.base.fitting import fit_model, r_control, with_bootstrap_mse
from pysae.families.area_level.base.results import AREA_DOCS, AreaMse, Eblup
from pysae.families.area_level.base.uncertainty import integrated_mse
from pysae.families.area_level.spatial.paths import spatio_temporal_path
from pysae.families.area_level.spatial.r_reference import (
    panel_bootstrap_counterpart,
    panel_counterpart,
)
from pysae.families.area_level.spatial.results import SpatioTemporalFit
from pysae.families.area_level.spatial.structure import panel_structure
from pysae.inputs import options
from pysae.inputs.accepted import Column, DataTable, Neighbours, NumericMatrix, Rng
from pysae.inputs.area import area_data
from pysae.inputs.choices import BootOrIntegrated, Solver
from pysae.inputs.table import Table

_PANEL = Example(
    'simpanel --formula "y ~ x" --vardir v --proxmat simpanelprox --area area --time time',
    "y",
    {"y": 1, "v": 2},
)
_DOCS = AREA_DOCS | {
    "model_text": "The direct estimate of area d in period t is x_dt'b + u_d + w_dt + e_dt. The "
    "area effects follow u = rho1 W u + v for a proximity matrix W, the time effects w are "
    "independent or AR(1) within an area, and the sampling errors e have known variances. The fit "
    "is by REML.",
    "D": "The number of areas, if area and time are not given. Rows then run through the periods "
    "of the first area, then those of the second, as in R.",
    "T": "The number of periods, if area and time are not given.",
    "model": '"ST" for AR(1) time effects, or "S" for independent ones.',
    "theta_iter": "Whether to keep R's iterates, in the fit's estvarcomp_iterations.",
    "sigma21_start": "Where R's iteration starts for the variance of the area effects. By default "
    "it is half the median sampling variance.",
    "rho1_start": "Where R's iteration starts for the spatial autocorrelation.",
    "sigma22_start": "Where R's iteration starts for the variance of the time effects. By default "
    "it is half the median sampling variance.",
    "rho2_start": "Where R's iteration starts for the autocorrelation over time.",
    "area": "Each row's area code, which is matched with the labels of proxmat.",
    "time": "Each row's period. With area and time, rows may be in any order, or be absent.",
}


def _panel_needs(settings: Settings) -> list[Need]:
    """Which parameters have an effect: rho2_start in model ST, and the draws in a bootstrap."""
    resamples = str(settings.get("mse_type")).lower() == "boot"
    return [
        Need(("rho2_start",), "--model ST", settings["model"].upper() == "ST"),
        Need(("B", *DRAWS), "--mse_type boot", resamples),
    ]


@estimator(
    example=_PANEL,
    r_counterpart=panel_counterpart,
    shared_docs=_DOCS,
    flags={"theta_iter": None},
    needs=_panel_needs,
    marks="fit.model",
    implied_by=["--proxmat --time", "--proxmat --t", "--proxmat --area --time"],
)
def eblupSTFH(
    formula: str,
    D: int | None = None,
    T: int | None = None,
    vardir: Column | None = None,
    proxmat: Neighbours | None = None,
    model: Literal["ST", "S"] = "ST",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    theta_iter: bool = False,
    sigma21_start: float | None = None,
    rho1_start: float = 0.5,
    sigma22_start: float | None = None,
    rho2_start: float = 0.5,
    data: DataTable | None = None,
    *,
    area: Column | None = None,
    time: Column | None = None,
    solver: Solver = "r",
) -> Eblup[SpatioTemporalFit]:
    """Spatio-temporal estimates.

    {model_text}

    Returns:
        `eblup`, the estimates on the data's index; and `fit`, whose estvarcomp has sigma21 and rho1
        of the area effects, then sigma22 and rho2 of the time effects.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, eblupSTFH
        >>> panel, neighbours = data("simpanel"), data("simpanelprox")
        >>> result = eblupSTFH(
        ...     "y ~ x", vardir="v", proxmat=neighbours, data=panel, area="area", time="time"
        ... )
        >>> result.to_frame()[["area", "time", "sampled"]].head(2)
           area  time  sampled
        0     1     1     True
        1     1     2     True
    """
    starts = (sigma21_start, rho1_start, sigma22_start, rho2_start)
    panel = _Panel(formula, (D, T), vardir, proxmat, model, data, area, time)
    return panel.fit(solver, MAXITER, PRECISION, theta_iter, starts)


@estimator(
    example=_PANEL.plus("--B 20 --seed 1"),
    r_counterpart=panel_bootstrap_counterpart,
    shared_docs=_DOCS,
    without_mse="eblupSTFH",
    flags={"theta_iter": None},
    needs=_panel_needs,
    other_draws="R draws pbmseSTFH's area effects in a way that depends on LAPACK, so the MSEs "
    "come from other samples and are not compared. crosscheck compares them.",
)
def pbmseSTFH(
    formula: str,
    D: int | None = None,
    T: int | None = None,
    vardir: Column | None = None,
    proxmat: Neighbours | None = None,
    B: int = 100,
    model: Literal["ST", "S"] = "ST",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    theta_iter: bool = False,
    sigma21_start: float | None = None,
    rho1_start: float = 0.5,
    sigma22_start: float | None = None,
    rho2_start: float = 0.5,
    data: DataTable | None = None,
    *,
    area: Column | None = None,
    time: Column | None = None,
    solver: Solver = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    mse_type: BootOrIntegrated = "boot",
) -> AreaMse[SpatioTemporalFit]:
    """Spatio-temporal estimates with bootstrap MSEs.

    {model_text}
    R draws the area effects through an eigendecomposition that depends on its LAPACK, so one seed
    gives R's distribution here, but not R's samples.

    Args:
        mse_type: "boot"; or "integrated", which draws nothing, averages over the variance
            parameters, and still holds with few areas or a variance near zero.

    Returns:
        `mse`, on the data's index; `bootstrap`, which counts the samples; and `est`, which holds
        the estimates in `eblup`, and `fit`, whose estvarcomp has sigma21 and rho1 of the area
        effects, then sigma22 and rho2 of the time effects.
        {fit_fields}
        {area_methods}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, pbmseSTFH
        >>> panel, neighbours = data("simpanel"), data("simpanelprox")
        >>> result = pbmseSTFH(
        ...     "y ~ x", vardir="v", proxmat=neighbours, data=panel, area="area", time="time",
        ...     B=10, solver="exact", rng=1,
        ... )
        >>> result.to_frame()[["area", "time", "sampled"]].head(2)
           area  time  sampled
        0     1     1     True
        1     1     2     True
    """
    plan = plan_bootstrap(B, rng, n_jobs, progress)
    starts = (sigma21_start, rho1_start, sigma22_start, rho2_start)
    panel = _Panel(formula, (D, T), vardir, proxmat, model, data, area, time)
    is_integrated = mse_type_of(mse_type, "boot") == "integrated"
    est = panel.fit(solver, MAXITER, PRECISION, theta_iter, starts)
    if is_integrated:
        return AreaMse.of(est, integrated_mse(est._model.gls()))
    return with_bootstrap_mse(est, plan)


@dataclass(frozen=True)
class _Panel:
    formula: str
    shape: tuple[int | None, int | None]
    vardir: Column | None
    proxmat: Neighbours | None
    model: str
    data: DataTable | None
    area: Column | None
    time: Column | None

    def fit(
        self,
        solver: str,
        max_iterations: int,
        precision: float,
        keep_path: bool,
        starts: tuple[float | None, ...],
    ) -> Eblup[SpatioTemporalFit]:
        autoregressive = options.choice(self.model, "model", ("ST", "S")) == "ST"
        keep_path = options.flag(keep_path, "theta_iter")
        table = Table(self.data)
        cells = area_data(self.formula, self.vardir, table)
        area_structure = panel_structure(
            self.proxmat, self.shape, self.area, self.time, autoregressive, table, cells.index
        )
        start = _start(starts, cells.noise)
        path = spatio_temporal_path(cells.noise, start if autoregressive else start[:3])
        control = r_control(solver, max_iterations, precision, path)
        model, _ = fit_model(cells, area_structure, "REML", control)
        return Eblup.of(SpatioTemporalFit(model, self.model, keep_path))


def _start(given: tuple[float | None, ...], noise: Array) -> Array:
    sigma21, rho1, sigma22, rho2 = given
    half = 0.5 * float(np.median(noise))
    return np.array(
        [
            options.real(half if sigma21 is None else sigma21, "sigma21_start", 0, closed=True),
            options.real(rho1, "rho1_start", -1, 1),
            options.real(half if sigma22 is None else sigma22, "sigma22_start", 0, closed=True),
            options.real(rho2, "rho2_start", -1, 1),
        ]
    )


@documented()
def diagonalizematrix(A: NumericMatrix, ntimes: int) -> np.ndarray:
    """The block-diagonal matrix that repeats A `ntimes` times.

    Args:
        A: A numeric matrix of any shape.
        ntimes: How many blocks there are.

    Returns:
        A dense array with ntimes as many rows and columns as A.

    Raises:
        InputError: A is not a numeric matrix, or ntimes is not a positive whole number.

    Example:
        >>> from pysae import diagonalizematrix
        >>> diagonalizematrix([[1, 2]], 2)
        array([[1., 2., 0., 0.],
               [0., 0., 1., 2.]])
    """
    try:
        block = np.asarray(A, dtype=float)
    except (TypeError, ValueError):
        block = np.empty(0)
    if block.ndim != 2:
        raise InputError("A must be a numeric matrix.")
    count = options.count(ntimes, "ntimes")
    result = np.zeros((count, block.shape[0], count, block.shape[1]))
    result[np.arange(count), :, np.arange(count)] = block
    return result.reshape(count * block.shape[0], -1)
