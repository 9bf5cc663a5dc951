"""The fitted model of poverty_map, and its result."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from pysae.core.diagnostics import Diagnostics
from pysae.core.family import Addition, FittedModel
from pysae.core.joint import JointErrors
from pysae.core.parameter_tables import VarianceComponents, wald_table
from pysae.core.precision import coefficient_table
from pysae.core.result import Result
from pysae.core.rows import Rows, series_name
from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.census.replicates import errors_of_replicates
from pysae.views.content import DiagnosticTables
from pysae.views.summary import Summary


class Measure(NamedTuple):
    """An indicator at one poverty line."""

    indicator: str
    line: float | str | None
    """A number or a column's name; None if the indicator has no line."""
    addition: Addition
    bounds: tuple[float, float]

    def name(self, has_several_lines: bool) -> str:
        return series_name(self.indicator, self.line if has_several_lines else None)


@dataclass(frozen=True, eq=False)
class FitSummary:
    """What is kept of the fit. No record's label, codes, covariates or weight is among it."""

    summary: Summary
    response: str
    coefficients: pd.DataFrame
    """With the columns estimate and se."""
    variances: VarianceComponents
    checks: DiagnosticTables
    residuals: pd.DataFrame
    covariates: pd.DataFrame
    chosen: str | None = None
    """The formula that `select` chose."""


@dataclass(frozen=True, eq=False)
class PovertyModel(FittedModel):
    """Its table has a row for each domain of each level, and each measure."""

    observes_units: ClassVar[bool] = True
    selects_covariates: ClassVar[bool] = True

    fit: FitSummary
    own_rows: Rows
    measures: dict[str | None, Measure]
    """By the names of the table's series."""
    values: Array
    """(domains, measures)"""
    people: Array
    """(domains,)"""
    errors: Array
    """(B, rows) each bootstrap sample's estimates less its truth."""
    areas: pd.DataFrame
    """Each of the model's areas, with its code in every level that it lies within."""

    def rows(self) -> Rows:
        return self.own_rows

    def estimates(self) -> Array:
        return self.values.ravel()

    def population(self) -> Array:
        return self.people.repeat(len(self.measures))

    def parts(self) -> dict[str, Array]:
        return {"population": self.population()}

    def bounds(self) -> tuple[Array, Array]:
        ranges = np.array([one.bounds for one in self.measures.values()]).T
        least, greatest = np.tile(ranges, len(self.people))
        is_count = np.asarray(self.own_rows.keys["indicator"]) == "Poor"
        return least, np.where(is_count, self.population(), greatest)

    def estimable(self) -> Array:
        return np.isfinite(self.estimates())

    def row_names(self) -> pd.Index:
        return pd.Index(self.own_rows.keys["domain"], name=self.areas.columns[0])

    def table_of_areas(self, data: Any) -> pd.DataFrame:
        return self.areas

    def addition(self, series: str | None) -> Addition:
        return self.measures[series].addition

    def survey_variable(self, series: str | None) -> dict[str, Any] | None:
        measure = self.measures[series]
        if measure.indicator in ("Head_Count", "Poverty_Gap", "Poverty_Severity"):
            return {"y": self.fit.response, "statistic": measure.indicator, "line": measure.line}
        return {"y": self.fit.response} if measure.indicator == "Mean" else None

    def how_to_estimate_larger_areas(self) -> str:
        return "Name the census's column of the larger areas in poverty_map's levels."

    def joint_errors(self, mse_type: str) -> JointErrors:
        return errors_of_replicates(self.errors, len(self.people))

    def coef(self, level: float) -> pd.DataFrame:
        found = self.fit.coefficients
        covariance = np.diag(found.se**2)
        table = coefficient_table(found.estimate.to_numpy(), covariance, tuple(found.index))
        return wald_table(table, level)

    def variance_components(self, level: float) -> pd.DataFrame:
        return self.fit.variances.table(level)

    def residuals(self) -> pd.DataFrame:
        return self.fit.residuals.copy()

    def residual_checks(self) -> Diagnostics:
        return Diagnostics(self.fit.summary.heading, self.fit.checks)

    def chosen_formula(self) -> str | None:
        return self.fit.chosen

    def describe(self) -> Summary:
        return self.fit.summary


@dataclass(frozen=True, eq=False, repr=False)
class PovertyMapResult(Result[PovertyModel]):
    """Indicators of welfare for every area of every level, and for the whole census.

    `to_frame()` has a row for each `level`, `domain` and `indicator`, and each `line` if there are
    several. Codes are text, since the levels share one column.

    Attributes:
        estimate: The estimate for each row of `to_frame()`.
        mse, cv: Each row's MSE, and its root over the estimate, as a fraction.
        covariates: Each column of the design in the survey and in the census, with a flag.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, poverty_map
        >>> survey, census = data("simsurvey"), data("simcensus")
        >>> result = poverty_map("y ~ x", survey, census, "dom", line=7, B=20, rng=1)
        >>> result.to_frame().level.unique().tolist()
        ['dom', 'all']
    """

    fields: ClassVar[tuple[str, ...]] = ("estimate", "mse")

    @property
    def mse(self) -> pd.Series:
        """The MSE of each row of `to_frame()`."""
        return self._model.labelled(self._mse(), "mse")

    @property
    def covariates(self) -> pd.DataFrame:
        """Means and standard deviations in the survey and the census, their gap, and a flag."""
        return self._model.fit.covariates.copy()

    def _mse(self) -> Array:
        return np.asarray((self._model.errors**2).mean(0))

    def _mse_type(self) -> str:
        return "integrated"
