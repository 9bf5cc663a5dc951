"""emdi's fh."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pysae.core.declaration import Example, estimator
from pysae.core.usage import DRAWS, NEIGHBOURS, Need, Option, Settings
from pysae.families.area_level.emdi_variants.fitting import fit_fh, plan_of
from pysae.families.area_level.emdi_variants.inputs import read_areas
from pysae.families.area_level.emdi_variants.r_reference import r_counterpart
from pysae.families.area_level.emdi_variants.result import FhResult
from pysae.families.area_level.emdi_variants.settings import check_jackknife, settings_of
from pysae.inputs import options
from pysae.inputs.accepted import Column, DataTable, Neighbours, Rng
from pysae.inputs.choices import Solver
from pysae.inputs.codes import area_argument
from pysae.inputs.table import Table

_MILK = Example(
    'milk --fixed "yi ~ as.factor(MajorArea)" --vardir "SD^2" --domains SmallArea --MSE',
    "yi",
    {"yi": 1, "SD": 1},
)


_FLAGS = {
    "B": Option("The bootstrap samples for the MSE, then for the criteria, as in 50,0."),
    "interval": Option("The least and the greatest variance to consider, as in 0,0.5."),
    "corMatrix": Option(NEIGHBOURS),
    "Ci": Option("A .npy file with the (coefficients, coefficients, areas) error covariances."),
}


def _needs(settings: Settings) -> list[Need]:
    """Which of fh's parameters act under the chosen method, transformation and MSE."""
    method, scale = settings["method"].lower(), settings["transformation"].lower()
    is_robust = method in ("reblup", "reblupbc")
    iterates = is_robust or method == "me" or settings["correlation"].lower() == "spatial"
    for_mse = settings["MSE"] and "boot" in str(settings["mse_type"]).lower()
    for_criteria = np.ravel(settings["B"])[1:].any()
    return [
        Need(("mse_type",), "--MSE", settings["MSE"]),
        Need(("k",), "--method reblup or reblupbc", is_robust),
        Need(("mult_constant",), "--method reblupbc", method == "reblupbc"),
        Need(("backtransformation",), "--transformation", scale != "no"),
        Need(("eff_smpsize",), "--transformation arcsin", scale == "arcsin"),
        Need(("tol", "maxit"), "a spatial, robust or measurement-error model", iterates),
        Need(("interval",), "a likelihood's --method and --correlation no", not iterates),
        Need(
            ("B", *DRAWS),
            "--MSE with a bootstrap as --mse_type, or a second number in --B",
            bool(for_mse or for_criteria),
        ),
    ]


@estimator(
    example=_MILK,
    r_counterpart=r_counterpart,
    data="combined_data",
    formula="fixed",
    flags=_FLAGS,
    needs=_needs,
    marks="ind.FH",
    remedies={
        "areas out of range": 'For a rate, call fh with transformation="arcsin", '
        'backtransformation="bc" and the sample sizes in eff_smpsize; for a positive amount, with '
        'transformation="log", backtransformation="bc_crude". For their MSEs add MSE=True, '
        'mse_type="integrated".'
    },
)
def fh(
    fixed: str,
    vardir: Column,
    combined_data: DataTable,
    domains: Column | None = None,
    method: Literal[
        "reml", "ml", "amrl", "ampl", "amrl_yl", "ampl_yl", "me", "reblup", "reblupbc"
    ] = "reml",
    interval: Sequence[float] | None = None,
    k: float = 1.345,
    mult_constant: float = 1,
    transformation: Literal["no", "log", "arcsin", "logit"] = "no",
    backtransformation: Literal["naive", "bc", "bc_crude", "bc_sm"] | None = None,
    eff_smpsize: Column | None = None,
    correlation: Literal["no", "spatial"] = "no",
    corMatrix: Neighbours | None = None,
    Ci: np.ndarray | None = None,
    tol: float = 1e-4,
    maxit: int = 100,
    MSE: bool = False,
    mse_type: Literal[
        "analytical",
        "boot",
        "jackknife",
        "weighted_jackknife",
        "spatialparboot",
        "spatialparbootbc",
        "spatialnonparboot",
        "spatialnonparbootbc",
        "pseudo",
        "integrated",
    ] = "analytical",
    B: int | Sequence[int] = (50, 0),
    seed: int | None = 123,
    *,
    area: Column | None = None,
    solver: Solver = "r",
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> FhResult:
    """Fay-Herriot estimates as in emdi: transformed, spatial, robust or with noisy covariates.

    The direct estimate of area d, or its transformation, is x_d'b + u_d + e_d. On the arcsine and
    logit scales a rate's estimate and interval stay within 0 and 1. Not every combination of the
    options exists; one that does not gets an error that lists them.

    Args:
        fixed: An R formula as text, such as "rate ~ x + z". Its response holds the direct
            estimates, untransformed. A row whose response is missing is an unsampled area.
        combined_data: The table with a row for each area: a pandas or Polars frame, or a mapping
            from names to vectors.
        domains: emdi's name for area. Without either, the areas count from 1.
        method: "reml" or "ml"; "amrl", "ampl", "amrl_yl" or "ampl_yl", whose adjusted likelihoods
            keep the variance above zero; "me" for covariates with errors; or the robust "reblup"
            and its bias-corrected form "reblupbc".
        interval: The least and the greatest variance to consider. By default they are 0 and the
            variance of the direct estimates.
        k: A robust fit clips residuals at k standard deviations.
        mult_constant: "reblupbc" stays within this many standard errors of the direct estimate.
        transformation: "no"; "log" for positive values; "arcsin" or "logit" for rates.
        backtransformation: After "log", "bc_crude" or, with "ml", "bc_sm". After "arcsin" or
            "logit", "naive" for the plain inverse or "bc" for the expectation.
        eff_smpsize: For "arcsin", the effective sample sizes, as a column name or a vector.
        correlation: "no", or "spatial" for effects that follow u = rho W u + v.
        corMatrix: The proximity matrix W, whose rows should sum to 1: a matrix, a labelled frame,
            a table of pairs, a map or a file. It covers the sampled areas, as in emdi; or all, so
            that unsampled ones borrow from their neighbours. Labels are matched with domains.
        Ci: For "me", a (coefficients, coefficients, areas) array: for each row, the covariance
            matrix of the errors in its columns of the design, the intercept's zeros included.
        tol: The change at which the spatial, robust and "me" iterations stop.
        maxit: The most iterations of those.
        MSE: Whether to estimate the MSEs.
        mse_type: "analytical" for plain, log and spatial fits; "boot" for "arcsin", "logit" and
            robust ones; "jackknife" for "me", and with "weighted_jackknife" for "arcsin" with
            "naive"; "pseudo" for robust fits; "spatialparboot", "spatialnonparboot", or those with
            "bc" added, for spatial ones. All but "me" also take "integrated", which averages over
            the variance parameters and still holds with few areas or a variance near zero.
        B: The number of bootstrap samples for the MSE, then for the corrected AICs and KICs.
        seed: Draw what R draws after set.seed() with this. With None, the stream that set_seed
            started, and otherwise fresh NumPy draws.
        rng: Takes the place of seed: a whole number, or a numpy.random.Generator, which is faster.

    Returns:
        emdi's fields: `ind`, with Domain, Direct, FH and Out; `MSE`, likewise; `model`, with the
        coefficients, variance, random_effects, gamma and model_select; `framework`; `method`; and
        `transformation`.
        {common_methods}

    Raises:
        {input_error}

    References:
        The help page of fh in the R package emdi 2.2.2, which names the paper behind each variant.

    Example:
        >>> from pysae import data, fh
        >>> sids = data("sids").eval("rate = rate / 1000").eval("variance = variance / 1e6")
        >>> result = fh(
        ...     "rate ~ nonwhite", "variance", sids, "fips", transformation="arcsin",
        ...     backtransformation="bc", eff_smpsize="births", MSE=True,
        ...     mse_type="integrated", solver="exact",
        ... )
        >>> bool((result.interval().lower > 0).all())
        True
    """
    settings = settings_of(locals())
    table = Table(combined_data, "combined_data")
    if settings.criteria_samples:
        options.repeats(settings.criteria_samples, "B")
    plan = plan_of(settings, rng, n_jobs, progress)
    codes = area_argument(area, "domains", domains)
    areas = read_areas(fixed, vardir, codes, eff_smpsize, transformation, table)
    check_jackknife(settings, areas.data.count)
    model = fit_fh(areas, settings, corMatrix, Ci, plan)
    errors = model.mse(settings.mse_type, plan) if settings.mse_type else None
    kept = table.source.copy() if isinstance(table.source, pd.DataFrame) else None
    return FhResult(model, errors, kept)
