"""emdi's direct. The name direct is sae's, so here it is emdi_direct."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from pysae.core.declaration import Example, estimator
from pysae.core.usage import DRAWS, Need, Settings
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.indicators import NAMES
from pysae.errors import DataWarning, InputError, MseWarning, warn
from pysae.families.direct.emdi_direct.r_reference import r_counterpart
from pysae.families.direct.emdi_direct.result import DirectResult
from pysae.families.direct.emdi_direct.survey import (
    Calibration,
    Indicators,
    WelfareSample,
    bootstrap,
)
from pysae.families.direct.survey import in_estimators, records
from pysae.inputs import limits, messages, options, seeds
from pysae.inputs.accepted import Column, DataTable, Numbers, Rng
from pysae.inputs.table import Table

_EXAMPLE = Example("simsurvey --y y --smp_domains dom --weights w --var --B 10", "y")
_FLAGS = {"custom_indicator": None, "totals": None}


def _needs(settings: Settings) -> list[Need]:
    """Which parameters have an effect: the design and the bootstrap serve only the variances."""
    return [Need(("design", "boot_type", "B", "X_calib", *DRAWS), "--var", settings["var"])]


@estimator(
    example=_EXAMPLE, r_counterpart=r_counterpart, data="smp_data", flags=_FLAGS, needs=_needs
)
def emdi_direct(
    y: str,
    smp_data: DataTable | records.Survey,
    smp_domains: str,
    weights: str | None = None,
    design: str | None = None,
    threshold: float | Column | Callable[..., float] | None = None,
    var: bool = False,
    boot_type: Literal["naive", "calibrate"] = "naive",
    B: int = 50,
    seed: int | None = 123,
    X_calib: pd.DataFrame | np.ndarray | None = None,
    totals: Numbers | None = None,
    custom_indicator: Mapping[str, Callable[..., float]] | None = None,
    na_rm: bool = False,
    *,
    rng: Rng = None,
) -> DirectResult:
    """Direct estimates of poverty and inequality, as emdi's direct.

    This is also `pysae.emdi.direct`. Its bootstrap draws single records, so it understates the
    variances of a clustered survey. For means and rates, `direct_estimates` allows for clusters.

    Args:
        y: The column of welfare, such as income.
        smp_data: The survey, with a row for each unit. A `Survey` gives the weights and the strata,
            and its whole design to the variances of Mean, Head_Count and Poverty_Gap.
        smp_domains: The column of the domains' codes.
        weights: The column of sampling weights. By default they are equal. A record with a weight
            of zero counts for nothing.
        design: The column of the strata, within which the bootstrap draws. emdi ignores it.
        threshold: The poverty line, or the column of each record's own; by default 60% of the
            weighted median. In Python it may be a function of y and weights, which is applied again
            to each bootstrap sample.
        var: Whether to estimate variances by the bootstrap.
        boot_type: "naive", or "calibrate" to rake each sample's weights to the totals of X_calib.
        B: The number of bootstrap samples.
        seed: Draw what emdi draws with this seed. None continues the stream of `set_seed`.
        X_calib: For "calibrate", numeric variables with a row for each row of the survey.
        totals: Their population totals. By default, the survey's weighted totals.
        custom_indicator: Further indicators by name. Each is a function of a domain's y and, if it
            names them, of weights and threshold.
        na_rm: Whether to leave out the rows with a missing y, domain, weight or poverty line.
        rng: Takes the place of seed: a whole number, or a numpy.random.Generator.

    Returns:
        emdi's fields: `ind`, with Domain and the indicators Mean, Head_Count, Poverty_Gap, Gini,
        Quintile_Share, Quantile_10, Quantile_25, Median, Quantile_75 and Quantile_90; `MSE`,
        likewise; `framework`; and `successful_bootstraps`. The quintile share divides the means of
        the two fifths, and not their totals.

    Raises:
        {input_error}

    References:
        The help page of direct in the R package emdi 2.2.2.

    Example:
        >>> from pysae import emdi
        >>> survey = {"income": [8, 15, 9, 7, 5, 20, 6, 30, 12, 11], "area": list("aaaaabbbbb")}
        >>> emdi.direct("income", survey, "area", threshold=10).ind.Head_Count.tolist()
        [0.8, 0.2]
    """
    if smp_data is None:
        raise InputError("smp_data is required: give the survey's table.")
    table, samples = Table(smp_data, "smp_data"), options.repeats(B, "B")
    options.choice(boot_type, "boot_type", ("naive", "calibrate"))
    na_rm = options.flag(na_rm, "na_rm")
    if table.survey is not None:
        in_estimators.refuse_second_design(weights=weights, design=design)
    survey = WelfareSample.read(table, y, smp_domains, weights, design, threshold, na_rm)
    if options.flag(var, "var") and samples * len(survey.y) > limits.RESAMPLED_RECORDS:
        raise InputError(
            f"B={samples:,} resamples of {len(survey.y):,} records are held at once, and the limit "
            f"of that product is {limits.RESAMPLED_RECORDS:,}. Lower B, or use direct_estimates "
            "for means and rates."
        )
    indicators = Indicators.of(survey, threshold, custom_indicator)
    everyone = np.arange(len(survey.y))
    values = indicators.measure(survey, everyone, survey.weights)
    _warn_of_undefined(survey, indicators.names, values)
    variances, successes = None, np.full(values.shape, samples)
    if var:
        options.count(B, "B", 2)
        if boot_type == "naive" and (X_calib is not None or totals is not None):
            warn(DataWarning, "X_calib and totals are used only with boot_type='calibrate'.")
        calibration = None
        if boot_type == "calibrate":
            calibration = Calibration.of(survey, table, X_calib, totals)
        if seed is not None:
            options.real(seed, "seed", -(2**31), 2**31)
        stream = seeds.stream(seed if rng is None else rng)
        variances, present = bootstrap(survey, indicators, calibration, samples, stream)
        successes[:] = present[:, None]
        if seed is None and rng is None and stream.follows_r:
            # With no seed to return to, emdi draws new samples for each indicator.
            for column in range(1, values.shape[1]):
                again, present = bootstrap(survey, indicators, calibration, samples, stream)
                variances[:, column], successes[:, column] = again[:, column], present
        _warn_of_small_domains(survey, successes.min(1) < samples)
    frame = pd.DataFrame(table.source)[survey.kept].copy()
    line = indicators.line(survey, everyone, survey.weights)
    if variances is not None and table.survey is not None:
        _follow_design(variances, table.survey, survey, None if callable(threshold) else line)
    return DirectResult(
        line if survey.lines is None else pd.Series(line, frame.index, name="threshold"),
        survey,
        frame,
        y,
        smp_domains,
        tuple(indicators.names),
        values,
        variances,
        successes,
    )


def _follow_design(
    variances: Array, design: records.Survey, survey: WelfareSample, line: Any
) -> None:
    """Give the indicators that are means their design variances, in place of the bootstrap's.

    `line` is None if it is estimated again in each sample, which only the bootstrap allows for.
    """
    y, domains = survey.y, survey.domains
    terms = {"Mean": y}
    if line is not None:
        terms |= {"Head_Count": 1.0 * (y < line), "Poverty_Gap": np.maximum(1 - y / line, 0)}
    for name, term in terms.items():
        _, variances[:, NAMES.index(name)] = in_estimators.direct_means(
            design, term, survey.kept, domains.positions, len(domains.labels)
        )
    if unused := [part for part in in_estimators.variance_parts(design) if part != "strata"]:
        warn(
            MseWarning,
            f"Only the variances of {', '.join(terms)} allow for the Survey's "
            f"{' and '.join(unused)}: the others come from a bootstrap of single records. For "
            "quantiles and the Gini, call direct_estimates with the Survey and a statistic.",
        )


def _warn_of_undefined(survey: WelfareSample, names: list[str], values: Array) -> None:
    weightless = survey.sample_sizes() == 0
    if weightless.any():
        warn(
            DataWarning,
            f"Every weight is zero in the domains "
            f"{messages.listing(survey.domains.labels[weightless])}, so they have no estimates. "
            "Drop their rows, or use ebp.",
        )
    undefined = ~np.isfinite(values) & ~weightless[:, None]
    if undefined.any():
        warn(
            DataWarning,
            f"{messages.listing(np.array(names)[undefined.any(0)])} cannot be computed in the "
            f"domains {messages.listing(survey.domains.labels[undefined.any(1)])}, as when no unit "
            "is above the top quintile or a divisor is 0. Merge small domains, or use ebp.",
        )


def _warn_of_small_domains(survey: WelfareSample, missed: Array) -> None:
    labels, sizes = survey.domains.labels, survey.sample_sizes()
    missed, alone = missed & (sizes > 0), sizes == 1
    if missed.any():
        warn(
            MseWarning,
            f"Some bootstrap samples had no unit of the domains {messages.listing(labels[missed])}"
            ", so their variances rest on fewer: see successful_bootstraps. If the domains were "
            "the survey's strata, name them in design.",
        )
    if alone.any():
        warn(
            MseWarning,
            f"The domains {messages.listing(labels[alone])} have one unit, so their variances of 0 "
            "say nothing of their precision. Merge them with others, or use ebp.",
        )
