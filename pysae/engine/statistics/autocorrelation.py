"""Moran's I and Geary's C, with Cliff and Ord's moments under random permutation of the values.

As in spdep, an area without neighbours does not count towards n.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from pysae.engine.numerics.linalg import Array


@dataclass(frozen=True)
class Autocorrelation:
    statistic: float
    expectation: float
    variance: float
    pvalue: float
    """One-sided, against neighbours that are alike. NaN with fewer than four linked areas."""


def _weight_sums(weights: sparse.csr_array) -> tuple[np.float64, ...]:
    """The number n of areas with neighbours, and Cliff and Ord's sums of weights S0, S1 and S2."""
    both = weights + weights.T
    linked = np.count_nonzero(abs(weights).sum(axis=1))
    sums = linked, weights.sum(), both.multiply(both).sum() / 2, np.square(both.sum(axis=1)).sum()
    return tuple(np.float64(value) for value in sums)


def _tested(
    statistic: float, expectation: float, variance: float, n: float, sign: int
) -> Autocorrelation:
    is_testable = n > 3 and variance > 0
    pvalue = ndtr(sign * (expectation - statistic) / np.sqrt(variance)) if is_testable else np.nan
    return Autocorrelation(float(statistic), float(expectation), float(variance), float(pvalue))


@np.errstate(all="ignore")
def moran(values: Array, weights: sparse.csr_array) -> Autocorrelation:
    """Moran's I = (n / S0) z'W z / z'z, which is large when neighbours are alike.

    z holds the (n,) centred values, and S0 is the sum of the (n, n) weights W.
    """
    n, s0, s1, s2 = _weight_sums(weights)
    z = values - values.mean()
    kurtosis = len(z) * (z**4).sum() / (z @ z) ** 2
    statistic, expectation = n / s0 * (z @ (weights @ z)) / (z @ z), -1 / (n - 1)
    square = (
        n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
        - kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    ) / ((n - 1) * (n - 2) * (n - 3) * s0**2)
    return _tested(statistic, expectation, square - expectation**2, n, 1)


@np.errstate(all="ignore")
def geary(values: Array, weights: sparse.csr_array) -> Autocorrelation:
    """Geary's C = (n - 1) sum w_ij (z_i - z_j)^2 / (2 S0 z'z), below 1 when neighbours are alike.

    z holds the (n,) centred values, and S0 is the sum of the (n, n) weights.
    """
    n, s0, s1, s2 = _weight_sums(weights)
    z, pairs = values - values.mean(), weights.tocoo()
    kurtosis = n * (z**4).sum() / (z @ z) ** 2
    statistic = (n - 1) / (2 * s0) * (pairs.data @ (z[pairs.row] - z[pairs.col]) ** 2) / (z @ z)
    m = len(z)  # spdep counts areas without neighbours in these places, and so gets its p-value.
    variance = (
        (n - 1) * s1 * (n**2 - 3 * m + 3 - (n - 1) * kurtosis)
        - (n - 1) * s2 * (n**2 + 3 * m - 6 - (n**2 - m + 2) * kurtosis) / 4
        + s0**2 * (n**2 - 3 - (n - 1) ** 2 * kurtosis)
    ) / (m * (n - 2) * (n - 3) * s0**2)
    return _tested(statistic, 1.0, variance, n, -1)
