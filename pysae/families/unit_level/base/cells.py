"""Telling a census of units from a table of cells, with one row for each kind of unit."""

from collections.abc import Sequence

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.base.empirical_best import Part
from pysae.families.unit_level.base.inputs import UnitData

_EXPECTED_PAIRS = 15
"""A census of units in which this many identical pairs are expected is all but sure to have one."""
_ROWS_COMPARED = 2000
"""Only this many of a domain's first rows are searched for a pair."""

REPEAT_ROWS = "repeat each row by its count n, as census.loc[census.index.repeat(census.n)] does"
"""The remedy for a table of cells."""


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


def pairs(sizes: Array) -> float:
    """The number of pairs within groups of these sizes."""
    return float((sizes * (sizes - 1.0)).sum() / 2)
