"""The result of any fitted model, and the results that are derived from one."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
import pandas as pd

from pysae.core import comparisons
from pysae.core.aggregate import AggregatedModel, aggregate_model
from pysae.core.benchmark import BenchmarkedModel, benchmark_model
from pysae.core.benchmark_inputs import constraints
from pysae.core.docstrings import documented
from pysae.core.estimates import Model
from pysae.core.presentation import Presented
from pysae.core.registry import table_choices
from pysae.core.uncertainty import Uncertainty
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError, warning_log
from pysae.inputs import options
from pysae.inputs.accepted import Column, Rng
from pysae.inputs.choices import any_case
from pysae.inputs.table import DesignedRecords

Target: TypeAlias = float | Mapping[Hashable, float] | pd.Series
Direct: TypeAlias = pd.DataFrame | DesignedRecords


@dataclass(frozen=True, eq=False, repr=False)
class Result(Presented[Model]):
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

    def draws(self, n: int = 1000, *, rng: Rng = None) -> pd.DataFrame:
        """Joint plausible values of the truth, for any question that the other methods leave open.

        Each column has the distribution that the row's intervals describe, and the columns are
        correlated as the model's errors are.

        Args:
            n: The number of draws.
            rng: A seed or a NumPy generator. By default the draws follow `set_seed`, or are fresh.

        Returns:
            A row for each draw, and a column for each row of `to_frame()`.

        Raises:
            InputError: The result has no MSEs, or the draws would not fit in memory.

        Example:
            >>> from pysae import data, mseFH
            >>> mseFH("yi ~ ni", "SD^2", data=data("milk")).draws(200, rng=1).shape
            (200, 43)
        """
        from pysae.inputs import seeds

        uncertainty = self._required_uncertainty("draws")
        return comparisons.draws_table(uncertainty, options.count(n, "n"), seeds.generator(rng))

    def aggregate(
        self,
        by: Column | Sequence[Column] | None = None,
        *,
        size: Column | float | None = None,
        total: bool = False,
        direct: Direct | Mapping[str, Direct] | None = None,
    ) -> "Aggregated":
        """Add the areas up to regions or to the whole, allowing for their correlated errors.

        Args:
            by: Each area's group: a column of the areas' table, a Series that is matched by label,
                or a vector in the order of the rows. A list of columns crosses them. By default
                there is one group, "all".
            size: Each area's number of people or units, given in any of those ways. A result that
                has read a census knows them. With 1, all areas count alike.
            total: Whether to give the sum of size * estimate, such as a number of poor, in place of
                the mean weighted by size.
            direct: The groups' direct estimates, against which to check the model: a `Survey`, or
                a table from `direct_estimates` (of totals, with `total`). Several targets or
                indicators take a `Survey`, or a mapping from their names to tables.

        Returns:
            A result with a row for each group, and for each target or indicator. It leaves out,
            with a warning, indicators that do not add up, such as medians and Ginis.

        Raises:
            InputError: The sizes are not known, or no indicator adds up.

        Example:
            >>> from pysae import data, mseFH
            >>> fit = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
            >>> fit.aggregate("MajorArea", size="ni").estimate.round(2).tolist()
            [1.0, 1.12, 1.2, 0.72]
        """
        uncertainty = None if self._mse() is None else self._uncertainty
        wants_totals = options.flag(total, "total")
        with warning_log() as log, np.errstate(all="ignore"):
            model = aggregate_model(
                self._model, uncertainty, self._table_of_call(), by, size, wants_totals, direct
            )
        return Aggregated(
            model,
            self._how_to_get_mses(),
            self._mse_type(),
            _call=self._call,
            warnings=(*self.warnings, *log),
        )

    @documented()
    def difference(
        self,
        first: Hashable | Sequence[Hashable],
        second: Hashable | Sequence[Hashable],
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """How far one area's true value lies above another's.

        Args:
            first, second: Two areas' codes, or their rows' labels if the result has no codes. Two
                lists are compared pair by pair. Areas with several indicators or periods are
                compared in each; a tuple of the key columns, such as ("north", 2024), names
                one row. A code that several levels have needs its level, as in ("region", 1).

        Returns:
            first, second, and the estimate, mse, lower and upper of first less second.

        Raises:
            InputError: The result has no MSEs, or a label names no row.

        Example:
            >>> from pysae import data, mseFH
            >>> fit = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
            >>> list(fit.difference(0, 1).columns)
            ['first', 'second', 'estimate', 'mse', 'lower', 'upper']
        """
        uncertainty = self._required_uncertainty("difference")
        return comparisons.differences(uncertainty, first, second, level)

    @documented()
    def ranks(self, level: float = 0.9) -> pd.DataFrame:
        """Each area's rank, with an interval for the rank of its true value.

        The lowest value has rank 1. Each indicator, line, level and period is ranked apart.

        Returns:
            rank, lower and upper for each row of `to_frame()`.

        Raises:
            InputError: The result has no MSEs.

        Example:
            >>> from pysae import data, mseFH
            >>> fit = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
            >>> int(fit.ranks()["rank"].max())
            43
        """
        return comparisons.rank_table(self._required_uncertainty("ranks"), level)

    def exceeds(self, value: float | Column | Mapping[str, float]) -> pd.Series:
        """The probability that each row's true value is above a threshold.

        Args:
            value: A number; a column, Series or vector with one for each area; or a mapping from
                targets or indicators to those. It is taken as known. To compare with an estimate,
                such as the national rate, use `draws`.

        Returns:
            A probability for each row of `to_frame()`. It is missing in a target or an indicator
            that a mapping leaves out.

        Raises:
            InputError: The result has no MSEs.

        Example:
            >>> from pysae import data, mseFH
            >>> fit = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
            >>> fit.exceeds(1).head(2).round(2).tolist()
            [0.58, 0.74]
        """
        uncertainty = self._required_uncertainty("exceeds")
        return comparisons.chances_above(uncertainty, self._table_of_call(), value)

    @any_case
    def benchmark(
        self,
        target: Target | Direct | Mapping[str, Target | Direct],
        share: Column | None = None,
        type: Literal["ratio", "difference", "mse", "raking", "MSE_adj"] = "ratio",
        *,
        by: Column | None = None,
        target_variance: Target | Mapping[str, Target] | pd.DataFrame | None = None,
    ) -> "Benchmarked":
        """Move the estimates so that the sum of share * estimate equals a known figure.

        An estimate that would leave its possible range, such as 0 to 1 for a rate, stops at the end
        of it, and the other areas take up the rest. Of several levels, the model's areas are moved
        and the others follow, as does a count whose rate is moved.

        Args:
            target: The mean or rate of the whole population; or, with `by`, a mapping or a Series
                with that of each group. It may be the model's own `Survey`, or a table of its
                `direct_estimates`, whose error is shared with the estimates. Of several targets or
                indicators, it maps the name of each one that is to be benchmarked to such a target.
            share: Each area's part of the population, or of its group's, so that they add up to 1:
                a column of an area-level model's data, a Series that is matched by label, or a
                vector in the order of the rows. A result that has read a census knows them.
            type: "ratio" multiplies the estimates by one factor, "difference" adds one amount, and
                "mse" moves each in proportion to its MSE. emdi calls the last two "raking" and
                "MSE_adj", which work too.
            by: Each area's group, given in any of the ways that share can be.
            target_variance: The variance of a figure from another source, in the form of `target`
                or as one number for all groups. 0 says that the figure is exact.

        Returns:
            A result with the new estimates. Its MSEs count the target's error, if that is known.
            Otherwise each has grown by the square of the adjustment, or for `ebp` comes from
            benchmarking each bootstrap sample.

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
        if target_variance is not None:
            self._required_mse("target_variance")
        uncertainty = None if self._mse() is None else self._uncertainty
        with warning_log() as log, np.errstate(all="ignore"):
            wanted = constraints(
                self._model, self._table_of_call(), target, share, by, target_variance
            )
            model = benchmark_model(self._model, uncertainty, wanted, type)
        return Benchmarked(
            model,
            self._how_to_get_mses(),
            self._mse_type(),
            _call=self._call,
            warnings=(*self.warnings, *log),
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

    def _table_of_call(self) -> Any:
        return None if self._call is None else self._call.table()

    def _mse_type(self) -> str:
        """The kind of its MSEs, as users name it in mse_type."""
        return "boot"

    def _required_uncertainty(self, wanted: str) -> Uncertainty:
        self._required_mse(wanted)
        return self._uncertainty

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self._model, self._required_mse("This"), self._mse_type())


@dataclass(frozen=True, eq=False, repr=False)
class Derived(Result[Model]):
    """A result that was made from another, and has MSEs if that one has."""

    _way_to_mses: str
    _original_mse_type: str

    def keys(self) -> tuple[str, ...]:
        """The names of the fields."""
        return self.fields[:-1] if self._mse() is None else self.fields

    @property
    def mse(self) -> pd.Series:
        """The MSE of each row's estimate. Several targets may get a column each."""
        return self._model.labelled(self._required_mse("mse"), "mse")

    def _how_to_get_mses(self) -> str:
        return self._way_to_mses

    def _mse_type(self) -> str:
        return self._original_mse_type


@dataclass(frozen=True, eq=False, repr=False)
class Aggregated(Derived[AggregatedModel]):
    """The estimates of larger areas, added up from a model's.

    Its table has each group's `population`. Its direct estimates are those of `direct`, or else the
    sums of its areas' where all have one. Their intervals are `direct_lower` and `direct_upper`,
    and `outside` marks those that exclude the estimate. `plot("direct")` draws them.

    Attributes:
        estimate: The estimate for each row of the table.
        mse, cv: If the fit had MSEs, those of the groups; and the root of each over the estimate,
            as a fraction.
        warnings: The messages of the warnings given during the fit and the aggregation.

    Example:
        >>> from pysae import data, mseFH
        >>> fit = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
        >>> fit.aggregate(size="ni").to_frame().population.tolist()
        [10150.0]
    """

    fields: ClassVar[tuple[str, ...]] = ("estimate", "mse")

    def _mse(self) -> Array | None:
        return self._model.mse()

    def _table(self, estimates: Array, mse: Array | None, level: float) -> pd.DataFrame:
        table = super()._table(estimates, mse, level)
        for name, values in self._model.direct_check(level).items():
            table.insert(len(table.columns) - 1, name, values)
        return table

    def _how_to_estimate_new_areas(self) -> str:
        return "Fit the model with those areas among the rest, and aggregate them all together."


@dataclass(frozen=True, eq=False, repr=False)
class Benchmarked(Derived[BenchmarkedModel]):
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

    @property
    def adjustment(self) -> pd.Series:
        """The benchmarked estimate less the model's. Several targets get a column each."""
        return self._model.labelled(self._model.adjustment(), "adjustment")

    @property
    def totals(self) -> pd.DataFrame:
        """For each group: its target, the unbenchmarked sum of share * estimate, and their gap.

        The column target_variance follows, if that is known.
        """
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

    def _how_to_estimate_new_areas(self) -> str:
        return "Fit the model with those areas among the rest, and benchmark them all together."
