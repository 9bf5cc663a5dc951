"""The `fit` field of the two-fold and three-fold models."""

from dataclasses import dataclass

from pysae.families.area_level.base.fits import ComponentsFit


@dataclass(frozen=True, eq=False, repr=False)
class NestedFit(ComponentsFit):
    """The fitted parameters of a two-fold or three-fold Fay-Herriot model.

    Attributes:
        model, method: "indep" or "AR1", and "REML" or "ML".
        convergence, iterations, solver: Whether the solver converged, its steps, and which it was.
        estcoef: The coefficients, with standard errors, t values and p-values.
        estvarcomp: The variances from the top level down, then rho, with standard errors.
        goodness: loglike, AIC and BIC.
        vcov, objective: The coefficients' covariance matrix, and the maximised log-likelihood.

    Example:
        >>> from pysae import data, eblupFH3
        >>> fit = eblupFH3("y ~ x", "v", "dom", "subdom", data=data("simcells")).fit
        >>> list(fit.estvarcomp.index)
        ['sigma21', 'sigma22', 'sigma23']
    """

    fields = (
        "model", "method", "convergence", "iterations", "estcoef", "estvarcomp", "goodness",
        "solver",
    )  # fmt: skip

    model: str
