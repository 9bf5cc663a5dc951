"""The checked fit of the nested-error model: the `fit` field of the unit-level estimators."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.core.precision import coefficient_table
from pysae.core.record import Fields, Record
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.unit_level.base.inputs import (
    UnitData,
)
from pysae.families.unit_level.base.nested_error import UnitFit
from pysae.inputs.codes import Codes


@dataclass(frozen=True, eq=False, repr=False)
class NestedErrorFit(Record):
    """The fitted nested-error model, with the fields that sae takes from lme4.

    Attributes:
        fixed, estcoef: The coefficients, alone and with their standard errors.
        random: The predicted effect of each sampled domain.
        refvar, errorvar: The variances between and within domains.
        loglike, method: The maximised log-likelihood, and "REML" or "ML".
        residuals: Each complete unit's residual, on the data's index.
        summary: The coefficients, sigma, ngrps and logLik of lme4's summary.

    Example:
        >>> from pysae import data, eblupBHF
        >>> corn, counties = data("cornsoybean"), data("cornsoybeanmeans")
        >>> means, sizes = counties.iloc[:, [0, 4]], counties.iloc[:, [0, 3]]
        >>> fit = eblupBHF("CornHec ~ CornPix", "County", None, means, sizes, data=corn).fit
        >>> list(fit.fixed.index)
        ['(Intercept)', 'CornPix']
    """

    fields = ("summary", "fixed", "random", "errorvar", "refvar", "loglike", "residuals")

    _data: UnitData
    _y: Array
    """The response on the model's scale."""
    _fit: UnitFit

    @property
    def method(self) -> str:
        """ "REML" or "ML"."""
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
        table = self.estcoef.iloc[:, :3].set_axis(["Estimate", "Std. Error", "t value"], axis=1)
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
        """The coefficients."""
        return self.estcoef.beta.rename("fixed")

    @property
    def random(self) -> pd.DataFrame:
        """The predicted effects of the sampled domains, in the order of their codes."""
        labels = self._data.domains.labels
        order = np.argsort(Codes.of(pd.Index(np.asarray(labels))).positions)
        return pd.DataFrame({"(Intercept)": self._fit.effects[0, order]}, labels[order])

    @property
    def errorvar(self) -> float:
        """The variance of the units' errors."""
        return float(self._fit.errorvar[0])

    @property
    def refvar(self) -> float:
        """The variance of the domains' effects."""
        return float(self._fit.refvar[0])

    @property
    def loglike(self) -> float:
        """The log-likelihood that the method maximises, as lme4 reports it."""
        value = float(self._fit.loglik[0])
        if self._data.model.restricted:  # REML's depends on the basis of the design.
            value += np.linalg.slogdet(self._data.basis.transform)[1]
        return float(value)

    @property
    def residuals(self) -> pd.Series:
        """Each complete unit's response, less its regression part and its domain's effect."""
        model, fit = self._data.model, self._fit
        fitted = fit.beta[0] @ model.x + model.domains.spread(fit.effects[0])
        return pd.Series(self._y - fitted, self._data.index, name="residuals")


def require_error_variance(refvar: float, errorvar: float, y: Array) -> None:
    if not errorvar > 1e-11 * refvar + 1e-26 * np.mean(y**2):
        raise InputError(
            "The model fits every unit exactly, so there is no error variance to estimate."
        )


def warn_of_zero_refvar(refvar: float) -> None:
    if refvar == 0:
        warn(
            DataWarning,
            "The variance between domains is estimated at zero, so a domain's own sample does not "
            "inform its other units, and MSEs may be too small.",
        )


def checked_fit(data: UnitData, y: Array) -> NestedErrorFit:
    """Fit the (n,) response y. Refuse an exact fit, and warn of a refvar of zero."""
    fit = NestedErrorFit(data, y, data.model.fit(y[None]))
    require_error_variance(fit.refvar, fit.errorvar, y)
    warn_of_zero_refvar(fit.refvar)
    return fit
