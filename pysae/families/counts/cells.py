"""Rows sorted by domain, and cut into blocks of whole domains so that memory stays bounded."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_size
from pysae.families.counts.distributions import Distribution

BLOCK_ROWS = 4000
"""With a value for each quadrature node, this many rows still fit in a processor's cache."""
_BATCH_ROWS = 1400
"""A refit's arrays then stay under 128 kB, past which each allocation asks the system for memory.
The bootstrap's seeded draws depend on this number."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Every domain has a row. An unsampled one has a row of size zero, which tells nothing."""

    x: Array
    """(p, rows)."""
    sizes: Array
    domains: Groups

    def part(self, first: int, end: int) -> tuple[slice, "Cells"]:
        """The rows of the domains from first up to end."""
        rows = slice(*np.searchsorted(self.domains.codes, [first, end]))
        groups = Groups(self.domains.codes[rows] - first, end - first)
        return rows, Cells(self.x[:, rows], self.sizes[rows], groups)

    def spread(self, values: Array) -> Array:
        """Each row's value, from its domain's. Where rows are domains it is the same array."""
        return values if self.sizes.size == self.domains.count else self.domains.spread(values)

    def mean(self, rates: Array) -> Array:
        """Each domain's rate, from (..., rows) rates of its cells."""
        return self.domains.sum(rates * self.sizes) / self.domains.sum(self.sizes)


@dataclass(frozen=True, eq=False)
class Block:
    rows: slice
    """Its place in the sample."""
    sample: Cells
    population: Cells


@dataclass(frozen=True, eq=False)
class CountStructure:
    """All of a model but its counts and parameters."""

    distribution: Distribution
    sample: Cells
    population: Cells

    @cached_property
    def blocks(self) -> list[Block]:
        rows_so_far = self._rows_by_domain().cumsum()
        firsts = np.flatnonzero(np.diff(rows_so_far // BLOCK_ROWS, prepend=-1)).tolist()
        return [
            Block(*self.sample.part(first, end), self.population.part(first, end)[1])
            for first, end in zip(firsts, [*firsts[1:], len(rows_so_far)], strict=True)
        ]

    @property
    def batch(self) -> int:
        """How many samples to fit at once."""
        return batch_size(int(self._rows_by_domain().sum()), _BATCH_ROWS)

    def _rows_by_domain(self) -> Array:
        return np.maximum(self.sample.domains.sizes, self.population.domains.sizes)
