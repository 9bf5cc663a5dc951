"""The results of the unit-level estimators."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.precision import coefficient_of_variation, coefficient_table, precision_columns
from pysae.core.record import Fields, Record
from pysae.engine.linalg import Array
from pysae.engine.mse import MseTerms
from pysae.families.unit_level.inputs import UnitData
from pysae.families.unit_level.nested_error import UnitFit
from pysae.inputs.codes import Codes
from pysae.results.estimates import Estimates
from pysae.views.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class NestedErrorFit(Record):
    """The fields that sae takes from lme4."""

    fields = ("summary", "fixed", "random", "errorvar", "refvar", "loglike", "residuals")

    _data: UnitData
    _y: Array
    """The response on the model's scale."""
    _fit: UnitFit

    @property
    def method(self) -> str:
        return "REML" if self._data.model.restricted else "ML"

    @property
    def estcoef(self) -> pd.DataFrame:
        """The coefficients, with the columns beta, std.error, tvalue and pvalue."""
        transform = self._data.basis.transform
        covariance = transform @ self._fit.beta_covariance[0] @ transform.T
        return coefficient_table(transform @ self._fit.beta[0], covariance, self._data.design.names)

    @property
    def summary(self) -> Fields:
        """The main parts of lme4's summary: coefficients, sigma, ngrps and logLik."""
        table = self.estcoef.iloc[:, :3].set_axis(
            ["VarianceEstimate", "Std. Error", "t value"], axis=1
        )
        return Fields(
            {
                "coefficients": table,
                "sigma": self.errorvar**0.5,
                "ngrps": len(self._data.domains.labels),
                "logLik": self.loglike,
            }
        )

    @property
    def fixed(self) -> pd.Series:
        return self.estcoef.beta.rename("fixed")

    @property
    def random(self) -> pd.DataFrame:
        """The predicted effects of the sampled domains, in the order of their codes."""
        labels = self._data.domains.labels
        order = np.argsort(Codes.of(pd.Index(np.asarray(labels))).positions)
        return pd.DataFrame({"(Intercept)": self._fit.effects[0, order]}, labels[order])

    @property
    def errorvar(self) -> float:
        return float(self._fit.errorvar[0])

    @property
    def refvar(self) -> float:
        return float(self._fit.refvar[0])

    @property
    def loglike(self) -> float:
        """The log-likelihood that the method maximises, as lme4 reports it."""
        change = np.linalg.slogdet(self._data.basis.transform)[1] * self._data.model.restricted
        return float(self._fit.loglik[0] + change)

    @property
    def residuals(self) -> pd.Series:
        """Each complete unit's response, less its regression part and its domain's effect."""
        model, fit = self._data.model, self._fit
        fitted = fit.beta[0] @ model.x + model.domains.spread(fit.effects[0])
        return pd.Series(self._y - fitted, self._data.index, name="residuals")


@dataclass(frozen=True, eq=False, repr=False)
class DomainEstimates(Estimates):
    """Estimates of one or more indicators for the selected domains."""

    fit: NestedErrorFit
    _codes: pd.Index
    _counts: Array
    _values: Array
    """(domains, indicators), as are the next two."""
    _direct: Array
    _vardir: Array
    _names: tuple[str, ...] | None = None
    """Those of the indicators, when several were asked for."""

    def _wide(self, values: Array, single: str) -> pd.DataFrame:
        columns = dict(zip(self._names or [single], values.T, strict=True))
        return pd.DataFrame({"domain": self._codes, **columns})

    def _long(self, estimates: dict[str, Array]) -> pd.DataFrame:
        width = self._values.shape[1]
        keys: dict[str, Any] = {"domain": self._codes.repeat(width)}
        if self._names:
            keys["indicator"] = list(self._names) * len(self._codes)
        given = {
            "sampsize": self._counts.repeat(width),
            "direct": self._direct.ravel(),
            "vardir": self._vardir.ravel(),
        }
        return pd.DataFrame(keys | given | estimates)

    def to_frame(self) -> pd.DataFrame:
        """domain, sampsize, the unweighted direct estimate with its variance, and estimate."""
        return self._long({"estimate": self._values.ravel()})

    def _residuals(self) -> pd.DataFrame:
        raw = self.fit.residuals
        return pd.DataFrame({"fitted": self.fit._y - raw, "residual": raw / self.fit.errorvar**0.5})

    def _describe(self) -> Summary:
        fit, data = self.fit, self.fit._data
        status = (
            f"{data.design.formula}\n{len(data.y):,} units in {len(data.domains.labels):,} "
            f"domains; {fit.method}, log-likelihood {fit.loglike:.6g}"
        )
        variances = pd.DataFrame({"estimate": [fit.refvar, fit.errorvar]}, ["refvar", "errorvar"])
        return Summary(
            "Nested-error model",
            ("", status),
            ("Coefficients", fit.estcoef),
            ("Variance components", variances),
        )


class UnitEblup(DomainEstimates):
    fields = ("eblup", "fit")

    @property
    def eblup(self) -> pd.DataFrame:
        """domain, eblup and sampsize."""
        return self._wide(self._values, "eblup").assign(sampsize=self._counts)


class EmpiricalBest(DomainEstimates):
    fields = ("eb", "fit")

    @property
    def eb(self) -> pd.DataFrame:
        """domain, eb and sampsize. Several indicators each get a column in place of eb."""
        return self._wide(self._values, "eb").assign(sampsize=self._counts)


@dataclass(frozen=True, eq=False, repr=False)
class DomainMse(Estimates):
    """Domain estimates with their mean squared errors."""

    fields = ("est", "mse")

    est: Any
    _mse: Array
    """(domains, indicators)."""

    @property
    def mse(self) -> pd.DataFrame:
        """domain and mse. Several indicators each get a column in place of mse."""
        return self.est._wide(self._mse, "mse")

    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """The table of the estimates, with mse, cv, lower, upper and direct_cv."""
        est = self.est
        direct_cv = coefficient_of_variation(est._direct.ravel(), est._vardir.ravel())
        return est._long(
            precision_columns(est._values.ravel(), self._mse.ravel(), level)
            | {"direct_cv": direct_cv}
        )

    def _describe(self) -> Summary:
        return self.est._describe()

    def _residuals(self) -> pd.DataFrame:
        return self.est._residuals()


@dataclass(frozen=True, eq=False, repr=False)
class AnalyticDomainMse(DomainMse):
    _terms: MseTerms

    @property
    def components(self) -> pd.DataFrame:
        """The terms of mse = g1 + g2 + 2 g3 - correction."""
        return pd.DataFrame(
            {"domain": self.est._codes}
            | {name: term[0] for name, term in vars(self._terms).items()}
        )
