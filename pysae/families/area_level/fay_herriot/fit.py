"""The `fit` field of the Fay-Herriot model."""

from typing import ClassVar

from pysae.families.area_level.base.fits import Fit


class FayHerriotFit(Fit):
    """The fitted parameters of a Fay-Herriot model.

    Attributes:
        method: "REML", "ML" or "FH".
        convergence, iterations, solver: Whether the solver converged, its steps, and which it was.
        estcoef: The coefficients, with standard errors, t values and p-values.
        refvar: The variance of the area effects.
        goodness: loglike, AIC, BIC and KIC, and after a bootstrap their corrected forms.
        vcov, objective: The coefficients' covariance matrix, and the maximised log-likelihood.

    Example:
        >>> from pysae import data, eblupFH
        >>> round(eblupFH("yi ~ 1", "SD^2", data=data("milk")).fit.refvar, 4)
        0.0543
    """

    fields: ClassVar[tuple[str, ...]] = (
        "method", "convergence", "iterations", "estcoef", "refvar", "goodness", "solver",
    )  # fmt: skip

    @property
    def refvar(self) -> float:
        """The variance of the area effects."""
        return float(self._model.estimate.theta[0])
