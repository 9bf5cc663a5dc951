"""The `fit` field of the area-level models."""

from dataclasses import dataclass

import pandas as pd

from pysae.core.record import Record
from pysae.families.area_level.base.model import AreaModel


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
    """What the fits of all area-level models report."""

    _model: AreaModel

    @property
    def method(self) -> str:
        """How the variance parameters were estimated."""
        return self._model.problem.method

    @property
    def convergence(self) -> bool:
        """Whether the solver stopped before it ran out of iterations."""
        return self._model.estimate.converged

    @property
    def iterations(self) -> int:
        """The steps taken by the solver named in `solver`."""
        return self._model.estimate.iterations

    @property
    def solver(self) -> str:
        """ "r" for R's own path; "exact" when that was asked for, or R's path had no answer."""
        return self._model.estimate.solver

    @property
    def estcoef(self) -> pd.DataFrame:
        """The coefficients, with the columns beta, std.error, tvalue and pvalue."""
        return self._model.coefficients()

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        names = list(self._model.data.names)
        return pd.DataFrame(self._model.beta_covariance, names, names, copy=True)

    @property
    def goodness(self) -> pd.Series:
        """The log-likelihood and information criteria. As in R, REML fits get the full one."""
        return self._model.goodness()

    @property
    def objective(self) -> float:
        """The log-likelihood that the method maximises: under REML, the restricted one."""
        from pysae.engine.fitting.ratio_test import restricted_loglik

        return float(restricted_loglik(self._model.gls())[0])


class ComponentsFit(Fit):
    """A fit with several variance parameters."""

    @property
    def estvarcomp(self) -> pd.DataFrame:
        """The variance parameters, with the columns estimate and std.error."""
        return self._model.variance_parameters()
