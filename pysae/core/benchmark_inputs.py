"""The shares, groups and targets of a benchmark, checked and matched with a result's rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.area_columns import AreaColumns, column_title, distinct_labels
from pysae.core.family import FittedModel
from pysae.core.group_directs import Grouping, group_directs, is_direct, sources_by_series
from pysae.core.levels import require_benchmarkable
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError, MseWarning, warn
from pysae.inputs import messages, options
from pysae.inputs.codes import Codes, locate

_SHARE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Constraints:
    """What the estimates of one target or indicator must add up to."""

    name: str | None
    """The target or indicator, in a result that has several."""
    rows: Array
    """(n,) positions in the result's table."""
    shares: Array
    groups: Array
    """(n,) positions among the targets."""
    targets: Array
    labels: pd.Index | None
    """The groups' codes, or None without `by`."""
    variances: Array | None = None
    """Of the targets, if they are known."""
    is_same_survey: bool = False
    """Whether the targets are direct estimates from the survey that the model was fitted to."""

    def totals(self, values: Array) -> Array:
        """Each group's sum of share * value, from (..., rows) values for the whole table."""
        terms = np.where(self.shares > 0, self.shares * values[..., self.rows], 0)
        return Groups(self.groups, len(self.targets)).sum(terms)

    def place(self, group: int) -> str:
        """For a message: which target and group this is, as in " for 'y1' in the group 2"."""
        name = "" if self.name is None else f" for {self.name!r}"
        if self.labels is None:
            return name
        return f"{name} in the group {messages.listing([self.labels[group]])}"


def constraints(
    model: FittedModel, data: Any, target: Any, share: Any, by: Any, variance: Any
) -> list[Constraints]:
    """One set for each target or indicator that is benchmarked. `data` is the call's table."""
    found, series = [], model.rows().series()
    if is_direct(target):
        sources = sources_by_series(model, list(series), target, "target")
        target = sources.get(None, sources)
    for name, positions, wanted in _targets_by_series(series, target):
        require_benchmarkable(model, name)
        areas = AreaColumns.of(model, data, positions)
        areas.warn_of_vectors({"share": share, "by": by})
        codes = None if by is None else Codes.of(areas.codes(by, "by"))
        groups = np.zeros(len(positions), dtype=int) if codes is None else codes.positions
        labels = None if codes is None else codes.labels
        if share is None and model.addition(name) == "total" and np.bincount(groups).max() > 1:
            raise InputError(
                "These estimates are totals, and a benchmark moves a mean weighted by population. "
                "Benchmark the means or rates, to the total divided by the population, and then "
                "call aggregate with total=True."
            )
        shares = _shares(model, areas, positions, groups, share)
        if is_direct(wanted):
            keys = {column_title(by): pd.Index(["all"]) if labels is None else labels}
            grouping = Grouping(areas, by, keys, groups)
            targets, vardir = _direct_targets(model, name, wanted, grouping, variance)
            one = Constraints(name, positions, shares, groups, targets, labels, vardir, True)
        else:
            one = Constraints(name, positions, shares, groups, _by_group(wanted, codes), labels)
            if variance is not None:
                one = replace(one, variances=_variances(variance, name, codes, len(series)))
        _require_whole_shares(one)
        found.append(one)
    if len({one.variances is None for one in found}) > 1:
        raise InputError(
            "target mixes direct estimates with plain numbers. Benchmark to one kind, and then "
            "benchmark that result to the other."
        )
    return found


def _shares(
    model: FittedModel, areas: AreaColumns, positions: Array, groups: Array, share: Any
) -> Array:
    if share is not None:
        return areas.amounts(share, "share")
    population = model.population()
    if population is None:
        raise InputError(
            "share is required, since this result does not know its areas' populations. Give each "
            "area's part of the population, or with by= of its group's."
        )
    sizes = areas.known_sizes(population[positions], "share")
    return np.nan_to_num(sizes / np.bincount(groups, sizes)[groups])


def _direct_targets(
    model: FittedModel, name: str | None, source: Any, grouping: Grouping, variance: Any
) -> tuple[Array, Array]:
    """The groups' direct estimates and their variances, all of which must be there."""
    if variance is not None:
        raise InputError(
            "Direct estimates bring their own variances, so leave out target_variance. If they "
            "come from another survey than the model's, give target and target_variance as numbers."
        )
    direct, vardir = group_directs(model, name, source, grouping, "target")
    if (lacking := ~np.isfinite(direct + vardir)).any():
        raise InputError(
            f"target has no direct estimate with a variance for "
            f"{messages.listing(grouping.names[lacking])}. Merge that group with another."
        )
    if (vardir == 0).any():
        warn(
            MseWarning,
            f"The target for {messages.listing(grouping.names[vardir == 0])} has a vardir of 0, so "
            'it counts as exact. Unless it is, call direct_estimates with variance="pooled", or '
            "merge that group with another.",
        )
    return direct, vardir


def _variances(given: Any, name: str | None, groups: Codes | None, series: int) -> Array:
    """Each group's target_variance. One number serves all groups."""
    is_labelled = isinstance(given, Mapping | pd.Series | pd.DataFrame)
    if name is not None and is_labelled and name in given:
        given = given[name]
    elif series > 1 and is_labelled:
        raise InputError(f"target_variance has nothing for {name!r}. Give it the form of target.")
    if groups is not None and np.isscalar(given):
        given = dict.fromkeys(groups.labels, given)
    variances = _by_group(given, groups, "target_variance")
    if (variances < 0).any():
        raise InputError("target_variance is negative. Give the squared standard error, or 0.")
    return variances


def labelled_shares(model: FittedModel, data: Any, share: Any) -> Any:
    """A Series in the order of the rows, if its labels are theirs or their codes. Else `share`."""
    try:
        areas = AreaColumns.of(model, data, np.arange(len(model.estimates())))
        return areas.matched(share, "share")
    except InputError:
        return share


def _targets_by_series(
    series: dict[str | None, Array], target: Any
) -> list[tuple[str | None, Array, Any]]:
    if None in series:
        return [(None, series[None], target)]
    names = [str(name) for name in series]
    given = dict(target.items()) if isinstance(target, Mapping | pd.Series | pd.DataFrame) else {}
    if not given and len(series) == 1:
        given = {names[0]: target}
    if not given or not set(given) <= set(series):
        raise InputError(
            f"This result estimates {messages.listing(names, 20)}, so target must map one or more "
            f"of those names to its target, as in {{{names[0]!r}: ...}}."
        )
    return [(name, series[name], wanted) for name, wanted in given.items()]


def _by_group(values: Any, groups: Codes | None, name: str = "target") -> Array:
    """The argument's number for each group."""
    is_labelled = isinstance(values, Mapping | pd.Series)
    if groups is None:
        if is_labelled or np.ndim(values):
            raise InputError(
                f"{name} must be one number. For a target in each group, pass by= too."
            )
        return np.array([options.real(values, name)])
    if not is_labelled:
        raise InputError(
            f"With by=, {name} must be a mapping or a Series with a number for each of the groups "
            f"{messages.listing(groups.labels)}."
        )
    given = values if isinstance(values, pd.Series) else pd.Series(dict(values))
    places = locate(groups.labels, distinct_labels(given.index, name))
    if (places < 0).any():
        raise InputError(
            f"{name} has no value for the group {messages.listing(groups.labels[places < 0])}. "
            f"Its labels are {messages.listing(given.index)}."
        )
    if len(unused := given.index.delete(places)):
        raise InputError(
            f"{name} has a value for {messages.listing(unused)}, and no row is in that group. "
            "Correct by, or remove that target."
        )
    return np.array(
        [
            options.real(given.iloc[i], f"{name}[{messages.listing([given.index[i]])}]")
            for i in places
        ]
    )


def _require_whole_shares(found: Constraints) -> None:
    sums = np.bincount(found.groups, found.shares)
    wrong = np.flatnonzero(np.abs(sums - 1) > _SHARE_TOLERANCE)
    if wrong.size:
        whole = "the population" if found.labels is None else "its own group's population"
        raise InputError(
            f"share adds up to {sums[wrong[0]]:.8g}{found.place(wrong[0])}, and must add up to 1. "
            f"Give each row's part of {whole}, unsampled areas included: its size over the sum of "
            "the sizes. The target is then a mean or a rate, so divide a total by that sum too."
        )
