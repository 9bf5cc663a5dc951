"""Whom the survey's records count: households, or the people in them.

With pop_weights the estimates are of people, so whatever is set beside them must count people too.
"""

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, warn
from pysae.families.unit_level.census.census import Profile
from pysae.families.unit_level.census.indicators import weighted_quantile
from pysae.families.unit_level.census.sample import Sample

_SIGNIFICANT = 3.0
"""In standard errors."""
_SAME_TOTAL = 0.25
"""Survey weights whose sum is within this fraction of the census's people are people's weights."""
_MOVED_LINE = 0.05
"""A poverty line that would move by less than this fraction is not worth a warning."""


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
