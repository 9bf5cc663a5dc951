"""The range of rho over which a simultaneous autoregression exists."""

import numpy as np
from scipy import sparse

_DENSE_AREAS = 500
_ROUNDING = 5e-4
"""Rows that sum to 1 within this count as standardised. Solvers stop further from a pole."""


def singular_correlations(weights: sparse.csr_array) -> tuple[float, float]:
    """Where I - rho W first becomes singular, below and above 0, but no further out than 1."""
    largest_sum = float(abs(weights).sum(axis=1).max())
    if largest_sum <= 1 + _ROUNDING:
        return -1.0, 1.0
    least, greatest = _extreme_eigenvalues(weights, largest_sum)
    return 1 / min(least, -1.0), 1 / max(greatest, 1.0)


def _extreme_eigenvalues(weights: sparse.csr_array, largest_sum: float) -> tuple[float, float]:
    """Their real parts. None can be further from 0 than the largest row sum."""
    if weights.shape[0] <= _DENSE_AREAS:
        values = np.linalg.eigvals(weights.toarray()).real
        return float(values.min()), float(values.max())
    from scipy.sparse.linalg import ArpackError, eigs

    start = 1.5 + np.cos(np.arange(weights.shape[0]) ** 2.0)
    try:
        least, greatest = (
            eigs(weights, 1, which=end, v0=start, tol=1e-5, return_eigenvectors=False)[0].real
            for end in ("SR", "LR")
        )
    except ArpackError:
        return -largest_sum, largest_sum
    return float(least), float(greatest)
