"""The call that made a result, kept so that it can be repeated with changes.

The arguments are copies. What is large, private or alive is left out: a census, a survey's unit
records, a user's function, a client and a random generator.
"""

import copy
import functools
import inspect
import os
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, is_dataclass, replace
from pathlib import PurePath
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy

from pysae.errors import InputError
from pysae.inputs.containers import as_pandas
from pysae.inputs.formula.terms import only_named_columns
from pysae.inputs.table import DesignedRecords, Table

_SCALARS = (str, int, float, type(None), np.generic, range, PurePath)
_ARRAYS = (pd.DataFrame, pd.Series, pd.Index, np.ndarray, pd.api.extensions.ExtensionArray)
_DISPENSABLE = ("rng", "client")
"""The arguments without which a call can still be repeated."""
_LARGE = 300
"""A square matrix with more rows than this is kept without its zeros."""
_LEFT_OUT = object()


@dataclass(frozen=True, eq=False, repr=False)
class Call:
    """An estimator, and the arguments that it was given."""

    function: Callable[..., Any]
    arguments: dict[str, Any]
    """By name, without the defaults. Read them, and do not change them."""
    left_out: tuple[str, ...] = ()
    """The arguments that were given and not kept."""
    variables: dict[str, Any] = field(default_factory=dict)
    """For a call without a table, the caller's variables that it named."""
    described: dict[str, str] = field(default_factory=dict)
    """In words, those of the arguments left out that can say what they were."""
    files: tuple[str, ...] = ()
    """The files and folders that the call read. They are text, since a pickled Path opens only on
    the kind of system that made it."""
    of_records: bool = False
    """Whether its tables may have a row for each person. A pickle then holds only the columns that
    the call names."""

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        given: Mapping[str, Any],
        of_units: bool,
        of_records: bool,
    ) -> "Call":
        """A snapshot. Of a model of units it keeps the options alone, and none of the data."""
        arguments, left_out = {}, []
        for name, value in given.items():
            if not isinstance(value, _SCALARS):
                is_kept = not of_units and name not in _DISPENSABLE
                value = _snapshot(value) if is_kept else _LEFT_OUT
            if value is _LEFT_OUT:
                left_out.append(name)
            else:
                arguments[name] = value
        main_table = given.get(vars(function)["declaration"].data)
        has_table = of_units or main_table is not None
        return cls(
            function,
            arguments,
            tuple(left_out),
            variables={} if has_table else _named_variables(arguments),
            described={name: text for name in left_out if (text := _description(given[name]))},
            files=_files(function, given),
            of_records=of_records,
        )

    @property
    def declaration(self) -> Any:
        """The function's `Declaration`."""
        return vars(self.function)["declaration"]

    @property
    def formula(self) -> Any:
        """The formula, or a formula for each target."""
        return self.arguments.get(self.declaration.formula)

    def table(self) -> Any:
        """The main table, or None if it was not kept.

        For a call without one it is the caller's variables, with those that it used as they were.
        """
        name = self.declaration.data
        if self.arguments.get(name) is not None:
            return _restored(self.arguments[name])
        return None if name in self.left_out else {**Table(None).source, **self.variables}

    def completed(self, given: Mapping[str, Any], caller: str) -> "Call":
        """This call with the arguments that it left out, which `caller` has been given again."""
        name = self.function.__name__
        parameters = inspect.signature(self.function).parameters
        for key, value in given.items():
            if key not in parameters:
                raise InputError(f"Neither {caller} nor {name} has an argument {key!r}.")
            is_open = key in (*self.left_out, *_DISPENSABLE, self.declaration.data)
            kept = self.arguments.get(key, parameters[key].default)
            if not is_open and not (isinstance(value, _SCALARS) and value == kept):
                raise InputError(
                    f"{caller} cannot change {key}. Call {name} with that value, and give "
                    f"{caller} its result."
                )
        needed = [key for key in self.left_out if key not in _DISPENSABLE]
        if missing := [key for key in needed if given.get(key) is None]:
            raise InputError(
                f"The result of {name} does not keep {', '.join(missing)}, which {caller} needs. "
                f"Call {caller}(result, {', '.join(f'{key}=...' for key in needed)})."
            )
        main = self.declaration.data
        again = {key: as_pandas(value) if key == main else value for key, value in given.items()}
        left_out = tuple(key for key in self.left_out if key not in given)
        return replace(self, arguments=self.arguments | again, left_out=left_out)

    def repeat(self, **changes: Any) -> Any:
        """Call the estimator again, with some arguments changed."""
        inspect.signature(self.function).bind_partial(**changes)  # Refuses a misspelt name.
        return self.repeat_with(self.function, changes)

    def repeat_with(self, function: Callable[..., Any], changes: Mapping[str, Any]) -> Any:
        """Call another estimator, with those of the arguments that it takes."""
        accepted = inspect.signature(function).parameters
        needed = [name for name in self.left_out if name in accepted and name not in _DISPENSABLE]
        if missing := [name for name in needed if name not in changes]:
            raise InputError(
                f"The result does not keep {' or '.join(missing)}, so its call cannot be repeated. "
                f"Call {self.function.__name__} again, with pandas or NumPy objects."
            )
        kept = {name: _restored(v) for name, v in self.arguments.items() if name in accepted}
        wanted = {name: value for name, value in changes.items() if name in accepted}
        return function(**{**kept, self.declaration.data: self.table(), **wanted})

    def __getstate__(self) -> dict[str, Any]:
        """A column that no model uses may hold objects that cannot be pickled.

        A `Survey` is left out, since its design says which records were neighbours.
        """
        surveys = [name for name, one in self.arguments.items() if isinstance(one, DesignedRecords)]
        arguments = {
            name: _picklable(value) for name, value in self.arguments.items() if name not in surveys
        }
        if self.of_records:
            texts = [value for value in arguments.values() if isinstance(value, str)]
            for name, value in arguments.items():
                if isinstance(value, pd.DataFrame | dict):
                    arguments[name] = only_named_columns(value, texts)
        return vars(self) | {"arguments": arguments, "left_out": (*self.left_out, *surveys)}


def _files(function: Callable[..., Any], given: Mapping[str, Any]) -> tuple[str, ...]:
    """The absolute paths among a call's arguments."""
    values = [given.get(name) for name in _parameters_for_paths(function)]
    return tuple(os.path.realpath(one) for one in values if isinstance(one, str | os.PathLike))


@functools.cache
def _parameters_for_paths(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters
    return [
        name for name, one in parameters.items() if os.PathLike[str] in get_args(one.annotation)
    ]


def _description(value: Any) -> str:
    """What an argument, or the first items of a list, say of themselves: a poverty line, say."""
    items = list(value.values()) if isinstance(value, dict) else value
    items = items[:50] if isinstance(items, list | tuple) else [items]
    return "; ".join(item._description for item in items if hasattr(type(item), "_description"))


@dataclass(frozen=True)
class _PackedMatrix:
    """A dense proximity matrix, which is mostly zeros."""

    values: "scipy.sparse.csr_array"
    labels: tuple[pd.Index, pd.Index] | None

    def unpacked(self) -> Any:
        dense = self.values.toarray()
        return dense if self.labels is None else pd.DataFrame(dense, *self.labels)


def _restored(value: Any) -> Any:
    return value.unpacked() if isinstance(value, _PackedMatrix) else value


def _snapshot(value: Any) -> Any:
    """A copy that shares nothing with the value, or _LEFT_OUT."""
    if isinstance(value, (*_SCALARS, DesignedRecords)):  # Neither can be changed.
        return value
    if type(value) is pd.DataFrame:
        return _packed(value) or _frame_copy(value)
    value = as_pandas(value)
    if isinstance(value, _ARRAYS) or scipy.sparse.issparse(value):
        return _packed(value) or value.copy()
    if isinstance(value, Mapping):
        copies = {key: _snapshot(item) for key, item in value.items()}
        return {key: item for key, item in copies.items() if item is not _LEFT_OUT}
    if isinstance(value, list | tuple):
        items = [_snapshot(item) for item in value]
        if any(item is _LEFT_OUT for item in items):
            return _LEFT_OUT
        return items if isinstance(value, list) else tuple(items)
    library = type(value).__module__.partition(".")[0]
    is_our_record = library == "pysae" and is_dataclass(value) and not callable(value)
    return copy.deepcopy(value) if is_our_record or library == "libpysal" else _LEFT_OUT


def _frame_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """A deep copy. It skips frame.copy()'s merging of columns, a tenth of a small fit's time."""
    try:
        blocks = frame._mgr.apply("copy", deep=True)
        blocks.axes = [axis.view() for axis in blocks.axes]
        return pd.DataFrame._from_mgr(blocks, blocks.axes).__finalize__(frame)
    except (AttributeError, TypeError):  # pandas has changed its internals.
        return frame.copy()


def _packed(value: Any) -> _PackedMatrix | None:
    shape = value.shape
    if len(shape) != 2 or not shape[0] == shape[1] > _LARGE:
        return None
    is_frame = type(value) is pd.DataFrame
    dense = value.to_numpy() if is_frame else value
    if type(dense) is not np.ndarray or dense.dtype.kind not in "fiub":
        return None
    filled = dense != 0
    if 4 * np.count_nonzero(filled) > dense.size:
        return None
    places = np.divmod(np.flatnonzero(filled), len(dense))
    values = scipy.sparse.csr_array((dense[places], places), dense.shape)
    return _PackedMatrix(values, (value.index.copy(), value.columns.copy()) if is_frame else None)


def _named_variables(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's variables whose names occur in the formulas and other text arguments."""
    groups = [v if isinstance(v, list | tuple) else [v] for v in arguments.values()]
    text = " ".join(item for group in groups for item in group if isinstance(item, str))
    words = set(re.findall(r"\w+", text))
    return _snapshot({name: v for name, v in Table(None).source.items() if name in words})


def _picklable(value: Any) -> Any:
    """A table without its columns that cannot be pickled."""
    if isinstance(value, dict):
        return {name: column for name, column in value.items() if _can_pickle(column)}
    if isinstance(value, pd.DataFrame):
        kept = [_can_pickle(column) for _, column in value.items()]
        return value if all(kept) else value.loc[:, kept]
    return value


def _can_pickle(column: Any) -> bool:
    if getattr(column, "dtype", None) != np.dtype(object):
        return True
    try:
        pickle.dumps(column)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return True
