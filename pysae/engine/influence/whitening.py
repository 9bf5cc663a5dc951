"""Multiplying by the inverse of V's Cholesky root."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from pysae.engine.covariance.area_effect import AreaMarginal
from pysae.engine.covariance.protocol import Marginal
from pysae.engine.influence.blocks import dense_blocks
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_size, batches


def by_levels(marginal: Marginal, values: Array, seen: Array, order: Array | None) -> Array:
    """For independent domains, whose rows the root takes in the given order.

    The (m, n) values are zero in the rows that are not seen, and stay so.
    """
    if isinstance(marginal, AreaMarginal):
        return _level(marginal, values, seen, order)
    return _blocks(marginal, values, seen)


def _level(marginal: AreaMarginal, values: Array, seen: Array, order: Array | None) -> Array:
    """Whitened within, an area has the covariance I + s u u', whose root needs only running sums.

    Each row loses what the rows before it say of the area's effect.
    """
    white = by_levels(marginal.within, np.vstack([values, seen]), seen, order)
    white, ones, s = white[:-1], white[-1], marginal.variance[0, 0]
    for rows in marginal.areas.by_size(order):
        u, own = ones[rows], white[:, rows]
        variance = s / (1 + s * _sums_before(u * u))
        predicted = u * variance * _sums_before(u * own)
        white[:, rows] = (own - predicted) / np.sqrt(1 + variance * u * u)
    return white


def _sums_before(values: Array) -> Array:
    sums = np.zeros_like(values)
    np.cumsum(values[..., :-1], axis=-1, out=sums[..., 1:])
    return sums


def _blocks(marginal: Marginal, values: Array, seen: Array) -> Array:
    """With V = L L', the Cholesky root of V^-1 in the reverse order is L^-T in that order."""
    white = np.empty_like(values)
    for blocks in dense_blocks(marginal):
        rows = blocks.rows[:, ::-1]
        padding = np.eye(rows.shape[1]) * ~seen[rows][:, None]
        roots = np.linalg.cholesky(blocks.precision[:, ::-1, ::-1] + padding)
        white[:, rows] = (values[:, rows].swapaxes(0, 1) @ roots).swapaxes(0, 1)
    return white


def densely(marginal: Marginal, noise: Array, values: Array, seen: Array) -> Array:
    """For linked domains, in the data's order. It holds V over the rows that are seen, once."""
    rows = np.flatnonzero(seen)
    total = np.empty((rows.size, rows.size))
    for part in batches(rows.size, batch_size(seen.size)):
        units = rows[part, None] == np.arange(seen.size)
        total[part] = marginal.effects(units[None].astype(float))[0][:, rows]
    total[np.diag_indices(rows.size)] += noise[rows]
    root = cholesky(total.T, lower=True, overwrite_a=True, check_finite=False)
    white = np.zeros_like(values)
    white[:, rows] = solve_triangular(root, values[:, rows].T, lower=True, check_finite=False).T
    return white
