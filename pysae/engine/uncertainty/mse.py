"""Second-order analytic MSEs: Prasad and Rao's terms, with Datta and Lahiri's for bias."""

from dataclasses import dataclass

import numpy as np

from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import Array, apply, inverse_root, transpose


@dataclass(frozen=True)
class MseTerms:
    """The (B, n) terms of mse = g1 + g2 + 2 g3 - correction."""

    g1: Array
    """From predicting the random effects."""
    g2: Array
    """From estimating the coefficients."""
    g3: Array
    """From estimating the variance parameters."""
    correction: Array
    """The bias of g1 at the estimated parameters, beyond -g3."""

    @property
    def total(self) -> Array:
        return self.g1 + self.g2 + 2 * self.g3 - self.correction


def unexplained_design(fit: Gls) -> Array:
    """X - G V^-1 X, through which the coefficients' error reaches the predictor: (B, p, n)."""
    return fit.problem.x - fit.marginal.effects(fit.forms.vx)


def g2(fit: Gls) -> Array:
    """diag(A Q A') with A = X - G V^-1 X, the error from estimating the coefficients: (B, n)."""
    design = unexplained_design(fit)
    return np.einsum("bpn,bpn->bn", fit.q @ design, design)


def ml_bias(fit: Gls, root: Array) -> Array:
    """The (B, k) first-order bias of the ML estimate, whose covariance is root root'."""
    return -0.5 * apply(root, apply(transpose(root), fit.fixed_traces()))


def terms(fit: Gls, root: Array, bias: Array | None = None) -> MseTerms:
    """The (B, n) MSE terms, for a theta with (B, k, k) covariance root root' and a (B, k) bias.

    g1 = diag(G - G V^-1 G), and g2 = diag(A Q A') with A = X - G V^-1 X. g3 is tr(L V L'
    Var(theta)), where L is the derivative in theta of the row's weights in G V^-1. The correction
    is the bias times the gradient of g1 (Prasad and Rao; Datta and Lahiri).
    """
    marginal = fit.marginal
    g1 = marginal.g1()
    g3 = np.zeros(g1.shape)
    for column in range(root.shape[2]):
        if root[:, :, column].any():
            g3 -= marginal.g1_change(root[:, :, column])[1]
    correction = np.zeros(g1.shape) if bias is None else marginal.g1_change(bias)[0]
    return MseTerms(g1, g2(fit), g3, correction)


def prasad_rao(fit: Gls, information: str = "REML") -> MseTerms:
    """The MSE under REML or ML, with theta's covariance from the named information."""
    root = inverse_root(fit.information(information))
    return terms(fit, root, ml_bias(fit, root) if fit.problem.method == "ML" else None)


def fay_herriot(fit: Gls) -> MseTerms:
    """The MSE terms of the Fay-Herriot model. R takes the ML information under REML too."""
    if fit.problem.method != "FH":
        return prasad_rao(fit, "ML")
    # The moment estimator's variance and bias are those of Datta, Rao and Smith (2005).
    areas = np.reshape(fit.problem.count, (-1, 1))
    first, second = fit.marginal.traces(), fit.marginal.trace_products()[:, 0]
    bias = 2 * (areas * second - first**2) / first**3
    return terms(fit, moment_root(fit), bias)


def moment_root(fit: Gls) -> Array:
    """The (B, 1, 1) standard error of the variance by Fay and Herriot's method of moments."""
    areas = np.reshape(fit.problem.count, (-1, 1))
    return (np.sqrt(2 * areas) / fit.marginal.traces())[..., None]
