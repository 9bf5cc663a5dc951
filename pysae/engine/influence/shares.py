"""Each domain's share of the traces of a block-diagonal V, in the time of one evaluation."""

import numpy as np

from pysae.engine.covariance.area_effect import AreaMarginal
from pysae.engine.covariance.protocol import Marginal
from pysae.engine.influence.blocks import dense_blocks
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, diagonal, outer, transpose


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
    """An area adds log(1 + s a) to log |V|, whose derivatives are the traces and minus products."""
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
