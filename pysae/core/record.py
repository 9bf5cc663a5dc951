"""R's named lists, made typed and immutable."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import FrozenInstanceError, dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, ParamSpec, TypeVar, cast

import numpy as np
import pandas as pd

from pysae.errors import warning_log
from pysae.inputs.accepted import FilePath
from pysae.inputs.messages import suggestion
from pysae.views.excel import About
from pysae.views.files import check_is_no_input
from pysae.views.quality import CV_FLAGS, checked_limits
from pysae.views.summary import Summary, short_html
from pysae.views.tables import is_workbook, write_table


class Record:
    """Fields that read as ``record.name`` or ``record["name"]``.

    Each read of a Series or a frame builds a new one, so changing it leaves the result alone.
    """

    fields: ClassVar[tuple[str, ...]] = ()
    """R's fields in R's order, then pysae's own."""

    def keys(self) -> tuple[str, ...]:
        """The names of the fields."""
        return self.fields

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, name: str) -> Any:
        if (
            not isinstance(name, str)
            or name.startswith("_")
            or (not hasattr(type(self), name) and name not in vars(self))
        ):
            raise KeyError(f"No field {name!r}. {suggestion(str(name), self.keys(), 'fields')}")
        try:
            return getattr(self, name)
        except AttributeError as error:
            raise KeyError(str(error)) from None

    def __repr__(self) -> str:
        return "\n\n".join(f"${name}\n{self[name]}" for name in self.keys())


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Record, ABC):
    """A record that has one main table and a summary: a model's result, or its diagnostics."""

    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    """The messages of the warnings given during the call."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table."""

    @abstractmethod
    def summary(self) -> Summary:
        """An account of it that prints itself, in a terminal or a notebook."""

    def write(self, path: FilePath, *, cv_flags: Sequence[float] = CV_FLAGS) -> None:
        """Write the table of `to_frame()` to a file.

        Row labels become the first column. Text stays text, even where a spreadsheet would take it
        for a formula. A file that is already there is replaced only once the new one is whole.

        A workbook shows the table rounded, over the full values, with a mark on imprecise
        estimates. Further sheets explain the marks, and give the model and the method.

        Args:
            path: Its ending chooses the format: .csv, .tsv, .xlsx, .parquet or .json.
            cv_flags: Two CVs, as fractions. A workbook marks an estimate "!" (use with caution)
                if its CV is above the first, and "!!" (unreliable) if above the second.

        Raises:
            InputError: The ending is another, the folder does not exist, the call read that file,
                the table has more rows than Excel holds, or cv_flags is not two fractions with
                the lower first.
        """
        check_is_no_input(Path(path), self._input_files())
        limits = checked_limits(cv_flags)
        about = self._about(limits) if is_workbook(Path(path)) else None
        write_table(self.to_frame(), Path(path), about)

    def _input_files(self) -> tuple[str, ...]:
        """The files and folders that its call read, which nothing may write over."""
        return ()

    def _about(self, cv_flags: tuple[float, float], **view: str) -> About:
        """What the workbook says beside its table, which `to_frame(**view)` gave."""
        from pysae.core.provenance import provenance

        return About(self.summary(), view | provenance(getattr(self, "_call", None)), cv_flags)

    def _with_warnings(self, summary: Summary) -> Summary:
        return summary.plus("Warnings", "\n".join(self.warnings)) if self.warnings else summary

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return short_html(self.summary())


class Fields(Record):
    """A small record whose fields are known only when it is made."""

    def __init__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)

    def keys(self) -> tuple[str, ...]:
        return tuple(vars(self))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"No field {name!r}.")

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def keeping_warnings(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """A decorator that keeps a call's warnings on the record that it returns.

    NumPy's own warnings are off: a solver may cross a singular point, and checks for that itself.
    """

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        with warning_log() as log, np.errstate(all="ignore"):
            result: Any = function(*args, **kwargs)
        if log and isinstance(result, Tabulated):
            return cast(Returned, replace(result, warnings=tuple(log)))
        return result

    return wrapper
