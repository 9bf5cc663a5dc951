"""One call of ebp, from its checked options to its model and MSEs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Plan, plan_bootstrap
from pysae.core.soundness import MseEstimate, mse_type_of
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import NumpyStream
from pysae.errors import DataWarning, InputError, PysaeWarning, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.unit_level.base.fit import NestedErrorFit
from pysae.families.unit_level.base.inputs import Selection
from pysae.families.unit_level.census import design, plausibility
from pysae.families.unit_level.census.census import Profile, read_census
from pysae.families.unit_level.census.comparability import check_census_rows, compare_covariates
from pysae.families.unit_level.census.direct import (
    Direct,
    areas_of_survey,
    check_default_line,
    direct_indicators,
    weights_of_people,
)
from pysae.families.unit_level.census.fitting import Fitter, Parameters
from pysae.families.unit_level.census.indicators import Estimands, custom_indicator, ranges
from pysae.families.unit_level.census.prediction import CensusResampling, Predictor
from pysae.families.unit_level.census.result import CensusModel
from pysae.families.unit_level.census.sample import Sample, read_sample
from pysae.families.unit_level.census.transformations import KINDS
from pysae.families.unit_level.census.two_fold import TwoFold
from pysae.inputs import messages, options
from pysae.inputs.table import Table

_ROUNDS_INSTEAD = 200
_COLUMNS = ("pop_domains", "smp_domains", "weights", "pop_weights", "aggregate_to", "subdomains")


def run(given: Mapping[str, Any]) -> tuple[CensusModel, MseEstimate | None]:
    """Check ebp's arguments, given by name; fit the model; and estimate the indicators and MSEs."""
    _check_options(given)
    estimands, plan, na_rm = _estimands(given), _plan(given), options.flag(given["na_rm"], "na_rm")
    table = Table(given["smp_data"], "smp_data")
    sample = _sample(given, table, na_rm)
    line = partial(_line, given["threshold"]) if callable(given["threshold"]) else None
    threshold = _threshold(given["threshold"], sample.data.y)
    census = read_census(
        given["pop_data"],
        given["pop_domains"],
        sample,
        given["pop_weights"],
        given["subdomains"],
        given["aggregate_to"],
        na_rm,
    )

    has_codes = census.block_maker.cluster_places is not None
    if has_codes and estimands.draws is None:
        estimands = _simulated(estimands, "subdomains, with the clusters' codes in pop_data,")

    # Saved results of unweighted calls with the codes rest on the whole search for each lambda.
    fitter = replace(fitter_of(sample, given), searches_edges=has_codes and sample.weights is None)
    fit = fitter.fit(sample.data.y[None])[0]
    y = fit.transformation.forward(sample.data.y)
    plain = NestedErrorFit(sample.data, y, sample.data.model.fit(y[None]))
    plausibility.check_fit(fit, fitter, sample.data.y, y)
    residuals = plain.residuals.to_numpy()
    plausibility.check_mean(fit.transformation, y - residuals, plain.errorvar, sample.data.y)

    needs_whole = plan.stream.follows_r or given["aggregate_to"] or (line and given["MSE"])
    whole, areas = census.whole() if needs_whole else (None, census.domains)
    predictor = Predictor(sample, fitter, census, whole, estimands, threshold)
    values, profile = predictor.estimate(fit, plan)
    plausibility.check_values(values, areas, estimands.names)
    plausibility.check_poorest(values, areas, sample.data.y, fit.transformation)

    pop_weights, of_sampled = given["pop_weights"], profile.take(census.sampled)
    check_census_rows(sample, census, profile, pop_weights)
    people, weighting = _people(sample, of_sampled, table, pop_weights)
    if given["threshold"] is None:
        weights = sample.weights_or_ones() if people is None else people
        check_default_line(threshold, sample.data.y, weights)
    covariates = compare_covariates(sample, of_sampled, people)
    direct = _direct(predictor, people, areas, table, given["aggregate_to"])

    errors, resampled = None, None
    if given["MSE"]:
        errors, resampled = _resample(predictor, fit, plain, line, given, plan, len(areas))
    places = np.where(direct.sampled, 0, -1) if given["aggregate_to"] else census.block_maker.places
    model = CensusModel(
        fit=plain,
        domains=Selection(areas, places),
        sampsize=direct.sampsize,
        values=values,
        direct=direct.estimates,
        vardir=direct.variances,
        names=estimands.names,
        ranges=ranges(fit.transformation.least_welfare, threshold, len(estimands.indicators)),
        people=_people_of_areas(profile, predictor),
        additions=estimands.additions,
        sample=sample,
        parameters=fit,
        threshold=threshold,
        covariates=covariates,
        census_sizes=census.sizes,
        two_fold=None if fitter.two_fold is None else fitter.two_fold.fit(y[None]),
        resampled=resampled,
        counting=_counting(profile, pop_weights, weighting) + _of_clusters(sample, has_codes),
        cautions=plausibility.cautions(values, areas),
    )
    return model, errors


def _people_of_areas(profile: Profile, predictor: Predictor) -> Array:
    """The census's people in each domain, or in each area of aggregate_to."""
    whole = predictor.whole
    if whole is None or whole.areas is None:
        return profile.people
    return np.bincount(whole.areas, whole.weights)


def _sample(given: Mapping[str, Any], table: Table, na_rm: bool) -> Sample:
    """The checked sample, with the weights of its `Survey` if it is one."""
    if table.survey is not None:
        in_estimators.refuse_second_design(weights=given["weights"])
    sample = read_sample(
        given["fixed"], table, given["smp_domains"], given["weights"], given["subdomains"], na_rm
    )
    if table.survey is None:
        return sample
    kept = sample.kept(table)
    weighted = design.with_design_weights(sample, table.survey, kept)
    design.warn_of_unmodelled_design(table.survey, sample, kept, given)
    return weighted


def _people(
    sample: Sample, census: Profile, table: Table, pop_weights: str | None
) -> tuple[Array | None, str]:
    """The weights of the direct estimates, and in words what they are."""
    if table.survey is not None and table.survey._sizes is not None:
        weights = in_estimators.weights_of_people(table.survey)[sample.kept(table)]
        return weights, "the Survey's weights times its size"
    sizes = sample.optional_column(table, pop_weights)
    return weights_of_people(sample, census, sizes, pop_weights)


def _direct(
    predictor: Predictor,
    people: Array | None,
    areas: pd.Index,
    table: Table,
    aggregate_to: str | None,
) -> Direct:
    """The direct estimates of the table's areas, under the survey's weights of `people`."""
    sample, census, whole = predictor.sample, predictor.census, predictor.whole
    shape = len(areas), len(predictor.estimands.names)
    places = census.sampled[sample.data.model.domains.codes]
    if aggregate_to and whole is not None and whole.areas is not None:
        codes = sample.optional_column(table, aggregate_to)
        found = areas_of_survey(places, whole, areas, codes, aggregate_to)
        if found is None:
            reached = np.bincount(whole.areas, (whole.places >= 0).repeat(whole.sizes)) > 0
            return Direct.without_estimates(reached, np.where(reached, np.nan, 0), shape[1])
        places = found
    if table.survey is None or people is None:
        return direct_indicators(sample, people, places, shape, predictor.threshold)
    kept = sample.kept(table)
    survey = design.counting_as(table.survey, kept, people)
    return direct_indicators(sample, people, places, shape, predictor.threshold, (survey, kept))


def _counting(census: Profile, pop_weights: str | None, weighting: str) -> str:
    counted = "each census row once"
    if pop_weights is not None:
        counted = f"by {pop_weights}, {census.people.sum():,.0f} in all"
    return f"Estimates count {counted}. Direct estimates: {weighting}"


def _of_clusters(sample: Sample, has_codes: bool) -> str:
    if sample.clusters is None or has_codes:
        return ""
    return "\nThe census has no column of subdomains, so their variance is added to each unit's"


def _check_options(given: Mapping[str, Any]) -> None:
    for name in _COLUMNS:
        if not isinstance(given[name], str) and (
            given[name] is not None or name.endswith("_domains")
        ):
            raise InputError(f"{name} must be the name of a column.")
    options.choice(given["transformation"], "transformation", KINDS)
    options.choice(given["boot_type"], "boot_type", ("parametric", "wild"))
    options.flag(given["MSE"], "MSE")
    mse_type_of(given["mse_type"], "boot")
    if given["subdomains"] and given["boot_type"] == "wild":
        raise InputError(
            'subdomains cannot be combined with boot_type="wild". Use boot_type="parametric".'
        )


def _estimands(given: Mapping[str, Any]) -> Estimands:
    own = {} if given["custom_indicator"] is None else given["custom_indicator"]
    if not isinstance(own, Mapping):
        raise InputError("custom_indicator must be a mapping from names to functions.")
    customs = tuple(custom_indicator(str(name), function) for name, function in own.items())
    unweighted = [custom.name for custom in customs if not custom.uses_weights]
    if given["pop_weights"] and unweighted:
        warn(
            DataWarning,
            f"custom_indicator {messages.listing(unweighted)} has no parameter pop_weights, so "
            "unlike the other indicators it counts each census row once. Give it one, as in "
            "lambda y, pop_weights: np.average(y, weights=pop_weights).",
        )
    if given["L"] is not None:
        return Estimands(customs, options.repeats(given["L"], "L"), with_ten=True)
    estimands = Estimands(customs, None, with_ten=True)
    for name in ("custom_indicator", "aggregate_to"):
        if given[name]:
            return _simulated(estimands, name)
    return estimands


def _simulated(estimands: Estimands, cause: str) -> Estimands:
    warn(
        PysaeWarning,
        f"{cause} needs simulation, so L={_ROUNDS_INSTEAD} is used in place of L=None. "
        f"Pass L={_ROUNDS_INSTEAD}, or another number, to choose it yourself.",
    )
    return replace(estimands, draws=_ROUNDS_INSTEAD)


def _plan(given: Mapping[str, Any]) -> Plan:
    """The plan of ebp's draws and workers.

    Where emdi has no such call, R's stream only seeds NumPy's, which workers can share.
    """
    rng = given["seed"] if given["rng"] is None else given["rng"]
    jobs = given["n_jobs"] if given["n_jobs"] != 1 else options.count(given["cpus"], "cpus")
    plan = plan_bootstrap(given["B"], rng, jobs, given["progress"], given["client"])
    if plan.stream.follows_r and (given["L"] is None or given["subdomains"]):
        seeded = np.random.default_rng(plan.stream.indices(2**15, (8,)))
        return replace(plan, stream=NumpyStream(seeded))
    return plan


def _line(function: Callable[[Array], Any], welfare: Array) -> float:
    return options.real(function(welfare), "The value of threshold", 0)


def _threshold(given: Any, welfare: Array) -> float:
    if given is None:
        return options.real(0.6 * float(np.median(welfare)), "The default threshold", 0)
    threshold = (
        _line(given, welfare.copy()) if callable(given) else options.real(given, "threshold", 0)
    )
    if not welfare.min() < threshold <= welfare.max():
        warn(
            DataWarning,
            f"threshold={threshold:g} lies outside the sample's welfare, from {welfare.min():g} to "
            f"{welfare.max():g}. Give it in the response's units, untransformed.",
        )
    return threshold


def fitter_of(sample: Sample, given: Mapping[str, Any]) -> Fitter:
    interval, kind = given["interval"], given["transformation"]
    if isinstance(interval, str) and interval == "default":
        interval = None
    elif np.shape(interval) != (2,):
        raise InputError('interval must be "default", or the least and the greatest lambda.')
    else:
        low = options.real(
            interval[0], "The lower end of interval", 0 if kind == "dual" else -np.inf, closed=True
        )
        interval = low, options.real(interval[1], "The upper end of interval", low)
    data, clusters = sample.data, sample.clusters
    if kind != "no" and data.design.response.startswith(("log(", "log1p(", "log10(", "log2(")):
        warn(
            DataWarning,
            f"The response {data.design.response} is taken as welfare, and is transformed again. "
            "Put welfare itself in the formula.",
        )
    two_fold = None if clusters is None else TwoFold(data.model.x, clusters.units, clusters.domains)
    return Fitter(data.model, data.basis.transform, kind, interval, sample.weights, two_fold)


def _resample(
    predictor: Predictor,
    fit: Parameters,
    plain: NestedErrorFit,
    line: Callable[[Array], float] | None,
    given: Mapping[str, Any],
    plan: Plan,
    areas: int,
) -> tuple[MseEstimate, tuple[Array, Array]]:
    residuals, variances = None, None
    if given["boot_type"] == "wild":
        residuals = plain._y - plain.residuals.to_numpy(), plain.residuals.to_numpy()
    if given["mse_type"] == "integrated":
        variances = predictor.fitter.variance_posterior(plain._y)
    estimates, truth, tally = CensusResampling(
        predictor, fit, residuals, line, variances
    ).replicates(plan, areas)
    estimates, truth = (values.reshape(plan.samples, -1) for values in (estimates, truth))
    caveats = None if variances is None else ()
    errors = MseEstimate(
        ((estimates - truth) ** 2).mean(0), None, tally, given["mse_type"], caveats
    )
    return errors, (estimates, truth)
