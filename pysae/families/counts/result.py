"""What ebGLMM returns."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from pysae.core.record import Record
from pysae.core.result import Result
from pysae.families.counts.model import CountModel


@dataclass(frozen=True, eq=False, repr=False)
class GlmmFit(Record):
    """The fit of a binomial or Poisson mixed model, on the logit or log scale.

    Attributes:
        estcoef: The coefficients `beta`, with `std.error`, `zvalue` and `pvalue`.
        refvar: The variance of the domains' effects.
        loglike: The log-likelihood, with all its constants.
        convergence: Whether the fit converged.
        iterations: The number of Newton steps.

    Example:
        >>> from pysae import data, ebGLMM
        >>> ebGLMM("deaths ~ nonwhite", "births", data=data("sids")).fit.convergence
        True
    """

    fields: ClassVar[tuple[str, ...]] = (
        "estcoef",
        "refvar",
        "loglike",
        "convergence",
        "iterations",
    )

    estcoef: pd.DataFrame
    refvar: float
    loglike: float
    convergence: bool
    iterations: int


@dataclass(frozen=True, eq=False, repr=False)
class GlmmResult(Result[CountModel]):
    """The empirical best predictors of rates.

    Attributes:
        estimate: Each domain's rate.
        fit: The model's parameters.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, ebGLMM
        >>> result = ebGLMM("deaths ~ nonwhite", "births", data=data("sids"))
        >>> bool((result.estimate > 0).all())
        True
    """

    fields: ClassVar[tuple[str, ...]] = ("estimate", "fit")

    @property
    def fit(self) -> GlmmFit:
        """The model's parameters."""
        model = self._model
        converged, iterations = bool(model.fit.converged[0]), int(model.fit.iterations[0])
        return GlmmFit(model.coefficients(), model.refvar, model.loglike, converged, iterations)

    def _how_to_get_mses(self) -> str:
        return "Call pbmseGLMM with the same arguments."
