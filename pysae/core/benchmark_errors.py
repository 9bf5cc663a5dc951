"""The joint errors of estimates that were moved to targets whose variances are known.

In one group, let e be the estimates' errors with the covariance C, a their shares, k their moves
for a gap of 1, c = a'C a, and v the target's variance. The target's error is rho a'e + eta, where
eta is independent of e and has the variance v - rho^2 c. The benchmarked errors are then

    e - k (1 - rho) a'e + k eta,

whose weighted sum is the target's error. For an outside figure rho is 0. For a direct estimate from
the model's own survey rho is min(1, v / c): the error of the better of two estimates is unrelated
to their difference, as a best predictor's is to any function of the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysae.core.benchmark_inputs import Constraints
from pysae.core.joint import (
    AddedErrors,
    Combinations,
    CombinedErrors,
    IndependentErrors,
    JointErrors,
)
from pysae.core.uncertainty import Uncertainty
from pysae.engine.numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class BenchmarkedErrors(AddedErrors):
    """A sum of errors that is given its diagonal. Row by row, that would cost a group for each."""

    mse_of_rows: Array
    """Missing where the model gives a row, or another in its group, no usable MSE."""

    def variances(self) -> Array:
        return np.nan_to_num(self.mse_of_rows)


def benchmarked_errors(
    before: Uncertainty, wanted: Sequence[Constraints], unit_moves: Array
) -> BenchmarkedErrors:
    """The errors after benchmarking, from each row's move for a gap of 1 in its group."""
    totals, v, is_shared = _all_groups(wanted)
    rows, groups, k = totals.row, totals.owner, unit_moves[totals.row]
    with_total = before.errors.covariances(totals)
    c = np.maximum(totals.total(totals.weight * with_total), 0.0)
    rho = np.where(is_shared & (c > 0), np.minimum(1.0, v / c), 0.0)
    own_variance = np.maximum(v - rho**2 * c, 0.0)

    removed = k * (1 - rho[groups])
    change = removed**2 * c[groups] - 2 * removed * with_total + k**2 * own_variance[groups]
    is_unknown = np.isnan(totals.apply(np.sqrt(before.mse)))[groups] | ~(before.mse[rows] >= 0)
    mse = before.mse.astype(float)
    mse[rows] = np.where(is_unknown, np.nan, np.maximum(mse[rows] + change, 0.0))

    of_model = _less_totals(before.errors, totals, removed, mse.size)
    spread = Combinations(rows, groups, k, mse.size)
    return BenchmarkedErrors(
        [of_model, CombinedErrors(IndependentErrors(own_variance), spread)], mse
    )


def with_known_move(before: Uncertainty, move: Array) -> BenchmarkedErrors:
    """The errors after a move to targets of unknown variance: each MSE gains the squared move."""
    spread = Combinations(
        np.arange(move.size), np.zeros(move.size, dtype=int), np.nan_to_num(move), move.size
    )
    of_move = CombinedErrors(IndependentErrors(np.ones(1)), spread)
    return BenchmarkedErrors([before.errors, of_move], before.mse + move**2)


def _all_groups(wanted: Sequence[Constraints]) -> tuple[Combinations, Array, Array]:
    """Every indicator's groups in one list: their totals, variances, and whether rho may be > 0."""
    counts = [len(one.targets) for one in wanted]
    starts = np.cumsum([0, *counts[:-1]])
    totals = Combinations(
        np.concatenate([one.groups + start for one, start in zip(wanted, starts, strict=True)]),
        np.concatenate([one.rows for one in wanted]),
        np.concatenate([one.shares for one in wanted]),
        sum(counts),
    )
    variances = np.concatenate([one.variances for one in wanted if one.variances is not None])
    return totals, variances, np.repeat([one.is_same_survey for one in wanted], counts)


def _less_totals(
    errors: JointErrors, totals: Combinations, multiples: Array, count: int
) -> JointErrors:
    """Each of `count` errors less a multiple of its group's total, with one for each term."""
    each, ones, of_totals = np.arange(count), np.ones(count), count + totals.owner
    rows_and_totals = Combinations(
        np.append(each, of_totals),
        np.append(each, totals.row),
        np.append(ones, totals.weight),
        count + totals.count,
    )
    back = Combinations(
        np.append(each, totals.row), np.append(each, of_totals), np.append(ones, -multiples), count
    )
    return CombinedErrors(CombinedErrors(errors, rows_and_totals), back)
