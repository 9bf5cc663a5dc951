"""What `diagnose` returns, and the residual checks that any family gets."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from pysae.core.docstrings import documented
from pysae.core.model_checks import ModelChecks
from pysae.core.record import Tabulated
from pysae.core.rows import Rows
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs.choices import DiagnosticPlotKind, any_case
from pysae.inputs.codes import Codes
from pysae.views import wording
from pysae.views.content import OUTLIER, DiagnosticTables
from pysae.views.plots.canvas import Axes, Figure
from pysae.views.plots.diagnostics import plot_diagnostics
from pysae.views.summary import Summary

_CHECKS = {
    "vif": "Variance inflation factors",
    "r_squared": "R-squared",
    "normality": "Normality",
    "moran": "Moran's I",
    "brown": "Brown's test",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Tabulated):
    """Residuals for each observation, and measures for each domain.

    Attributes:
        domains: A row for each sampled domain, by its code. A column named flag_... marks the
            values past their cut-off.
        observations: A row for each observation, with its raw residual, one that should be
            standard normal, and flags.
        vif, r_squared, normality, moran, brown: Checks of the model as a whole. A table is empty
            where the model cannot have it.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, diagnose, rfh
        >>> found = diagnose(rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2"))
        >>> int(found.domains.largest_residual.idxmax())
        10
    """

    fields: ClassVar[tuple[str, ...]] = ("domains", "observations")

    _model_name: str
    _tables: DiagnosticTables
    _checks: ModelChecks | None = field(default=None, kw_only=True)
    _files: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def domains(self) -> pd.DataFrame:
        """By domain code. A column named flag_... marks the values past their cut-off."""
        return self._tables.domains.copy()

    @property
    def observations(self) -> pd.DataFrame:
        """By the data's rows. A column named flag_... marks the values past their cut-off."""
        return self._tables.observations.copy()

    @property
    def vif(self) -> pd.DataFrame:
        """The variance inflation factor of each column of the design, in the sampled rows."""
        return self._check_table("vif")

    @property
    def r_squared(self) -> pd.DataFrame:
        """R2 and AdjR2 of least squares, and FH_R2, which leaves the sampling errors out."""
        return self._check_table("r_squared")

    @property
    def normality(self) -> pd.DataFrame:
        """Skewness, kurtosis and the Shapiro-Wilk test of the residuals and the random effects."""
        return self._check_table("normality")

    @property
    def moran(self) -> pd.DataFrame:
        """Moran's I of the residuals of a spatial fit. A small pvalue says neighbours are alike."""
        return self._check_table("moran")

    @property
    def brown(self) -> pd.DataFrame:
        """Brown's test that the model's and the direct estimates agree. It needs MSEs."""
        return self._check_table("brown")

    def _input_files(self) -> tuple[str, ...]:
        return self._files

    def to_frame(self) -> pd.DataFrame:
        """The table of the domains."""
        return self.domains

    @any_case
    @documented()
    def plot(
        self,
        kind: DiagnosticPlotKind | None = None,
        *,
        ax: "Axes | None" = None,
        domain: Hashable = None,
        other: "Diagnostics | None" = None,
    ) -> "Figure":
        """Draw one diagnostic figure, or by default the main ones together.

        Args:
            kind: "studentized", "qq", "histogram" or "residuals" for any fit; "variances" for
                area-level ones; "calibration" for those with predictive scores; "effects" and
                "outliers" for unit-level ones; and, where domains
                were deleted, "leverage", "outliers", "cook", "dfbeta", "covratio", "tau",
                "efficiency", "direct", "nobre_singer" or "mse_deletion". "compare" sets the raw
                residuals of any two fits against each other.
            domain: For "mse_deletion", the code of the domain to delete.
            other: For "compare", the diagnostics of another fit to the same rows.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The kind does not apply to this fit. The message lists those that do.
                Or `other` is not the diagnostics of the same rows, in the same order.
        """
        if other is None:
            return plot_diagnostics(self._plotted(), kind, ax, domain)
        if not isinstance(other, Diagnostics):
            raise InputError("other must be what diagnose() returns for another fit.")
        if not self._tables.observations.index.equals(other._tables.observations.index):
            raise InputError("other must come from a fit to the same rows, in the same order.")
        return plot_diagnostics(self._plotted(), kind, ax, domain, other._tables)

    def summary(self) -> Summary:
        """How many domains and observations are flagged, the checks, warnings, and the domains."""
        summary = self._describe()
        for name, title in _CHECKS.items():
            if len(table := self._check_table(name)):
                summary = summary.plus(title, table)
        return self._with_warnings(summary).plus("Domains", self._tables.domains)

    def _check_table(self, name: str) -> pd.DataFrame:
        return pd.DataFrame() if self._checks is None else getattr(self._checks, name).copy()

    def _difference_scales(self) -> dict[str, float]:
        """For approximate quantities that are small differences, the size of what is subtracted."""
        return {}

    def _plotted(self) -> DiagnosticTables:
        return self._tables

    def _describe(self) -> Summary:
        lines = []
        for what in ("domains", "observations"):
            table = getattr(self._tables, what)
            for flag in wording.flags(table):
                name = flag.removeprefix("flag_")
                lines.append(f"{name}: {table[flag].sum():,} of {len(table):,} {what}")
        return Summary(
            f"Diagnostics: {self._model_name}", ("Past their cut-offs", "\n".join(lines))
        )


def standardised(raw: Array, targets: int = 1) -> Array:
    """Centred and scaled by their own mean and standard deviation, target by target."""
    table = pd.DataFrame(raw.reshape(-1, targets))
    return ((table - table.mean()) / table.std()).to_numpy().ravel()


def largest_residuals(residuals: pd.Series, domains: Codes) -> pd.DataFrame:
    """The residual of the largest size in each domain that has any."""
    sizes = residuals.abs().groupby(domains.positions).max()
    table = pd.DataFrame({"largest_residual": sizes.to_numpy()}, domains.labels[sizes.index])
    return table.assign(flag_residual=table.largest_residual > OUTLIER)


def basic_checks(name: str, rows: Rows, estimates: Array, residuals: pd.DataFrame) -> Diagnostics:
    """The checks of a model in which each row is one observation and one domain."""
    raw, scaled = rows.direct - estimates, residuals.residual.to_numpy()
    columns = {
        "raw": raw,
        "standardized": standardised(raw),
        "scaled": scaled,
        "flag_scaled": np.abs(scaled) > OUTLIER,
    }
    labels = rows.index if rows.area_codes is None else rows.area_codes
    domains = largest_residuals(residuals.residual, Codes(np.arange(raw.size), labels))
    observations = rows.table(columns, keys=True)
    return Diagnostics(
        name, DiagnosticTables(domains, observations, residuals.fitted.to_numpy(), rows.vardir)
    )
