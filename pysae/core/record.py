"""The base of all results: R's named lists, made typed and immutable."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import FrozenInstanceError, dataclass, field
from typing import Any, ClassVar

import pandas as pd

from pysae.inputs.messages import suggestion
from pysae.views.summary import Summary


class Record:
    """Fields that read as ``record.name`` or ``record["name"]``.

    Each read of a Series or a frame builds a new one, so changing it leaves the result alone.
    """

    fields: ClassVar[tuple[str, ...]] = ()
    """R's fields in R's order, then pysae's own."""

    def keys(self) -> tuple[str, ...]:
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
        return getattr(self, name)

    def __repr__(self) -> str:
        return "\n\n".join(f"${name}\n{self[name]}" for name in self.keys())


@dataclass(frozen=True, eq=False, repr=False)
class Result(Record, ABC):
    """What an estimator returns."""

    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    """The messages of the warnings given during the call."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The estimates as one table."""

    @abstractmethod
    def _describe(self) -> Summary:
        """The model and its fitted parameters."""

    def summary(self) -> Summary:
        """The model, its parameters, its warnings and the estimates. It prints itself."""
        return self._with_warnings(self._describe()).plus("Estimates", self.to_frame())

    def _with_warnings(self, summary: Summary) -> Summary:
        return summary.plus("Warnings", "\n".join(self.warnings)) if self.warnings else summary

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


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
