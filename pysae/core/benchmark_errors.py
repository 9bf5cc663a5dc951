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
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class BenchmarkedErrors(AddedErrors):
    """A sum of errors that is given its diagonal. Row by row, that would cost a group for each."""

    mse_of_rows: Array
    """Missing where the model gives a row, or another in its group, no usable MSE."""

    def variances(self) -> Array:
        return np.nan_to_num(self.mse_of_rows)


def benchmarked_errors(
    before: Uncertainty,
    wanted: Sequence[Constraints],
    unit_moves: Array,
    to_levels: "sparse.csr_array | None" = None,
) -> BenchmarkedErrors:
    """The errors after benchmarking, from each area's move for a gap of 1 in its group.

    `to_levels` turns the areas' moves into those of all rows, in a table of several levels.
    """
    totals, v, is_shared = _all_groups(wanted)
    moves = Combinations(totals.row, totals.owner, unit_moves[totals.row], unit_moves.size)
    if to_levels is not None:
        terms = (to_levels @ moves.matrix(totals.count)).tocoo()
        moves = Combinations(terms.row.astype(int), terms.col.astype(int), terms.data, moves.count)
    c, with_total = _covariances_with_totals(before.errors, totals, moves)
    rho = np.where(is_shared & (c > 0), np.minimum(1.0, v / c), 0.0)
    own_variance = np.maximum(v - rho**2 * c, 0.0)

    groups = moves.row
    removed = replace(moves, weight=moves.weight * (1 - rho[groups]))
    change = _variances_of_removed(before.errors, totals, removed, c) + moves.total(
        moves.weight**2 * own_variance[groups] - 2 * removed.weight * with_total
    )
    is_moved = np.bincount(moves.owner, minlength=moves.count) > 0
    in_unknown_group = moves.total(np.isnan(totals.apply(np.sqrt(before.mse)))[groups]) > 0
    is_unknown = in_unknown_group | ~(before.mse >= 0)
    mse = np.where(is_unknown, np.nan, np.maximum(before.mse + change, 0.0))

    of_model = _less_totals(before.errors, totals, removed)
    of_targets = CombinedErrors(IndependentErrors(own_variance), moves)
    return BenchmarkedErrors([of_model, of_targets], np.where(is_moved, mse, before.mse))


def _covariances_with_totals(
    errors: JointErrors, totals: Combinations, moves: Combinations
) -> tuple[Array, Array]:
    """Each total's variance, and for each term of `moves` its row's covariance with its total."""
    both = Combinations(
        np.append(totals.owner, moves.row),
        np.append(totals.row, moves.owner),
        np.append(totals.weight, np.zeros(moves.row.size)),
        totals.count,
    )
    found = errors.covariances(both)
    return np.maximum(both.total(both.weight * found), 0.0), found[totals.row.size :]


def _variances_of_removed(
    errors: JointErrors, totals: Combinations, removed: Combinations, c: Array
) -> Array:
    """The variance of each row's multiples of the totals. A larger area may have several."""
    variances = removed.total(removed.weight**2 * c[removed.row])
    has_several = np.bincount(removed.owner, minlength=removed.count) > 1
    if not has_several.any():
        return variances
    used = has_several[removed.owner]
    sums = Combinations(removed.owner[used], removed.row[used], removed.weight[used], removed.count)
    return np.where(has_several, CombinedErrors(errors, totals).mse(sums), variances)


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


def _less_totals(errors: JointErrors, totals: Combinations, removed: Combinations) -> JointErrors:
    """Each error less the multiples of the groups' totals that `removed` gives it."""
    count = removed.count
    each, ones, of_totals = np.arange(count), np.ones(count), count + totals.owner
    rows_and_totals = Combinations(
        np.append(each, of_totals),
        np.append(each, totals.row),
        np.append(ones, totals.weight),
        count + totals.count,
    )
    back = Combinations(
        np.append(each, removed.owner),
        np.append(each, count + removed.row),
        np.append(ones, -removed.weight),
        count,
    )
    return CombinedErrors(CombinedErrors(errors, rows_and_totals), back)
