"""Candidate terms: the level at which each varies, what it costs, and which can go together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.engine.selection.likelihood import NestedData

_DEPENDENT = 1e-9
"""A standardised column with less variance than this beside others is a combination of them."""
_CONSTANT = 1e-7
"""A column whose standard deviation is a smaller share of its size is constant."""


@dataclass(frozen=True, eq=False)
class Observations:
    """n units of a survey, or n rows of an area model."""

    y: Array
    areas: Array
    """(n,) whole numbers."""
    clusters: Array | None = None
    """(n,) for units: whole numbers, none of which is in two areas."""
    weights: Array | None = None
    """(n,) for units: the survey's weights."""
    variances: Array | None = None
    """(n,) for an area model: the sampling variances."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Terms, each a block of standardised columns. A model is a list of the terms' positions."""

    data: NestedData
    fixed: Array
    """The columns of every model, with the intercept first."""
    blocks: Sequence[Array]
    margins: Sequence[frozenset[int]]
    """For each term, those that a model must have with it."""
    correlations: Array
    levels: Array
    """For each column: 0 if it is constant in areas, 1 if in cells, and otherwise 2."""
    weights: Sequence[Array]
    """Those of the areas, the cells and the observations."""

    @classmethod
    def of(
        cls,
        x: Array,
        seen: Observations,
        blocks: Sequence[Array],
        margins: Sequence[frozenset[int]],
    ) -> "Candidates":
        """`x` is (p, n), with the intercept first. Columns in no block are in every model."""
        count = len(seen.y)
        z = _standardised(np.vstack([x, seen.y]))
        z[0] = 1.0
        areas, weights = _groups(seen.areas), np.ones(count)
        if seen.variances is not None:
            cells = Groups.singles(count)
            data = NestedData(z, seen.variances / (seen.y.var() or 1.0), weights, areas)
        else:
            cells = areas if seen.clusters is None else _groups(seen.clusters)
            if seen.weights is not None:
                weights = seen.weights / seen.weights.mean()
            of_cells = _groups(areas.codes[np.unique(cells.codes, return_index=True)[1]])
            data = NestedData.of_units(z, weights, cells, of_cells)
        levels = _varies(z, areas).astype(int) + _varies(z, cells)
        fixed = np.setdiff1d(np.arange(len(x)), [column for block in blocks for column in block])
        by_level = [data.area_weights(), data.weights, weights]
        return cls(data, fixed, blocks, margins, z @ z.T / count, levels, by_level)

    def columns(self, model: Sequence[int]) -> Array:
        return np.concatenate([self.fixed, *(self.blocks[term] for term in model)])

    def can_fit(self, model: Sequence[int]) -> bool:
        """Whether its columns are independent, and leave each level half its degrees of freedom."""
        columns = self.columns(model)
        return self._is_within(columns, 0.5) and self._rank(columns) == len(columns)

    def collinear(self) -> list[int]:
        """The terms that add nothing to earlier ones, or whose own columns are dependent.

        Enough columns span anything, which is no fault of the next. So the earlier terms are taken
        together only while they leave a degree of freedom, and after that one at a time.
        """
        dropped: list[int] = []
        together: list[int] = []
        apart: list[int] = []
        for term, block in enumerate(self.blocks):
            if (
                self._rank(self.columns([term])) < len(self.fixed) + len(block)
                or self.margins[term].intersection(dropped)
                or self._spans(self.columns(together), block)
                or any(self._repeats(other, block) for other in apart)
            ):
                dropped.append(term)
            elif self._is_within(self.columns([*together, term]), 1.0):
                together.append(term)
            else:
                apart.append(term)
        return dropped

    def penalties(self) -> Array:
        """What each term adds to BIC: for each of its columns, d max(log n, 2 log p).

        n is the effective number of areas, cells or units, whichever the column varies between,
        and d is what their unequal weights inflate a deviance by. p counts that level's candidate
        columns. The best of p useless ones gains about 2 log p, so BIC alone would admit it.
        """
        inflation = np.array([weights @ weights / weights.sum() for weights in self.weights])
        sizes = np.array([weights.sum() for weights in self.weights]) / inflation
        counts = np.bincount(self.levels[len(self.fixed) : -1], minlength=3)
        costs = inflation * np.log(np.maximum(sizes, counts**2))
        return np.array([costs[self.levels[block]].sum() for block in self.blocks])

    def _is_within(self, columns: Array, share: float) -> bool:
        """Whether, besides the intercept, they take under this share of each level's freedom."""
        taken = np.bincount(self.levels[columns], minlength=3).cumsum() - 1
        freedom = np.array([len(weights) - 1 for weights in self.weights])
        return bool(((taken == 0) | (taken < share * freedom)).all())

    def _rank(self, columns: Array) -> int:
        values = np.linalg.eigvalsh(self.correlations[np.ix_(columns, columns)])
        return int((values > _DEPENDENT).sum())

    def _spans(self, columns: Array, block: Array) -> bool:
        among = self.correlations[np.ix_(columns, columns)] + 1e-13 * np.eye(len(columns))
        across = self.correlations[np.ix_(columns, block)]
        explained = (across * np.linalg.solve(among, across)).sum(0)
        return bool((explained > 1 - _DEPENDENT).all())

    def _repeats(self, term: int, block: Array) -> bool:
        """Whether this one term spans the block, without being so wide that it spans anything."""
        own = self.blocks[term]
        if len(own) == 1:
            return bool((self.correlations[own[0], block] ** 2 > 1 - _DEPENDENT).all())
        return self._is_within(self.columns([term]), 1.0) and self._spans(own, block)


def _groups(codes: Array) -> Groups:
    distinct, positions = np.unique(codes, return_inverse=True)
    return Groups(positions, len(distinct))


def _varies(z: Array, groups: Groups) -> Array:
    return np.asarray(np.abs(z - groups.spread(groups.sum(z) / groups.sizes)).max(1) > 1e-8)


def _standardised(z: Array) -> Array:
    """Each row with mean 0 and variance 1, or all zero if it is constant."""
    means, scales = z.mean(1, keepdims=True), z.std(1, keepdims=True)
    return np.asarray((z - means) / np.where(scales > _CONSTANT * np.abs(means), scales, np.inf))
