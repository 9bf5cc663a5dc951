"""What plots and reports are drawn from. Whoever has a result fills these in."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.views.summary import Summary

OUTLIER = 2.0
"""A residual that should be standard normal is flagged beyond this size."""


@dataclass(frozen=True, eq=False)
class EstimateTables:
    table: pd.DataFrame
    """As `to_frame()` gives it."""
    residuals: Callable[[], pd.DataFrame]
    """Makes the table of fitted values and residuals, which only some plots need."""
    of_units: bool
    """Whether the residuals belong to units, and not to the table's rows."""
    transformed: tuple[str, ...] = ()
    """The responses that their formulas transform, such as log(y). Their CVs are not judged."""


@dataclass(frozen=True, eq=False)
class DeletionTables:
    """What changes in the fit when each domain is deleted in turn."""

    dfbeta: pd.DataFrame
    coefficient_errors: Array
    counts: Array
    """Each domain's direct estimates."""
    efficiency: float
    mse_changes: Callable[[Hashable], pd.DataFrame]
    """Makes the table of changes in the other rows' MSEs without one domain."""


@dataclass(frozen=True, eq=False)
class DiagnosticTables:
    domains: pd.DataFrame
    observations: pd.DataFrame
    fitted: Array
    """For each observation."""
    vardir: Array | None
    """For each observation; None where the observations are units."""
    deletions: DeletionTables | None = None


@dataclass(frozen=True, eq=False)
class ReportContent:
    model: Summary
    warnings: list[str]
    estimates: EstimateTables
    checks: dict[str, pd.DataFrame]
    """The checks of the model as a whole, by their titles."""
    diagnostics: DiagnosticTables
    note: str
    """Which diagnostics were left out, and why."""
    provenance: dict[str, str]
    """How the result was made."""


@dataclass(frozen=True, eq=False)
class MapRequest:
    """The arguments of `choropleth` for a report's maps."""

    areas: Any
    key: str | None
    where: Mapping[str, Hashable] | None
