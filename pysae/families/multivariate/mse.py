"""Each area's full MSE matrix, which gives the MSE of any combination of its targets."""

import numpy as np

from pysae.core.bootstrap import Refits, squared_errors
from pysae.engine import mse
from pysae.engine.covariance.blocks import BlockMarginal
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array, diagonal, inverse_root, outer, transpose


def analytic(fit: Gls) -> tuple[mse.MseTerms, Array]:
    """One sample's terms, and the (D, K, K) matrices that have their total on the diagonal."""
    assert isinstance(fit.marginal, BlockMarginal)
    (stack,) = fit.marginal.stacks
    root = inverse_root(fit.information("REML"))
    design = mse.unexplained_design(fit)[0].T[stack.rows]
    g1 = stack.g1()
    g2 = (design @ fit.q[0] @ transpose(design))[None]
    g3 = -np.sum([stack.g1_change(column)[1] for column in np.moveaxis(root, 2, 0)], axis=0)
    correction = np.zeros_like(g1)
    if fit.problem.method == "ML":
        correction = stack.g1_change(mse.ml_bias(fit, root))[0]
    matrices = mse.MseTerms(g1, g2, g3, correction)
    terms = mse.MseTerms(*(diagonal(term).reshape(1, -1) for term in (g1, g2, g3, correction)))
    return terms, (matrices.total[0] + transpose(matrices.total[0])) / 2


def error_products(targets: int, refits: Refits, truth: Array) -> dict[str, Array]:
    """The bootstrap statistic whose mean is each area's MSE matrix."""
    errors = (refits.estimates - truth).reshape(len(truth), -1, targets)
    return squared_errors(refits, truth) | {"matrix": outer(errors)}
