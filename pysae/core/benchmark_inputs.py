"""The shares, groups and targets of a benchmark, checked and matched with a result's rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.area_columns import AreaColumns, distinct_labels
from pysae.core.family import FittedModel
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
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
    model: FittedModel, data: Any, target: Any, share: Any, by: Any
) -> list[Constraints]:
    """One set for each target or indicator that is benchmarked. `data` is the call's table."""
    found = []
    for name, positions, wanted in _targets_by_series(model.rows().series(), target):
        areas = AreaColumns.of(model, data, positions)
        areas.warn_of_vectors({"share": share, "by": by})
        groups = None if by is None else Codes.of(areas.codes(by, "by"))
        one = Constraints(
            name,
            positions,
            areas.amounts(share, "share"),
            np.zeros(len(positions), dtype=int) if groups is None else groups.positions,
            _group_targets(wanted, groups),
            None if groups is None else groups.labels,
        )
        _require_whole_shares(one)
        found.append(one)
    return found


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


def _group_targets(target: Any, groups: Codes | None) -> Array:
    is_labelled = isinstance(target, Mapping | pd.Series)
    if groups is None:
        if is_labelled or np.ndim(target):
            raise InputError("target must be one number. For a target in each group, pass by= too.")
        return np.array([options.real(target, "target")])
    if not is_labelled:
        raise InputError(
            "With by=, target must be a mapping or a Series with a number for each of the groups "
            f"{messages.listing(groups.labels)}."
        )
    given = target if isinstance(target, pd.Series) else pd.Series(dict(target))
    places = locate(groups.labels, distinct_labels(given.index, "target"))
    if (places < 0).any():
        raise InputError(
            f"target has no value for the group {messages.listing(groups.labels[places < 0])}. "
            f"Its labels are {messages.listing(given.index)}."
        )
    if len(unused := given.index.delete(places)):
        raise InputError(
            f"target has a value for {messages.listing(unused)}, and no row is in that group. "
            "Correct by, or remove that target."
        )
    return np.array(
        [
            options.real(given.iloc[i], f"target[{messages.listing([given.index[i]])}]")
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
