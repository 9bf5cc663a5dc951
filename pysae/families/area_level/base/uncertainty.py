"""The analytic and the integrated MSE of an area-level fit, and the choice between them."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysae.core.soundness import NEAR_ZERO, MseEstimate
from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import Array, inverse_root
from pysae.engine.uncertainty.mse import MseTerms, moment_root
from pysae.errors import MseWarning, warn

if TYPE_CHECKING:
    from pysae.engine.uncertainty.integrated import Posterior


_FEW_POINTS = 15
"""With fewer effective points than this, the integral's own error can pass a fifth."""


def analytic_mse(fit: Gls, terms: MseTerms) -> MseEstimate:
    """The MSE g1 + g2 + 2 g3 less its bias correction, with the range in which it is plausible."""
    known, noise = (terms.g1 + terms.g2)[0], fit.problem.covariance.noise
    greatest = 2 * noise  # The best predictor's MSE is below the direct estimate's variance.
    sampled: Array | slice = slice(None)
    if fit.problem.observed is not None:
        sampled = fit.problem.observed[0]
        greatest = np.where(sampled, greatest, 2 * (known + noise))
    caveats = parameter_caveats(fit)
    is_vague = (4 * terms.g3[0] > known)[sampled]
    if not caveats and np.count_nonzero(is_vague) > is_vague.size / 2:
        caveats = ["there are too few areas for the number of variance parameters"]
    elif not caveats and (2 * terms.correction[0] > known)[noise > 0].any():
        caveats = ["its bias correction takes off more than half of g1 + g2"]
    plausible = (_exact_rows_zeroed(fit, known / 4), greatest)
    values = _exact_rows_zeroed(fit, terms.total[0])
    return MseEstimate(values, terms, None, "analytical", tuple(caveats), plausible)


def integrated_mse(fit: Gls) -> MseEstimate:
    from pysae.engine.uncertainty.integrated import posterior

    averaged = posterior(fit.problem)
    return integrated_estimate(fit, averaged, averaged.terms(fit.eblup()[0]))


def integrated_estimate(fit: Gls, averaged: "Posterior", terms: MseTerms) -> MseEstimate:
    values = _exact_rows_zeroed(fit, terms.total[0])
    observed, noise = fit.problem.observed, fit.problem.covariance.noise
    greatest = 3 * noise if observed is None else np.where(observed[0], 3 * noise, np.inf)
    caveats = integration_caveats(averaged)
    return MseEstimate(values, terms, None, "integrated", caveats, (0.0, greatest))


def integration_caveats(averaged: "Posterior") -> tuple[str, ...]:
    if averaged.nodes.effective >= _FEW_POINTS:
        return ()
    return ("there are too many variance parameters to integrate over accurately",)


def must_be_replaced(analytic: MseEstimate, labels: pd.Index, among: Array | bool = True) -> bool:
    """Whether an analytic MSE that R does not give is implausible. If so, warn of that."""
    faults = analytic.faults(labels, among)
    if faults:
        warn(
            MseWarning,
            f"The analytic MSE fails here: {'; '.join([*(analytic.caveats or ()), *faults])}. The "
            'integrated MSE is given in its place, as with mse_type="integrated".',
        )
    return bool(faults)


def _exact_rows_zeroed(fit: Gls, values: Array) -> Array:
    """The (n,) MSEs, set to 0 where the sampling variance is 0, whatever rounding left there."""
    return np.where(fit.problem.covariance.noise == 0, 0.0, values)


def parameter_caveats(fit: Gls) -> list[str]:
    """In words, what makes the fit's variance parameters a poor basis for an MSE."""
    space, theta = fit.problem.covariance.space, fit.theta[0]
    if on_boundary := space.on_boundary(theta):
        return on_boundary
    by_moments = fit.problem.method == "FH"
    if not by_moments and _is_far_from_zero(fit):
        return []
    root = (moment_root(fit) if by_moments else inverse_root(fit.information()))[0]
    return [
        f"{name} cannot be told from zero"
        for name, contrast in space.variance_contrasts(theta).items()
        if contrast.dot(theta) < NEAR_ZERO * math.hypot(*contrast.dot(root))
    ]


def _is_far_from_zero(fit: Gls) -> bool:
    """Whether the Fay-Herriot variance is clearly above zero, by a bound on its information.

    The eigenvalues of P interlace those of V^-1, so tr(P P) is at least tr(V^-2) without its p
    largest terms.
    """
    if not isinstance(fit.problem.covariance, Diagonal):
        return False
    shrinkage = fit.marginal.own_weights()[0]  # The variance times the diagonal of V^-1.
    least = shrinkage.dot(shrinkage) - len(fit.problem.x) * shrinkage.max() ** 2
    return bool(least / 2 > NEAR_ZERO**2)
