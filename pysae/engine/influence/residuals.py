"""Leverages and residuals of one fit, after Marcis, Morales, Pagliarella and Salvatore (2023)."""

import numpy as np
from scipy.linalg import solve_triangular

from pysae.engine import mse
from pysae.engine.covariance.multivariate import Multivariate
from pysae.engine.groups import Groups
from pysae.engine.influence.probing import probes
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array, outer

CHOLESKY_FLOATS = 64_000_000
"""Cholesky residuals need V's dense blocks: at most this many floats, as for 8,000 linked rows."""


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


def cholesky_residuals(fit: Gls, blocks: Groups, order: Array | None) -> tuple[Array, Array] | None:
    """`studentised` after whitening by V's Cholesky root; NaN where missing, None if too large.

    V is block-diagonal over `blocks`, and the root takes a block's rows in the given order.
    """
    problem, covariance = fit.problem, fit.problem.covariance
    if blocks.sizes.max() * covariance.noise.size > CHOLESKY_FLOATS:
        return None
    seen = (
        np.ones(covariance.noise.size, dtype=bool)
        if problem.observed is None
        else problem.observed[0]
    )
    columns = np.concatenate([fit.marginal.effects(probe)[0] for probe in probes(blocks, order)])
    white = np.vstack([problem.x, fit.residuals]) * seen
    for rows in blocks.by_size(order):
        size = rows.shape[1]
        total = np.moveaxis(columns[:size, rows], 0, -1)
        if isinstance(covariance, Multivariate):
            total = total + covariance.sampling
        else:
            total[:, np.arange(size), np.arange(size)] += covariance.noise[rows]
        root = np.linalg.cholesky(
            total if seen.all() else np.where(outer(seen[rows]), total, np.eye(size))
        )
        values = np.moveaxis(white[:, rows], 0, -1)
        if len(rows) > size:
            values = np.linalg.solve(root, values)
        else:
            values = np.array(
                [solve_triangular(a, b, lower=True) for a, b in zip(root, values, strict=True)]
            )
        white[:, rows] = np.moveaxis(values, -1, 0)
    results = np.full((2, seen.size), np.nan)
    results[:, seen] = studentised(white[:-1, seen], white[-1, seen])
    return results[0], results[1]
