"""Direct estimates of each domain's centre that resist outlying units."""

from typing import Literal

import numpy as np
import pandas as pd

from pysae.core.declaration import Example, estimator
from pysae.engine.numerics.groups import Groups, domain_medians, domain_scales
from pysae.engine.numerics.linalg import Array
from pysae.errors import ConvergenceWarning, DataWarning, InputError, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.inputs import columns, messages, options
from pysae.inputs.accepted import Column, DataTable
from pysae.inputs.codes import Codes, code_column
from pysae.inputs.table import Table

_HUBER_STEPS = 1000


@estimator(example=Example("simsurvey --y y --dom dom --variance pooled", "y", {"y": 1}))
def robust_direct(
    y: Column,
    dom: Column,
    *,
    location: Literal["huber", "median", "mean"] = "huber",
    variance: Literal["mad", "sample", "pooled"] = "mad",
    k: float = 1.345,
    data: DataTable | Survey | None = None,
) -> pd.DataFrame:
    """Robust direct estimates, from unweighted units.

    They can be the response of an area-level model. The median and Huber's estimate are unbiased
    for the mean only where a domain's values are symmetric, which incomes are not. Incomplete units
    are left out, with a warning.

    Args:
        y: Each unit's response, as a column name, an expression or a vector.
        dom: Each unit's domain code, as a column name or a vector.
        location: "huber" for Huber's M-estimate, whose scale is the domain's median absolute
            deviation (MAD); "median"; or "mean".
        variance: The units' variance, which is divided by the sample size: "mad" for the square
            of 1.4826 times the MAD; "sample" for the domain's sample variance; or "pooled" for the
            average of those over all domains. None allows for the estimate's efficiency: for
            normal data a median's variance is up to 1.57 times this, and Huber's 1.05 times.
        k: Huber's estimate clips deviations at k robust standard deviations.

    Returns:
        A frame with a row for each domain, in the order of the codes: `domain`; `n`, its units;
        `direct`, the estimate; and `vardir`, its variance. Unless it is pooled, vardir is 0 in a
        domain with one unit or no spread, with a warning.

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import robust_direct
        >>> units = {"y": [8, 9, 10, 11, 90, 5, 6, 7], "area": list("aaaaabbb")}
        >>> robust_direct("y", "area", data=units).round(2)
          domain  n  direct  vardir
        0      a  5    10.0    0.44
        1      b  3     6.0    0.73
    """
    options.choice(location, "location", ("huber", "median", "mean"))
    options.choice(variance, "variance", ("mad", "sample", "pooled"))
    k = options.real(k, "k", 0)
    table = Table(data)
    values, codes = _complete_units(y, dom, table)
    if table.survey is not None:
        _warn_of_design(table.survey)
    domains = Groups(codes.positions, len(codes.labels))
    means, medians = domains.sum(values) / domains.sizes, domain_medians(values, domains)
    deviations = values - domains.spread(medians)
    scales = domain_scales(deviations, domains)
    direct = means if location == "mean" else medians
    if location == "huber":
        direct = medians + _huber_shifts(deviations, domains, scales, k)
    tied = (scales == 0) & (domains.sum(np.abs(deviations)) > 0)
    if location != "mean" and tied.any():
        warn(
            DataWarning,
            f"Most values are equal in the domains {messages.listing(codes.labels[tied])}, so the "
            'estimate is that value and ignores the others. For their mean use location="mean".',
        )
    if variance == "mad":
        spread = scales**2
    else:
        spread = _sample_variances(deviations, domains, pooled=variance == "pooled")
    if (spread == 0).any():
        warn(
            DataWarning,
            f"vardir is 0 in the domains {messages.listing(codes.labels[spread == 0])}, which have "
            'one unit or mostly equal values. Use variance="pooled", or smooth_variance.',
        )
    vardir = spread / domains.sizes
    return pd.DataFrame(
        {"domain": codes.labels, "n": domains.sizes, "direct": direct, "vardir": vardir}
    )


def _warn_of_design(survey: Survey) -> None:
    if unused := [*in_estimators.unequal_parts(survey), *in_estimators.variance_parts(survey)]:
        warn(
            DataWarning,
            "robust_direct takes each domain's records for a simple random sample, and does not "
            f"use the Survey's {', '.join(unused)}. For a mean or a median that does, call "
            "direct_estimates with the Survey.",
        )


def _complete_units(y: Column, dom: Column, table: Table) -> tuple[Array, Codes]:
    values = columns.numbers(y, "y", table)
    codes = code_column(dom, "dom", table, values.size, complete=False)
    index, kept = table.labels(values.size), ~np.isnan(values) & ~codes.isna()
    columns.report_dropped(~kept, index)
    columns.require_finite(values, columns.describe(y, "y"), index, "Correct those values.", kept)
    return values[kept], Codes.of(codes[kept])


def _huber_shifts(deviations: Array, domains: Groups, scales: Array, k: float) -> Array:
    """How far each domain's M-estimate is from its median."""
    limits, shifts = domains.spread(k * scales), np.zeros(domains.count)
    for _ in range(_HUBER_STEPS):
        clipped = np.clip(deviations - domains.spread(shifts), -limits, limits)
        change = domains.sum(clipped) / domains.sizes
        shifts += change
        if (np.abs(change) <= 1e-12 * (scales + np.abs(shifts))).all():
            return shifts
    warn(ConvergenceWarning, 'Huber\'s estimate did not converge. Raise k, or use the "median".')
    return shifts


def _sample_variances(values: Array, domains: Groups, pooled: bool) -> Array:
    centred = values - domains.spread(domains.sum(values) / domains.sizes)
    squares, freedom = domains.sum(centred**2), domains.sizes - 1
    if not pooled:
        return squares / np.maximum(freedom, 1)
    if not freedom.any():
        raise InputError("No domain has more than one unit, so there is no variance to pool.")
    return np.full(domains.count, squares.sum() / freedom.sum())
