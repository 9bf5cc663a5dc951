"""One call of ebp, from its checked options to its model and MSEs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pysae.core.bootstrap import Plan, plan_bootstrap
from pysae.core.soundness import MseEstimate, mse_type_of
from pysae.engine.linalg import Array
from pysae.engine.streams import NumpyStream
from pysae.errors import DataWarning, InputError, PysaeWarning, warn
from pysae.families.census_eb import plausibility
from pysae.families.census_eb.blocks import Estimands
from pysae.families.census_eb.census import read_census
from pysae.families.census_eb.comparability import compare_covariates
from pysae.families.census_eb.fitting import Fitter, Parameters
from pysae.families.census_eb.indicators import Custom, ranges
from pysae.families.census_eb.model import CensusModel, direct_indicators
from pysae.families.census_eb.prediction import CensusResampling, Predictor
from pysae.families.census_eb.sample import Sample, read_sample
from pysae.families.census_eb.transformations import KINDS
from pysae.families.census_eb.two_fold import TwoFold
from pysae.families.unit_level.fit import NestedErrorFit
from pysae.families.unit_level.inputs import Selection
from pysae.inputs import options
from pysae.inputs.table import Table

_ROUNDS_INSTEAD = 200
_COLUMNS = ("pop_domains", "smp_domains", "weights", "pop_weights", "aggregate_to", "subdomains")


def run(given: Mapping[str, Any]) -> tuple[CensusModel, MseEstimate | None]:
    """From ebp's arguments by name."""
    _check_options(given)
    estimands, plan, na_rm = _estimands(given), _plan(given), options.flag(given["na_rm"], "na_rm")
    table = Table(given["smp_data"], "smp_data")
    sample = read_sample(
        given["fixed"], table, given["smp_domains"], given["weights"], given["subdomains"], na_rm
    )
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

    fitter = _fitter(sample, given)
    fit = fitter.fit(sample.data.y[None])[0]
    y = fit.transformation.forward(sample.data.y)
    plain = NestedErrorFit(sample.data, y, sample.data.model.fit(y[None]))
    plausibility.check_fit(fit, fitter, sample.data.y, y)
    residuals = plain.residuals.to_numpy()
    plausibility.check_mean(fit.transformation, y - residuals, plain.errorvar, sample.data.y)

    needs_whole = plan.stream.follows_r or given["aggregate_to"] or (line and given["MSE"])
    whole, areas = census.whole() if needs_whole else (None, census.domains)
    predictor = Predictor(sample, fitter, census, whole, estimands, threshold)
    values, moments = predictor.estimate(fit, plan)
    plausibility.check_values(values, areas, estimands)
    plausibility.check_ratios(values, areas, estimands)
    covariates = compare_covariates(sample, moments, census.layout.places)

    errors, resampled = None, None
    if given["MSE"]:
        errors, resampled = _resample(predictor, fit, plain, line, given, plan, len(areas))
    places = census.layout.places
    counts = np.append(sample.data.model.domains.sizes, 0)[places]
    direct, vardir = (
        table[places] for table in direct_indicators(sample, threshold, values.shape[1])
    )
    if whole is not None and whole.areas is not None:
        # The survey need not know these areas. One is sampled if any of its domains is.
        reached = np.bincount(whole.areas, (places >= 0).repeat(census.sizes)) > 0
        places, counts = np.where(reached, 0, -1), np.full(len(areas), np.nan)
        direct = vardir = np.full_like(values, np.nan)
    bounds = ranges(fit.transformation.least_welfare, threshold, len(estimands.customs))
    two_fold = None if fitter.two_fold is None else fitter.two_fold.fit(y[None])
    model = CensusModel(
        plain, Selection(areas, places), counts, values, direct, vardir, estimands.names, bounds,
        sample, fit, threshold, covariates, census.sizes, two_fold, resampled,
    )  # fmt: skip
    return model, errors


def _check_options(given: Mapping[str, Any]) -> None:
    for name in _COLUMNS:
        if not isinstance(given[name], str) and (
            given[name] is not None or name.endswith("_domains")
        ):
            raise InputError(f"{name} must be the name of a column.")
    options.choice(given["transformation"], "transformation", KINDS)
    options.choice(given["boot_type"], "boot_type", ("parametric", "wild"))
    options.flag(given["MSE"], "MSE")
    is_integrated = mse_type_of(given["mse_type"], "boot") == "integrated"
    if given["subdomains"] and (given["weights"] or given["boot_type"] == "wild" or is_integrated):
        raise InputError(
            'subdomains cannot be combined with weights, boot_type="wild" or mse_type="integrated".'
        )


def _estimands(given: Mapping[str, Any]) -> Estimands:
    own = {} if given["custom_indicator"] is None else given["custom_indicator"]
    if not isinstance(own, Mapping):
        raise InputError("custom_indicator must be a mapping from names to functions.")
    customs = tuple(Custom.of(str(name), function) for name, function in own.items())
    if given["L"] is not None:
        return Estimands(customs, options.repeats(given["L"], "L"))
    for name in ("custom_indicator", "aggregate_to", "subdomains"):
        if given[name]:
            warn(
                PysaeWarning,
                f"{name} needs simulation, so L={_ROUNDS_INSTEAD} is used in place of L=None.",
            )
            return Estimands(customs, _ROUNDS_INSTEAD)
    return Estimands(customs, None)


def _plan(given: Mapping[str, Any]) -> Plan:
    """Where emdi has no such call, R's stream only seeds NumPy's, which workers can share."""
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


def _fitter(sample: Sample, given: Mapping[str, Any]) -> Fitter:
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
        fits, weights = predictor.fitter.model.posterior(plain._y)
        variances = fits.refvar, fits.errorvar, weights
    estimates, truth, tally = CensusResampling(
        predictor, fit, residuals, line, variances
    ).replicates(plan, areas)
    estimates, truth = (values.reshape(plan.samples, -1) for values in (estimates, truth))
    doubts = None if variances is None else ()
    errors = MseEstimate(((estimates - truth) ** 2).mean(0), None, tally, given["mse_type"], doubts)
    return errors, (estimates, truth)
