"""The cells that a domain shares with a cluster, and what they add to a sampling variance.

Under the nested model y = mean + u + e, with variances b between clusters and e within them, a
domain's weighted mean has the variance b sum(a^2) + e sum(s^2). Here a is a cell's share of the
domain's weight, and s a record's. This module finds those two multipliers, and the two that give
the expectation of the design variance, which is smaller when a domain has few clusters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.survey import DomainMeans, Stage


@dataclass(frozen=True)
class Cells:
    """The pairs of a domain and a cluster that hold records. Arrays have an entry for each."""

    of_record: Array
    """(used,) each record's cell."""
    domain: Array
    cluster: Array
    share: Array
    """The cell's share of its domain's weight."""
    squares: Array
    """The sum of its records' squared shares."""
    domains: int

    @classmethod
    def of(cls, means: DomainMeans, cluster: Array, of_record: Array) -> "Cells":
        """From the (used,) clusters and cells of the records in use. Cells are numbered from 0."""
        member = np.empty(of_record.max() + 1, dtype=int)  # Any one record of each cell.
        member[of_record] = np.arange(len(of_record))
        share = np.nan_to_num(means.share)
        sums = np.bincount(of_record, share), np.bincount(of_record, share**2)
        return cls(of_record, means.domain[member], cluster[member], *sums, len(means.n))

    def total(self, values: Array) -> Array:
        """Sum a value for each cell over each domain: (domains,)."""
        return np.bincount(self.domain, values, self.domains)


@dataclass(frozen=True)
class Multipliers:
    """What multiplies the variances between and within clusters: two (2, domains) arrays."""

    actual: Array
    """In the variance of a domain's mean."""
    expected: Array
    """In the expectation of its design variance."""


def staged_multipliers(
    means: DomainMeans, cells: Cells, stages: Sequence[Stage], lonely_psu: str
) -> Multipliers:
    """The multipliers of a design in stages.

    A cluster's effect is left unknown by the share 1 - f1, and a record's by 1 - f1 f2 ...
    """
    first = stages[0]
    stratum = first.stratum[cells.cluster]
    fraction = np.where(first.is_census, 1.0, first.fraction)
    factor = first.sampled / np.maximum(first.sampled - 1, 1)
    later = np.zeros(len(cells.share))
    if len(stages) > 1:
        taken = [stage.fraction[stage.stratum][stage.cluster[means.rows]] for stage in stages[1:]]
        unknown = (1 - np.prod(taken, axis=0)) * np.nan_to_num(means.share) ** 2
        later = fraction[stratum] * np.bincount(cells.of_record, unknown)
    if lonely_psu == "certainty":
        later += np.where(first.is_lonely[stratum], (1 - fraction[stratum]) * cells.squares, 0.0)
        fraction = np.where(first.is_lonely, 1.0, fraction)
    centring = np.where(first.is_lonely & (lonely_psu == "adjust"), 0.0, 1 / first.sampled)
    form = _StratumSquares(cells, stratum, factor * (1 - fraction), centring)
    parts = cells.share**2, cells.squares
    actual = np.array([cells.total((1 - fraction[stratum]) * part) for part in parts])
    expected = np.array([form.expectation(part) for part in parts])
    if lonely_psu == "average":
        expected *= form.averaging(first.is_lonely)
    actual[1] += cells.total(later)
    expected[1] += cells.total(later)
    return Multipliers(actual, np.maximum(expected, 0.0))


class _StratumSquares:
    """A domain's sum over strata of factor (sum(T^2) - centring sum(T)^2), for cell totals T."""

    def __init__(self, cells: Cells, stratum: Array, factor: Array, centring: Array) -> None:
        self.cells, self.factor, self.centring, self.of_cell = cells, factor, centring, stratum
        pairs, self.group = np.unique(cells.domain * len(factor) + stratum, return_inverse=True)
        self.domain, self.stratum = pairs // len(factor), pairs % len(factor)

    def expectation(self, variances: Array) -> Array:
        """Its mean when the cells' totals have these variances before the domain's mean is removed.

        A part with share a and variance g, of a whole with variance G, keeps g (1 - 2a) + a^2 G.
        """
        cells, whole = self.cells, self.cells.total(variances)
        of_cells = variances * (1 - 2 * cells.share) + cells.share**2 * whole[cells.domain]
        share, part = np.bincount(self.group, cells.share), np.bincount(self.group, variances)
        of_strata = part * (1 - 2 * share) + share**2 * whole[self.domain]
        removed = (self.factor * self.centring)[self.stratum] * of_strata
        kept = cells.total(self.factor[self.of_cell] * of_cells)
        return np.asarray(kept - np.bincount(self.domain, removed, cells.domains))

    def averaging(self, is_lonely: Array) -> Array:
        """Each domain's strata over those of them that give a variance."""
        count = self.cells.domains
        usable = np.bincount(self.domain, ~is_lonely[self.stratum], count)
        return np.asarray(np.bincount(self.domain, minlength=count) / np.maximum(usable, 1))


def replicate_clusters(weights: Array, replicates: Sequence[Array]) -> Array:
    """(records,) clusters found from replicate weights: records that are thinned out together.

    A replicate lowers a cluster's weights to 0, or to Fay's rho. Calibrating the replicates moves
    weights much less than that, so only a fall of at least half as much counts. Records that are
    never lowered are told apart by the replicates that raise them.
    """
    weights = np.where(weights > 0, weights, np.nan)
    fall = 1 - min(np.nanmin(column / weights) for column in replicates)
    low, high = weights * (1 - fall / 2), weights * (1 + 0.6 * fall)
    # The sum of a random key for each replicate identifies a set of replicates.
    keys = np.random.default_rng(0).integers(1, 2**63, len(replicates), dtype=np.uint64)
    lowered, raised = np.zeros((2, len(weights)), dtype=np.uint64)
    for key, column in zip(keys, replicates, strict=True):
        lowered += key * (column < low)
        raised -= key * (column > high)
    return np.unique(np.where(lowered > 0, lowered, raised), return_inverse=True)[1]


def replicate_multipliers(
    means: DomainMeans, cells: Cells, weights: Array, replicates: Sequence[Array], factors: Array
) -> Multipliers:
    """The multipliers of a replicate design.

    A replicate moves a domain's mean by the changes in its cells' shares. The population
    correction of a cluster is the sum of factor * (replicate weight / weight - 1)^2.
    """
    weight = np.bincount(cells.of_record, weights[means.rows])
    unknown, moved = np.zeros((2, len(weight)))
    for factor, column in zip(factors, replicates, strict=True):
        repeated = np.bincount(cells.of_record, column[means.rows])
        unknown += factor * np.nan_to_num(repeated / weight - 1, posinf=0.0) ** 2
        share = repeated / cells.total(repeated)[cells.domain]
        moved += factor * np.nan_to_num(share - cells.share) ** 2
    parts = cells.share**2, cells.squares
    per_share = np.ones(len(weight)), np.nan_to_num(cells.squares / cells.share**2)
    return Multipliers(
        np.array([cells.total(unknown * part) for part in parts]),
        np.array([cells.total(moved * part) for part in per_share]),
    )
