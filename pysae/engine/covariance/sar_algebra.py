"""Two algebras for a simultaneous autoregression, and the choice between them.

`SparseSar` factorises C and M as sparse matrices, which suits a map. `DenseSar` holds C^-1 and M^-1
whole, which is faster when areas have many neighbours. `sar.py` defines C and M.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pysae.engine.covariance.sar import Inverse, Sar, SarConditioned
from pysae.engine.numerics.linalg import Array, apply, diagonal, inner, inverse, logdet, transpose
from pysae.engine.sparse.dissection import LEAF_SIZE, Tree, require_room
from pysae.engine.sparse.frontal import Factor, InverseSandwich, Sparse, trace_products

_CROWDED = 0.25
"""With this share of C filled, dense algebra is the faster."""
_WHOLE = 64
"""A matrix up to this size is inverted by LAPACK. Halving a larger one is about twice as fast."""


def sar_field(weights: sparse.csr_array) -> Sar:
    """The simultaneous autoregression over a proximity matrix."""
    size = weights.shape[0]
    if size <= LEAF_SIZE:  # The sparse factorisation is then one dense block, and no slower.
        return SparseSar(weights, sar_pattern(weights))
    # C joins all the neighbours of an area with each other, so they form a dense block.
    most = int(np.diff(weights.indptr).max())
    require_room(most)
    if most**2 <= _CROWDED * size**2:
        pattern = sar_pattern(weights)
        if pattern.nnz <= _CROWDED * size**2:
            field = SparseSar(weights, pattern)
            if field.tree.floats <= 2 * size**2:  # Links at random fill in more than that.
                return field
    require_room(size)
    return DenseSar(weights)


def sar_pattern(weights: sparse.csr_array) -> sparse.csr_array:
    """Where C can differ from zero."""
    reach = abs(weights) + sparse.csr_array(sparse.identity(weights.shape[0]))
    return (reach.T @ reach).tocsr()


class SparseSar(Sar):
    def __init__(
        self, weights: sparse.csr_array, pattern: sparse.csr_array, leaf_size: int = LEAF_SIZE
    ) -> None:
        super().__init__(weights)
        self.linear = (weights + weights.T).tocsr()
        self.quadratic = (weights.T @ weights).tocsr()
        self.tree = Tree(pattern, leaf_size)
        self.cost = self.tree.floats // 4
        self._entries = np.stack(
            [self.tree.entries(self.linear), self.tree.entries(self.quadratic)]
        )

    def matrix(self, linear: Array, quadratic: Array, diagonal: Array | None = None) -> Sparse:
        """linear (W + W') + quadratic W'W + diag(diagonal), for (B, 1) coefficients."""
        entries = np.hstack([linear, quadratic]) @ self._entries
        return Sparse(
            len(entries), entries, None if diagonal is None else diagonal.take(self.tree.order, -1)
        )

    def shifted(self, rho: Array, diagonal: Array) -> Factor:
        return Factor(self.tree, self.matrix(-rho, rho**2, 1 + diagonal))

    def conditioned(self, rho: Array, gain: Array, prior: Inverse | None) -> "SparseConditioned":
        return SparseConditioned(self, rho, gain, prior)


class SparseConditioned(SarConditioned):
    field: SparseSar
    prior: Factor
    factor: Factor

    @cached_property
    def _slope(self) -> Sparse:
        """C' = 2 rho W'W - (W + W'), the derivative of C in rho."""
        return self.field.matrix(-np.ones_like(self.rho), 2 * self.rho)

    @cached_property
    def _slope_in_prior(self) -> InverseSandwich:
        return InverseSandwich(self.prior, self._slope, self.prior)

    @cached_property
    def _slope_in_factor(self) -> InverseSandwich:
        return self._between(self._slope)

    def _between(self, middle: Sparse) -> InverseSandwich:
        return InverseSandwich(self.factor, middle, self.factor)

    def _diagonal(self, values: Array) -> Sparse:
        return Sparse(len(self.rho), None, values.take(self.field.tree.order, -1))

    def _through(self, inner: InverseSandwich, added: Sparse | None = None) -> Array:
        """diag(M^-1 (added + F K^-1 F') M^-1) and diag(M^-1 F K^-1), given M^-1 F K^-1."""
        middle = added or Sparse(len(self.rho))
        return InverseSandwich(self.factor, middle, self.factor, inner).diagonals()

    def shifted_traces(self, shift: Array, diagonal: Array) -> tuple[Array, Array]:
        field, rho, ones = self.field, self.rho, np.ones_like(diagonal)
        shifted = field.shifted(rho, shift[:, None] * ones)
        middles = self._diagonal(diagonal), self._diagonal(ones), field.matrix(-rho, rho**2, ones)
        traces = trace_products([InverseSandwich(self.factor, m, shifted) for m in middles])
        return traces[:, 0, 1], traces[:, 0, 2]

    def slope_trace(self) -> Array:
        return self._slope_in_prior.trace() - self._slope_in_factor.trace()

    def trace_products(self, diagonals: Array) -> Array:
        terms = [self._between(self._diagonal(values)) for values in diagonals.swapaxes(0, 1)]
        return trace_products([*terms, self._slope_in_factor])

    def prior_trace_products(self) -> Array:
        mixed = trace_products([InverseSandwich(self.factor, self._slope, self.prior)])
        return (trace_products([self._slope_in_prior]) - 2 * mixed)[:, 0, 0]

    def sandwich(self, diagonal: Array) -> Array:
        return self._between(self._diagonal(diagonal)).diagonals()[0]

    def sandwiches(
        self, scale: Array, diagonal: Array, slope: Array | None, less: Array
    ) -> tuple[Array, Array]:
        # With the scale's root in U, one pass over the factor gives both.
        root = np.sqrt(scale)
        multiple = root * (0.0 if slope is None else slope)
        change = self.field.matrix(-multiple, 2 * multiple * self.rho, root * diagonal)
        double, single = self._through(self._between(change), self._diagonal(-less))
        return root * single, double

    def prior_sandwich(self) -> Array:
        return self._through(InverseSandwich(self.factor, self._slope, self.prior))[0]

    def mixed_sandwich(self, slope: Array, bend: Array) -> Array:
        return self._between(self.field.matrix(-slope, 2 * (slope * self.rho + bend))).diagonals()[
            0
        ]

    def reweighted_sandwich(self, weights: Array) -> Array:
        prior = self.field.matrix(-self.rho, self.rho**2)
        assert prior.entries is not None
        entries = prior.entries * weights.take(self.field.tree.columns, -1)
        middle = Sparse(prior.samples, entries, self._diagonal(weights).diagonal)
        return self._through(InverseSandwich(self.factor, middle, self.prior))[0]


class DenseInverse:
    """The inverses of B symmetric matrices. They need not be positive definite."""

    def __init__(self, matrices: Array) -> None:
        self._pivots: list[Array] = []
        self.matrix = self._inverted(matrices)

    def _inverted(self, matrices: Array) -> Array:
        size = matrices.shape[-1]
        if size <= _WHOLE:
            self._pivots.append(inverse(matrices))
            return self._pivots[-1]
        top, rest = slice(size // 2), slice(size // 2, None)
        first = self._inverted(matrices[:, top, top])
        lower = matrices[:, rest, top] @ first
        second = self._inverted(matrices[:, rest, rest] - lower @ matrices[:, top, rest])
        result, below = np.empty_like(matrices), -(second @ lower)
        result[:, top, top] = first - transpose(lower) @ below
        result[:, rest, top], result[:, top, rest] = below, transpose(below)
        result[:, rest, rest] = second
        return result

    @cached_property
    def logdet(self) -> Array:
        return -np.sum([logdet(pivot) for pivot in self._pivots], axis=0)

    def solve(self, vectors: Array) -> Array:
        return vectors @ self.matrix

    def inverse_diagonal(self) -> Array:
        return diagonal(self.matrix).copy()


class DenseSar(Sar):
    def __init__(self, weights: sparse.csr_array) -> None:
        super().__init__(weights)
        whole = weights.toarray()
        self._terms = np.stack([whole + whole.T, whole.T @ whole])
        self.linear, self.quadratic = self._terms
        self.cost = self.size**2 // 4

    def matrix(self, linear: Array, quadratic: Array, added: Array | None = None) -> Array:
        """linear (W + W') + quadratic W'W + diag(added), for (B, 1) coefficients."""
        flat = np.hstack([linear, quadratic]) @ self._terms.reshape(2, -1)
        if added is not None:
            flat[:, :: self.size + 1] += added
        return flat.reshape(-1, self.size, self.size)

    def shifted(self, rho: Array, diagonal: Array) -> DenseInverse:
        return DenseInverse(self.matrix(-rho, rho**2, 1 + diagonal))

    def conditioned(self, rho: Array, gain: Array, prior: Inverse | None) -> "DenseConditioned":
        return DenseConditioned(self, rho, gain, prior)


def _trace(left: Array, right: Array) -> Array:
    """tr(left right) for (B, D, D) matrices."""
    return np.einsum("bij,bji->b", left, right)


class DenseConditioned(SarConditioned):
    field: DenseSar
    prior: DenseInverse
    factor: DenseInverse

    @cached_property
    def _slope(self) -> Array:
        """C' = 2 rho W'W - (W + W'), the derivative of C in rho."""
        return self.field.matrix(-np.ones_like(self.rho), 2 * self.rho)

    @cached_property
    def _turned(self) -> Array:
        """M^-1 C', where C' is the derivative of C in rho: (B, D, D)."""
        return self.factor.matrix @ self._slope

    def shifted_traces(self, shift: Array, diagonal: Array) -> tuple[Array, Array]:
        shifted, inverted = self.field.shifted(self.rho, shift[:, None]), self.factor.matrix
        with_prior = self.field.matrix(-self.rho, self.rho**2, np.ones(1)) @ shifted.matrix
        return (
            inner(diagonal, inner(inverted, shifted.matrix)),
            inner(diagonal, inner(inverted, transpose(with_prior))),
        )

    def slope_trace(self) -> Array:
        return np.einsum("bij,bij->b", self.prior.matrix - self.factor.matrix, self._slope)

    def trace_products(self, diagonals: Array) -> Array:
        inverted, count = self.factor.matrix, diagonals.shape[1]
        products = np.empty((len(inverted), count + 1, count + 1))
        products[:, :count, :count] = diagonals @ inverted**2 @ transpose(diagonals)
        with_slope = apply(diagonals, inner(self._turned, inverted))
        products[:, count, :count] = products[:, :count, count] = with_slope
        products[:, count, count] = _trace(self._turned, self._turned)
        return products

    def prior_trace_products(self) -> Array:
        turned = self.prior.matrix @ self._slope
        return _trace(turned, turned - 2 * self._turned)

    def sandwich(self, diagonal: Array) -> Array:
        return apply(self.factor.matrix**2, diagonal)

    def sandwiches(
        self, scale: Array, diagonal: Array, slope: Array | None, less: Array
    ) -> tuple[Array, Array]:
        inverted = self.factor.matrix
        left = inverted * diagonal[:, None]
        if slope is not None:
            left += slope[:, None] * self._turned
        double = inner(left @ inverted, left)
        return scale * inner(left, inverted), scale * double - self.sandwich(less)

    def prior_sandwich(self) -> Array:
        return inner(self._turned @ self.prior.matrix, self._turned)

    def mixed_sandwich(self, slope: Array, bend: Array) -> Array:
        middle = self.field.matrix(-slope, 2 * (slope * self.rho + bend))
        return inner(self.factor.matrix @ middle, self.factor.matrix)

    def reweighted_sandwich(self, weights: Array) -> Array:
        prior = self.field.matrix(-self.rho, self.rho**2, np.ones(1))
        left = self.factor.matrix @ prior * weights[:, None]
        return inner(left @ self.prior.matrix, left)
