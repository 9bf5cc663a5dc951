"""One view of the `data` argument, whether a frame, an Arrow table or a mapping."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pysae.errors import InputError, outside_frame
from pysae.inputs.containers import as_pandas, is_foreign, stored_column
from pysae.inputs.messages import listing, suggestion
from pysae.inputs.values import Value, to_value

LOOSE_NAMES = "pysae.loose_names"
"""In a frame's attrs: it came from a file, so its names are matched as people retype them."""

_ARRAYS = (np.ndarray, pd.api.extensions.ExtensionArray)
_VECTORS = (pd.Series, pd.DataFrame, pd.Index, *_ARRAYS, list, tuple, int, float)


class DesignedRecords:
    """The base of `Survey`, by which the shared layers know records that have a design."""

    _records: pd.DataFrame

    def _pooled_estimates(self, domains: Any, variable: Mapping[str, Any]) -> pd.DataFrame:
        """The table of `direct_estimates` with pooled variances, for its arguments in `variable`.

        `domains` has each record's code, or None to leave the record out.
        """
        raise NotImplementedError


def refuse_survey(function: str) -> NoReturn:
    """The error of a function of areas that was given a `Survey`."""
    raise InputError(
        f"{function} takes a row for each area, and a Survey holds records. Call direct_estimates("
        'y, dom, data=survey, variance="pooled") first, and join its table to the areas\' '
        "covariates."
    )


class Table:
    """Columns by name. Without data, names are the caller's variables, as in R."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.argument = argument
        self.given = data is not None
        self.index: pd.Index | None = None
        """The row labels: the frame's, or those of the first Series read from a mapping."""
        self.survey: Any = data if isinstance(data, DesignedRecords) else None
        """The `Survey` that the records came in, if they did."""
        data = as_pandas(data) if self.survey is None else data._records
        if data is None:
            frame = outside_frame()[0]
            scope = {**frame.f_globals, **frame.f_locals}
            data = {name: value for name, value in scope.items() if _is_data(value)}
        if isinstance(data, pd.DataFrame):
            self.index = data.index
        elif not isinstance(data, Mapping):
            hint = " Load a data set with pysae.data(name)." if isinstance(data, str) else ""
            raise InputError(
                f"{argument} must be a pandas or Polars frame, an Arrow table, a Dask frame, "
                f"or a mapping of names to arrays, not {type(data).__name__}.{hint}"
            )
        self.source = data

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.source]

    def __contains__(self, name: str) -> bool:
        return self._key(name) is not None or self._is_level(name)

    def _is_level(self, name: str) -> bool:
        """Whether one level of the frame's index has this name."""
        is_frame = isinstance(self.source, pd.DataFrame)
        return is_frame and list(self.source.index.names).count(name) == 1

    def _key(self, name: str) -> Any:
        if isinstance(name, list):
            raise InputError(
                f"One column of {self.argument} is needed, not the list {listing(name)}. To cross "
                "several columns, join them into one first."
            )
        if name in self.source:
            return name
        is_frame = isinstance(self.source, pd.DataFrame)
        if is_frame and self.source.columns.inferred_type == "string":
            keys = []  # No name is a number that would match as text.
        else:
            keys = [key for key in self.source if str(key) == name]
        if not keys and getattr(self.source, "attrs", {}).get(LOOSE_NAMES):
            keys = [key for key in self.source if folded(str(key)) == folded(name)]
        return keys[0] if len(keys) == 1 else None

    def spelled_as(self, names: Sequence[str]) -> list[str]:
        """The columns' names, in the spelling of `names` for those among them."""
        spellings = {str(self._key(name)): name for name in names if name != "." and name in self}
        return [spellings.get(name, name) for name in self.names]

    def raw(self, name: str) -> Any:
        """The column as the user holds it."""
        if (key := self._key(name)) is None:
            if not self._is_level(name):
                raise self._missing(name)
            return pd.Series(self.source.index.get_level_values(name), self.source.index)
        column = as_pandas(self.source[key])
        if isinstance(self.source, pd.DataFrame):
            if isinstance(column, pd.DataFrame):
                raise InputError(
                    f"{self.argument} has several columns named {name!r}. Rename them."
                )
        else:
            self.check_order(column, repr(name))
        return column

    def value(self, name: str) -> Value:
        column = stored_column(self.source, name)
        return to_value(self.raw(name) if column is None else column, f"The column {name!r}")

    def refuse_several(self, argument: Any, name: str) -> None:
        """Refuse a list of columns' names where one column is needed.

        A list as long as the table is a vector of codes, whatever its codes are.
        """
        if not isinstance(argument, list | tuple) or len(argument) > len(self.names):
            return
        known = [item for item in argument if isinstance(item, str) and item in self]
        if not known or np.shape(self.raw(known[0]))[:1] == (len(argument),):
            return
        if len(argument) == 1:
            raise InputError(f"{name} takes one column, not a list. Write {name}={known[0]!r}.")
        raise InputError(
            f"{name} takes one column, not the list {listing(argument)}. To cross them, join them "
            f"into one: {self.argument}['key'] = {self.argument}[{list(argument)}].astype(str)"
            f".agg('/'.join, axis=1), and give {name}='key'."
        )

    def check_order(self, vector: Any, name: str) -> None:
        """Refuse a Series that holds the table's rows in another order.

        R matches by position and pandas by label, so either choice would surprise someone.
        """
        if not isinstance(vector, pd.Series | pd.DataFrame):
            return
        index = vector.index
        if isinstance(self.source, pd.DataFrame) and index.name in self.source.columns:
            codes = pd.Index(self.source[index.name]) if self.source.columns.is_unique else index
            if len(codes) == len(index) and not index.equals(codes) and index.isin(codes).all():
                raise InputError(
                    f"{name} is labelled by the codes of {index.name!r} in another order. Match "
                    f"them with .loc[{self.argument}[{index.name!r}]], or use .to_numpy()."
                )
        if self.index is None:
            self.index = index
        elif (
            len(index) == len(self.index)
            and not index.equals(self.index)
            and index.isin(self.index).all()
        ):
            raise InputError(
                f"{name} has the row labels of {self.argument} in another order. Match them by "
                f"label with .loc[{self.argument}.index], or by position with .to_numpy()."
            )

    def labels(self, rows: int) -> pd.Index:
        """The index for results with this many rows."""
        if self.index is not None and len(self.index) == rows:
            return self.index
        return pd.RangeIndex(rows)

    def _missing(self, name: str) -> InputError:
        if not self.given:
            return InputError(
                f"There is no variable {name!r}. Pass the table that holds it as {self.argument}=."
            )
        hint = suggestion(name, self.names, "columns")
        return InputError(f"{self.argument} has no column {name!r}. {hint}")


def folded(name: str) -> str:
    """A name in lower case, without spaces or the dots and underscores that replace them."""
    return re.sub(r"[\s._]", "", unicodedata.normalize("NFC", name).casefold())


def _is_data(value: Any) -> bool:
    return isinstance(value, _VECTORS) or is_foreign(value)
