"""area_model."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from pysae.core.declaration import Example, estimator
from pysae.core.usage import NEIGHBOURS, VARIANCES, Option
from pysae.engine.bayesian.model import Model, require_size
from pysae.engine.bayesian.posterior import Posterior, fit
from pysae.engine.numerics.linalg import Array
from pysae.errors import ConvergenceWarning, InputError, MseWarning, muted, warn
from pysae.families.bayesian.building import choose_covariates
from pysae.families.bayesian.direct import COUNTED, amounts, direct_of_columns
from pysae.families.bayesian.layout import AreasAndPeriods, neighbours
from pysae.families.bayesian.likelihood import observed
from pysae.families.bayesian.model import AreaModelResult, BayesianModel
from pysae.families.bayesian.regression import checked_prior, design_matrix, priors_of, read_formula
from pysae.families.bayesian.survey import Records, direct_of_survey, without_population_correction
from pysae.families.bayesian.target import require_population
from pysae.families.direct.survey.records import Survey
from pysae.inputs import options
from pysae.inputs.accepted import Column, DataTable, NeighbourLists, Neighbours
from pysae.inputs.table import Table

_FAMILIES = ("gaussian", "log", "logit", "binomial", "poisson", "beta", "betabinomial")
_EXAMPLE = Example(
    'sids --formula "rate ~ nonwhite" --vardir variance', "rate", {"rate": 1, "variance": 2}
)
_FLAGS = {
    "vardir": Option(VARIANCES),
    "survey": Option("The survey's records, whose design the other options state.", is_table=True),
    "spatial": Option(NEIGHBOURS),
    "prior": Option(
        "A prior, such as sigma=1,0.01 or coef_variance=1000. It can be repeated.", multiple=True
    ),
}


@estimator(example=_EXAMPLE, flags=_FLAGS)
def area_model(
    formula: str,
    data: DataTable,
    *,
    area: Column | None = None,
    survey: Survey | None = None,
    vardir: Column | None = None,
    size: Column | float | None = None,
    family: Literal["gaussian", "log", "logit", "binomial", "poisson", "beta", "betabinomial"]
    | None = None,
    spatial: Neighbours | NeighbourLists | None = None,
    time: Column | None = None,
    population: Column | float | None = None,
    prior: Mapping[str, float | tuple[float, float]] | None = None,
    select: Literal["lasso", "bic"] | None = None,
) -> AreaModelResult:
    """Bayesian estimates of areas' means and rates, in space and time.

    The posterior comes from expectation propagation on a grid of the variance parameters, so there
    are no chains and no seed. `summary()` states the likelihood and the priors.

    Args:
        formula: An R formula as text, such as "poor ~ x". With survey, the response is a column or
            an expression of its records. Otherwise it is in data: a count for the binomial and
            Poisson families, and a direct estimate for the rest. A row without one is predicted.
        data: The table of areas, with a row for each area, or for each area and period.
        area: The column of the areas' codes. A survey must have it too.
        survey: A `Survey`, from which the direct estimates and their pooled variances are made.
        vardir: The direct estimates' sampling variances, on the published scale: a column, an
            expression such as "SD^2", or a vector.
        size: In place of vardir: each count's trials or exposure, or each proportion's effective
            sample size. It need not be whole.
        family: "gaussian", "log" or "logit", which are normal on that scale; "binomial";
            "poisson"; "beta"; or "betabinomial", of a survey's clusters. By default it is
            "binomial" for a survey's response of 0 or 1, and otherwise "gaussian". With size it
            must be given.
        spatial: The neighbours, in any form that `proximity` takes, for BYM2 effects.
        time: The column of the periods, for a common trend and each area's departure from it. A
            survey must have it too.
        population: The number of units in each row's area, which aggregates then know. For the
            families of counts, the target becomes the rate that those units happen to have.
        prior: Replaces default priors. "sigma", "tau" and "kappa" take (u, a) for P(above u) = a;
            "phi" takes (u, a) for P(below u) = a; "rho" takes its logit's mean and variance; and
            "coef_variance" is that of each coefficient of the formula's own columns, about 0.
        select: "lasso" or "bic" takes the formula's terms as candidates, of which there may be
            more than areas, and fits those that it chooses. The result's `formula` has them.

    Returns:
        A result with a row for each row of data: `estimate`, the posterior mean of the mean or
        rate; `mse`, its posterior variance; and `family`. Intervals are posterior quantiles.
        {common_methods}

    Raises:
        {input_error}

    References:
        The manual's page on area models states the model and its priors.

    Example:
        >>> from pysae import area_model, data
        >>> fit = area_model("deaths ~ nonwhite", data("sids"), size="births", family="poisson")
        >>> bool((fit.interval().lower > 0).all())
        True
    """
    chosen = None if family is None else options.choice(family, "family", _FAMILIES)
    table, given = Table(data), checked_prior(prior)
    frame = read_formula(formula, table, survey is not None)
    response, index = frame.design.response, frame.index
    layout = AreasAndPeriods.of(area, time, table, index)
    require_size(
        len(layout.areas.labels), 1 if layout.periods is None else layout.periods.max() + 1
    )
    if survey is None:
        records, direct = None, direct_of_columns(frame.y, response, chosen, vardir, size, table)
    elif vardir is not None or size is not None:
        raise InputError("survey gives the variances and the sizes. Leave out vardir and size.")
    else:
        records = Records.of(survey, response, layout)
        direct = direct_of_survey(records, response, chosen, index)
    populations = None
    if population is not None:
        populations = amounts(population, "population", table, len(index))
        require_population(populations, direct, index)
        if records is not None and records.has_fpc and direct.family in COUNTED:
            direct = without_population_correction(direct, populations)
    selection = None
    if select is not None:
        others = (area, vardir, size, time, population)
        selection = choose_covariates(select, frame, layout, direct, others)
        with muted():  # The candidates' formula has given the same warnings.
            frame = read_formula(selection.formula, table, survey is not None)
    regression = design_matrix(frame, layout, direct.sampled, raw="coef_variance" in given)
    near = None if spatial is None else neighbours(spatial, layout, table)
    seen = observed(direct, index)
    present = _parameters(layout, direct.sampled, near is not None, direct.family)
    priors, words = priors_of(
        given, present, seen.link, regression.x[direct.sampled], survey is not None
    )
    areas, periods = layout.areas.positions, layout.periods
    posterior = fit(
        Model(seen.likelihood, regression.x, areas, priors, neighbours=near, periods=periods)
    )
    _warn_of_approximation(posterior)
    return AreaModelResult(
        BayesianModel(
            frame.design,
            layout,
            direct,
            seen,
            regression,
            words,
            posterior,
            populations,
            records,
            selection,
        )
    )


def _parameters(layout: AreasAndPeriods, sampled: Array, has_map: bool, family: str) -> list[str]:
    """The names of the variance parameters that this model has."""
    span = 1 if layout.periods is None else np.ptp(layout.periods[sampled]) + 1
    has = {"phi": has_map, "tau": span > 2, "kappa": span > 1, "rho": family == "betabinomial"}
    return ["sigma", *(name for name, is_present in has.items() if is_present)]


def _warn_of_approximation(posterior: Posterior) -> None:
    check = posterior.check
    remedy = (
        "This happens when there are hardly any events, or hardly any for some covariate or level. "
        "Drop or merge those terms, or pool periods or causes until there are more events."
    )
    if not check.converged:
        warn(ConvergenceWarning, f"The posterior's approximation did not converge. {remedy}")
    elif check.too_skewed:
        warn(MseWarning, f"The posterior is too skewed for its approximation to be sure. {remedy}")
    for name in check.prior_conflict:
        if name in ("phi", "rho"):
            wider, about = "(0.5, 0.5)" if name == "phi" else "(0, 10)", ""
        else:
            wider, about = "(u, 0.5)", ", with u near its estimate in variance_components()"
        warn(
            MseWarning,
            f"The data put {name} far in the tail of its prior, which may distort the intervals. "
            f'Check the data for gross errors, or give prior={{"{name}": {wider}}}{about}.',
        )
    if check.grid_too_narrow and not check.prior_conflict:
        warn(
            MseWarning,
            "The grid misses part of the variance parameters' posterior, so the intervals may be "
            "too short. Leave out spatial or time, or give priors near variance_components().",
        )
