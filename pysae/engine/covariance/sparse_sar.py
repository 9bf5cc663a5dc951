"""A simultaneous autoregression whose C and M are factorised as sparse matrices.

Where the data say little about rho, R's iteration wanders for dozens of steps, and the last bit of
a trace decides where a bootstrap sample ends. Users' seeded results stay the same only while the
solves and traces here, and the factorisation under them, take their sums in the same order. The
diagonals that only the MSEs use are free of that.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pysae.engine.covariance.sar import Inverse, Sar, SarConditioned
from pysae.engine.numerics.linalg import Array
from pysae.engine.sparse.dissection import LEAF_SIZE, Tree
from pysae.engine.sparse.frontal import Factor, InverseSandwich, Sparse, trace_products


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
        """C'."""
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
