"""The `fit` field of each area-level model."""

from dataclasses import dataclass

import pandas as pd

from pysae.results.model import FittedModel
from pysae.results.record import Record
from pysae.results.tables import coefficient_table


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
    """What the fits of all area-level models report."""

    _model: FittedModel

    @property
    def method(self) -> str:
        return self._model.problem.method

    @property
    def convergence(self) -> bool:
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
        model = self._model
        return coefficient_table(model.beta, model.beta_covariance, model.data.names)

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        names = list(self._model.data.names)
        return pd.DataFrame(self._model.beta_covariance, names, names, copy=True)

    @property
    def goodness(self) -> pd.Series:
        """The log-likelihood and information criteria. As in R, REML fits get the full one."""
        return pd.Series(self._model.goodness(), name="goodness")

    def _components(self) -> pd.DataFrame:
        """The variance parameters, for the summary."""
        names = list(self._model.problem.covariance.space.names)
        return pd.DataFrame({"estimate": self._model.estimate.theta}, names)


class FayHerriotFit(Fit):
    fields = ("method", "convergence", "iterations", "estcoef", "refvar", "goodness", "solver")

    @property
    def refvar(self) -> float:
        """The variance of the area effects."""
        return float(self._model.estimate.theta[0])
