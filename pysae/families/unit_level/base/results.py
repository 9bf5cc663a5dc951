"""What the results and the documentation of the unit-level estimators share."""

from dataclasses import dataclass

import pandas as pd

from pysae.core.declaration import Example
from pysae.core.docstrings import documented
from pysae.core.mse import Est, WithMse
from pysae.core.result import Result
from pysae.families.unit_level.base.fit import NestedErrorFit
from pysae.families.unit_level.base.model import UnitModel

CORN_DOCS = {
    "corn": """>>> from pysae import data, eblupBHF, mseBHF
>>> corn, counties = data("cornsoybean"), data("cornsoybeanmeans")
>>> means, sizes = counties.iloc[:, [0, 4]], counties.iloc[:, [0, 3]]"""
}

CORN = Example(
    'cornsoybean --formula "CornHec ~ CornPix" --dom County '
    "--meanxpop cornsoybeanmeans:CountyIndex,MeanCornPixPerSeg "
    "--popnsize cornsoybeanmeans:CountyIndex,PopnSegments",
    "CornHec",
    {"CornHec": 1},
)
DOMAIN_DOCS = {
    "dom": "Each unit's domain code, as a column name or a vector.",
    "selectdom": "The codes of the domains to estimate, which may include unsampled ones. By "
    "default they are the sampled ones.",
    "meanxpop": "A table of domain codes, then the population mean of each column of the design "
    "but the intercept. For a factor those are its levels' shares. Columns that are named like "
    "the formula's are matched by name, and others by position.",
    "popnsize": "A table of domain codes and population sizes.",
}
SAE_DOCS = DOMAIN_DOCS | {
    "formula": 'An R formula for the units of the sample, such as "income ~ age + region". Its '
    "response is the value whose mean or indicator is wanted.",
    "n_jobs": "The number of processes that share the work, or -1 for every core. Results do not "
    "depend on it. R's stream is one sequence, so simulation on it uses one process.",
    "unit_fit": "`fit` has the coefficients in fixed and estcoef, the domains' effects in random, "
    "the variances refvar and errorvar, loglike, residuals and summary.",
}


class UnitResult(Result[UnitModel]):
    @property
    def fit(self) -> NestedErrorFit:
        """The coefficients, variances, domain effects and residuals of the nested-error model."""
        return self._model.fit


@documented(CORN_DOCS)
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
