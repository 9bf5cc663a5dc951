"""The `fit` field of each area-level model."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from pysae.core.precision import coefficient_table
from pysae.core.record import Record
from pysae.engine.linalg import Array
from pysae.engine.ratio_test import restricted_loglik
from pysae.families.area.model import AreaModel
from pysae.families.spatial.paths import last_variances


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
    """What the fits of all area-level models report."""

    _model: AreaModel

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

    @property
    def objective(self) -> float:
        """The log-likelihood that the method maximises: under REML, the restricted one."""
        return float(restricted_loglik(self._model.gls())[0])

    def _components(self) -> pd.DataFrame:
        """The variance parameters, for the summary."""
        space = self._model.problem.covariance.space
        return pd.DataFrame(
            {"estimate": space.reported(self._model.estimate.theta)[0]},
            list(space.names),
            copy=True,
        )


class FayHerriotFit(Fit):
    fields: ClassVar[tuple[str, ...]] = (
        "method",
        "convergence",
        "iterations",
        "estcoef",
        "refvar",
        "goodness",
        "solver",
    )

    @property
    def refvar(self) -> float:
        """The variance of the area effects."""
        return float(self._model.estimate.theta[0])


class SpatialFit(FayHerriotFit):
    fields = (
        "method",
        "convergence",
        "iterations",
        "estcoef",
        "refvar",
        "spatialcorr",
        "goodness",
        "solver",
    )

    @property
    def spatialcorr(self) -> float:
        """Rho. The safeguarded solver reports 0 at a zero variance, where rho has no meaning."""
        return float(self._model.estimate.theta[1])


class ComponentsFit(Fit):
    """A fit with several variance parameters."""

    @property
    def estvarcomp(self) -> pd.DataFrame:
        """The variance parameters, with the columns estimate and std.error."""
        return super()._components().assign(**{"std.error": self._standard_errors})

    @cached_property
    def _standard_errors(self) -> Array:
        """From the inverse information; NaN for a correlation whose variance is zero."""
        errors = np.linalg.norm(self._model.components()[1], axis=1)
        return np.where(errors > 0, errors, np.nan)

    def _components(self) -> pd.DataFrame:
        return self.estvarcomp


@dataclass(frozen=True, eq=False, repr=False)
class SpatioTemporalFit(ComponentsFit):
    fields = (
        "model",
        "convergence",
        "iterations",
        "estcoef",
        "estvarcomp",
        "estvarcomp_iterations",
        "goodness",
        "solver",
    )

    model: str
    _keeps_path: bool

    @property
    def estvarcomp_iterations(self) -> pd.DataFrame | None:
        """R's iterates from the start on, if `theta_iter` asked for them and R's path was used."""
        estimate = self._model.estimate
        if not self._keeps_path or estimate.path is None:
            return None
        names = list(self._model.problem.covariance.space.names)
        path = pd.DataFrame(np.vstack([estimate.path[:-1], estimate.theta]), columns=names)
        return path.reset_index(names="iter")

    @cached_property
    @np.errstate(all="ignore")
    def _standard_errors(self) -> Array:
        path = self._model.estimate.path
        if path is None:
            return super()._standard_errors
        return np.sqrt(last_variances(self._model.problem, path[-2:-1])[0])


@dataclass(frozen=True, eq=False, repr=False)
class NestedFit(ComponentsFit):
    fields = (
        "model",
        "method",
        "convergence",
        "iterations",
        "estcoef",
        "estvarcomp",
        "goodness",
        "solver",
    )

    model: str


class MultivariateFit(ComponentsFit):
    fields = ("method", "convergence", "iterations", "estcoef", "estvarcomp", "goodness", "solver")
