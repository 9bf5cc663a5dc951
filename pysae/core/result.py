"""The result of any fitted model: its table, intervals, plots, maps, files and report."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from pysae.core.benchmark import BenchmarkedModel, benchmark_model
from pysae.core.benchmark_inputs import constraints
from pysae.core.call import Call
from pysae.core.docstrings import documented
from pysae.core.estimate_checks import check_estimates
from pysae.core.family import FittedModel
from pysae.core.precision import coefficient_of_variation, precision_columns
from pysae.core.record import Tabulated
from pysae.core.registry import estimators, table_choices
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError, warning_log
from pysae.inputs import options
from pysae.inputs.accepted import Column, ColumnarTable, FilePath
from pysae.inputs.choices import PlotKind, any_case
from pysae.inputs.formula.design import transformed_responses
from pysae.inputs.values import level_text
from pysae.views.content import EstimateTables, MapRequest
from pysae.views.excel import About
from pysae.views.files import check_is_no_input, check_report_destination
from pysae.views.summary import Summary

if TYPE_CHECKING:
    from pysae.views.plots.canvas import Axes, Figure

Model = TypeVar("Model", bound=FittedModel)
Target: TypeAlias = float | Mapping[Hashable, float] | pd.Series


class NotComputedError(InputError, AttributeError):
    """The estimator did not compute this. To hasattr, the result simply lacks it."""


@dataclass(frozen=True, eq=False, repr=False)
class Result(Tabulated, Generic[Model]):
    """The estimates of a fitted model, of any family.

    A field reads as `result.name` or `result["name"]`. A result cannot be changed. It can be
    pickled, but a pickle is only for the version of pysae that made it: keep results with
    `save_result` or `write`.

    Attributes:
        estimate: The estimate for each row of the table.
        cv: With MSEs, the root MSE over the estimate, as a fraction.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, eblupFH
        >>> table = eblupFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk")).to_frame()
        >>> table[["direct", "estimate", "sampled"]].head(1).round(3)
           direct  estimate  sampled
        0   1.099     1.022     True
    """

    fields: ClassVar[tuple[str, ...]] = ("estimate",)

    _model: Model
    _call: Call | None = field(default=None, kw_only=True)

    @property
    def estimate(self) -> pd.Series:
        """The estimate for each row of `to_frame()`. Several targets get a column each."""
        return self._model.labelled(self._model.estimates(), "estimate")

    @property
    def formula(self) -> str | list[str] | None:
        """The formula that was fitted, or one for each target. After `step`, the chosen one."""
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

    @any_case
    @documented()
    def plot(
        self,
        kind: PlotKind | None = None,
        *,
        ax: "Axes | None" = None,
        where: Mapping[str, Hashable] | None = None,
        cv_threshold: float = 0.2,
    ) -> "Figure":
        """Draw one plot, or by default the main ones together.

        Args:
            kind: "estimates", "residuals" or "qq"; with MSEs also "cv", "rmse" or "intervals".
            cv_threshold: The "cv" plot has a line at this CV, given as a fraction.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The plot needs MSEs that the result lacks, or `where` matches no row.
        """
        from pysae.views.plots.estimates import plot_estimates

        return plot_estimates(self._plotted(), kind, ax, where, cv_threshold=cv_threshold)

    @documented()
    def choropleth(
        self,
        areas: ColumnarTable | FilePath,
        column: str | Sequence[str] | pd.Series = "estimate",
        *,
        key: str | None = None,
        where: Mapping[str, Hashable] | None = None,
        ax: "Axes | None" = None,
        title: str | None = None,
        cmap: str | None = None,
        classes: int | Sequence[float] | None = None,
    ) -> "Figure":
        """Map a column of `to_frame()`. Areas without a value are hatched.

        Args:
            areas: A GeoDataFrame with the areas' shapes, or the path of a shapefile, GeoPackage or
                GeoJSON file, zipped or not.
            column: The column to map, such as "estimate" or "cv". Several, such as
                ("direct", "estimate"), are drawn side by side on one scale. A Series gives other
                values, under the index of `to_frame()` or the areas' codes.
            key: The map's column of area codes. By default it is the column or index that holds
                the result's codes.
            where: Keeps the rows of the table that have these values, as in {'year': 2024}. It
                must leave one row for each area.
            title: The text above the map.
            cmap: The name of a Matplotlib colour map, such as "Blues".
            classes: A number of classes with equally many areas, or the breaks between classes. By
                default the scale is continuous.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The codes of the result and of the map cannot be matched.
        """
        from pysae.views.plots.maps import choropleth

        return choropleth(
            self.to_frame(), areas, column, key, where, ax, title=title, cmap=cmap, classes=classes
        )

    def report(
        self,
        path: FilePath,
        *,
        cv_threshold: float = 0.2,
        refit: bool | None = None,
        areas: ColumnarTable | FilePath | None = None,
        key: str | None = None,
        where: Mapping[str, Hashable] | None = None,
    ) -> None:
        """Write a self-contained HTML page to circulate or print.

        It gives what was estimated and how, the findings, the warnings and any maps; then the
        estimates; then the model and its diagnostics. Its CVs are percentages.

        Args:
            path: The file to write. One that is there is replaced only by a whole page.
            cv_threshold: The report marks the estimates whose CV, as a fraction, is above this.
            refit: Whether each domain's influence comes from refitting without it, or from a
                one-step approximation. By default it is chosen to keep the report quick.
            areas: The areas' shapes, as for `choropleth`. With them the report maps the estimates
                and their CVs.
            key: The map's column of area codes. By default it is the column or index that holds
                the result's codes.
            where: The rows to map, as in {'year': 2024}. By default a panel's last period.

        Raises:
            InputError: The path cannot take a file, the threshold is not between 0 and 1, or the
                codes of the result and of the map cannot be matched.
        """
        from pysae.core.report import report_content
        from pysae.views.page import write_report

        check_report_destination(Path(path))
        check_is_no_input(Path(path), self._input_files())
        threshold = options.real(cv_threshold, "cv_threshold", 0, 1)
        if areas is None and (key is not None or where is not None):
            raise InputError("key= and where= are for the report's maps, which need areas=.")
        content = report_content(self._model, self._plotted(), self.warnings, refit, self._call)
        shapes = None if areas is None else MapRequest(areas, key, where)
        write_report(content, Path(path), threshold, shapes)

    @any_case
    def benchmark(
        self,
        target: Target | Mapping[str, Target] | pd.DataFrame,
        share: Column,
        type: Literal["ratio", "difference", "mse", "raking", "MSE_adj"] = "ratio",
        *,
        by: Column | None = None,
    ) -> "Benchmarked":
        """Move the estimates so that the sum of share * estimate equals a known figure.

        An estimate that would leave its possible range, such as 0 to 1 for a rate, stops at the end
        of it, and the other areas take up the rest.

        Args:
            target: The mean or rate of the whole population; or, with `by`, a mapping or a Series
                with that of each group. Of several targets or indicators, it maps the name of each
                one that is to be benchmarked to such a target.
            share: Each area's part of the population, or of its group's, so that they add up to 1:
                a column of an area-level model's data, a Series that is matched by label, or a
                vector in the order of the rows.
            type: "ratio" multiplies the estimates by one factor, "difference" adds one amount, and
                "mse" moves each in proportion to its MSE. emdi calls the last two "raking" and
                "MSE_adj", which work too.
            by: Each area's group, given in any of the ways that share can be.

        Returns:
            A result with the new estimates. Each MSE has grown by the square of the adjustment,
            or for `ebp` comes from benchmarking each bootstrap sample.

        Raises:
            InputError: The shares do not add up to 1, a group lacks its target, or no possible
                estimates can reach a target.

        Example:
            >>> from pysae import data, mseFH
            >>> milk = data("milk")
            >>> share = milk.ni / milk.ni.sum()
            >>> result = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=milk).benchmark(1, share)
            >>> float((share * result.estimate).sum().round(10))
            1.0
        """
        if type in ("mse", "MSE_adj"):
            self._required_mse("Benchmarking by MSE")
        data = None if self._call is None else self._call.table()
        with warning_log() as log, np.errstate(all="ignore"):
            wanted = constraints(self._model, data, target, share, by)
            model = benchmark_model(self._model, self._mse(), wanted, type)
        return Benchmarked(
            model, self._how_to_get_mses(), _call=self._call, warnings=(*self.warnings, *log)
        )

    def predict(self, *args: object, **kwargs: object) -> pd.DataFrame:
        """Refuse, for a model that estimates new areas only within its own call.

        Args:
            args, kwargs: Whatever another model's `predict` takes.

        Raises:
            InputError: Always. The message says how to give this model new areas.
        """
        raise InputError(f"This result has no predict. {self._how_to_estimate_new_areas()}")

    def _how_to_estimate_new_areas(self) -> str:
        if self._model.observes_units:
            return "Add the new domains to the population's tables, and call the estimator again."
        return "Add the new areas to the data with a missing response, and fit the model again."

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

    def _plotted(self) -> EstimateTables:
        model = self._model
        transformed = transformed_responses(model.designs())
        return EstimateTables(self.to_frame(), model.residuals, model.observes_units, transformed)

    def _about(self, cv_flags: tuple[float, float], **view: str) -> About:
        transformed = transformed_responses(self._model.designs())
        return replace(super()._about(cv_flags, **view), transformed=transformed)

    def _also_saved(self) -> dict[str, Any]:
        """What `save_result` keeps beside the fields: the labels that the values belong to."""
        keys = self._model.rows().keys
        labels = {"codes": {name: pd.Index(codes).map(level_text) for name, codes in keys.items()}}
        if self._model.observes_units:
            return labels
        return labels | {"rows": self.estimate.index.map(str)}


@dataclass(frozen=True, eq=False, repr=False)
class Benchmarked(Result[BenchmarkedModel]):
    """Estimates that add up to given targets.

    Attributes:
        estimate: The benchmarked estimate for each row of the table.
        adjustment: How far each estimate was moved.
        mse, cv: If the fit had MSEs, those that allow for the adjustment; and the root of each
            over the estimate, as a fraction.
        totals: Each target, beside what the estimates added up to before.
        warnings: The messages of the warnings given during the fit and the benchmarking.

    Example:
        >>> from pysae import data, mseFH
        >>> fit = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
        >>> list(fit.benchmark(1, [1 / 43] * 43).totals.columns)
        ['target', 'unbenchmarked', 'gap']
    """

    fields: ClassVar[tuple[str, ...]] = ("estimate", "adjustment", "mse")

    _way_to_mses: str

    def keys(self) -> tuple[str, ...]:
        """The names of the fields."""
        return self.fields[:-1] if self._model.original_mse is None else self.fields

    @property
    def adjustment(self) -> pd.Series:
        """The benchmarked estimate less the model's. Several targets get a column each."""
        return self._model.labelled(self._model.adjustment(), "adjustment")

    @property
    def mse(self) -> pd.Series:
        """The MSE, which allows for the adjustment. Several targets get a column each."""
        return self._model.labelled(self._required_mse("mse"), "mse")

    @property
    def totals(self) -> pd.DataFrame:
        """For each group: its target, the unbenchmarked sum of share * estimate, and their gap."""
        return self._model.totals.copy()

    @any_case
    @documented()
    def to_frame(self, *, level: float = 0.95, **choices: str) -> pd.DataFrame:
        """The table to publish, with a row for each area, sampled or not.

        Args:
            **choices: Where the fit's own `to_frame` chooses among estimates, the same arguments.
                Only the default estimate is benchmarked, so only their defaults are accepted.

        Returns:
            The columns of any result's table, with unbenchmarked and adjustment for its parts.

        Raises:
            InputError: A choice names another estimate, or no model has such a choice.
        """
        for name, value in choices.items():
            declared = table_choices()
            if name not in declared:
                raise InputError(f"to_frame has no argument {name}. Leave it out.")
            if str(value).lower() != declared[name][0].lower():
                raise InputError(
                    f"There is no benchmarked {value!r}: benchmark adjusts a fit's own estimate, "
                    f"which is {declared[name][0]!r}. Leave out {name}, or pass it to the "
                    "to_frame of the fit itself."
                )
        return super().to_frame(level=level)

    def _mse(self) -> Array | None:
        return self._model.mse()

    def _how_to_get_mses(self) -> str:
        return self._way_to_mses

    def _how_to_estimate_new_areas(self) -> str:
        return "Fit the model with those areas among the rest, and benchmark them all together."
