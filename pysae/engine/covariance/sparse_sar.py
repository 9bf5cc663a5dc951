"""A simultaneous autoregression over few neighbours each, where C and M are sparse."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pysae.engine.covariance.sar import Inverse, Sar, SarConditioned
from pysae.engine.linalg import Array, inner
from pysae.engine.sparse.frontal import Factor, MixedSandwich, Sandwich
from pysae.engine.sparse.fronts import Fronts
from pysae.engine.sparse.ordering import Front


class SparseSar(Sar):
    """A matrix with the pattern of C is given by its *entries*: a (..., B, nonzeros) array."""

    def __init__(
        self, weights: sparse.csr_array, pattern: sparse.csr_array, stacks: list[list[Front]]
    ) -> None:
        """The pattern of C, and the fronts in which its nodes are eliminated."""
        super().__init__(weights)
        self.linear = (weights + weights.T).tocsr()
        self.quadratic = (weights.T @ weights).tocsr()
        self.fronts = Fronts(stacks)
        self.cost = self.fronts.front_floats // 4
        rows, columns = pattern.nonzero()
        places, sides = self.fronts.locate(rows, columns)
        order = np.lexsort((places, sides > 0))  # The entries that a halved matrix holds go first.
        rows, self.columns, sides = rows[order], columns[order], sides[order]
        self._places = places[order] + self.fronts.floats * (sides > 0)
        self._halves = np.where(sides[sides <= 0] == 0, 0.5, 1.0)
        on_diagonal = np.flatnonzero(rows == self.columns)
        self._diagonal = on_diagonal[np.argsort(rows[on_diagonal])]
        self._terms = np.stack(
            [np.asarray(m[rows, self.columns]).ravel() for m in (self.linear, self.quadratic)]
        )

    def entries(self, linear: Array, quadratic: Array, diagonal: Array | None = None) -> Array:
        """Of linear (W + W') + quadratic W'W + diag(diagonal), for (B, 1) coefficients."""
        entries = np.hstack([linear, quadratic]) @ self._terms
        if diagonal is not None:
            entries[:, self._diagonal] += diagonal
        return entries

    def halved(self, entries: Array) -> Array:
        count = self._halves.size
        return _placed(
            entries[..., :count] * self._halves, self._places[:count], self.fronts.floats
        )

    def paired(self, entries: Array) -> Array:
        return _placed(entries, self._places, 2 * self.fronts.floats)

    def trace(self, factor: Factor, entries: Array) -> Array:
        """tr(A^-1 E) for a symmetric E."""
        count = self._halves.size
        inverse = factor.selected.take(self._places[:count], -1)
        return 2 * inner(inverse, entries[..., :count] * self._halves)

    def shifted(self, rho: Array, diagonal: Array) -> Factor:
        return Factor(self.fronts, self.halved(self.entries(-rho, rho**2, 1 + diagonal)))

    def conditioned(self, rho: Array, gain: Array, prior: Inverse) -> "SparseConditioned":
        return SparseConditioned(self, rho, gain, prior)


def _placed(entries: Array, places: Array, length: int) -> Array:
    flat = np.zeros((*entries.shape[:-1], length))
    for matrix, values in zip(
        flat.reshape(-1, length), entries.reshape(-1, places.size), strict=True
    ):
        matrix[places] = values
    return flat


class SparseConditioned(SarConditioned):
    field: SparseSar
    prior: Factor
    factor: Factor

    @cached_property
    def _slope(self) -> Array:
        """The entries of C'."""
        return self.field.entries(-np.ones_like(self.rho), 2 * self.rho)

    def _combined(self, diagonal: Array, slope: Array | None = None) -> Array:
        """The entries of diag(diagonal) + slope C'."""
        multiple = np.zeros_like(self.rho) if slope is None else slope * np.ones_like(self.rho)
        return self.field.entries(-multiple, 2 * multiple * self.rho, diagonal)

    def shifted_traces(self, shift: Array, diagonal: Array) -> tuple[Array, Array]:
        field, rho, ones = self.field, self.rho, np.ones_like(diagonal)
        middles = [
            self._combined(diagonal),
            self._combined(ones),
            field.entries(-rho, rho**2, ones),
        ]
        shifted = field.shifted(rho, shift[:, None])
        traces = MixedSandwich(
            self.factor, field.paired(np.stack(middles)), shifted
        ).trace_products()
        return traces[:, 0, 1], traces[:, 0, 2]

    def slope_trace(self) -> Array:
        return self.field.trace(self.prior, self._slope) - self.field.trace(
            self.factor, self._slope
        )

    def trace_products(self, diagonals: Array) -> Array:
        terms = [*map(self._combined, diagonals.swapaxes(0, 1)), self._slope]
        return Sandwich(self.factor, self.field.halved(np.stack(terms))).trace_products()

    def prior_trace_products(self) -> Array:
        field, slope = self.field, self._slope[None]
        own = Sandwich(self.prior, field.halved(slope)).trace_products()
        mixed = MixedSandwich(self.factor, field.paired(slope), self.prior).trace_products()
        return (own - 2 * mixed)[:, 0, 0]

    def sandwich(self, diagonal: Array) -> Array:
        return Sandwich(self.factor, self.field.halved(self._combined(diagonal))).diagonal()

    def sandwiches(self, diagonal: Array, slope: Array | None = None) -> tuple[Array, Array]:
        middle = self.field.paired(self._combined(diagonal, slope))
        return MixedSandwich(self.factor, middle, self.factor).diagonals()

    def prior_sandwich(self) -> Array:
        return MixedSandwich(self.factor, self.field.paired(self._slope), self.prior).diagonals()[1]

    def mixed_sandwich(self, slope: Array, bend: Array) -> Array:
        middle = self.field.entries(-slope, 2 * (slope * self.rho + bend))
        return Sandwich(self.factor, self.field.halved(middle)).diagonal()

    def reweighted_sandwich(self, weights: Array) -> Array:
        field = self.field
        middle = field.entries(-self.rho, self.rho**2, np.ones(1)) * weights[:, field.columns]
        return MixedSandwich(self.factor, field.paired(middle), self.prior).diagonals()[1]
