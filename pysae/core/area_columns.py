"""A value for each area of a result, given as a column of its data, a Series or a vector."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.family import FittedModel
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import columns, messages
from pysae.inputs.codes import code_column, locate
from pysae.inputs.table import Table


@dataclass(frozen=True, eq=False)
class AreaColumns:
    """The rows of one target or indicator, and the tables in which their columns are sought."""

    labels: pd.Index
    keys: dict[str, pd.Index]
    data: Any
    is_reordered: bool
    """Whether the data have a row for each area, but in another order than the result."""

    @classmethod
    def of(cls, model: FittedModel, data: Any, positions: Array) -> "AreaColumns":
        """For the model's rows at these positions. `data` is the call's table."""
        keys = {key: pd.Index(codes)[positions] for key, codes in model.rows().keys.items()}
        order = model.domain_of_each_record()
        is_reordered = (
            order is not None and len(order) == len(positions) and (np.diff(order) < 0).any()
        )
        labels = _row_labels(model)[positions]
        return cls(labels, keys, model.table_of_areas(data), bool(is_reordered))

    def numbers(self, argument: Any, name: str) -> Array:
        argument = self.matched(argument, name)
        values = columns.numbers(argument, name, self._table(argument), len(self.labels))
        columns.require_finite(values, name, self.labels, "Every area needs one, even if 0.")
        return values

    def amounts(self, argument: Any, name: str) -> Array:
        """Numbers that cannot be negative, such as sizes or shares."""
        values = self.numbers(argument, name)
        if (values < 0).any():
            raise InputError(
                f"{name} is negative in {messages.rows(values < 0, self.labels)}. Give each row's "
                "part of the population."
            )
        return values

    def known_sizes(self, sizes: Array, name: str) -> Array:
        """The model's own populations, which stand in for the argument `name` if none lacks."""
        if (lacking := np.isnan(sizes)).any():
            raise InputError(
                f"The population of {messages.listing(self.labels[lacking])} is not known. Add it "
                f"to the populations' table and fit again, or give {name} with 0 there to leave "
                "it out."
            )
        return sizes

    def names_columns(self, argument: Any) -> bool:
        """Whether an argument is a list of columns, and not a value for each area."""
        if not isinstance(argument, list | tuple) or not argument:
            return False
        known = {*self.keys, *(() if self.data is None else Table(self.data).names)}
        is_column = [
            np.ndim(one) > 0 or (isinstance(one, str) and one in known) for one in argument
        ]
        return all(is_column) or (any(is_column) and len(argument) != len(self.labels))

    def codes(self, argument: Any, name: str) -> pd.Index:
        argument = self.matched(argument, name)
        return code_column(argument, name, self._table(argument), len(self.labels))

    def warn_of_vectors(self, arguments: Mapping[str, Any]) -> None:
        """Question a vector without labels, if the data have the same areas in another order."""
        if not self.is_reordered:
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
        index = distinct_labels(argument.index, name)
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


def column_title(column: Any) -> str:
    """The name under which a table shows the groups that this argument gives."""
    name = column if isinstance(column, str) else getattr(column, "name", None)
    return name if isinstance(name, str) else "domain"


def distinct_labels(labels: pd.Index, name: str) -> pd.Index:
    if labels.has_duplicates:
        repeated = messages.listing(labels[labels.duplicated()].unique())
        raise InputError(f"{name} repeats the label {repeated}. Give one value for each label.")
    return labels
