"""When the fitted variance parameters are too uncertain for an MSE that is built around them."""

import numpy as np

from pysae.core.soundness import NEAR_ZERO
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import inverse_root
from pysae.engine.mse import moment_root


def parameter_doubts(fit: Gls) -> list[str]:
    """In words, what makes the fit's variance parameters a poor basis for an MSE."""
    space, theta = fit.problem.covariance.space, fit.theta[0]
    if on_boundary := space.on_boundary(theta):
        return on_boundary
    by_moments = fit.problem.method == "FH"
    root = (moment_root(fit) if by_moments else inverse_root(fit.information()))[0]
    return [
        f"{name} cannot be told from zero"
        for name, contrast in space.variance_contrasts(theta).items()
        if contrast @ theta < NEAR_ZERO * np.linalg.norm(contrast @ root)
    ]
