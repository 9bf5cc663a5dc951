"""The results of the unit-level estimators, with R's fields."""

from dataclasses import dataclass

import pandas as pd

from pysae.core.docstrings import documented
from pysae.core.mse import Est, WithMse
from pysae.core.result import Result
from pysae.families.unit_level.base.fit import NestedErrorFit
from pysae.families.unit_level.base.model import UnitModel

_DOCS = {
    "corn": """>>> from pysae import data, eblupBHF, mseBHF
>>> corn, counties = data("cornsoybean"), data("cornsoybeanmeans")
>>> means, sizes = counties.iloc[:, [0, 4]], counties.iloc[:, [0, 3]]"""
}


class UnitResult(Result[UnitModel]):
    @property
    def fit(self) -> NestedErrorFit:
        """The coefficients, variances, domain effects and residuals of the nested-error model."""
        return self._model.fit


@documented(_DOCS)
@dataclass(frozen=True, eq=False, repr=False)
class UnitEblup(UnitResult):
    """Estimates of domain means under the nested-error model.

    Attributes:
        eblup: A frame of domain, eblup and sampsize.
        fit: The coefficients, variances, domain effects and residuals.
        warnings: The messages of the warnings given during the call.

    Example:
        {corn}
        >>> result = eblupBHF("CornHec ~ CornPix", "County", None, means, sizes, data=corn)
        >>> list(result.eblup.columns)
        ['domain', 'eblup', 'sampsize']
    """

    fields = ("eblup", "fit")

    @property
    def eblup(self) -> pd.DataFrame:
        """domain, eblup and sampsize."""
        return self._model.wide(self._model.values, "eblup").assign(sampsize=self._model.sampsize)


@dataclass(frozen=True, eq=False, repr=False)
class EmpiricalBest(UnitResult):
    """Empirical best estimates of one or more indicators for each domain.

    Attributes:
        eb: A frame of domain, eb and sampsize. Several indicators each get a column in place of eb.
        fit: The coefficients, variances, domain effects and residuals, on the transformed scale.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, ebBHF, indicators
        >>> survey, census = data("simsurvey"), data("simcensus").query("dom < 8")
        >>> wanted = [indicators.mean, indicators.fgt(7)]
        >>> result = ebBHF("y ~ x", "dom", None, census, None, survey, indicator=wanted)
        >>> list(result.eb.columns)
        ['domain', 'mean', 'fgt0', 'sampsize']
    """

    fields = ("eb", "fit")

    @property
    def eb(self) -> pd.DataFrame:
        """domain, eb and sampsize. Several indicators each get a column in place of eb."""
        return self._model.wide(self._model.values, "eb").assign(sampsize=self._model.sampsize)


@documented(_DOCS)
@dataclass(frozen=True, eq=False, repr=False)
class UnitMse(WithMse[UnitModel, Est]):
    """Domain estimates from unit-level data, with their MSEs.

    Attributes:
        est: The estimates in `eblup` or `eb`, and the parameters in `fit`.
        mse: A frame of domain and mse. Several indicators each get a column in place of mse.
        cv: The root MSE over the estimate, as a fraction, for each row of `to_frame()`.
        components: For an analytic MSE, its terms g1, g2, g3 and correction.
        bootstrap: For a bootstrap MSE, how many samples were used.
        warnings: The messages of the warnings given during the call.

    Example:
        {corn}
        >>> result = mseBHF("CornHec ~ CornPix", "County", None, means, sizes, data=corn)
        >>> list(result.interval().columns)
        ['domain', 'lower', 'upper']
    """

    @property
    def mse(self) -> pd.DataFrame:
        """domain and mse. Several indicators each get a column in place of mse."""
        return self._model.wide(self._errors.values, "mse")
