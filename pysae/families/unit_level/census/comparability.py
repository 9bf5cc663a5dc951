"""Whether a census has the survey's kind of rows, not cells, and codes the covariates alike."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, warn
from pysae.families.unit_level.base.inputs import UnitData
from pysae.families.unit_level.census.blocks import pairs
from pysae.families.unit_level.census.census import Census, Profile
from pysae.families.unit_level.census.parts import Part
from pysae.families.unit_level.census.sample import Sample
from pysae.inputs import messages

_LARGE = 0.3
"""In standard deviations: a gap between the means that an ordinary design does not make."""
_SIGNIFICANT = 5.0
"""In standard errors, enough to allow for clustering."""
_LARGEST_HOUSEHOLD = 20
"""A greater mean of pop_weights is not that of households."""
_MANY_ROWS = 2000
"""In a domain of more rows, it adds little to an MSE that each row's people share one error."""

_EXPECTED_PAIRS = 15
"""A census of units in which this many identical pairs are expected is all but sure to have one."""
_ROWS_COMPARED = 2000
"""Only this many of a domain's first rows are searched for a pair."""

REPEAT_ROWS = "repeat each row by its count n, as census.loc[census.index.repeat(census.n)] does"
"""The remedy for a table of cells."""


def check_census_rows(
    sample: Sample, census: Census, profile: Profile, pop_weights: str | None
) -> None:
    """Warn if the census's rows cannot be the units of which the survey is a sample."""
    rows, people = profile.rows.sum(), profile.people.sum()
    is_short = profile.rows[census.sampled] < sample.data.model.domains.sizes
    if is_short.any():
        domains = messages.listing(sample.data.domains.labels[is_short])
        sign = f"pop_data has fewer rows than smp_data in the domains {domains}."
    elif people > _LARGEST_HOUSEHOLD * rows and np.median(profile.rows) < _MANY_ROWS:
        sign = f"pop_weights ({pop_weights}) averages {people / rows:.3g}: too much for households."
    elif is_table_of_cells(sample.data, census.parts):
        sign = "No two rows in a domain of pop_data have the same covariates, unlike in smp_data."
    else:
        return
    if pop_weights is None:
        remedy = (
            "Each row counts as one unit. Check that the two tables are not swapped, and that the "
            f"census is whole. If its rows are cells, {REPEAT_ROWS}."
        )
    else:
        remedy = (
            f"All whom a row counts in pop_weights ({pop_weights}) get one and the same welfare, "
            "so if the rows are cells, the quantiles and inequality are wrong and the MSEs too "
            f"large. Then leave out pop_weights, and {REPEAT_ROWS}."
        )
    warn(DataWarning, f"{sign} {remedy}")


@np.errstate(all="ignore")
def compare_covariates(
    sample: Sample, census: Profile, people: Array | None, to_weight: str = "pass weights="
) -> pd.DataFrame:
    """Each column's mean and spread in both. The census's domains count as they do in the survey.

    `census` has the sampled domains. With `people`, the survey's weights of people, both sides
    count people. Otherwise both count rows.
    """
    data = sample.data
    x = np.linalg.solve(data.basis.transform.T, data.model.x)
    if people is None:
        weights, moments = sample.weights_or_ones(), census.moments_by_row
    else:
        weights, moments = people, census.moments_by_person
    weights = weights / weights.sum()
    census_mean, census_square = np.tensordot(data.model.domains.sum(weights), moments, 1)
    survey_mean = x @ weights
    survey_sd = np.sqrt((x - survey_mean[:, None]) ** 2 @ weights)
    census_sd = np.sqrt(np.maximum(census_square - census_mean**2, 0))
    chance = _SIGNIFICANT * np.sqrt(weights @ weights * (survey_sd**2 + census_sd**2) / 2)
    table = comparison(
        data.design.names, (survey_mean, survey_sd), (census_mean, census_sd), chance
    )
    table = table.drop("(Intercept)", errors="ignore")
    if table.flag.any():
        worst = table.loc[table.gap.abs().where(table.flag).idxmax()]
        warn(
            DataWarning,
            f"The survey and the census differ in {messages.listing(table.index[table.flag])}: the "
            f"mean of {worst.name!r} is {worst.survey_mean:.4g} and {worst.census_mean:.4g}. Check "
            f"that both code it alike, and {to_weight} if the design explains it. The result's "
            "covariates has the comparison.",
        )
    return table


@np.errstate(all="ignore")
def comparison(
    names: Sequence[str], survey: tuple[Array, Array], census: tuple[Array, Array], chance: Array
) -> pd.DataFrame:
    """Both sides' means and standard deviations, their standardised gap, and a flag.

    `chance` is the largest difference between the means that sampling can explain.
    """
    (survey_mean, survey_sd), (census_mean, census_sd) = survey, census
    gap = (census_mean - survey_mean) / np.sqrt((survey_sd**2 + census_sd**2) / 2)
    is_shifted = (np.abs(gap) > _LARGE) & (np.abs(census_mean - survey_mean) > chance)
    is_rescaled = (census_sd > 5 * survey_sd) | (survey_sd > 5 * census_sd)
    columns = {
        "survey_mean": survey_mean,
        "census_mean": census_mean,
        "survey_sd": survey_sd,
        "census_sd": census_sd,
        "gap": gap,
        "flag": is_shifted | is_rescaled,
    }
    return pd.DataFrame(columns, list(names))


def is_table_of_cells(data: UnitData, parts: Sequence[Part]) -> bool:
    """Whether no domain of the census has two rows alike, though the survey shows that it must."""
    chance = _chance_of_a_match(data)
    if chance == 0:
        return False
    compared = 0.0
    for part in parts:
        for rows in part.designs():
            x = rows[: len(data.design.names), :_ROWS_COMPARED]
            if np.unique(x, axis=1).shape[1] < x.shape[1]:
                return False
            compared += pairs(np.array(x.shape[1]))
    return chance * compared > _EXPECTED_PAIRS


def _chance_of_a_match(data: UnitData) -> float:
    """The chance that two units of a domain have the same covariates.

    Members of one household match too, but a census of households does not repeat them. So it is
    the lesser of the survey's shares of matching pairs within domains and between them.
    """
    domains = data.model.domains
    x = np.linalg.solve(data.basis.transform.T, data.model.x)
    x = x / np.abs(x).max(1, keepdims=True)
    # Without the domains' own covariates, which would let no pair match between domains.
    varies = np.abs(x - domains.spread(domains.sum(x) / domains.sizes)).max(1) > 1e-9
    # Irrational multipliers give each distinct row of covariates a number of its own.
    keys = np.sqrt(np.arange(2, len(x) + 2) + np.pi)[varies] @ x[varies]
    order = np.argsort(keys)
    kinds = np.empty(keys.size, dtype=np.int64)
    kinds[order] = (np.diff(keys[order], prepend=-np.inf) > 1e-12).cumsum()
    within = pairs(np.unique(kinds * domains.count + domains.codes, return_counts=True)[1])
    between = pairs(np.bincount(kinds)) - within
    all_within = pairs(domains.sizes)
    all_between = pairs(np.array(keys.size)) - all_within
    return min(within / max(all_within, 1), between / max(all_between, 1))
