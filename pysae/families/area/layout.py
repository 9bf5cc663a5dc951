"""How the rows of a table relate to each other, which is what tells area-level models apart."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pysae.engine import mse
from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array
from pysae.inputs.codes import Codes
from pysae.inputs.table import Table


@dataclass(frozen=True)
class Effect:
    """One random effect, in a form that lets two models be compared."""

    groups: Array
    """The rows that share a value."""
    link: Array | None = None
    """Whatever determines how the values are correlated, if they are."""

    def is_case_of(self, other: "Effect") -> bool:
        if not np.array_equal(pd.factorize(self.groups)[0], pd.factorize(other.groups)[0]):
            return False
        return self.link is None or (
            other.link is not None and np.array_equal(self.link, other.link)
        )


def serial_link(series: Array, times: Array) -> Array:
    return np.stack([pd.factorize(series)[0], times - times.min()])


class Layout(ABC):
    """The checked domain codes, times and neighbours of a model's rows."""

    separable: ClassVar[bool] = True
    """Whether different domains are independent."""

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

    @abstractmethod
    def effects(self, rows: int) -> list[Effect]:
        """The random effects, from the top level down."""

    def domains(self, index: pd.Index) -> Codes:
        """Each row's domain, the unit of deletion. By default each of the data's rows is one."""
        return Codes(np.arange(len(index)), index)

    def mse_terms(self, fit: Gls) -> mse.MseTerms:
        """The model's analytic MSE."""
        return mse.prasad_rao(fit)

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

    def effects(self, rows: int) -> list[Effect]:
        return [Effect(np.arange(rows))]

    def mse_terms(self, fit: Gls) -> mse.MseTerms:
        return mse.fay_herriot(fit)

    def extended(self, table: Table, index: pd.Index) -> Layout:
        return self
