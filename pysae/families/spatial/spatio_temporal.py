"""The spatio-temporal Fay-Herriot model: SAR area effects, and time effects within areas."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array
from pysae.errors import InputError
from pysae.families.area.fits import SpatioTemporalFit
from pysae.families.area.fitting import fit_model, r_control, with_bootstrap_mse
from pysae.families.area.results import BootstrapMse, Eblup
from pysae.families.spatial.layout import panel_layout
from pysae.families.spatial.paths import spatio_temporal_path
from pysae.inputs import options
from pysae.inputs.area import area_data
from pysae.inputs.seeds import Rng
from pysae.inputs.table import Table
from pysae.pipeline import resampling
from pysae.pipeline.estimator import estimator


@estimator
def eblupSTFH(
    formula: str,
    D: int | None = None,
    T: int | None = None,
    vardir: Any = None,
    proxmat: Any = None,
    model: str = "ST",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    theta_iter: bool = False,
    sigma21_start: float | None = None,
    rho1_start: float = 0.5,
    sigma22_start: float | None = None,
    rho2_start: float = 0.5,
    data: Any = None,
    *,
    area: Any = None,
    time: Any = None,
    solver: str = "r",
) -> Eblup[SpatioTemporalFit]:
    """REML EBLUPs for areas observed over time.

    Args:
        D, T: The numbers of areas and periods. Rows then run through the periods of the first
            area, then those of the second, as in R.
        proxmat: The proximity matrix of the areas, in any form that `proximity` takes.
        model: "ST" for AR(1) time effects, or "S" for independent ones.
        theta_iter: Whether to keep the iterates, in `fit.estvarcomp_iterations`.
        sigma21_start, rho1_start, sigma22_start, rho2_start: Where R's iteration starts. The
            variances default to half the median sampling variance.
        area, time: The columns that identify a row, in place of D and T. Rows may then be in any
            order, be absent, or lack a direct estimate.

    The other arguments are those of `eblupFH`.

    Returns:
        `eblup`, and `fit` with model, convergence, iterations, estcoef, estvarcomp and goodness.
    """
    starts = (sigma21_start, rho1_start, sigma22_start, rho2_start)
    panel = _Panel(formula, (D, T), vardir, proxmat, model, data, area, time)
    return panel.fit(solver, MAXITER, PRECISION, theta_iter, starts)[0]


@estimator
def pbmseSTFH(
    formula: str,
    D: int | None = None,
    T: int | None = None,
    vardir: Any = None,
    proxmat: Any = None,
    B: int = 100,
    model: str = "ST",
    MAXITER: int = 100,
    PRECISION: float = 1e-4,
    theta_iter: bool = False,
    sigma21_start: float | None = None,
    rho1_start: float = 0.5,
    sigma22_start: float | None = None,
    rho2_start: float = 0.5,
    data: Any = None,
    *,
    area: Any = None,
    time: Any = None,
    solver: str = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> BootstrapMse[SpatioTemporalFit]:
    """Spatio-temporal EBLUPs with MSEs from B parametric bootstrap samples.

    The other arguments are those of `eblupSTFH` and `eblupFH`. R draws the area effects through an
    eigendecomposition that depends on its LAPACK, so one seed does not give R's samples here.

    Returns:
        `est`, the result of `eblupSTFH`, and `mse`.
    """
    plan = resampling.plan_bootstrap(B, rng, n_jobs)
    starts = (sigma21_start, rho1_start, sigma22_start, rho2_start)
    panel = _Panel(formula, (D, T), vardir, proxmat, model, data, area, time)
    return with_bootstrap_mse(
        *panel.fit(solver, MAXITER, PRECISION, theta_iter, starts), plan, progress
    )


def diagonalizematrix(A: Any, ntimes: int) -> Array:
    """The block-diagonal matrix that repeats A `ntimes` times.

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


@dataclass(frozen=True)
class _Panel:
    formula: str
    shape: tuple[int | None, int | None]
    vardir: Any
    proxmat: Any
    model: str
    data: Any
    area: Any
    time: Any

    def fit(
        self,
        solver: str,
        max_iterations: int,
        precision: float,
        keep_path: bool,
        starts: tuple[float | None, ...],
    ) -> tuple[Eblup[SpatioTemporalFit], Gls]:
        autoregressive = options.choice(self.model, "model", ("ST", "S")) == "ST"
        keep_path = options.flag(keep_path, "theta_iter")
        table = Table(self.data)
        cells = area_data(self.formula, self.vardir, table, allow_missing=self.area is not None)
        layout = panel_layout(
            self.proxmat, self.shape, self.area, self.time, autoregressive, table, cells.index
        )
        half = 0.5 * float(np.median(cells.noise))
        start = np.array(
            [
                options.real(
                    half if starts[0] is None else starts[0], "sigma21_start", 0, closed=True
                ),
                options.real(starts[1], "rho1_start", -1, 1),
                options.real(
                    half if starts[2] is None else starts[2], "sigma22_start", 0, closed=True
                ),
                options.real(starts[3], "rho2_start", -1, 1),
            ]
        )[: 3 + autoregressive]
        control = r_control(
            solver, max_iterations, precision, lambda: spatio_temporal_path(cells.noise, start)
        )
        model, fit = fit_model(cells, layout, "REML", control)
        return Eblup(SpatioTemporalFit(model, self.model, keep_path)), fit
