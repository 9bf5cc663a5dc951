"""What diagnostics read from the blocks of V: each domain's share of its traces, and whitening.

To whiten is to multiply by L^-1, where V = L L', which makes the errors uncorrelated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from pysae.engine.covariance.area_effect import AreaMarginal
from pysae.engine.covariance.blocks import BlockMarginal
from pysae.engine.covariance.diagonal import DiagonalMarginal
from pysae.engine.covariance.multivariate import TargetsMarginal
from pysae.engine.covariance.protocol import Marginal
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, diagonal, outer, transpose
from pysae.engine.numerics.parallel import batch_size, batches


@dataclass(frozen=True)
class Blocks:
    """c blocks of size T, at one theta."""

    rows: Array
    """(c, T)."""
    precision: Array
    """V^-1, with zeros where there is no direct estimate: (c, T, T)."""
    slopes: Array
    """V_k: (k, c, T, T), or (k, 1, T, T) if the blocks share them."""


def dense_blocks(marginal: Marginal) -> list[Blocks]:
    if isinstance(marginal, BlockMarginal):
        return [Blocks(s.rows, s.precision[0], s.slopes[0]) for s in marginal.stacks]
    if isinstance(marginal, TargetsMarginal):
        precision, slopes = marginal.precision[0], marginal.space.units[:, None]
    else:
        assert isinstance(marginal, DiagonalMarginal)
        precision, slopes = marginal.weights.reshape(-1, 1, 1), np.ones((1, 1, 1, 1))
    count, size, _ = precision.shape
    return [Blocks(np.arange(count * size).reshape(count, size), precision, slopes)]


def trace_shares(marginal: Marginal, domains: Groups) -> tuple[Array, Array]:
    """The (D, k) parts of tr(V^-1 V_k), and the (D, k, k) parts of tr(V^-1 V_k V^-1 V_l)."""
    if isinstance(marginal, AreaMarginal):
        traces, products = _of_level(marginal, domains)
        traces_within, products_within = trace_shares(marginal.within, domains)
        traces[:, 1:] += traces_within
        products[:, 1:, 1:] += products_within
        return traces, products
    return _of_blocks(marginal, domains)


def _of_level(marginal: AreaMarginal, domains: Groups) -> tuple[Array, Array]:
    """The `trace_shares` of a model with an area effect of variance s.

    An area whose rows give the precision a adds log(1 + s a) to log |V|. The first derivatives of
    that are the traces, and the second are minus the trace products.
    """
    areas, within = marginal.areas, marginal.within
    s, a = marginal.variance[0, 0], marginal.precision[0]
    pushed = within.derivatives(marginal.weights)[0, :, 0]
    losses = areas.sum(pushed * marginal.weights[0]).T
    first = np.column_stack([a, -s * losses]) / (1 + s * a)[:, None]
    second = np.zeros((areas.count, first.shape[1], first.shape[1]))
    second[:, 0, 1:] = second[:, 1:, 0] = -losses
    second[:, 1:, 1:] = 2 * s * areas.sum(pushed[:, None] * within.solve(pushed[None])[0]).T
    owners = np.zeros(areas.count, dtype=int)
    owners[areas.codes] = domains.codes
    products = outer(first) - second / (1 + s * a)[:, None, None]
    return _by_domain(first, owners, domains), _by_domain(products, owners, domains)


def _of_blocks(marginal: Marginal, domains: Groups) -> tuple[Array, Array]:
    traces, products, owners = [], [], []
    for stack in dense_blocks(marginal):
        solved = (stack.precision @ stack.slopes).swapaxes(0, 1)
        shape = (*solved.shape[:2], -1)
        traces.append(diagonal(solved).sum(-1))
        products.append(solved.reshape(shape) @ transpose(transpose(solved).reshape(shape)))
        owners.append(domains.codes[stack.rows[:, 0]])
    owner = np.concatenate(owners)
    return (
        _by_domain(np.concatenate(traces), owner, domains),
        _by_domain(np.concatenate(products), owner, domains),
    )


def _by_domain(values: Array, owners: Array, domains: Groups) -> Array:
    """Sums along the first axis, given the domain of each of its entries."""
    return Groups(owners, domains.count).sum(values.T).T


def whiten_by_levels(marginal: Marginal, values: Array, seen: Array, order: Array | None) -> Array:
    """Whiten values whose domains are independent, taking rows in the given order.

    The (m, n) values are zero in the rows that are not seen, and stay so.
    """
    if isinstance(marginal, AreaMarginal):
        return _level(marginal, values, seen, order)
    return _blocks(marginal, values, seen)


def _level(marginal: AreaMarginal, values: Array, seen: Array, order: Array | None) -> Array:
    """Whiten (m, n) values under a model with an area effect of variance s.

    Once whitened within, an area has the covariance I + s u u', whose root needs only running sums.
    Each row loses what the rows before it say of the area's effect.
    """
    white = whiten_by_levels(marginal.within, np.vstack([values, seen]), seen, order)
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
    """Whiten (m, n) values under a block-diagonal V = L L', by multiplying with L^-1.

    The Cholesky root of V^-1 in the reverse order is L^-T in that order.
    """
    white = np.empty_like(values)
    for blocks in dense_blocks(marginal):
        rows = blocks.rows[:, ::-1]
        padding = np.eye(rows.shape[1]) * ~seen[rows][:, None]
        roots = np.linalg.cholesky(blocks.precision[:, ::-1, ::-1] + padding)
        white[:, rows] = (values[:, rows].swapaxes(0, 1) @ roots).swapaxes(0, 1)
    return white


def whiten_densely(marginal: Marginal, noise: Array, values: Array, seen: Array) -> Array:
    """Whiten values whose domains are correlated, in the data's order, by a dense root of V."""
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
