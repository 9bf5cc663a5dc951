"""Battese, Harter and Fuller's unit-level model, for domain means and for any indicator."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.families.unit_level import means
from pysae.families.unit_level.fitting import domain_indicators, domain_means
from pysae.families.unit_level.inputs import transformation
from pysae.families.unit_level.results import DomainMse, EmpiricalBest, UnitEblup
from pysae.inputs import options
from pysae.inputs.seeds import Rng
from pysae.pipeline import resampling
from pysae.pipeline.estimator import estimator


@estimator
def eblupBHF(
    formula: str,
    dom: Any,
    selectdom: Any = None,
    meanxpop: Any = None,
    popnsize: Any = None,
    method: str = "REML",
    data: Any = None,
) -> UnitEblup:
    """EBLUPs of domain means under the nested-error model. Incomplete units are left out.

    Args:
        formula: An R formula for the units of the sample.
        dom: Each unit's domain.
        selectdom: The domains to estimate, by default the sampled ones.
        meanxpop: A table of domain codes, then the population means of the design's columns.
        popnsize: A table of domain codes and population sizes.
        method: "REML" or "ML".

    Returns:
        `eblup`, a frame of domain, eblup and sampsize; and `fit`, with summary, fixed, random,
        errorvar, refvar, loglike and residuals.
    """
    return domain_means(formula, dom, selectdom, meanxpop, popnsize, method, data)[0]


@estimator
def pbmseBHF(
    formula: str,
    dom: Any,
    selectdom: Any = None,
    meanxpop: Any = None,
    popnsize: Any = None,
    B: int = 200,
    method: str = "REML",
    data: Any = None,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> DomainMse:
    """The EBLUPs of `eblupBHF` with MSEs from B parametric bootstrap samples.

    Returns:
        `est`, the result of `eblupBHF`, and `mse`, a frame of domain and mse.
    """
    plan = resampling.plan_bootstrap(B, rng, n_jobs)
    est, targets = domain_means(formula, dom, selectdom, meanxpop, popnsize, method, data)
    with resampling.showing_progress(plan, progress) as plan:
        errors = means.bootstrap_mse(est.fit._data.model, est.fit._fit, targets, plan)
    return DomainMse(est, errors[:, None])


@estimator
def ebBHF(
    formula: str,
    dom: Any,
    selectdom: Any = None,
    Xnonsample: Any = None,
    MC: int | None = 100,
    data: Any = None,
    transform: str = "BoxCox",
    lambda_: float = 0,
    constant: float = 0,
    indicator: Any = None,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    client: Any = None,
    progress: bool | None = None,
) -> EmpiricalBest:
    """Empirical best estimates of any indicator of welfare, such as a poverty rate.

    Args:
        formula: An R formula with welfare as its response. The model holds after the transform.
        Xnonsample: The units outside the sample: a table, or the path of a Parquet file or
            folder. It has the domain codes, and then either the formula's variables by name or the
            design's numeric columns by position.
        MC: The number of simulated populations, or None for the exact expectation.
        transform, lambda_, constant: `bxcx` of this type and power is applied to welfare plus the
            constant.
        indicator: A function of a domain's welfare values, such as those of `pysae.indicators`;
            or a list or mapping of several, which share one pass.
        n_jobs, client: The processes, or the Dask client, that share the domains. Results do not
            depend on them. R's stream is sequential, so Monte Carlo on it uses one process.

    The other arguments are those of `eblupBHF` and `eblupFH`.

    Returns:
        `eb`, a frame of domain, eb and sampsize; and `fit`, as from `eblupBHF`.
    """
    plan = resampling.plan_bootstrap(1, rng, n_jobs, client)
    shape = transformation(transform, lambda_, constant)
    return domain_indicators(
        formula, dom, selectdom, Xnonsample, MC, data, shape, indicator, plan, progress
    )[0]


@estimator
def pbmseebBHF(
    formula: str,
    dom: Any,
    selectdom: Any = None,
    Xnonsample: Any = None,
    B: int = 100,
    MC: int | None = 100,
    data: Any = None,
    transform: str = "BoxCox",
    lambda_: float = 0,
    constant: float = 0,
    indicator: Any = None,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    client: Any = None,
    progress: bool | None = None,
) -> DomainMse:
    """The estimates of `ebBHF` with MSEs from B bootstrap populations.

    Returns:
        `est`, the result of `ebBHF`, and `mse`, a frame of domain and mse.
    """
    plan = resampling.plan_bootstrap(B, rng, n_jobs, client)
    shape = transformation(transform, lambda_, constant)
    est, predictor = domain_indicators(
        formula, dom, selectdom, Xnonsample, MC, data, shape, indicator, plan, progress
    )
    steps = plan.samples * sum(len(part.targets) for part in predictor.parts)
    with resampling.progress_bar(steps, progress, "domain") as advance:
        return DomainMse(est, predictor.bootstrap_mse(est.fit._fit, replace(plan, advance=advance)))


@np.errstate(all="ignore")
def bxcx(x: Any, lambda_: float, InverseQ: bool = False, type: str = "BoxCox") -> Any:
    """The Box-Cox or, with type="power", the power transformation; or its inverse.

    As in R, data that are not all positive are first shifted so that the least is 0.25, and the
    inverse does not shift them back.

    >>> bxcx([1, 4], 0.5).tolist()
    [0.0, 2.0]
    """
    transform = transformation(type, lambda_, argument="type")
    try:
        values = np.array(x, dtype=float)
    except (TypeError, ValueError):
        raise InputError("x must be numeric.") from None
    if options.flag(InverseQ, "InverseQ"):
        values = transform.back(values)
    else:
        if (values <= 0).any():
            shift = 0.25 - np.nanmin(values)
            warn(
                DataWarning,
                f"x is not positive, so {shift:g} was added to it. The inverse does not take that "
                "off.",
            )
            values += shift
        values = transform.forward(values)
    if isinstance(x, pd.DataFrame):
        return pd.DataFrame(values, x.index, x.columns)
    return pd.Series(values, x.index, name=x.name) if isinstance(x, pd.Series) else values[()]
