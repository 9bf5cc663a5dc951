"""Small dense matrices in stacks. One bad matrix gives NaN and leaves the others alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(0, -2, -1)


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply (..., a, b) matrices by (..., b) vectors."""
    return (matrices @ vectors[..., None])[..., 0]


def inner(left: Array, right: Array) -> Array:
    """Inner products along the last axis."""
    return np.einsum("...i,...i->...", left, right)


def inverse(matrices: Array) -> Array:
    """Invert each matrix, giving NaN for those that are exactly singular."""
    if matrices.shape[-1] == 1:
        return 1.0 / matrices
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full_like(matrices, np.nan)
        return np.stack([inverse(matrix) for matrix in matrices])


def symmetric_inverse(matrices: Array) -> Array:
    """Invert covariance matrices, as accurately whatever the scales of their rows."""
    size = matrices.shape[-1]
    if size > 5:
        scales = outer(np.abs(diagonal(matrices)) ** -0.5)
        return inverse(matrices * scales) * scales
    # For tiny matrices, sweeping all of them at once beats a LAPACK call for each.
    swept = np.moveaxis(matrices.reshape(-1, size, size), 0, -1).copy()
    for i in range(size):
        pivot = 1 / swept[i, i]
        row = swept[i] * pivot
        swept -= swept[i][:, None] * row
        swept[i] = swept[:, i] = row
        swept[i, i] = -pivot
    return np.negative(np.moveaxis(swept, -1, 0), order="C").reshape(matrices.shape)


def logdet(matrices: Array) -> Array:
    """Log-determinants, NaN where the determinant is not positive."""
    sign, value = np.linalg.slogdet(matrices)
    return np.where(sign > 0, value, np.nan)


def unit_scales(matrices: Array) -> Array:
    """The factors that give s_i A_ij s_j a unit diagonal; 0 where A_ii is not positive."""
    entries = diagonal(matrices)
    return 1 / np.sqrt(np.where(entries > 0, entries, np.inf))


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def inverse_root(information: Array, cutoff: float = 1e-12) -> Array:
    """A matrix R with R R' the generalised inverse of a positive semi-definite matrix.

    Directions without information are left out, whatever the units of the parameters.
    """
    scales = unit_scales(information)
    if information.shape[-1] == 1:
        return scales[..., None]
    values, vectors = np.linalg.eigh(np.nan_to_num(information * outer(scales)))
    roots = 1 / np.sqrt(np.where(values > cutoff, values, np.inf))
    return scales[..., :, None] * vectors * roots[..., None, :]


def reciprocal_condition(matrices: Array, inverses: Array) -> Array:
    """1 / (|A| |A^-1|) in the 1-norm. R's solve() refuses a matrix when this is below EPSILON."""
    return 1.0 / (np.abs(matrices).sum(-2).max(-1) * np.abs(inverses).sum(-2).max(-1))
