"""Each area's full MSE matrix, which gives the MSE of any combination of its targets."""

import numpy as np

from pysae.core.bootstrap import Refits, squared_errors
from pysae.engine.covariance.multivariate import TargetsMarginal
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import Array, diagonal, inverse_root, outer, transpose
from pysae.engine.uncertainty import mse
from pysae.engine.uncertainty.integrated import Posterior


def analytic(fit: Gls) -> tuple[mse.MseTerms, Array]:
    """The analytic MSE's terms for the D K rows, and each area's (D, K, K) MSE matrix.

    The matrix is G1 + G2 + 2 G3, less a bias term under ML (Burgard, Morales and Wölwer, 2021).
    """
    marginal, root = _marginal(fit), inverse_root(fit.information("REML"))
    g1, g2 = _known(fit, marginal)
    g3 = marginal.g3_blocks(root)
    correction = np.zeros_like(g1)
    if fit.problem.method == "ML":
        correction = marginal.g1_change_blocks(mse.ml_bias(fit, root))[0]
    return _with_diagonals(mse.MseTerms(g1, g2, g3, correction))


def integrated(fit: Gls, averaged: Posterior) -> tuple[mse.MseTerms, Array]:
    """The integrated MSE's terms for the D K rows, and each area's (D, K, K) MSE matrix.

    The matrix is the posterior mean, over the variance parameters, of G1 + G2 + d d', where d is
    the BLUP at those parameters less the EBLUP.
    """
    estimates = fit.eblup()

    def statistics(other: Gls) -> tuple[Array, ...]:
        marginal = _marginal(other)
        gaps = marginal.by_area(other.eblup() - estimates)
        return *_known(other, marginal), outer(gaps) / 2

    g1, g2, g3 = (term[None] for term in averaged.mean(statistics))
    return _with_diagonals(mse.MseTerms(g1, g2, g3, np.zeros_like(g1)))


def _marginal(fit: Gls) -> TargetsMarginal:
    assert isinstance(fit.marginal, TargetsMarginal)
    return fit.marginal


def _known(fit: Gls, marginal: TargetsMarginal) -> tuple[Array, Array]:
    """G1 and G2, whose sum is the MSE matrix at known variance parameters: (B, D, K, K) each."""
    synthetic = marginal.forms(fit.problem.x).synthetic_covariances(fit.q)
    return marginal.g1_blocks(), marginal.unexplained @ synthetic @ transpose(marginal.unexplained)


def _with_diagonals(matrices: mse.MseTerms) -> tuple[mse.MseTerms, Array]:
    terms = mse.MseTerms(
        *(diagonal(term).reshape(len(term), -1) for term in vars(matrices).values())
    )
    return terms, (matrices.total[0] + transpose(matrices.total[0])) / 2


def error_products(targets: int, refits: Refits, truth: Array) -> dict[str, Array]:
    """The bootstrap statistic whose mean is each area's MSE matrix."""
    errors = (refits.estimates - truth).reshape(len(truth), -1, targets)
    return squared_errors(refits, truth) | {"matrix": outer(errors)}
