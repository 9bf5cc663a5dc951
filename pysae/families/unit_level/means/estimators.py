"""eblupBHF, mseBHF and pbmseBHF, and the same calls in R's sae."""

from dataclasses import replace

from pysae.core.bootstrap import plan_bootstrap
from pysae.core.declaration import estimator
from pysae.core.mse import bootstrap_mse
from pysae.core.soundness import MseEstimate, mse_type_of
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.base.r_reference import fit_at_lme4_ratio, lme4_counterpart
from pysae.families.unit_level.base.results import CORN, SAE_DOCS, UnitMse
from pysae.families.unit_level.means.model import MeansModel, UnitEblup, domain_means
from pysae.families.unit_level.means.prediction import eblups, integrated, prasad_rao
from pysae.inputs.accepted import Column, DataTable, DomainValues, Rng, Vector
from pysae.inputs.choices import AnalyticalOrIntegrated, Method
from pysae.parity.calls import sae_call
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import (
    FIT_ONLY,
    Arguments,
    RCounterpart,
)
from pysae.parity.stock import where_r_stopped

_DOCS = SAE_DOCS | {
    "means_model": "Unit j of domain d has the value x_dj'b + u_d + e_dj, with independent normal "
    "effects u and errors e. A domain's mean is estimated from its sampled units, and from the "
    "population means of the covariates. Incomplete units are left out, with a warning.",
}


def means_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    return lme4_counterpart(sae_call(function, dict(arguments)))


def analytic_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    estimates = means_counterpart("eblupBHF", arguments)
    return replace(estimates, quantities=lambda result: flatten(result.est), notes=(FIT_ONLY,))


@where_r_stopped.register
def _means_where_lme4_stopped(model: MeansModel, theirs: Quantities) -> Quantities:
    there = fit_at_lme4_ratio(model, theirs)
    if there is None:
        return {}
    estimates = eblups(model.fit._data.model, there, model.populations)[0]
    return flatten({"fit": replace(model.fit, _fit=there), "eblup": {"eblup": estimates}})


@estimator(
    example=CORN,
    r_counterpart=means_counterpart,
    shared_docs=_DOCS,
    marks="eblup.domain eblup.eblup fit.refvar",
)
def eblupBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    meanxpop: DomainValues | None = None,
    popnsize: DomainValues | None = None,
    method: Method = "REML",
    data: DataTable | Survey | None = None,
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


@estimator(
    example=CORN,
    r_counterpart=analytic_counterpart,
    shared_docs=_DOCS,
    without_mse="eblupBHF",
    r_lacks=True,
)
def mseBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    meanxpop: DomainValues | None = None,
    popnsize: DomainValues | None = None,
    method: Method = "REML",
    data: DataTable | Survey | None = None,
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
        terms = integrated(sample, model.fit._y, model.estimates(), targets)
        errors = MseEstimate(terms.total[0], terms, kind="integrated", caveats=())
    else:
        terms = prasad_rao(sample, model.fit._fit, targets)
        errors = MseEstimate(terms.total[0], terms, kind="analytical")
    return UnitMse.of(UnitEblup(model), errors)


@estimator(
    example=CORN.plus("--B 20 --seed 1"),
    r_counterpart=means_counterpart,
    shared_docs=_DOCS,
    without_mse="eblupBHF",
)
def pbmseBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    meanxpop: DomainValues | None = None,
    popnsize: DomainValues | None = None,
    B: int = 200,
    method: Method = "REML",
    data: DataTable | Survey | None = None,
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
