"""The nested-error model fitted to a sample, and its estimates for the selected domains."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pysae.core.diagnostics import Diagnostics, standardised
from pysae.core.family import Addition, FittedModel
from pysae.core.parameter_tables import VarianceComponents, wald_table
from pysae.core.rows import Rows
from pysae.core.soundness import NEAR_ZERO
from pysae.engine.influence.residuals import studentised
from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.base.candidates import Candidates
from pysae.families.unit_level.base.fit import NestedErrorFit
from pysae.families.unit_level.base.inputs import Selection
from pysae.inputs.table import Table
from pysae.parity import tolerances
from pysae.views.content import OUTLIER, DiagnosticTables
from pysae.views.summary import Summary

_TITLE = "Nested-error model"


@dataclass(frozen=True, eq=False)
class UnitModel(FittedModel):
    """A fitted unit-level model, whose table has a row for each domain and indicator."""

    observes_units: ClassVar[bool] = True
    integrating_function: ClassVar[str]

    fit: NestedErrorFit
    domains: Selection
    sampsize: Array
    values: Array
    """(domains, indicators), as are the next two."""
    direct: Array
    vardir: Array
    names: tuple[str, ...] | None
    """The indicators' names, when several were asked for."""
    ranges: Array
    """(2, indicators): the least and the greatest value that each can have."""

    def rows(self) -> Rows:
        codes, width = self.domains.codes, self.values.shape[1]
        keys: dict[str, Any] = {"domain": codes.repeat(width)}
        if self.names:
            keys["indicator"] = list(self.names) * len(codes)
        return Rows(
            pd.RangeIndex(self.values.size),
            self.direct.ravel(),
            self.vardir.ravel(),
            (self.domains.positions >= 0).repeat(width),
            keys,
            needs_keys=True,
            sampsize=self.sampsize.repeat(width),
        )

    def estimates(self) -> Array:
        return self.values.ravel()

    def bounds(self) -> tuple[Array, Array]:
        least, greatest = np.tile(self.ranges, len(self.domains.codes))
        return least, greatest

    def estimable(self) -> Array:
        return np.isfinite(self.estimates())

    def row_names(self) -> pd.Index:
        return self.domains.codes.repeat(self.values.shape[1])

    def unit_sample(self, table: Table) -> Candidates:
        return Candidates.of(self.fit, table)

    def coef(self, level: float) -> pd.DataFrame:
        return wald_table(self.fit.estcoef, level)

    def variance_components(self, level: float) -> pd.DataFrame:
        return self.variance_parameters().table(level)

    def variance_parameters(self) -> VarianceComponents:
        """refvar and errorvar, with standard errors from the inverse information."""
        fit, model = self.fit, self.fit._data.model
        errors = np.sqrt(model.variance_covariance(fit._fit).diagonal())
        weights = 1 / (fit.refvar + fit.errorvar / model.counts)
        between = max(weights.sum() ** 2 / (weights**2).sum() - 1, 1)
        freedom = np.array([between, 2 * (fit.errorvar / errors[1]) ** 2])
        estimate = np.array([fit.refvar, fit.errorvar])
        return VarianceComponents(["refvar", "errorvar"], estimate, errors, freedom)

    def mse_caveats(self) -> list[str]:
        refvar = self.fit.refvar
        if refvar == 0:
            return ["refvar is estimated at zero"]
        error = np.sqrt(self.fit._data.model.variance_covariance(self.fit._fit)[0, 0])
        return ["refvar cannot be told from zero"] if refvar < NEAR_ZERO * error else []

    def mse_remedy(self, mse_type: str) -> str:
        if mse_type == "integrated":
            return super().mse_remedy(mse_type)
        return (
            f'Call {self.integrating_function} with mse_type="integrated", which allows for the '
            "error in the variances."
        )

    def wide(self, values: Array, single: str) -> pd.DataFrame:
        """As R lays values out: the domains' codes, then a column for each indicator."""
        by_indicator = values.reshape(self.values.shape).T
        columns = dict(zip(self.names or [single], by_indicator, strict=True))
        return pd.DataFrame({"domain": self.domains.codes, **columns})

    def residuals(self) -> pd.DataFrame:
        raw = self.fit.residuals
        return pd.DataFrame({"fitted": self.fit._y - raw, "residual": raw / self.fit.errorvar**0.5})

    def residual_checks(self) -> Diagnostics:
        fitted = self.residuals().fitted.to_numpy()
        tables = DiagnosticTables(_domain_checks(self.fit), _unit_checks(self.fit), fitted, None)
        return Diagnostics(_TITLE, tables)

    def describe(self) -> Summary:
        fit, data = self.fit, self.fit._data
        status = (
            f"{data.design.formula}\n{len(data.y):,} units in {len(data.domains.labels):,} "
            f"domains; {fit.method}, log-likelihood {fit.loglike:.6g}"
        )
        variances = pd.DataFrame({"estimate": [fit.refvar, fit.errorvar]}, ["refvar", "errorvar"])
        return Summary(
            _TITLE, ("", status), ("Coefficients", fit.estcoef), ("Variance components", variances)
        )

    def r_tolerances(self) -> dict[str, float | None]:
        return tolerances.UNIT_LEVEL


@dataclass(frozen=True, eq=False)
class IndicatorsOfCensus(UnitModel):
    """A unit-level model that has read a census, and whose indicators need not be means."""

    people: Array
    """The size of each domain's population."""
    additions: tuple[Addition, ...]
    """How each indicator adds up."""

    def population(self) -> Array:
        return self.people.repeat(self.values.shape[1]).astype(float)

    def addition(self, series: str | None) -> Addition:
        if series is None or self.names is None:
            return self.additions[0]
        return self.additions[self.names.index(series)]


def _unit_checks(fit: NestedErrorFit) -> pd.DataFrame:
    data, model, found = fit._data, fit._data.model, fit._fit
    # Fuller and Battese's transformation takes off the share of each domain's mean that whitens it.
    share = 1 - np.sqrt(1 - found.shrinkage[0])
    both = np.vstack([model.x, fit._y - found.beta @ model.x])
    both -= model.domains.spread(share * model.domains.sum(both) / model.counts)
    studentized, leverage = studentised(both[:-1], both[-1])
    raw = fit.residuals.to_numpy()
    columns = {
        "domain": data.domains.values,
        "raw": raw,
        "standardized": standardised(raw),
        "studentized": studentized,
        "leverage": leverage,
        "flag_studentized": np.abs(studentized) > OUTLIER,
        "flag_leverage": leverage > 2 * len(model.x) / raw.size,
    }
    return pd.DataFrame(columns, data.index)


def _domain_checks(fit: NestedErrorFit) -> pd.DataFrame:
    model, found = fit._data.model, fit._fit
    mean_residuals = (found.means - found.beta @ model.x_means)[0]
    effects = mean_residuals / np.sqrt(fit.refvar + fit.errorvar / model.counts)
    columns = {
        "sampsize": model.domains.sizes,
        "random_effect": found.effects[0],
        "standardized_effect": effects,
        "flag_effect": np.abs(effects) > OUTLIER,
    }
    return pd.DataFrame(columns, fit._data.domains.labels)
