"""When the fitted variance parameters are too uncertain for an MSE that is built around them."""

import math

from pysae.core.soundness import NEAR_ZERO
from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import inverse_root
from pysae.engine.uncertainty.mse import moment_root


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
    """A screen for the Fay-Herriot variance, from a lower bound on its information.

    The eigenvalues of P interlace those of V^-1, so tr(P P) is at least tr(V^-2) without its p
    largest terms.
    """
    if not isinstance(fit.problem.covariance, Diagonal):
        return False
    shrinkage = fit.marginal.own_weights()[0]  # The variance times the diagonal of V^-1.
    least = shrinkage.dot(shrinkage) - len(fit.problem.x) * shrinkage.max() ** 2
    return bool(least / 2 > NEAR_ZERO**2)
