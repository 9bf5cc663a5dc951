"""Leverages and residuals of one fit, and their cut-offs from the F distribution.

They follow Marcis, Morales, Pagliarella and Salvatore (2023).
"""

import numpy as np
from scipy.special import fdtri

from pysae.engine.fitting.likelihood import Gls
from pysae.engine.influence.blocks import whiten_by_levels, whiten_densely
from pysae.engine.numerics.linalg import Array
from pysae.engine.uncertainty import mse

CHOLESKY_FLOATS = 64_000_000
"""The Cholesky root of a spatial model is dense: at most this many floats, as for 8,000 rows."""


def leverages(fit: Gls) -> tuple[Array, Array]:
    """How much each row's direct estimate moves its own X b, and its own u: two (n,) vectors."""
    solved = fit.q[0] @ fit.forms.vx[0]
    fixed = (fit.problem.x * solved).sum(0)
    through_effects = (fit.marginal.effects(fit.forms.vx)[0] * solved).sum(0)
    return fixed, fit.marginal.own_weights()[0] - through_effects


def nobre_singer(fit: Gls) -> Array:
    """The diagonal of Z G Z' V^-1: each row's leverage on its own u, were b known. (n,)."""
    return fit.marginal.own_weights()[0]


def residual_variances(fit: Gls) -> Array:
    """Var(y - predictor) = R - g1 - g2: (n,)."""
    return np.maximum(fit.problem.covariance.noise - (fit.marginal.g1() + mse.g2(fit))[0], 0.0)


def studentised(x: Array, residuals: Array) -> tuple[Array, Array]:
    """Externally studentised residuals and leverages of a (p, n) regression with white errors."""
    hat = (np.linalg.qr(x.T)[0] ** 2).sum(1)
    left = np.where(hat < 1 - 1e-10, 1 - hat, np.nan)
    variances = (residuals @ residuals - residuals**2 / left) / (x.shape[1] - len(x) - 1)
    return residuals / np.sqrt(variances * left), hat


def cholesky_residuals(
    fit: Gls, separable: bool, order: Array | None
) -> tuple[Array, Array] | None:
    """`studentised` after whitening by V's Cholesky root; NaN where missing, None if too large.

    If the domains are independent, the root takes the rows of each in the given order.
    """
    problem, noise = fit.problem, fit.problem.covariance.noise
    seen = np.ones(noise.size, dtype=bool) if problem.observed is None else problem.observed[0]
    values = np.vstack([problem.x, fit.residuals]) * seen
    if separable:
        white = whiten_by_levels(fit.marginal, values, seen, order)
    elif seen.sum() ** 2 <= CHOLESKY_FLOATS:
        white = whiten_densely(fit.marginal, noise, values, seen)
    else:
        return None
    results = np.full((2, seen.size), np.nan)
    results[:, seen] = studentised(white[:-1, seen], white[-1, seen])
    return results[0], results[1]


def leverage_cut_off(domains: int, coefficients: int, level: float) -> float:
    """The cut-off of a domain's summed fixed-effects leverage L; NaN unless 1 < p < D.

    (D - p)(L - 1/D) / ((p - 1)(1 - L)) is F(p - 1, D - p) in a regression with an intercept and
    normal covariates. The paper's (2.7) prints p for the first degrees of freedom.
    """
    above, below = coefficients - 1, domains - coefficients
    if min(above, below) < 1:
        return np.nan
    odds = float(fdtri(above, below, level)) * above / below
    return (odds + 1 / domains) / (1 + odds)


def cook_cut_off(rows: int, coefficients: int, level: float) -> float:
    """The Cook's distance at which a deletion moves b to the edge of its confidence ellipsoid."""
    return float(fdtri(coefficients, rows - coefficients, level))
