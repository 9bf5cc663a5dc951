"""The tables of any result: its estimates, their intervals and the model's parameters."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import pandas as pd

from pysae.core.call import Call
from pysae.core.docstrings import documented
from pysae.core.estimate_checks import check_estimates
from pysae.core.family import FittedModel
from pysae.core.precision import coefficient_of_variation, precision_columns
from pysae.core.record import Tabulated
from pysae.core.registry import estimators
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs.values import level_text
from pysae.views.summary import Summary

Model = TypeVar("Model", bound=FittedModel)


class NotComputedError(InputError, AttributeError):
    """The estimator did not compute this. To hasattr, the result simply lacks it."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Tabulated, Generic[Model]):
    """The part of `Result` that reads a fitted model as tables."""

    _model: Model
    _call: Call | None = field(default=None, kw_only=True)

    @property
    def estimate(self) -> pd.Series:
        """The estimate for each row of `to_frame()`. Several targets get a column each."""
        return self._model.labelled(self._model.estimates(), "estimate")

    @property
    def formula(self) -> str | list[str] | None:
        """The formula that was fitted, or one for each target. After a selection, the choice."""
        if (chosen := self._model.chosen_formula()) is not None:
            return chosen
        formula = None if self._call is None else self._call.formula
        return list(formula) if isinstance(formula, list | tuple) else formula

    @property
    def cv(self) -> pd.Series:
        """Root MSE over the estimate, as a fraction. Several targets get a column each."""
        cv = coefficient_of_variation(self._model.estimates(), self._required_mse("cv"))
        return self._model.labelled(cv, "cv")

    @documented()
    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """Prediction intervals from the MSEs.

        Returns:
            The columns lower and upper for each row of `to_frame()`, behind the domain's code or
            the target's name where the index does not give those.

        Raises:
            InputError: The result has no MSEs, or the level is not between 0 and 1.
        """
        model = self._model
        lower, upper = model.limits(model.estimates(), self._required_mse("interval"), level)
        return model.rows().table({"lower": lower, "upper": upper})

    @documented()
    def to_frame(self, *, level: float = 0.95) -> pd.DataFrame:
        """The table to publish, with a row for each area, sampled or not.

        Returns:
            The columns that identify a row; direct, vardir and estimate; with MSEs also mse, cv,
            lower, upper and direct_cv; the family's own columns, such as the estimate's parts; and
            sampled, which is False where the survey did not reach the row. CVs are fractions.
        """
        return self._table(self._model.estimates(), self._mse(), level)

    @documented()
    def coef(self, level: float = 0.95) -> pd.DataFrame:
        """The regression coefficients, on the scale on which the model is fitted.

        Returns:
            estimate, se, lower and upper, with a row for each coefficient.

        Example:
            >>> from pysae import data, eblupFH
            >>> eblupFH("yi ~ 1", "SD^2", data=data("milk")).coef().round(3)
                         estimate     se  lower  upper
            (Intercept)     0.949  0.041  0.868   1.03
        """
        return self._model.coef(level)

    @documented()
    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """The variances of the random effects and of the units, and any correlations.

        They are on the scale on which the model is fitted. An interval keeps to its parameter's
        range, and has an upper limit above zero where a variance is estimated at zero.

        Returns:
            estimate, se, lower and upper, with a row for each parameter.

        Example:
            >>> from pysae import data, eblupFH
            >>> eblupFH("yi ~ 1", "SD^2", data=data("milk")).variance_components().round(3)
                    estimate     se  lower  upper
            refvar     0.054  0.016  0.031  0.099
        """
        return self._model.variance_components(level)

    def summary(self) -> Summary:
        """The model, its parameters, its warnings and the estimates. It prints itself."""
        return self._with_warnings(self._model.describe()).plus("Estimates", self.to_frame())

    def _keep(self, call: Call) -> None:
        """Note the call on a result that its estimator is about to return."""
        object.__setattr__(self, "_call", call)

    def _input_files(self) -> tuple[str, ...]:
        return () if self._call is None else self._call.files

    def _check(self) -> None:
        """The last check, which every declared estimator's result passes."""
        check_estimates(self._model)

    def _mse(self) -> Array | None:
        """The MSE of each row, if the result has any."""
        return None

    def _how_to_get_mses(self) -> str:
        own = None if self._call is None else self._call.function.__name__
        names = [name for name, one in estimators().items() if one.stated("without_mse", "") == own]
        listed = f": {' or '.join(names)}" if names else ""
        return f"Call the model's function whose name has mse in it{listed}."

    def _required_mse(self, wanted: str) -> Array:
        mse = self._mse()
        if mse is None:
            raise NotComputedError(
                f"{wanted} needs MSEs, and this result has none. {self._how_to_get_mses()}"
            )
        return mse

    def _family_columns(self) -> dict[str, Array]:
        return self._model.parts()

    def _table(self, estimates: Array, mse: Array | None, level: float) -> pd.DataFrame:
        rows = self._model.rows()
        columns = {} if rows.sampsize is None else {"sampsize": rows.sampsize}
        columns |= {"direct": rows.direct, "vardir": rows.vardir, "estimate": estimates}
        if mse is not None:
            columns |= precision_columns(estimates, mse, level, self._model.limits)
            columns["direct_cv"] = coefficient_of_variation(rows.direct, rows.vardir)
        return rows.table(columns | self._family_columns() | {"sampled": rows.sampled}, keys=True)

    def _also_saved(self) -> dict[str, Any]:
        """What `save_result` keeps beside the fields: the labels that the values belong to."""
        keys = self._model.rows().keys
        labels = {"codes": {name: pd.Index(codes).map(level_text) for name, codes in keys.items()}}
        if self._model.observes_units:
            return labels
        return labels | {"rows": self.estimate.index.map(str)}
