"""What a family of models supplies. Tables, bootstraps, plots and reports are written over this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Bootstrap, replicate_errors
from pysae.core.joint import FactorErrors, JointErrors
from pysae.core.parameter_tables import no_parameters
from pysae.core.precision import normal_limits
from pysae.core.rows import Rows
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs.formula.design import Design, transformed_responses
from pysae.inputs.table import Table
from pysae.views.summary import Summary

if TYPE_CHECKING:
    from pysae.core.diagnostics import Diagnostics
    from pysae.core.model_checks import Regression

Addition: TypeAlias = Literal["mean", "total"] | None
"""A mean is weighted by the areas' sizes, and a total is summed. A median or a Gini has None."""


class UnitSample(Protocol):
    """The sample of a model of units, on which `step` compares formulas without a population."""

    @property
    def kept(self) -> Array:
        """The mask of the table's rows that the fit used."""

    def criteria(self, formula: str) -> Mapping[str, float]:
        """This formula's "AIC" and "BIC", by maximum likelihood."""

    def populations(self, formula: str, largest: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that change with the formula, from those given for the largest one."""


class FittedModel(ABC):
    """One family's model, fitted to one sample.

    Everything that it hands out is on the scale that is published. The scale on which it is fitted
    and the distribution of its response stay its own business.
    """

    observes_units: ClassVar[bool] = False
    """Whether its observations are the units within areas, and not the rows of its table."""
    selects_covariates: ClassVar[bool] = False
    """Whether its estimator takes `select`, in place of `step`."""
    limits_follow_mse: ClassVar[bool] = True
    """Whether `limits` takes its width from the MSEs that it is given."""

    @abstractmethod
    def rows(self) -> Rows:
        """The areas, with their direct estimates."""

    @abstractmethod
    def estimates(self) -> Array:
        """The model's estimate for each row."""

    @abstractmethod
    def residuals(self) -> pd.DataFrame:
        """For each observation, `fitted` and a `residual` that should be about standard normal."""

    @abstractmethod
    def describe(self) -> Summary:
        """The model's name and its fitted parameters."""

    def bootstrap(self) -> Bootstrap:
        """How to simulate samples with their truth and refit them. It measures "mse"."""
        raise InputError("This result cannot be resampled. Resample the fit that it came from.")

    def joint_errors(self, mse_type: str) -> JointErrors:
        """How the rows' errors vary together, under an MSE of this type.

        By default they are those of the replicates that it keeps, or else of a new bootstrap. A
        family with algebra or a posterior for them gives that instead.
        """
        if (replicates := self.replicates()) is not None:
            return FactorErrors.of_replicates(replicates[0] - replicates[1])
        return FactorErrors.of_replicates(replicate_errors(self.bootstrap()))

    def plausible_values(self, count: int, generator: np.random.Generator) -> Array | None:
        """(count, rows) joint draws of the true values, if the family has a way of its own.

        Otherwise they are made from `joint_errors` and `limits`.
        """
        return None

    def population(self) -> Array | None:
        """The number of people or units in each row's area, if the model was told."""
        return None

    def addition(self, series: str | None) -> Addition:
        """How a target or an indicator of several areas follows from that of each."""
        return "mean"

    def survey_variable(self, series: str | None) -> dict[str, Any] | None:
        """The arguments with which `direct_estimates` finds this target from a survey's records.

        They are `y`, and any `statistic` and `line`, of a mean. None says that there are none, as
        for the logarithm of an area's mean.
        """
        designs, names = self.designs(), list(self.rows().series())
        if len(designs) != len(names) or self.addition(series) != "mean":
            return None
        design = designs[names.index(series)]
        if transformed_responses([design]) and not self.observes_units:
            return None
        return {"y": design.response}

    def direct_of_groups(self, series: str | None, groups: Array) -> tuple[Array, Array] | None:
        """Direct estimates and their variances for groups of areas, if the model holds a survey.

        `groups` has the position of each of the series' rows among the groups. The estimates are
        means or totals, as the rows are. `aggregate` shows them unless it is given others.
        """
        return None

    def how_to_estimate_larger_areas(self) -> str:
        """What to do for an indicator that does not add up, as a sentence."""
        return "Fit the model with the larger areas as its domains."

    def table_of_areas(self, data: Any) -> Any:
        """The call's table with a row for each area of the result, or None if it lacks some."""
        positions = self.domain_of_each_record()
        if positions is None or data is None:
            return data
        return constant_columns(data, positions, self.row_names())

    def coef(self, level: float) -> pd.DataFrame:
        """The regression coefficients, as a `parameter_table` with intervals at this level."""
        return no_parameters()

    def variance_components(self, level: float) -> pd.DataFrame:
        """The variances and correlations of the effects, as a `parameter_table`."""
        return no_parameters()

    @property
    def is_maximum_likelihood(self) -> bool:
        """Whether it was fitted by full ML, so that its criteria can compare sets of covariates."""
        return False

    def designs(self) -> Sequence[Design]:
        """The formula of each target, if the estimates are means of a formula's response."""
        return ()

    def chosen_formula(self) -> str | None:
        """The formula that `select` chose, if the call asked for a choice."""
        return None

    def criteria(self) -> Mapping[str, float]:
        """The information criteria that it has, under emdi's names, such as "AIC"."""
        return {}

    def unit_sample(self, table: Table) -> UnitSample | None:
        """For a model of units whose covariates `step` can choose, its sample within this table."""
        return None

    def domain_of_each_record(self) -> Array | None:
        """For each row of the data, its position among `rows()`, where the two differ.

        It is None where each row of the data is an area, and for a model that keeps no data.
        """
        return None

    def replicates(self) -> tuple[Array, Array] | None:
        """The (B, rows) bootstrap estimates behind its MSEs and their truths, if it keeps them.

        `benchmark` then takes its MSEs from benchmarked replicates.
        """
        return None

    def bounds(self) -> tuple[Array | float, Array | float]:
        """The least and the greatest value that an estimate can have, such as 0 and 1."""
        return -np.inf, np.inf

    def limits(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        """Each row's interval. By default it is the normal one, cut off at the bounds."""
        lower, upper = normal_limits(estimates, mse, level)
        least, greatest = self.bounds()
        return np.clip(lower, least, greatest), np.clip(upper, least, greatest)

    def estimable(self) -> Array | bool:
        """The rows that must have an estimate. The family has said why any others have none."""
        return True

    def row_names(self) -> pd.Index:
        """What a message calls each row."""
        rows = self.rows()
        return rows.index if rows.area_codes is None else rows.area_codes

    def mse_caveats(self) -> list[str]:
        """Why an MSE that takes the fitted parameters as nearly right may be far off here."""
        return []

    def mse_remedy(self, mse_type: str) -> str:
        """What to do when an MSE of this type cannot be trusted, as a sentence."""
        return (
            "Fit a simpler model, or one with more areas. Where the MSE is above the sampling "
            "variance, the direct estimate is the safer one."
        )

    def parts(self) -> dict[str, Array]:
        """The family's own columns for the table, such as each estimate's synthetic part."""
        return {}

    def labelled(self, values: Array, name: str) -> Any:
        """A value for each row, as users get it."""
        return pd.Series(values, self.rows().index, name=name, copy=True)

    def regressions(self) -> Sequence["Regression"]:
        """For an area-level model, each target's regression, from which `diagnose` tests it."""
        return ()

    def residual_checks(self) -> "Diagnostics":
        """The residuals of each observation and domain, with those that stand out flagged."""
        from pysae.core.diagnostics import basic_checks

        return basic_checks(
            self.describe().heading, self.rows(), self.estimates(), self.residuals()
        )

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> "Diagnostics":
        """The residual checks, and each domain's influence if the family can measure it."""
        return self.residual_checks()

    def should_be_normal(self, domains: pd.DataFrame) -> dict[str, Array]:
        """The residuals and the sampled domains' effects, given the diagnostics' `domains`."""
        normal = {"residuals": self.residuals().residual.to_numpy()}
        if "random_effect" in domains:
            normal["random_effects"] = domains.random_effect.to_numpy()
        elif "random_effect" in (parts := self.parts()):
            normal["random_effects"] = parts["random_effect"][self.rows().sampled]
        return normal

    def r_tolerances(self) -> dict[str, float | None]:
        """How closely the result's fields must match those that R saved."""
        return {"*": 1e-8}


def constant_columns(data: Any, positions: Array, labels: pd.Index) -> pd.DataFrame | None:
    """A row for each label, with the columns that are constant among the rows at its position.

    It is None if some label has no row.
    """
    found, firsts = np.unique(positions, return_index=True)
    if len(found) < len(labels):
        return None
    if not isinstance(data, pd.DataFrame):
        data = pd.DataFrame({k: v for k, v in data.items() if np.shape(v) == positions.shape})
    if len(found) == len(positions):
        return data.iloc[firsts]
    is_constant = [
        np.array_equal(codes := pd.factorize(column.map(str))[0], codes[firsts][positions])
        for _, column in data.items()
    ]
    return data.iloc[firsts, is_constant].set_axis(labels)
