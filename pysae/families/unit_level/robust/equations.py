"""Sinha and Rao's robust equations for the nested-error model, solved from sums within domains.

With s^2 = refvar + errorvar and z the residuals y - X b clipped at k s, they are

    X' V^-1 z = 0,    z' V^-1 dV V^-1 z = K tr(V^-1 dV) for each variance,

where K is the mean square of a clipped standard normal. V has one block for each domain, so an
iteration takes a few passes over the units.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, apply, inner, inverse
from pysae.engine.statistics.huber import expected_square
from pysae.families.unit_level.base.nested_error import NestedError, UnitFit

_TOLERANCE = 1e-11
_ROUNDING = 1e-14
_EFFECT_STEPS = 200


@dataclass(frozen=True)
class Solution:
    """The robust fits of B responses."""

    fit: UnitFit
    """The equations maximise nothing, so its loglik is NaN."""
    converged: Array
    collapsed: Array
    """Whether errorvar fell to zero, as it does when most units are fitted exactly."""


def solve(model: NestedError, y: Array, k: float, max_iterations: int) -> Solution:
    """Fit each row of the (B, n) responses."""
    beta, variances, converged, collapsed = _parameters(model, y, k, max_iterations)
    refvar, errorvar = variances.T
    shrinkage = 1 - 1 / (1 + (refvar / errorvar)[:, None] * model.counts)
    # The variance of Huber's estimate relative to that of least squares, for normal errors.
    inflation = expected_square(k) / erf(k / np.sqrt(2)) ** 2
    gram = model.within + model.between(model.counts * (1 - shrinkage))
    fit = UnitFit(
        beta=beta,
        refvar=refvar,
        errorvar=errorvar,
        loglik=np.full(len(y), np.nan),
        beta_covariance=inflation * errorvar[:, None, None] * inverse(gram),
        effects=_effects(model.domains, y - beta @ model.x, variances, k),
        shrinkage=shrinkage,
        means=model.domains.sum(y) / model.counts,
    )
    return Solution(fit, converged, collapsed)


def _parameters(
    model: NestedError, y: Array, k: float, max_iterations: int
) -> tuple[Array, Array, Array, Array]:
    """The coefficients, the (B, 2) refvar and errorvar, and which fits converged or collapsed."""
    units = y.shape[1]
    negligible = (1e-13 * np.array([_typical_size(row) for row in y])) ** 2
    beta = y @ model.x.T
    start = np.maximum(np.mean((y - beta @ model.x) ** 2, 1), negligible)
    variances = start[:, None] * [0.2, 0.8]
    converged, collapsed = np.zeros((2, len(y)), dtype=bool)
    damping, last = np.ones(len(y)), np.zeros((len(y), 2))
    for _ in range(max_iterations):
        collapsed = variances[:, 1] <= 1e-11 * variances[:, 0] + negligible
        rows = np.flatnonzero(~converged & ~collapsed)
        if not rows.size:
            break
        current = variances[rows]
        residuals = (y if rows.size == len(y) else y[rows]) - beta[rows] @ model.x
        shift, target = _scoring_step(model, residuals, current, k)
        refvar, errorvar = current.T
        scales = np.column_stack([refvar + errorvar / model.counts.mean(), errorvar])
        change = (target - current) / scales
        # Scoring can overshoot in an unbalanced sample, and then swings about the solution.
        swings = inner(change, last[rows]) < -0.5 * inner(last[rows], last[rows])
        damping[rows] = np.where(swings, damping[rows] / 2, np.minimum(1.1 * damping[rows], 1))
        last[rows] = change
        noise = np.sqrt(units * errorvar)
        distance = np.maximum(np.abs(change).max(1), np.abs(shift).max(1) / noise)
        converged[rows] = distance <= _TOLERANCE + _ROUNDING * np.abs(beta[rows]).max(1) / noise
        length = np.where(converged[rows], 1.0, damping[rows])[:, None]
        beta[rows] += length * shift
        variances[rows] = (1 - length) * current + length * target
    return beta, variances, converged, collapsed


def _typical_size(y: Array) -> float:
    sizes = np.abs(y[y != 0])
    return float(np.median(sizes, overwrite_input=True)) if sizes.size else 1.0


def _scoring_step(
    model: NestedError, residuals: Array, variances: Array, k: float
) -> tuple[Array, Array]:
    """The change in the coefficients, and the next variances. The residuals are overwritten."""
    counts, units = model.counts, residuals.shape[1]
    refvar, errorvar = variances.T
    limit = k * np.sqrt(refvar + errorvar)[:, None]
    clipped = np.clip(residuals, -limit, limit, out=residuals)
    means = model.domains.sum(clipped) / counts
    clipped -= model.domains.spread(means)
    kept = 1 / (1 + (refvar / errorvar)[:, None] * counts)
    score = clipped @ model.x_within.T + (counts * kept * means) @ model.x_means.T
    shift = apply(inverse(model.within + model.between(counts * kept)), score)

    # tr(V^-1 dV) is linear in the variances at a fixed information matrix [[uu, ue], [ue, ee]].
    squares, consistency = kept**2, expected_square(k)
    uu, ue, ee = squares @ counts**2, squares @ counts, squares.sum(1) + units - len(counts)
    between = (squares * means**2) @ counts**2 / consistency
    within = (inner(clipped, clipped) + (squares * means**2) @ counts) / consistency
    new_refvar = np.maximum((ee * between - ue * within) / (uu * ee - ue**2), 0)
    new_errorvar = np.maximum((within - ue * new_refvar) / ee, errorvar / 10)
    return shift, np.column_stack([new_refvar, new_errorvar])


def _effects(domains: Groups, residuals: Array, variances: Array, k: float) -> Array:
    """Each domain's root u of Fellner's sum(psi((r - u) / se)) / se = psi(u / su) / su.

    The difference of the two sides is monotone and piecewise linear, so Newton's method ends
    exactly. Bisection takes over where a step would leave the bracket.
    """
    refvar, errorvar = variances.T[:, :, None]
    ratio = refvar / errorvar
    unit_limit, effect_limit = k * np.sqrt(errorvar), k * np.sqrt(refvar)
    effects = np.zeros((len(residuals), domains.count))
    high = 2 * domains.sum(np.abs(residuals))
    low = -high
    for _ in range(_EFFECT_STEPS):
        errors = residuals - domains.spread(effects)
        inside = domains.sum((np.abs(errors) <= unit_limit).astype(float))
        pull = domains.sum(np.clip(errors, -unit_limit, unit_limit, out=errors))
        score = ratio * pull - np.clip(effects, -effect_limit, effect_limit)
        slope = ratio * inside + (np.abs(effects) <= effect_limit)
        precision = _TOLERANCE * np.sqrt(errorvar) + _ROUNDING * np.abs(effects)
        settled = np.abs(score) <= precision * (1 + ratio * domains.sizes)
        if settled.all():
            break
        low, high = np.where(score > 0, effects, low), np.where(score < 0, effects, high)
        newton = effects + score / np.where(slope > 0, slope, np.nan)
        new = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        effects = np.where(settled, effects, new)
    return effects
