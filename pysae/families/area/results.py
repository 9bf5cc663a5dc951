"""The results of the area-level estimators."""

import itertools
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from pysae.core.precision import coefficient_of_variation, normal_quantile, precision_columns
from pysae.engine import mse
from pysae.engine.bootstrap import Tally
from pysae.engine.influence.residuals import residual_variances
from pysae.engine.linalg import Array, inverse_root
from pysae.engine.mse import MseTerms
from pysae.errors import InputError
from pysae.families.area.fits import Fit
from pysae.families.area.model import AreaModel
from pysae.inputs import messages, options
from pysae.inputs.values import to_numbers, to_value
from pysae.results.estimates import Estimates
from pysae.views.summary import Summary

F = TypeVar("F", bound=Fit)


@dataclass(frozen=True, eq=False, repr=False)
class AreaResult(Estimates):
    """What can be read from any fitted area-level model."""

    @property
    def _model(self) -> AreaModel:
        raise NotImplementedError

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
        return model.table({space.names[i]: fit.theta[0, i] * parts[i] for i in space.variances})

    @property
    def shrinkage(self) -> pd.Series:
        """Gamma, the weight that each estimate gives to its own direct estimate."""
        return self._model.labelled(self._shrinkage(), "shrinkage")

    @np.errstate(all="ignore")
    def predict(self, newdata: Any, *, level: float = 0.95) -> pd.DataFrame:
        """Estimates for rows without a direct estimate, with mse, cv, lower and upper.

        Each is the synthetic estimate plus whatever effects the row shares with observed ones.
        Its MSE is g1 + g2 + 2 g3, which for an unrelated area is the effects' variance plus
        x' Var(b) x.
        """
        fit, index = self._model.with_rows(newdata)
        errors = mse.terms(fit, inverse_root(fit.information("REML"))).total
        rows = slice(len(self._model.synthetic), None)
        columns = precision_columns(fit.eblup()[0, rows], errors[0, rows], level)
        if self._model.targets > 1:
            columns = {
                "target": np.resize(self._model.layout.keys()["target"], len(index))
            } | columns
        return pd.DataFrame(columns, index)

    @np.errstate(all="ignore")
    def blup(self, varcomp: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The estimates at given variance parameters, with their exact MSE g1 + g2.

        `varcomp` names them, or has the order of `estvarcomp`, or refvar then spatialcorr.
        """
        problem = self._model.problem
        space = problem.covariance.space
        varcomp = options.in_order(varcomp, space.names, "variance parameter")
        values = np.atleast_1d(to_numbers(to_value(varcomp, "varcomp"), "varcomp"))
        is_whole = values.shape == (len(space.names),) and np.isfinite(values).all()
        theta = space.from_reported(values) if is_whole else None
        if theta is None:
            raise InputError(
                f"varcomp must give possible values for {messages.listing(space.names, 10)}: "
                "variances of at least 0, and correlations that a covariance matrix can have."
            )
        fit = problem.at(theta[None])
        errors = fit.marginal.g1() + mse.g2(fit)
        return self._model.table(precision_columns(fit.eblup()[0], errors[0], level))

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals for coefficients, variance parameters and differences of variances.

        They are symmetric, so one can reach below zero. To test a variance use `lrtest`.
        """
        model = self._model
        space = model.problem.covariance.space
        values, root = model.components()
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

    @np.errstate(all="ignore")
    def _shrinkage(self) -> Array:
        return self._model.gls().marginal.own_weights()[0]

    @np.errstate(all="ignore")
    def _residuals(self) -> pd.DataFrame:
        model = self._model
        variances = residual_variances(model.gls())
        # A row that is fitted exactly has no residual to scale.
        scales = np.sqrt(np.where(variances > 1e-12 * model.data.vardir, variances, np.nan))
        columns = {"fitted": model.eblup, "residual": (model.data.direct - model.eblup) / scales}
        return pd.DataFrame(columns, model.data.row_labels)

    def _frame(self, estimates: dict[str, Array]) -> pd.DataFrame:
        model = self._model
        given = {"direct": model.data.direct, "vardir": model.data.vardir}
        parts = {
            "synthetic": model.synthetic,
            "random_effect": model.effects,
            "shrinkage": self._shrinkage(),
        }
        return model.table(given | estimates | parts, keys=True)


@dataclass(frozen=True, eq=False, repr=False)
class Eblup(AreaResult, Generic[F]):
    """The estimates and the fit behind them."""

    fields = ("eblup", "fit")

    fit: F

    @property
    def _model(self) -> AreaModel:
        return self.fit._model

    @property
    def eblup(self) -> pd.Series:
        return self._model.labelled(self._model.eblup, "eblup")

    def to_frame(self) -> pd.DataFrame:
        """direct, vardir, estimate, synthetic, random_effect and shrinkage for each row."""
        return self._frame({"estimate": self._model.eblup})

    def _describe(self) -> Summary:
        fit, model = self.fit, self._model
        state = "converged in" if fit.convergence else "NOT CONVERGED after"
        status = (
            f"{'; '.join(design.formula for design in model.data.designs)}\n"
            f"{model.data.count:,} direct estimates; {fit.method}, solver {fit.solver!r}, "
            f"{state} {fit.iterations} iterations"
        )
        return Summary(
            model.layout.title,
            ("", status),
            ("Coefficients", fit.estcoef),
            ("Variance components", fit._components()),
            ("Goodness of fit", fit.goodness.to_frame("").T),
        )


@dataclass(frozen=True, eq=False, repr=False)
class WithMse(AreaResult, Generic[F]):
    """Estimates with their mean squared errors."""

    fields = ("est", "mse")

    est: Eblup[F]
    _mse: Array

    @property
    def _model(self) -> AreaModel:
        return self.est._model

    @property
    def mse(self) -> Any:
        return self._model.labelled(self._mse, "mse")

    @property
    def cv(self) -> pd.Series:
        """Root MSE over the estimate, as a fraction."""
        return self._model.labelled(coefficient_of_variation(self._model.eblup, self._mse), "cv")

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """Normal prediction intervals, with the columns lower and upper."""
        columns = precision_columns(self._model.eblup, self._mse, level)
        return self._model.table({name: columns[name] for name in ("lower", "upper")})

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """direct, vardir, estimate, mse, cv, lower, upper and the estimate's parts for each row."""
        data = self._model.data
        direct_cv = {"direct_cv": coefficient_of_variation(data.direct, data.vardir)}
        return self._frame(precision_columns(self._model.eblup, self._mse, level) | direct_cv)

    def _describe(self) -> Summary:
        return self.est._describe()


@dataclass(frozen=True, eq=False, repr=False)
class AnalyticMse(WithMse[F]):
    """Estimates with a second-order approximation of their MSEs."""

    _terms: MseTerms

    @property
    def components(self) -> pd.DataFrame:
        """The terms of mse = g1 + g2 + 2 g3 - correction."""
        return self._model.table({name: term[0] for name, term in vars(self._terms).items()})


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapMse(WithMse[F]):
    """Estimates with MSEs from a bootstrap."""

    bootstrap: Tally
    """How many samples were used, discarded, refitted, or did not converge."""


@dataclass(frozen=True, eq=False, repr=False)
class CorrectedBootstrapMse(BootstrapMse[F]):
    """A bootstrap that also corrects its bias. CVs and intervals use the uncorrected MSE."""

    _corrected: Array

    @property
    def mse(self) -> pd.DataFrame:
        return self._model.table({"mse": self._mse, "msebc": self._corrected})

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        return super().to_frame(level=level).assign(msebc=self._corrected)
