"""What every model's result can draw and write."""

import os
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pysae.core.record import Result


class Estimates(Result):
    """A result with an estimate for each area. Plots and reports load only when asked for."""

    @abstractmethod
    def _residuals(self) -> pd.DataFrame:
        """For each observation, its fitted value and a residual that should be standard normal."""

    def plot(
        self, kind: str | None = None, *, ax: Any = None, where: Mapping[str, Any] | None = None
    ) -> Any:
        """Draw one plot, or by default the main ones together, and return the figure.

        Args:
            kind: "estimates", "cv", "rmse", "intervals", "residuals" or "qq".
            ax: The Matplotlib axes to draw on.
            where: Keeps the rows of `to_frame()` with these values, as in {"year": 2024}. Of
                several targets or indicators, the first is drawn unless this names another.
        """
        from pysae.views.plots.estimates import plot_estimates

        return plot_estimates(self, kind, ax, where)

    def choropleth(
        self,
        areas: Any,
        column: str = "estimate",
        *,
        key: str | None = None,
        where: Mapping[str, Any] | None = None,
        ax: Any = None,
    ) -> Any:
        """Map a column of `to_frame()`, and return the figure. Areas without a value are hatched.

        Args:
            areas: A GeoDataFrame.
            key: Its column of area codes. By default the codes are its index.
            where: As in `plot`. It must leave one row for each area.
        """
        from pysae.views.plots.maps import choropleth

        return choropleth(self, areas, column, key, where, ax)

    def report(
        self, path: str | os.PathLike[str], *, cv_threshold: float = 0.2, refit: bool | None = None
    ) -> None:
        """Write a self-contained HTML page of the model, warnings, estimates, checks and plots.

        Args:
            cv_threshold: The report counts the estimates whose CV, as a fraction, is above this.
            refit: As in `diagnose`. By default it is chosen to keep the report quick.
        """
        from pysae.views.page import write_report

        write_report(self, path, cv_threshold, refit)
