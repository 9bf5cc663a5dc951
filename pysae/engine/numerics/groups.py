"""Sums, medians and robust scales over the rows of each group."""

import numpy as np

from pysae.engine.numerics.linalg import Array

_NORMAL_MAD = 1.4826
"""The standard deviation of a normal distribution over its median absolute deviation."""


class Groups:
    """The group of each row, in any order. A group may have no rows."""

    def __init__(self, codes: Array, count: int) -> None:
        self.codes = codes
        self.count = count
        self.sizes = np.bincount(codes, minlength=count)
        self._order = None if (codes[1:] >= codes[:-1]).all() else np.argsort(codes, kind="stable")
        self._filled = np.flatnonzero(self.sizes)
        self._starts = (self.sizes.cumsum() - self.sizes)[self._filled]
        self._even = bool(self.sizes.min() == self.sizes.max())

    @classmethod
    def singles(cls, count: int) -> "Groups":
        """Each row in a group of its own."""
        return cls(np.arange(count), count)

    def sum(self, values: Array) -> Array:
        """Sum (..., n) values over the rows of each group: (..., groups)."""
        if self._order is not None:
            values = values.take(self._order, -1)
        if self._even:
            size = self.sizes[0]
            if size == 1:
                return values
            return (values.reshape(-1, size) @ np.ones(size)).reshape(
                *values.shape[:-1], self.count
            )
        sums = np.zeros((*values.shape[:-1], self.count))
        sums[..., self._filled] = np.add.reduceat(values, self._starts, axis=-1, dtype=float)
        return sums

    def spread(self, values: Array) -> Array:
        """Give each row its group's value, from (..., groups) to a new (..., n) array."""
        if self._even and self._order is None:
            return values.repeat(self.sizes[0], -1)
        return values.take(self.codes, -1)

    def by_size(self, within: Array | None = None) -> list[Array]:
        """For each size, a (groups, size) array of rows, ordered inside a group by `within`."""
        order = (
            np.argsort(self.codes, kind="stable")
            if within is None
            else np.lexsort((within, self.codes))
        )
        sizes = self.sizes[self._filled]
        return [
            order[self._starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)
        ]


def domain_medians(values: Array, domains: Groups) -> Array:
    """The median of (..., n) values in each domain: (..., domains). No domain may be empty."""
    medians = np.empty((*values.shape[:-1], domains.count))
    for rows in domains.by_size():
        medians[..., domains.codes[rows[:, 0]]] = np.median(values[..., rows], -1)
    return medians


def domain_scales(deviations: Array, domains: Groups) -> Array:
    """Each domain's median absolute deviation, scaled to estimate a standard deviation."""
    return _NORMAL_MAD * domain_medians(np.abs(deviations), domains)
