"""The protocol for joint errors: how the errors of a result's rows vary together.

With e the n rows' errors, C = E[e e'] has the MSEs on its diagonal. No class here forms C. Each
multiplies by it, and draws from the normal distribution that has it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_lengths, batch_size, batches

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class Combinations:
    """Weighted sums of a result's rows, as a list of their terms.

    Term t adds weight[t] times row[t] to the sum numbered owner[t]. A weight may be zero, and a row
    may occur in a sum twice.
    """

    owner: Array
    row: Array
    weight: Array
    count: int
    """The number of sums."""

    @classmethod
    def of_each_row(cls, rows: int) -> "Combinations":
        """The sums that are each one row."""
        return cls(np.arange(rows), np.arange(rows), np.ones(rows), rows)

    def total(self, terms: Array) -> Array:
        """Add up a value for each term, to a value for each sum."""
        return np.bincount(self.owner, terms, self.count)

    def apply(self, values: Array) -> Array:
        """The (count,) sums of (n,) values, or the (B, count) sums of (B, n) values.

        A row whose weight is zero may be NaN.
        """
        if values.ndim == 1:
            return self.total(np.where(self.weight != 0, self.weight * values[self.row], 0.0))
        return np.asarray(self.matrix(values.shape[1]) @ values.T).T

    def matrix(self, rows: int) -> "sparse.csr_array":
        """The sparse (count, rows) matrix of the weights."""
        from scipy import sparse

        used = self.weight != 0
        places = (self.owner[used], self.row[used])
        return sparse.csr_array((self.weight[used], places), (self.count, rows))

    def merged(self) -> tuple["Combinations", Array]:
        """The same sums with one term for each row in them, and where each old term went."""
        uses = np.bincount(self.row, minlength=1)
        if uses.max() <= 1:  # As in a partition, which then needs no sort.
            return self, np.arange(self.row.size)
        width = uses.size
        pairs, places = np.unique(self.owner * width + self.row, return_inverse=True)
        weights = np.bincount(places, self.weight, pairs.size)
        return Combinations(pairs // width, pairs % width, weights, self.count), places


class JointErrors(ABC):
    """The errors of a model's n estimates, on the published scale.

    A result rescales each row to its own MSE, so a family need only get the correlations right.
    """

    @abstractmethod
    def variances(self) -> Array:
        """The (n,) diagonal of C."""

    @abstractmethod
    def covariances(self, sums: Combinations) -> Array:
        """For each term, the covariance of its row's error with its sum's error: (C w)[row]."""

    @abstractmethod
    def simulate(self, count: int, generator: np.random.Generator) -> Array:
        """(count, n) errors with mean zero and the covariance C."""

    def mse(self, sums: Combinations) -> Array:
        """w'C w for the weights w of each sum."""
        return np.maximum(sums.total(sums.weight * self.covariances(sums)), 0.0)


@dataclass(frozen=True, eq=False)
class IndependentErrors(JointErrors):
    """Errors that are unrelated to each other."""

    own_variances: Array

    def variances(self) -> Array:
        return self.own_variances

    def covariances(self, sums: Combinations) -> Array:
        merged, places = sums.merged()
        return merged.weight[places] * self.own_variances[sums.row]

    def simulate(self, count: int, generator: np.random.Generator) -> Array:
        scales = np.sqrt(self.own_variances)
        return scales * generator.standard_normal((count, scales.size))


@dataclass(frozen=True, eq=False)
class FactorErrors(JointErrors):
    """Errors that k independent sources share, so that C = F'F for (k, n) loadings F."""

    loadings: Array

    @classmethod
    def of_replicates(cls, errors: Array) -> "FactorErrors":
        """The mean products of (B, n) errors, from a bootstrap or a posterior."""
        return cls(np.nan_to_num(errors, posinf=0.0, neginf=0.0) / np.sqrt(len(errors)))

    def variances(self) -> Array:
        return np.einsum("kn,kn->n", self.loadings, self.loadings)

    def covariances(self, sums: Combinations) -> Array:
        found, projected = np.zeros(sums.row.size), sums.apply(self.loadings)
        for some in batches(len(self.loadings), batch_size(found.size)):
            own, of_sums = self.loadings[some][:, sums.row], projected[some][:, sums.owner]
            found += np.einsum("kt,kt->t", own, of_sums)
        return found

    def mse(self, sums: Combinations) -> Array:
        return (sums.apply(self.loadings) ** 2).sum(0)

    def simulate(self, count: int, generator: np.random.Generator) -> Array:
        return generator.standard_normal((count, len(self.loadings))) @ self.loadings


@dataclass(frozen=True, eq=False)
class AddedErrors(JointErrors):
    """The sum of several errors of the same rows, which are independent of each other."""

    parts: Sequence[JointErrors]

    def variances(self) -> Array:
        return np.sum([part.variances() for part in self.parts], axis=0)

    def covariances(self, sums: Combinations) -> Array:
        return np.sum([part.covariances(sums) for part in self.parts], axis=0)

    def mse(self, sums: Combinations) -> Array:
        return np.sum([part.mse(sums) for part in self.parts], axis=0)

    def simulate(self, count: int, generator: np.random.Generator) -> Array:
        return np.sum([part.simulate(count, generator) for part in self.parts], axis=0)


@dataclass(frozen=True, eq=False)
class CombinedErrors(JointErrors):
    """The errors of new rows that are weighted sums of other rows, such as regions of districts."""

    original: JointErrors
    rows: Combinations
    """Each new row as a sum of the original's."""

    def variances(self) -> Array:
        return self._variances

    @cached_property
    def _variances(self) -> Array:
        return self.original.mse(self.rows)

    def covariances(self, sums: Combinations) -> Array:
        merged, places = sums.merged()
        outer, inner = self._pairs_of_terms(merged)
        weights = self.rows.weight[inner]
        expanded = Combinations(
            merged.owner[outer], self.rows.row[inner], merged.weight[outer] * weights, sums.count
        )
        found = np.bincount(outer, weights * self.original.covariances(expanded), merged.row.size)
        return found[places]

    def _pairs_of_terms(self, sums: Combinations) -> tuple[Array, Array]:
        """Each term of `sums` beside each term of the new row that it names."""
        order = np.argsort(self.rows.owner, kind="stable")
        sizes = np.bincount(self.rows.owner, minlength=self.rows.count)
        lengths, starts = sizes[sums.row], (sizes.cumsum() - sizes)[sums.row]
        outer = np.arange(sums.row.size).repeat(lengths)
        within = np.arange(outer.size) - (lengths.cumsum() - lengths)[outer]
        return outer, order[starts[outer] + within]

    def simulate(self, count: int, generator: np.random.Generator) -> Array:
        # A few regions may stand on a million areas, whose draws must not all be held at once.
        lengths = batch_lengths(count, batch_size(self.rows.row.size, 2**21))
        parts = (self.original.simulate(length, generator) for length in lengths)
        return np.concatenate([self.rows.apply(part) for part in parts])


@dataclass(frozen=True, eq=False)
class RescaledErrors(JointErrors):
    """The errors of `original`, with each row's multiplied by its scale."""

    original: JointErrors
    scales: Array

    def variances(self) -> Array:
        return self.scales**2 * self.original.variances()

    def covariances(self, sums: Combinations) -> Array:
        return self.scales[sums.row] * self.original.covariances(self._scaled(sums))

    def mse(self, sums: Combinations) -> Array:
        return self.original.mse(self._scaled(sums))

    def simulate(self, count: int, generator: np.random.Generator) -> Array:
        return self.scales * self.original.simulate(count, generator)

    def _scaled(self, sums: Combinations) -> Combinations:
        return replace(sums, weight=sums.weight * self.scales[sums.row])


@np.errstate(all="ignore")
def with_variances(errors: JointErrors, variances: Array) -> JointErrors:
    """The errors rescaled to these (n,) variances. A missing or negative one counts as zero.

    A row that has no error to rescale gets one that is independent of the others.
    """
    own, wanted = errors.variances(), np.where(variances > 0, variances, 0.0)
    rescaled = RescaledErrors(errors, np.sqrt(np.where(own > 0, wanted / own, 0.0)))
    lacking = np.where(own > 0, 0.0, wanted)
    return AddedErrors([rescaled, IndependentErrors(lacking)]) if lacking.any() else rescaled
