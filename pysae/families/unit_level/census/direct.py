"""What the survey alone says of each area of ebp's table: its sample size and direct estimates.

With pop_weights the estimates are of people, so whatever is set beside them must count people too.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.indicators import NAMES, ten_indicators, weighted_quantile
from pysae.engine.statistics.survey import Stage, domain_means, in_one_cluster, linearised_variances
from pysae.errors import DataWarning, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.census.blocks import Block
from pysae.families.unit_level.census.census import Profile
from pysae.families.unit_level.census.sample import Sample
from pysae.inputs.codes import as_labels, combined, locate

_SIGNIFICANT = 3.0
"""In standard errors."""
_SAME_TOTAL = 0.25
"""Survey weights whose sum is within this fraction of the census's people are people's weights."""
_MOVED_LINE = 0.05
"""A poverty line that would move by less than this fraction is not worth a warning."""


@dataclass(frozen=True, eq=False)
class Direct:
    """The sample sizes and direct estimates. Each array has a row for each area."""

    sampled: Array
    sampsize: Array
    """The survey's rows, whatever their weights."""
    estimates: Array
    """(areas, indicators), as are the variances."""
    variances: Array

    @classmethod
    def without_estimates(cls, sampled: Array, sampsize: Array, indicators: int) -> "Direct":
        estimates, variances = np.full((2, len(sampled), indicators), np.nan)
        return cls(sampled, sampsize, estimates, variances)


def areas_of_survey(
    domains: Array, census: Block, areas: pd.Index, codes: pd.Series | None, name: str
) -> Array | None:
    """Each survey row's place among the areas of aggregate_to; or None, with a warning.

    `domains` has each row's place among the census's domains, which is enough if no sampled domain
    spans several areas. Otherwise it takes `codes`, the survey's column of that `name`.
    """
    assert census.areas is not None
    starts = census.sizes.cumsum() - census.sizes
    first, last = (end.reduceat(census.areas, starts)[domains] for end in (np.minimum, np.maximum))
    if (first == last).all():
        return np.asarray(first)
    if codes is not None and not codes.hasnans:
        places = locate(as_labels(codes, name), areas)
        if (places >= 0).all():
            return places
    warn(
        DataWarning,
        f"The areas of aggregate_to ({name}) split the domains, and smp_data does not give each "
        "row one of their codes. So they have no direct estimates, and the column sampled says "
        f"only whether their domains were. Add {name!r} to smp_data, coded as in pop_data.",
    )
    return None


@np.errstate(all="ignore")
def direct_indicators(
    sample: Sample,
    weights: Array | None,
    areas: Array,
    shape: tuple[int, ...],
    threshold: float,
    design: tuple[Survey, Array] | None = None,
) -> Direct:
    """The ten indicators, and the variances of the three that are means.

    `areas` has each survey row's area, and `shape` is (areas, indicators). Without `weights`,
    there are only the sample sizes. `design` is the `Survey` that has those weights, if there is
    one, and the mask of its records that the sample has.
    """
    y, sampsize = sample.data.y, np.bincount(areas, minlength=shape[0])
    found = Direct.without_estimates(sampsize > 0, sampsize, shape[1])
    if weights is None:
        return found
    sampled, places = np.unique(areas, return_inverse=True)
    is_plain = sample.weights is None and bool((weights == 1).all())
    members = np.split(np.argsort(places, kind="stable"), sampsize[sampled].cumsum()[:-1])
    for area, rows in zip(sampled, members, strict=True):
        own = None if is_plain else weights[rows]
        found.estimates[area, : len(NAMES)] = ten_indicators(y[None, rows], own, threshold)[0]
    stage = _first_stage(sample, places)
    for column, term in enumerate([y, 1.0 * (y < threshold), np.maximum(1 - y / threshold, 0)]):
        if design is None:
            means = domain_means(term, weights, places, sampled.size, np.arange(y.size))
            variances = linearised_variances(means, [stage], "remove")
            variances[in_one_cluster(means, stage)] = np.nan
        else:
            survey, kept = design
            _, variances = in_estimators.direct_means(survey, term, kept, places, sampled.size)
        found.variances[sampled, column] = variances
    return found


def _first_stage(sample: Sample, areas: Array) -> Stage:
    """Each area is a stratum, whose subdomains, or else whose rows, are drawn with replacement."""
    own = np.arange(areas.size) if sample.clusters is None else sample.clusters.units.codes
    clusters = combined(areas, own)
    strata = areas[np.unique(clusters, return_index=True)[1]]
    sampled = np.bincount(strata)
    return Stage(clusters, strata, sampled, np.zeros(sampled.size))


def weights_of_people(
    sample: Sample, census: Profile, sizes: pd.Series | None, pop_weights: str | None
) -> tuple[Array | None, str]:
    """The weights under which the survey counts what the census does, and in words what they are.

    `census` has the sampled domains, in the survey's order, and `sizes` is the survey's column of
    the name `pop_weights`. If the survey cannot count people, it warns and the weights are None.
    """
    own = sample.weights_or_ones()
    in_words = "equal weights" if sample.weights is None else "weights"
    if np.allclose(census.mean_size_by_row, census.mean_size_by_person, rtol=1e-9):
        return own, in_words  # Within a domain, every row has the same weight.
    members = _positive_numbers(sizes)
    if members is None:
        people, total = census.people.sum(), own.sum()
        if abs(total - people) < min(_SAME_TOTAL * people, abs(total - census.rows.sum())):
            return own, f"{in_words}, which add up to the census's {pop_weights}"
        warn(
            DataWarning,
            f"The estimates count each census row as pop_weights ({pop_weights}) says, but "
            f"smp_data has no column {pop_weights!r} of positive numbers, so the direct estimates "
            "cannot count alike and are left out. Add that column to smp_data to get them.",
        )
        return None, f"none, since smp_data lacks {pop_weights}"
    if np.array_equal(members, own) or _already_counts_people(sample, members, census):
        return own, f"{in_words}, which already allow for {pop_weights}"
    return own * members, f"{'' if sample.weights is None else 'weights times '}{pop_weights}"


def _positive_numbers(column: pd.Series | None) -> Array | None:
    if column is None:
        return None
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    return values if (np.isfinite(values) & (values > 0)).all() else None


def _already_counts_people(sample: Sample, members: Array, census: Profile) -> bool:
    """Whether the survey's mean household size is that of the census's people, and not its rows'.

    That is so if its records are people, or if its weights were multiplied by the size beforehand.
    """
    shares = sample.weights_or_ones() / sample.weights_or_ones().sum()
    mean = shares @ members
    standard_error = np.linalg.norm(shares * (members - mean))
    domain_shares = sample.data.model.domains.sum(shares)
    from_rows = abs(mean - domain_shares @ census.mean_size_by_row)
    from_people = abs(mean - domain_shares @ census.mean_size_by_person)
    return bool(from_rows > max(from_people, _SIGNIFICANT * standard_error))


def check_default_line(threshold: float, welfare: Array, weights: Array) -> None:
    """Warn if emdi's line, 60% of the unweighted median, is clearly not that of the population."""
    shares = weights / weights.sum()
    median = weighted_quantile(welfare[None], weights, 0.5)[0]
    is_below = welfare < np.median(welfare)
    shifts = (shares - 1 / shares.size) * (is_below - is_below.mean())
    is_significant = abs(shifts.sum()) > _SIGNIFICANT * np.linalg.norm(shifts)
    if is_significant and abs(0.6 * median / threshold - 1) > _MOVED_LINE:
        warn(
            DataWarning,
            f"The default threshold, {threshold:.6g}, is 60% of the median of the survey's rows, "
            "as in emdi: it ignores weights and pop_weights. For 60% of the population's median, "
            f"pass threshold={0.6 * median:.6g}.",
        )
