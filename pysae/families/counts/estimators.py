"""ebGLMM and pbmseGLMM."""

from typing import Literal

from pysae.core.bootstrap import plan_bootstrap
from pysae.core.declaration import Example, estimator
from pysae.core.mse import WithMse
from pysae.core.soundness import mse_type_of
from pysae.core.usage import Option
from pysae.families.counts.inputs import count_data
from pysae.families.counts.model import CountModel, GlmmResult
from pysae.families.counts.r_reference import r_counterpart
from pysae.families.direct.survey.records import Survey
from pysae.inputs.accepted import Column, DaskClient, DataTable, Rng
from pysae.inputs.choices import BootOrIntegrated
from pysae.inputs.table import Table

_EXAMPLE = Example('sids --formula "deaths ~ nonwhite" --size births', "deaths")
_DOCS = {
    "formula": 'An R formula as text, such as "deaths ~ x". Its response is the number of events, '
    "or 0 and 1 for units. A row whose count is missing takes no part in the fit.",
    "size": "Each row's number of trials, or for the Poisson family its exposure: a column name, "
    "an expression, a vector, or one number, such as 1 for units. It may be an effective sample "
    "size that is not a whole number.",
    "family": '"binomial", with the logit link, or "poisson", with the log link.',
    "dom": "The domain codes, if the rows are units or cells. Without it, each row is an area.",
    "population": "A table of the population's cells or units, with the covariates and the columns "
    "that dom and size name. A domain's rate is the mean over its rows, weighted by size. By "
    "default the rows of data are used.",
    "lme4": "Bates, D., Maechler, M., Bolker, B. and Walker, S. The R package lme4: the help page "
    "of glmer.",
    "count_errors": "InputError: A count is negative or above its size, there are no events, a "
    "covariate separates rows without events from the rest, or another argument cannot be used. "
    "The message names the rows or the covariate.",
}


@estimator(
    example=_EXAMPLE,
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    remedies={"units out of range": "For a response of 0 or 1, use ebGLMM."},
)
def ebGLMM(
    formula: str,
    size: Column | float,
    *,
    family: Literal["binomial", "poisson"] = "binomial",
    dom: Column | None = None,
    population: DataTable | None = None,
    data: DataTable | Survey | None = None,
) -> GlmmResult:
    """Rates from counts, under a binomial or Poisson model with an effect for each domain.

    The model is fitted by maximum likelihood with 25 adaptive Gauss-Hermite nodes. The estimate is
    the empirical best predictor: the expected rate, given the domain's counts.

    Returns:
        `estimate`, each domain's events for a size of one; and `fit`, with the coefficients in
        `estcoef`, the effects' variance `refvar`, and `loglike`.
        {common_methods}

    Raises:
        {count_errors}

    References:
        {lme4}

    Example:
        >>> from pysae import data, ebGLMM
        >>> result = ebGLMM("deaths ~ nonwhite", "births", data=data("sids"))
        >>> round(result.fit.refvar, 3)
        0.06
    """
    return GlmmResult(
        CountModel.of(count_data(formula, size, family, dom, population, Table(data)))
    )


@estimator(
    example=_EXAMPLE.plus("--B 20 --seed 1"),
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    flags={"rng": Option("Seed the draws with this number.", int, alias="seed")},
    without_mse="ebGLMM",
)
def pbmseGLMM(
    formula: str,
    size: Column | float,
    *,
    family: Literal["binomial", "poisson"] = "binomial",
    dom: Column | None = None,
    population: DataTable | None = None,
    data: DataTable | Survey | None = None,
    B: int = 200,
    mse_type: BootOrIntegrated = "integrated",
    rng: Rng = None,
    n_jobs: int = 1,
    client: DaskClient | None = None,
    progress: bool | None = None,
) -> WithMse[CountModel, GlmmResult]:
    """Rates from a binomial or Poisson mixed model, with bootstrap MSEs and intervals in range.

    The MSE is that of the domain's underlying rate, scaled to the rate that was found there. It
    leaves out the chance variation of the count that the domain's population happens to have.

    Args:
        mse_type: "integrated" draws each sample's variance between domains from its restricted
            likelihood, and holds when events are few. "boot" takes the estimate as the truth.
        rng: A whole number or a numpy.random.Generator, for draws that can be repeated. They are
            not R's. By default the stream that set_seed started, and otherwise fresh draws.

    Returns:
        `est`, with the rates in `estimate` and the model in `fit`; and `mse`.
        {common_methods}

    Raises:
        {count_errors}

    References:
        {lme4}

    Example:
        >>> from pysae import data, pbmseGLMM
        >>> result = pbmseGLMM("deaths ~ nonwhite", "births", data=data("sids"), B=50, rng=1)
        >>> bool((result.interval().lower > 0).all())
        True
    """
    kind, plan = mse_type_of(mse_type, "boot"), plan_bootstrap(B, rng, n_jobs, progress, client)
    model = CountModel.of(count_data(formula, size, family, dom, population, Table(data)))
    return WithMse.of(GlmmResult(model), model.mse(kind, plan))
