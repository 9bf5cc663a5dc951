"""A fitted model of any family, with its rows added up to larger areas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.area_columns import AreaColumns, column_title
from pysae.core.family import Addition, FittedModel, constant_columns
from pysae.core.group_directs import Grouping, group_directs, sources_by_series
from pysae.core.joint import Combinations, CombinedErrors, JointErrors
from pysae.core.rows import Rows
from pysae.core.uncertainty import Uncertainty, WeightedSums
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages, options
from pysae.inputs.codes import Codes
from pysae.inputs.formula.design import Design, transformed_responses
from pysae.inputs.table import DesignedRecords
from pysae.views.summary import Summary

WHOLE = "all"
"""The label of the whole population."""


@dataclass(frozen=True, eq=False)
class AggregatedModel(FittedModel):
    """Its rows are weighted sums of the original's, whose parameters it keeps."""

    original: FittedModel
    sums: Combinations
    uncertain: WeightedSums | None
    """The same sums with their errors, if the original has MSEs."""
    own_rows: Rows
    sizes: Array
    additions: Mapping[str | None, Addition]
    groups: Array
    """For each area of the original, its position among the new ones."""

    def rows(self) -> Rows:
        return self.own_rows

    def estimates(self) -> Array:
        return self.sums.apply(self.original.estimates())

    def mse(self) -> Array | None:
        return None if self.uncertain is None else self.uncertain.mse

    def population(self) -> Array:
        return self.sizes

    def addition(self, series: str | None) -> Addition:
        return self.additions[series]

    def survey_variable(self, series: str | None) -> dict[str, Any] | None:
        return self.original.survey_variable(series) if self.additions[series] == "mean" else None

    def direct_of_groups(self, series: str | None, groups: Array) -> tuple[Array, Array] | None:
        if self.additions[series] != self.original.addition(series):
            return None
        return self.original.direct_of_groups(series, groups[self.groups])

    def direct_check(self, level: float) -> dict[str, Array]:
        """The direct estimates' normal intervals, and whether each excludes the estimate."""
        rows, estimates = self.own_rows, self.estimates()
        if not (rows.vardir > 0).any():
            return {}
        vardir = np.where(rows.vardir > 0, rows.vardir, np.nan)
        lower, upper = super().limits(rows.direct, vardir, level)
        outside = (estimates < lower) | (estimates > upper)
        return {"direct_lower": lower, "direct_upper": upper, "outside": outside}

    def parts(self) -> dict[str, Array]:
        return {"population": self.sizes}

    def bounds(self) -> tuple[Array, Array]:
        shape = self.original.estimates().shape
        least, greatest = (np.broadcast_to(bound, shape) for bound in self.original.bounds())
        with np.errstate(invalid="ignore"):
            return self.sums.apply(least), self.sums.apply(greatest)

    def limits(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        assert self.uncertain is not None
        lower, upper = self.uncertain.limits(estimates, mse, level)
        return np.clip(lower, *self.bounds()), np.clip(upper, *self.bounds())

    def joint_errors(self, mse_type: str) -> JointErrors:
        assert self.uncertain is not None
        return CombinedErrors(self.uncertain.uncertainty.errors, self.sums)

    def plausible_values(self, count: int, generator: np.random.Generator) -> Array | None:
        """The sums of the original's draws, unless those are normal and so need no more than C."""
        assert self.uncertain is not None
        original = self.uncertain.uncertainty
        if original.is_normal:
            return None
        batches = original.draws_in_batches(count, generator)
        return np.concatenate([self.sums.apply(some) for some in batches])

    def table_of_areas(self, data: Any) -> Any:
        """The columns of the original's areas that are constant within each new area."""
        table, first = self.original.table_of_areas(data), next(iter(self.rows().series().values()))
        if table is None:
            return None
        return constant_columns(table, self.groups, self.row_names()[first])

    def row_names(self) -> pd.Index:
        rows = self.own_rows
        return pd.Index(next(iter(rows.keys.values()))) if rows.keys else rows.index

    def estimable(self) -> Array:
        return np.isfinite(self.estimates())

    @np.errstate(all="ignore")
    def residuals(self) -> pd.DataFrame:
        """Each direct estimate's distance from the model's, in its own standard errors."""
        rows, fitted = self.own_rows, self.estimates()
        scaled = (rows.direct - fitted) / np.sqrt(np.where(rows.vardir > 0, rows.vardir, np.nan))
        return pd.DataFrame({"fitted": fitted, "residual": scaled}, rows.index)

    def designs(self) -> Sequence[Design]:
        return self.original.designs()

    def coef(self, level: float) -> pd.DataFrame:
        return self.original.coef(level)

    def variance_components(self, level: float) -> pd.DataFrame:
        return self.original.variance_components(level)

    def describe(self) -> Summary:
        kinds = set(self.additions.values())
        what = "Totals" if kinds == {"total"} else "Means weighted by size,"
        account = f"{what} of {self.groups.size:,} areas in {self.groups.max() + 1:,} groups"
        return self.original.describe().plus("Aggregated", account)


def aggregate_model(
    model: FittedModel,
    uncertainty: Uncertainty | None,
    data: Any,
    by: Any,
    size: Any,
    total: bool,
    direct: Any = None,
) -> AggregatedModel:
    """The model of the groups of `by`. `data` is the call's table."""
    rows, series = model.rows(), _series_that_add_up(model)
    first = next(iter(series.values()))
    areas = AreaColumns.of(model, data, first)
    areas.warn_of_vectors({"size": size, "by": by})
    keys, groups = _groups(areas, by)
    _warn_of_pooled_periods(rows, first, groups)
    sizes, count = _sizes(model, areas, first, size), groups.max() + 1
    group_sizes = np.bincount(groups, sizes, count)
    if (group_sizes == 0).any():
        empty = next(iter(keys.values()))[group_sizes == 0]
        raise InputError(f"size is 0 throughout {messages.listing(empty)}. Check size and by.")
    weights, additions = [], dict[str | None, Addition]()
    for name in series:
        is_count = model.addition(name) == "total"
        additions[name] = "total" if is_count or total else "mean"
        of_means = sizes if total else sizes / group_sizes[groups]
        weights.append(np.ones(sizes.size) if is_count else of_means)
    sums = Combinations(
        np.concatenate([groups * len(series) + i for i in range(len(series))]),
        np.concatenate(list(series.values())),
        np.concatenate(weights),
        count * len(series),
    )
    _require_estimates(model, sums)
    uncertain = None if uncertainty is None else WeightedSums(uncertainty, sums)
    new_rows = _rows_of_groups(rows, sums, keys, list(series))
    grouping = Grouping(areas, by, keys, groups)
    new_rows = _with_directs(new_rows, model, direct, grouping, group_sizes if total else None)
    all_sizes = group_sizes.repeat(len(series))
    return AggregatedModel(model, sums, uncertain, new_rows, all_sizes, additions, groups)


def _with_directs(
    rows: Rows, model: FittedModel, direct: Any, grouping: Grouping, sizes: Array | None
) -> Rows:
    """The groups' rows with the direct estimates that were given, or that the model supplies.

    A survey's means become totals by the groups' `sizes`. A table is taken as it stands.
    """
    series = rows.series()
    sources = {} if direct is None else sources_by_series(model, list(series), direct, "direct")
    estimates, variances = rows.direct.copy(), rows.vardir.copy()
    for name, positions in series.items():
        source = sources.get(name)
        if source is None:
            found = model.direct_of_groups(name, grouping.positions)
        else:
            found = group_directs(model, name, source, grouping, "direct")
        if found is None:
            continue
        is_mean = model.addition(name) == "mean" and isinstance(source, DesignedRecords | None)
        scale = sizes if is_mean and sizes is not None else 1.0
        estimates[positions], variances[positions] = scale * found[0], scale**2 * found[1]
    return replace(rows, direct=estimates, vardir=variances)


def _series_that_add_up(model: FittedModel) -> dict[str | None, Array]:
    """The rows of each target or indicator that is a mean or a total. It warns of the others."""
    series = model.rows().series()
    kept = {name: rows for name, rows in series.items() if model.addition(name) is not None}
    if len(kept) < len(series):
        names = [name for name in series if name is not None and name not in kept]
        subject = messages.listing(names, 10) if names else "This indicator"
        problem = (
            f"{subject} cannot be aggregated: a region's median, quantile or Gini is no weighted "
            f"mean of its areas'. {model.how_to_estimate_larger_areas()}"
        )
        if not kept:
            raise InputError(problem)
        warn(DataWarning, f"{problem} The aggregate has the other indicators.")
    if transformed := transformed_responses(model.designs()):
        warn(
            DataWarning,
            f"The aggregate is a mean of {messages.listing(transformed)}, and turning it back does "
            "not give the mean on the original scale. Fit the plain response with a model that "
            "transforms it, and aggregate that.",
        )
    return kept


def _groups(areas: AreaColumns, by: Any) -> tuple[dict[str, pd.Index], Array]:
    """The key columns of the groups, in the order of their codes, and each area's group."""
    if by is None:
        return {"domain": pd.Index([WHOLE])}, np.zeros(len(areas.labels), dtype=int)
    columns = by if areas.names_columns(by) else [by]
    codes: dict[str, Codes] = {}
    for number, one in enumerate(columns, 1):
        title = column_title(one)
        codes[f"{title}_{number}" if title in codes else title] = Codes.of(areas.codes(one, "by"))
    if len(codes) == 1:
        ((title, only),) = codes.items()
        return {title: only.labels}, only.positions
    crossed = np.array([one.positions for one in codes.values()])
    cells, groups = np.unique(crossed, axis=1, return_inverse=True)
    labels = [one.labels[cell] for one, cell in zip(codes.values(), cells, strict=True)]
    return dict(zip(codes, labels, strict=True)), groups.ravel()


def _warn_of_pooled_periods(rows: Rows, positions: Array, groups: Array) -> None:
    """Warn where a group has several areas and also several periods, which is seldom meant."""
    if (all_periods := rows.periods()) is None:
        return
    periods = pd.Series(all_periods[positions]).groupby(groups)
    if ((periods.nunique() > 1) & (periods.nunique() < periods.size())).any():
        column = rows.period or "year"
        warn(
            DataWarning,
            f"The aggregate pools the periods of {repr(column) if rows.period else 'the panel'}. "
            f"To keep them apart, add their column to by, as in by=['region', {column!r}].",
        )


def _periods_of_groups(rows: Rows, sums: Combinations) -> Array | None:
    """The period of each sum, if none pools several, so that ranks stay within periods."""
    if (periods := rows.periods()) is None:
        return None
    of_sums = np.zeros(sums.count, dtype=periods.dtype)
    of_sums[sums.owner] = periods[sums.row]
    return of_sums if (of_sums[sums.owner] == periods[sums.row]).all() else None


def _sizes(model: FittedModel, areas: AreaColumns, positions: Array, size: Any) -> Array:
    known = model.population()
    if known is not None and (size is None or (isinstance(size, str) and size == "population")):
        return areas.known_sizes(known[positions], "size")
    if isinstance(model, AggregatedModel) and isinstance(size, str):
        raise InputError("An aggregate knows the sizes of its groups. Leave out size.")
    if size is None:
        raise InputError(
            "size is required, since this result does not know its areas' populations. Give each "
            "area's number of people or units, or size=1 to count all areas alike."
        )
    if isinstance(size, int | float | np.number):
        return np.full(positions.size, options.real(size, "size", 0))
    return areas.amounts(size, "size")


def _require_estimates(model: FittedModel, sums: Combinations) -> None:
    lacking = np.zeros(model.estimates().size, dtype=bool)
    lacking[sums.row[sums.weight > 0]] = True
    lacking &= ~np.isfinite(model.estimates())
    if lacking.any():
        raise InputError(
            f"There is no estimate in {messages.rows(lacking, model.row_names())}, so its group "
            "has none. Give those areas a size of 0 to leave them out."
        )


def _rows_of_groups(
    rows: Rows, sums: Combinations, keys: dict[str, pd.Index], series: list[str | None]
) -> Rows:
    """A group has a direct estimate if all its areas have. Their errors count as independent."""
    members = replace(sums, weight=np.ones(sums.row.size))
    direct = sums.apply(rows.direct)
    vardir = replace(sums, weight=sums.weight**2).apply(rows.vardir)
    sampled = members.apply(rows.sampled.astype(float)) > 0
    sampsize = None
    if rows.sampsize is not None:
        sampsize = members.apply(rows.sampsize).astype(rows.sampsize.dtype)
    periods = None if len(keys) == 1 else _periods_of_groups(rows, sums)
    if series == [None] and len(keys) == 1:
        ((title, labels),) = keys.items()
        return Rows(labels.rename(title), direct, vardir, sampled, sampsize=sampsize)
    columns: dict[str, Any] = {name: codes.repeat(len(series)) for name, codes in keys.items()}
    firsts = [rows.series()[name][0] for name in series]
    for key in rows.series_keys:
        columns[key] = np.asarray(rows.keys[key])[firsts].tolist() * (sums.count // len(series))
    period = rows.period if rows.period in keys else None
    index = pd.RangeIndex(sums.count)
    return Rows(index, direct, vardir, sampled, columns, True, sampsize, None, period, periods)
