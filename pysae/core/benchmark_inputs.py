"""The shares, groups and targets of a benchmark, checked and matched with a result's rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.family import FittedModel
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import columns, messages, options
from pysae.inputs.codes import Codes, code_column, locate
from pysae.inputs.table import Table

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
    rows, found, data = model.rows(), [], _table_of_domains(model, data)
    for name, positions, wanted in _targets_by_series(rows.series(), target):
        keys = {key: pd.Index(codes)[positions] for key, codes in rows.keys.items()}
        areas = _Areas(_row_labels(model)[positions], keys, data)
        if model.domain_of_each_record() is not None:
            areas.warn_of_vectors({"share": share, "by": by}, model.domain_of_each_record())
        groups = None if by is None else Codes.of(areas.codes(by, "by"))
        one = Constraints(
            name,
            positions,
            areas.shares(share),
            np.zeros(len(positions), dtype=int) if groups is None else groups.positions,
            _group_targets(wanted, groups),
            None if groups is None else groups.labels,
        )
        _require_whole_shares(one)
        found.append(one)
    return found


def labelled_shares(model: FittedModel, data: Any, share: Any) -> Any:
    """A Series in the order of the rows, if its labels are theirs or their codes. Else `share`."""
    keys = {key: pd.Index(codes) for key, codes in model.rows().keys.items()}
    try:
        return _Areas(_row_labels(model), keys, data).matched(share, "share")
    except InputError:
        return share


def _table_of_domains(model: FittedModel, data: Any) -> Any:
    """The call's table with a row for each row of the result, or None if it lacks some.

    Where a domain has several records, only the columns that are constant within domains remain.
    """
    positions = model.domain_of_each_record()
    if positions is None or data is None:
        return data
    domains, first_records = np.unique(positions, return_index=True)
    if len(domains) < len(model.row_names()):
        return None
    if not isinstance(data, pd.DataFrame):
        data = pd.DataFrame({k: v for k, v in data.items() if np.shape(v) == positions.shape})
    if len(domains) == len(positions):
        return data.iloc[first_records]
    is_constant = [
        np.array_equal(codes := pd.factorize(column.map(str))[0], codes[first_records][positions])
        for _, column in data.items()
    ]
    return data.iloc[first_records, is_constant].set_axis(model.row_names())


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
    places = locate(groups.labels, _distinct(given.index, "target"))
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


def _distinct(labels: pd.Index, name: str) -> pd.Index:
    if labels.has_duplicates:
        repeated = messages.listing(labels[labels.duplicated()].unique())
        raise InputError(f"{name} repeats the label {repeated}. Give one value for each label.")
    return labels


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


@dataclass(frozen=True, eq=False)
class _Areas:
    """The rows of one target or indicator, and the tables in which their columns are sought."""

    labels: pd.Index
    keys: dict[str, pd.Index]
    data: Any

    def shares(self, argument: Any) -> Array:
        argument = self.matched(argument, "share")
        values = columns.numbers(argument, "share", self._table(argument), len(self.labels))
        columns.require_finite(values, "share", self.labels, "Every area needs one, even if 0.")
        if (values < 0).any():
            raise InputError(
                f"share is negative in {messages.rows(values < 0, self.labels)}. Give each row's "
                "part of the population."
            )
        return values

    def codes(self, argument: Any, name: str) -> pd.Index:
        argument = self.matched(argument, name)
        return code_column(argument, name, self._table(argument), len(self.labels))

    def warn_of_vectors(self, arguments: Mapping[str, Any], domain_of_each_record: Any) -> None:
        """Question a vector without labels, if the data have the same areas in another order."""
        in_order = np.arange(len(self.labels))
        if len(domain_of_each_record) != len(in_order) or (domain_of_each_record == in_order).all():
            return
        for name, argument in arguments.items():
            is_bare = not isinstance(argument, str | Mapping | pd.Series | None)
            if is_bare and len(pd.unique(np.ravel(np.asarray(argument)))) > 1:
                warn(
                    DataWarning,
                    f"{name} has no labels, and was taken in the order of to_frame(), which is not "
                    "that of the data. To leave no doubt, give a column's name or a Series.",
                )

    def _table(self, argument: Any) -> Table:
        """The call's data, or else the codes in the result's own table."""
        own = Table(pd.DataFrame(self.keys, self.labels))
        if not isinstance(argument, str):
            return own
        if self.data is not None:
            data = Table(self.data)
            return own if argument in own and argument not in data else data
        if argument not in own:
            raise InputError(
                f"This result keeps no table of its domains, so it has no column {argument!r}. "
                "Pass a Series on the domains' codes, or a vector in the order of to_frame(). On "
                "the command line, give FILE:CODE,COLUMN."
            )
        return own

    def matched(self, argument: Any, name: str) -> Any:
        """Labelled values in the order of the rows. Others pass unchanged."""
        if isinstance(argument, Mapping):
            argument = pd.Series(dict(argument))
        if not isinstance(argument, pd.Series):
            return argument
        ways = self._labellings(argument.index.name)
        if len(ways) > 1 and argument.index.name is None and argument.index.is_unique:
            fitting = {
                tuple(found) for way in ways if ((found := locate(way, argument.index)) >= 0).all()
            }
            if len(fitting) > 1:
                warn(
                    DataWarning,
                    f"The labels of {name} fit both the rows and the areas' codes, and were taken "
                    "as the rows'. If they are codes, name its index after the codes' column.",
                )
        if argument.index.equals(ways[0]):
            return argument.array
        index = _distinct(argument.index, name)
        places = max((locate(way, index) for way in ways), key=lambda found: (found >= 0).all())
        if (places < 0).any():
            raise InputError(
                f"{name} is matched by label, and has no value for "
                f"{messages.listing(ways[0][places < 0].unique())}. Add those, or match by "
                "position with .to_numpy()."
            )
        return argument.array[places]

    def _labellings(self, title: Any) -> list[pd.Index]:
        """What an index of this name may hold: the column that it names, or the rows' labels."""
        known = [*self.keys, *(() if self.data is None else Table(self.data).names)]
        if title in known and title != self.labels.name:
            return [self.codes(title, title)]
        ways = [self.labels, *(codes for codes in self.keys.values() if codes.is_unique)]
        is_table_of_rows = isinstance(self.data, pd.DataFrame) and len(self.data) == len(ways[0])
        if is_table_of_rows and title == self.data.index.name and self.data.index.is_unique:
            return [self.data.index, *ways]
        return ways


def _row_labels(model: FittedModel) -> pd.Index:
    """The labels that a Series is matched with first. The data's index comes before `area=`."""
    rows = model.rows()
    return model.row_names() if rows.area_codes is None else rows.index
