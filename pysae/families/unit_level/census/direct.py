"""What the survey alone says of each area of ebp's table: its sample size and direct estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.survey import Stage, domain_means, in_one_cluster, linearised_variances
from pysae.errors import DataWarning, warn
from pysae.families.unit_level.census.blocks import Block
from pysae.families.unit_level.census.indicators import NAMES, ten_indicators
from pysae.families.unit_level.census.sample import Sample
from pysae.inputs.codes import as_labels, combined, locate


@dataclass(frozen=True, eq=False)
class Direct:
    """Each array has a row for each area."""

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
    sample: Sample, weights: Array | None, areas: Array, shape: tuple[int, ...], threshold: float
) -> Direct:
    """The ten indicators, and the variances of the three that are means.

    `areas` has each survey row's area, and `shape` is (areas, indicators). Without `weights`,
    there are only the sample sizes.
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
        means = domain_means(term, weights, places, sampled.size, np.arange(y.size))
        variances = linearised_variances(means, [stage], "remove")
        found.variances[sampled, column] = np.where(in_one_cluster(means, stage), np.nan, variances)
    return found


def _first_stage(sample: Sample, areas: Array) -> Stage:
    """Each area is a stratum, whose subdomains, or else whose rows, are drawn with replacement."""
    own = np.arange(areas.size) if sample.clusters is None else sample.clusters.units.codes
    clusters = combined(areas, own)
    strata = areas[np.unique(clusters, return_index=True)[1]]
    sampled = np.bincount(strata)
    return Stage(clusters, strata, sampled, np.zeros(sampled.size))
