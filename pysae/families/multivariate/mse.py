"""Each area's full MSE matrix, which gives the MSE of any combination of its targets."""

import numpy as np

from pysae.core.bootstrap import Refits, squared_errors
from pysae.engine import mse
from pysae.engine.covariance.blocks import BlockMarginal, Stack
from pysae.engine.integrated import Posterior
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array, diagonal, inverse_root, outer, transpose


def analytic(fit: Gls) -> tuple[mse.MseTerms, Array]:
    """One sample's terms, and the (D, K, K) matrices that have their total on the diagonal."""
    stack, root = _stack(fit), inverse_root(fit.information("REML"))
    g1, g2 = _known(fit)
    g3 = -np.sum([stack.g1_change(column)[1] for column in np.moveaxis(root, 2, 0)], axis=0)
    correction = np.zeros_like(g1)
    if fit.problem.method == "ML":
        correction = stack.g1_change(mse.ml_bias(fit, root))[0]
    return _with_diagonals(mse.MseTerms(g1, g2, g3, correction))


def integrated(fit: Gls, averaged: Posterior) -> tuple[mse.MseTerms, Array]:
    """The same for the integrated MSE."""
    estimates = fit.eblup()

    def statistics(other: Gls) -> tuple[Array, ...]:
        gaps = (other.eblup() - estimates)[:, _stack(other).rows]
        return *_known(other), outer(gaps) / 2

    g1, g2, g3 = (term[None] for term in averaged.mean(statistics))
    return _with_diagonals(mse.MseTerms(g1, g2, g3, np.zeros_like(g1)))


def _stack(fit: Gls) -> Stack:
    assert isinstance(fit.marginal, BlockMarginal)
    return fit.marginal.stacks[0]


def _known(fit: Gls) -> tuple[Array, Array]:
    """g1 and g2, as (B, D, K, K)."""
    stack = _stack(fit)
    design = transpose(mse.unexplained_design(fit))[:, stack.rows]
    return stack.g1(), design @ fit.q[:, None] @ transpose(design)


def _with_diagonals(matrices: mse.MseTerms) -> tuple[mse.MseTerms, Array]:
    terms = mse.MseTerms(*(diagonal(term).reshape(1, -1) for term in vars(matrices).values()))
    return terms, (matrices.total[0] + transpose(matrices.total[0])) / 2


def error_products(targets: int, refits: Refits, truth: Array) -> dict[str, Array]:
    """The bootstrap statistic whose mean is each area's MSE matrix."""
    errors = (refits.estimates - truth).reshape(len(truth), -1, targets)
    return squared_errors(refits, truth) | {"matrix": outer(errors)}
