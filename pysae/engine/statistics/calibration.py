"""Weights that reproduce known totals, and the residuals by which variances allow for them.

The estimators are those of Deville and Sarndal (1992), Calibration estimators in survey sampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pysae.engine.numerics.linalg import Array

Matrix: TypeAlias = Any
"""A SciPy sparse array."""

TOLERANCE = 1e-9
"""A total is met if it is missed by less than this share."""
_EXACT = 1e-13
_COLLINEAR = 1e-11
"""A column is redundant if the others leave less than this share of its sum of squares."""
_MOST_STEPS = 100
_MOST_HALVINGS = 60


@dataclass(frozen=True, eq=False)
class Calibration:
    """One adjustment of the weights to known totals."""

    x: Matrix
    """(records, columns) the variables whose totals are known, sparse."""
    totals: Array
    """(columns,) those totals."""
    before: Array
    """(records,) the weights that it started from."""
    after: Array
    """(records,) the weights that meet the totals."""
    description: str
    """The method and the formula, in words."""


def cross_products(x: Matrix, weights: Array) -> Array:
    """X' diag(weights) X, as a dense (columns, columns) array."""
    return np.asarray((x.T @ x.multiply(weights[:, None])).toarray())


class NormalEquations:
    """Solves X' W X b = r by a pivoted Cholesky factor, with b = 0 for redundant columns."""

    def __init__(self, x: Matrix, weights: Array) -> None:
        from scipy.linalg.lapack import dpstrf

        products = cross_products(x, weights)
        lengths = np.sqrt(np.abs(products.diagonal()))
        lengths[lengths == 0] = 1.0
        factor, pivots, rank, _ = dpstrf(products / np.outer(lengths, lengths), tol=_COLLINEAR)
        self.independent = pivots[:rank] - 1
        """The positions of columns that span the rest."""
        self._factor = np.triu(factor[:rank, :rank]) * lengths[self.independent]

    def solve(self, right: Array) -> Array:
        from scipy.linalg import cho_solve

        solution = np.zeros(right.shape)
        if len(self.independent):
            solution[self.independent] = cho_solve(
                (self._factor, False), right[self.independent], check_finite=False
            )
        return solution


def missed_shares(x: Matrix, weights: Array, totals: Array) -> Array:
    """(columns,) how far the weights miss each total, as a share of its size."""
    return np.asarray(np.abs(totals - x.T @ weights) / _sizes(x, weights, totals))


def _sizes(x: Matrix, weights: Array, totals: Array) -> Array:
    """The scale of each total, which is positive even if its terms cancel."""
    sizes = np.maximum(np.abs(totals), abs(x).T @ np.abs(weights))
    return np.where(sizes > 0, sizes, 1.0)


@np.errstate(all="ignore")
def calibrated_weights(x: Matrix, weights: Array, totals: Array, raking: bool) -> Array:
    """The weights times 1 + x'b, or times exp(x'b) for raking, with the b that meets the totals.

    `x` is (records, columns). Newton's method finds b, and halves any step that does not bring the
    totals nearer. It returns the nearest weights that it found, so check them by `missed_shares`.
    """
    start, equations = weights, NormalEquations(x, weights)
    independent = equations.independent
    for number in range(_MOST_STEPS):
        sizes = _sizes(x, weights, totals)
        gap = totals - x.T @ weights
        distance = np.linalg.norm((gap / sizes)[independent])
        if distance < _EXACT:
            break
        if raking and number > 0:
            equations = NormalEquations(x[:, independent], weights)
            change = x[:, independent] @ equations.solve(gap[independent])
        else:
            change = x @ equations.solve(gap)
        # Near the solution only rounding can spoil a whole step, and halving does not help.
        for _ in range(1 if distance < TOLERANCE else _MOST_HALVINGS):
            trial = weights * np.exp(change) if raking else weights + start * change
            if np.linalg.norm(((totals - x.T @ trial) / sizes)[independent]) < distance:
                break
            change = change / 2
        else:
            break
        weights = trial
    return weights


def explained_scores(scores: Matrix, calibrations: Sequence[Calibration]) -> tuple[Matrix, Array]:
    """The part of each domain's scores that the known totals explain, as a product A B.

    `scores` is sparse, (records, domains), and holds weights times influence values. A is sparse,
    (records, columns), and holds the calibrated weights times X. B is (columns, domains): the
    coefficients of the influence values on X, by least squares with the weights before calibration.
    An estimate's variance is that of the total of its residuals, scores - A B.

    By the chain rule, each calibration takes the residuals of the one that came after it.
    """
    blocks: list[Matrix] = []
    slopes: list[Array] = []
    for one in reversed(calibrations):
        undo = np.divide(one.before, one.after, out=np.zeros(len(one.after)), where=one.after != 0)
        left = one.x.multiply(undo[:, None]).T.tocsr()
        right = (left @ scores).toarray()
        for block, slope in zip(blocks, slopes, strict=True):
            right -= (left @ block) @ slope
        slopes.append(NormalEquations(one.x, one.before).solve(right))
        blocks.append(one.x.multiply(one.after[:, None]).tocsr())
    return sparse.hstack(blocks, format="csr"), np.vstack(slopes)
