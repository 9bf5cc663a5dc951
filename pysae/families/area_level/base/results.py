"""The results of the area-level estimators."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from pysae.core.docstrings import documented
from pysae.core.mse import WithMse
from pysae.core.precision import normal_quantile, precision_columns
from pysae.core.record import Record
from pysae.core.result import Result
from pysae.core.soundness import mse_type_of
from pysae.engine.uncertainty import mse
from pysae.errors import DataWarning, InputError, warn
from pysae.families.area_level.base.model import AreaModel
from pysae.families.area_level.base.prediction import predict_new
from pysae.families.area_level.base.structure import parameter_root
from pysae.inputs import messages, options
from pysae.inputs.accepted import DataTable
from pysae.inputs.choices import AnalyticalOrIntegrated, any_case
from pysae.inputs.formula.design import Design, transformed_responses
from pysae.inputs.table import Table
from pysae.inputs.values import to_numbers, to_value

AREA_DOCS = {
    "fit_fields": "`fit` also has convergence, iterations, solver, estcoef (the coefficients with "
    "their standard errors), vcov and goodness (the log-likelihood and information criteria).",
    "area_methods": "The result also has `synthetic`, `random_effects`, `shrinkage`, "
    "`predict(newdata)`, `blup(varcomp)` and `confint()`.",
}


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


F = TypeVar("F", bound=Fit)


class AreaResult(Result[AreaModel]):
    """What can be read from any area-level model that was fitted by likelihood."""

    @property
    def synthetic(self) -> pd.Series:
        """The regression part of each estimate, X b."""
        return self._model.labelled(self._model.synthetic, "synthetic")

    @property
    def random_effects(self) -> pd.Series:
        """The predicted random part of each estimate, summed over the model's levels."""
        return self._model.labelled(self._model.effects, "random_effect")

    @property
    def level_effects(self) -> pd.DataFrame:
        """Each row's random effect split by level, under the names of the levels' variances."""
        model, space = self._model, self._model.problem.covariance.space
        if model.targets > 1:
            return self.random_effects
        fit = model.gls()
        parts = fit.marginal.derivatives(fit.py[:, None])[0, :, 0]
        return model.rows().table(
            {space.names[i]: fit.theta[0, i] * parts[i] for i in space.variances}
        )

    @property
    def shrinkage(self) -> pd.Series:
        """Gamma, the weight that each estimate gives to its own direct estimate."""
        return self._model.labelled(self._model.shrinkage(), "shrinkage")

    @any_case
    @np.errstate(all="ignore")
    @documented()
    def predict(  # type: ignore[override]
        self,
        newdata: DataTable,
        *,
        level: float = 0.95,
        mse_type: AnalyticalOrIntegrated | None = None,
    ) -> pd.DataFrame:
        """Estimates for new rows, which have no direct estimate.

        Each is the synthetic estimate plus whatever effects the row shares with sampled ones. Its
        MSE is the limit of a sampled row's as the sampling variance grows. A DataWarning says
        when a row is an area that was in the fit, whose own direct estimate this would ignore.

        Args:
            newdata: A table with the formula's covariates, and the model's columns of codes.
            mse_type: "analytical" or "integrated". By default it is integrated only if this
                result's MSEs are.

        Returns:
            estimate, mse, cv, lower and upper, on newdata's index.

        Raises:
            InputError: A covariate is absent, missing or has a new level; or the codes name a cell
                that has a direct estimate, or an area that proxmat lacks.
        """
        if mse_type is None:
            is_integrated = getattr(self, "mse_type", None) == "integrated"
            mse_type = "integrated" if is_integrated else "analytical"
        return predict_new(self._model, Table(newdata, "newdata"), mse_type_of(mse_type), level)

    @np.errstate(all="ignore")
    @documented()
    def blup(
        self, varcomp: float | Sequence[float] | Mapping[str, float], *, level: float = 0.95
    ) -> pd.DataFrame:
        """The estimates at given variance parameters, with their exact MSE g1 + g2.

        Args:
            varcomp: The parameters by name; or in the order of estvarcomp, or refvar and then
                spatialcorr.

        Returns:
            estimate, mse, cv, lower and upper for each row.

        Raises:
            InputError: A parameter is absent, or no covariance matrix can have these values.
        """
        problem = self._model.problem
        space = problem.covariance.space
        ordered = options.in_order(varcomp, space.names, "variance parameter")
        values = np.atleast_1d(to_numbers(to_value(ordered, "varcomp"), "varcomp"))
        is_whole = values.shape == (len(space.names),) and np.isfinite(values).all()
        theta = space.from_reported(values) if is_whole else None
        if theta is None:
            raise InputError(
                f"varcomp must give possible values for {messages.listing(space.names, 10)}: "
                "variances of at least 0, and correlations that a covariance matrix can have."
            )
        fit = problem.at(theta[None])
        errors = fit.marginal.g1() + mse.g2(fit)
        return self._model.rows().table(precision_columns(fit.eblup()[0], errors[0], level))

    @documented()
    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals for coefficients, variance parameters and differences of variances.

        They are symmetric, so one can reach below zero. To test a variance use `lrtest`.

        Returns:
            estimate, std.error, lower and upper for each of those.
        """
        model = self._model
        space = model.problem.covariance.space
        values, root = space.reported(model.estimate.theta)[0], parameter_root(model.gls())
        contrasts, names = list(np.eye(len(values))), [*model.data.names, *space.names]
        for i, j in itertools.combinations(space.variances, 2):
            contrasts.append(contrasts[i] - contrasts[j])
            names.append(f"{space.names[i]} - {space.names[j]}")
        estimate = np.append(model.beta, contrasts @ values)
        errors = np.append(
            np.sqrt(model.beta_covariance.diagonal()), np.linalg.norm(contrasts @ root, axis=1)
        )
        errors[errors == 0] = np.nan
        margin = normal_quantile(level) * errors
        return pd.DataFrame(
            {
                "estimate": estimate,
                "std.error": errors,
                "lower": estimate - margin,
                "upper": estimate + margin,
            },
            names,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Eblup(AreaResult, Generic[F]):
    """The estimates of an area-level model, and the fit behind them.

    Attributes:
        eblup: The estimates on the data's index. Several targets get a column each.
        fit: The coefficients, the variance parameters, and how the solver fared.
        synthetic, random_effects: The two parts of each estimate.
        level_effects: The random part, split by level.
        shrinkage: The weight of each row's own direct estimate.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, eblupFH
        >>> result = eblupFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
        >>> result.predict({"MajorArea": [2]})[["estimate", "mse"]].round(4)
           estimate     mse
        0     1.101  0.0243
    """

    fields = ("eblup", "fit")

    fit: F

    @classmethod
    def of(cls, fit: F) -> "Eblup[F]":
        return cls(fit._model, fit)

    @property
    def eblup(self) -> pd.Series:
        """The estimates on the data's index. Several targets get a column each."""
        return self._model.labelled(self._model.estimates(), "eblup")


@dataclass(frozen=True, eq=False, repr=False)
class AreaMse(WithMse[AreaModel, Eblup[F]], AreaResult):
    """The estimates of an area-level model, with their MSEs.

    Attributes:
        est: The estimates in `eblup`, and the parameters in `fit`.
        mse, cv: The MSEs and the CVs, as fractions, on the data's index.
        mse_type: Which kind of MSE it is: "analytical", "integrated" or "boot".
        components: For an analytic or integrated MSE, its terms g1, g2, g3 and correction.
        bootstrap: For a bootstrap MSE, how many samples were used, discarded or refitted.
        synthetic, random_effects: The two parts of each estimate.
        level_effects: The random part, split by level.
        shrinkage: The weight of each row's own direct estimate.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, mseFH
        >>> result = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
        >>> result.cv.head(2).round(3).tolist()
        [0.114, 0.07]
    """

    def _check(self) -> None:
        super()._check()
        warn_of_scale(self._model.data.designs)


_LOG = 'transformation="log", backtransformation="bc_crude"'
_OPTIONS_OF_FH = {
    "log": _LOG,
    "log2": _LOG,
    "log10": _LOG,
    "qlogis": 'transformation="logit", backtransformation="bc"',
    "asin": 'the sample sizes in eff_smpsize, transformation="arcsin", backtransformation="bc"',
}
"""By the function that a response starts with, the options with which fh fits on that scale."""


def warn_of_scale(designs: Sequence[Design]) -> None:
    """Warn of each response that its formula transforms, with the way back to its own scale."""
    for response in transformed_responses(designs):
        message = (
            f"The response is {response}, so the estimates, MSEs, CVs and intervals are on that "
            "scale, and the CVs are not those of the original quantity. To publish on the original "
            "scale, apply the inverse function to estimate, lower and upper."
        )
        if options := _OPTIONS_OF_FH.get(response.partition("(")[0]):
            message += (
                " For MSEs and CVs too, call fh with the untransformed response and its own "
                f'variances, {options}, MSE=True, mse_type="integrated".'
            )
        warn(DataWarning, message)
