"""The public functions of the nested-error model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from pysae.core.bootstrap import plan_bootstrap
from pysae.core.declaration import Example, estimator
from pysae.core.mse import bootstrap_mse
from pysae.core.soundness import MseEstimate, mse_type_of
from pysae.families.unit_level.base import means
from pysae.families.unit_level.base.fitting import domain_indicators, domain_means
from pysae.families.unit_level.base.inputs import transformation
from pysae.families.unit_level.base.r_reference import analytic_counterpart, r_counterpart
from pysae.families.unit_level.base.results import EmpiricalBest, UnitEblup, UnitMse
from pysae.families.unit_level.base.shared_docs import CORN, DOMAIN_DOCS
from pysae.inputs.accepted import Column, DaskClient, DataTable, DomainValues, FilePath, Rng, Vector
from pysae.inputs.choices import AnalyticalOrIntegrated, BootOrIntegrated, Method

IndicatorFunction = Callable[[np.ndarray], float]
Indicators = IndicatorFunction | Sequence[IndicatorFunction] | Mapping[str, IndicatorFunction]

_INCOME = Example(
    'simsurvey --formula "y ~ x + kind" --dom dom --Xnonsample simcensus '
    "--indicator mean --MC exact",
    "y",
    {"y": 1},
)
_RESAMPLED = "--B 20 --seed 1"
_DOCS = DOMAIN_DOCS | {
    "means_model": "Unit j of domain d has the value x_dj'b + u_d + e_dj, with independent normal "
    "effects u and errors e. A domain's mean is estimated from its sampled units, and from the "
    "population means of the covariates. Incomplete units are left out, with a warning.",
    "indicator_model": "Transformed welfare of unit j in domain d is x_dj'b + u_d + e_dj, with "
    "independent normal effects u and errors e, fitted by REML. The estimate is the indicator's "
    "expectation over the units outside the sample, given the sample. Incomplete units are left "
    "out, with a warning.",
    "formula": 'An R formula for the units of the sample, such as "income ~ age + region". Its '
    "response is the value whose mean or indicator is wanted.",
    "Xnonsample": "The units outside the sample: a table, or the path of a Parquet file or folder. "
    "It has the domain codes, and then either the formula's variables by name or the design's "
    "numeric columns by position.",
    "MC": "The number of simulated populations; or None for the expectation without simulation, "
    "which every indicator in pysae.indicators has.",
    "transform": '"BoxCox" or "power": the transformation of welfare under which the model holds.',
    "lambda_": "The transformation's power. With 0 it is the logarithm.",
    "constant": "What is added to welfare before the transformation, to make it positive.",
    "indicator": "A function from a domain's welfare values to one number, such as "
    "indicators.fgt(line) for the poverty rate; or a list or mapping of several, which share one "
    "pass.",
    "n_jobs": "The number of processes that share the work, or -1 for every core. Results do not "
    "depend on it. R's stream is one sequence, so simulation on it uses one process.",
    "unit_fit": "`fit` has the coefficients in fixed and estcoef, the domains' effects in random, "
    "the variances refvar and errorvar, loglike, residuals and summary.",
}


@estimator(example=CORN, r_counterpart=r_counterpart, shared_docs=_DOCS)
def eblupBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    meanxpop: DomainValues | None = None,
    popnsize: DomainValues | None = None,
    method: Method = "REML",
    data: DataTable | None = None,
) -> UnitEblup:
    """Unit-level estimates of means.

    {means_model}

    Returns:
        `eblup`, a frame of domain, eblup and sampsize; and `fit`.
        {unit_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, eblupBHF
        >>> corn, counties = data("cornsoybean"), data("cornsoybeanmeans")
        >>> means, sizes = counties.iloc[:, [0, 4]], counties.iloc[:, [0, 3]]
        >>> result = eblupBHF(
        ...     "CornHec ~ CornPix", "County", meanxpop=means, popnsize=sizes, data=corn
        ... )
        >>> result.eblup.shape
        (12, 3)
    """
    return UnitEblup(domain_means(formula, dom, selectdom, meanxpop, popnsize, method, data))


@estimator(example=CORN, r_counterpart=analytic_counterpart, shared_docs=_DOCS)
def mseBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    meanxpop: DomainValues | None = None,
    popnsize: DomainValues | None = None,
    method: Method = "REML",
    data: DataTable | None = None,
    *,
    mse_type: AnalyticalOrIntegrated = "analytical",
) -> UnitMse[UnitEblup]:
    """Unit-level estimates of means with analytic MSEs.

    {means_model}

    Args:
        mse_type: "analytical" for Prasad and Rao's formula; or "integrated", which averages over
            the variances and still holds with few domains or a variance near zero.

    Returns:
        `mse`, a frame of domain and Prasad and Rao's MSE for a finite population, with its terms in
        `components`; and `est`, which holds the estimates in `eblup`, and `fit`.
        {unit_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, mseBHF
        >>> corn, counties = data("cornsoybean"), data("cornsoybeanmeans")
        >>> means, sizes = counties.iloc[:, [0, 4]], counties.iloc[:, [0, 3]]
        >>> result = mseBHF(
        ...     "CornHec ~ CornPix", "County", meanxpop=means, popnsize=sizes, data=corn
        ... )
        >>> list(result.components.columns)
        ['domain', 'g1', 'g2', 'g3', 'correction']
    """
    model = domain_means(formula, dom, selectdom, meanxpop, popnsize, method, data)
    sample, targets = model.fit._data.model, model.populations
    if mse_type_of(mse_type) == "integrated":
        terms = means.integrated(sample, model.fit._y, model.estimates(), targets)
        errors = MseEstimate(terms.total[0], terms, kind="integrated", caveats=())
    else:
        terms = means.prasad_rao(sample, model.fit._fit, targets)
        errors = MseEstimate(terms.total[0], terms, kind="analytical")
    return UnitMse.of(UnitEblup(model), errors)


@estimator(example=CORN.plus(_RESAMPLED), r_counterpart=r_counterpart, shared_docs=_DOCS)
def pbmseBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    meanxpop: DomainValues | None = None,
    popnsize: DomainValues | None = None,
    B: int = 200,
    method: Method = "REML",
    data: DataTable | None = None,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> UnitMse[UnitEblup]:
    """Unit-level estimates of means with bootstrap MSEs.

    {means_model}

    Returns:
        `mse`, a frame of domain and mse; `bootstrap`, which counts the samples; and `est`, which
        holds the estimates in `eblup`, and `fit`.
        {unit_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, pbmseBHF
        >>> corn, counties = data("cornsoybean"), data("cornsoybeanmeans")
        >>> means, sizes = counties.iloc[:, [0, 4]], counties.iloc[:, [0, 3]]
        >>> result = pbmseBHF(
        ...     "CornHec ~ CornPix", "County", meanxpop=means, popnsize=sizes, data=corn,
        ...     B=20, rng=1
        ... )
        >>> result.mse.shape
        (12, 2)
    """
    plan = plan_bootstrap(B, rng, n_jobs, progress)
    model = domain_means(formula, dom, selectdom, meanxpop, popnsize, method, data)
    return UnitMse.of(UnitEblup(model), bootstrap_mse(model, plan))


@estimator(example=_INCOME, r_counterpart=r_counterpart, shared_docs=_DOCS)
def ebBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    Xnonsample: DataTable | np.ndarray | FilePath | None = None,
    MC: int | None = 100,
    data: DataTable | None = None,
    transform: Literal["BoxCox", "power"] = "BoxCox",
    lambda_: float = 0,
    constant: float = 0,
    indicator: Indicators | None = None,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    client: DaskClient | None = None,
    progress: bool | None = None,
) -> EmpiricalBest:
    """Unit-level estimates of any indicator, such as a poverty rate.

    {indicator_model}

    Returns:
        `eb`, a frame of domain, eb and sampsize, in which several indicators each get a column in
        place of eb; and `fit`, on the transformed scale.
        {unit_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, ebBHF, indicators
        >>> survey, census = data("simsurvey"), data("simcensus").query("dom < 8")
        >>> result = ebBHF(
        ...     "y ~ x + kind", "dom", Xnonsample=census, MC=None, data=survey,
        ...     indicator=indicators.fgt(7),
        ... )
        >>> bool(result.eb.eb.between(0, 1).all())
        True
    """
    plan = plan_bootstrap(1, rng, n_jobs, progress, client)
    shape = transformation(transform, lambda_, constant)
    model = domain_indicators(formula, dom, selectdom, Xnonsample, MC, data, shape, indicator, plan)
    return EmpiricalBest(replace(model, predictor=None))


@estimator(example=_INCOME.plus(_RESAMPLED), r_counterpart=r_counterpart, shared_docs=_DOCS)
def pbmseebBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    Xnonsample: DataTable | np.ndarray | FilePath | None = None,
    B: int = 100,
    MC: int | None = 100,
    data: DataTable | None = None,
    transform: Literal["BoxCox", "power"] = "BoxCox",
    lambda_: float = 0,
    constant: float = 0,
    indicator: Indicators | None = None,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    client: DaskClient | None = None,
    progress: bool | None = None,
    mse_type: BootOrIntegrated = "boot",
) -> UnitMse[EmpiricalBest]:
    """Unit-level estimates of any indicator with bootstrap MSEs.

    {indicator_model}

    Args:
        mse_type: "boot" draws every population with the fitted variances, as R does. "integrated"
            draws each one's variances from their likelihood, and still holds with few domains or a
            variance near zero.

    Returns:
        `mse`, a frame of domain and mse, from B simulated populations; `bootstrap`, which counts
        them; and `est`, which holds the estimates in `eb`, and `fit`. Several indicators each get a
        column in place of mse and eb.
        {unit_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, pbmseebBHF, indicators
        >>> survey, census = data("simsurvey"), data("simcensus").query("dom < 8")
        >>> result = pbmseebBHF(
        ...     "y ~ x + kind", "dom", Xnonsample=census, MC=None, data=survey,
        ...     indicator=indicators.fgt(7), B=20, rng=1,
        ... )
        >>> list(result.mse.columns)
        ['domain', 'mse']
    """
    plan = plan_bootstrap(B, rng, n_jobs, progress, client)
    shape = transformation(transform, lambda_, constant)
    is_integrated = mse_type_of(mse_type, "boot") == "integrated"
    model = domain_indicators(formula, dom, selectdom, Xnonsample, MC, data, shape, indicator, plan)
    errors = model.integrated_mse(plan) if is_integrated else bootstrap_mse(model, plan)
    return UnitMse.of(EmpiricalBest(replace(model, predictor=None)), errors)
