"""How the rows of a table relate to each other, which is what tells area-level models apart."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.linalg import Array
from pysae.inputs.table import Table


class Layout(ABC):
    """The checked domain codes, times and neighbours of a model's rows."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The model's name."""

    @abstractmethod
    def covariance(self, noise: Array) -> Covariance:
        """The covariance structure of these rows, given their sampling variances."""

    @abstractmethod
    def extended(self, table: Table, index: pd.Index) -> "Layout":
        """The layout with the rows of a new table after its own."""

    def keys(self) -> dict[str, Any]:
        """The columns that identify a row, to go in front of the estimates."""
        return {}

    def cells(self) -> Array | None:
        """A number for each row that two rows share when they stand for the same cell."""
        return None


def source_name(argument: Any, default: str) -> str:
    """The column in which new data will hold what a column argument gave."""
    name = argument if isinstance(argument, str) else getattr(argument, "name", None)
    return name if isinstance(name, str) and name else default


@dataclass(frozen=True)
class Independent(Layout):
    """Each row is an area, unrelated to the others."""

    @property
    def title(self) -> str:
        return "Fay-Herriot model"

    def covariance(self, noise: Array) -> Covariance:
        return Diagonal(noise)

    def extended(self, table: Table, index: pd.Index) -> Layout:
        return self
