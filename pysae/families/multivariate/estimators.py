"""The multivariate Fay-Herriot model with missing estimates, after Burgard, Morales and Wölwer."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from pysae.engine.likelihood import Gls
from pysae.families.area.fits import MultivariateFit
from pysae.families.area.fitting import checked_total, fit_exactly, parametric_bootstrap
from pysae.families.area.results import Eblup
from pysae.families.multivariate import mse as multivariate_mse
from pysae.families.multivariate.layout import multivariate_data
from pysae.families.multivariate.results import MultivariateBootstrapMse, MultivariateMse
from pysae.inputs.seeds import Rng
from pysae.inputs.table import Table
from pysae.pipeline.estimator import estimator
from pysae.pipeline.resampling import plan_bootstrap


@estimator
def eblupMFH(
    formulas: Sequence[str],
    vardir: Any,
    covdir: Any = None,
    *,
    method: str = "REML",
    MAXITER: int = 100,
    data: Any = None,
) -> Eblup[MultivariateFit]:
    """EBLUPs of two or more targets whose area effects are correlated.

    Any direct estimate may be missing. It is then predicted from the area's other targets, or by
    the synthetic estimate if all are missing.

    Args:
        formulas: An R formula for each target.
        vardir: The sampling variances, a column for each target.
        covdir: The sampling covariances, a column for each pair in the order (1, 2), (1, 3), ...,
            (2, 3), ...; or a mapping from pairs of responses to columns. By default they are zero.
        method: "REML" or "ML".

    Returns:
        `eblup`, a frame with a column for each target, and `fit`, whose `estvarcomp` has the
        variances and then the correlations. `to_frame()` has a row for each area and target.
    """
    return _fit(formulas, vardir, covdir, method, MAXITER, data)[0]


@estimator
def mseMFH(
    formulas: Sequence[str],
    vardir: Any,
    covdir: Any = None,
    *,
    method: str = "REML",
    MAXITER: int = 100,
    data: Any = None,
) -> MultivariateMse:
    """Multivariate EBLUPs with analytic MSEs. The arguments are those of `eblupMFH`.

    Returns:
        `est`, `mse` as a frame, each area's `mse_matrix`, and `contrast()` for changes and sums.
    """
    est, fit = _fit(formulas, vardir, covdir, method, MAXITER, data)
    terms, matrices = multivariate_mse.analytic(fit)
    return MultivariateMse(est, checked_total(est, terms), terms, _matrices=matrices)


@estimator
def pbmseMFH(
    formulas: Sequence[str],
    vardir: Any,
    covdir: Any = None,
    *,
    B: int = 100,
    method: str = "REML",
    MAXITER: int = 100,
    data: Any = None,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> MultivariateBootstrapMse:
    """As `mseMFH`, from B parametric bootstrap samples that lack what the data lack."""
    plan = plan_bootstrap(B, rng, n_jobs)
    est, fit = _fit(formulas, vardir, covdir, method, MAXITER, data)
    statistics = partial(multivariate_mse.error_products, len(formulas))
    means, tally = parametric_bootstrap(est, fit, plan, progress, statistics)
    return MultivariateBootstrapMse(est, means["mse"], tally, _matrices=means["matrix"])


def _fit(
    formulas: Sequence[str], vardir: Any, covdir: Any, method: str, max_iterations: int, data: Any
) -> tuple[Eblup[MultivariateFit], Gls]:
    stacked, layout = multivariate_data(formulas, vardir, covdir, Table(data))
    model, fit = fit_exactly(stacked, layout, method, max_iterations)
    return Eblup(MultivariateFit(model)), fit
