"""The plots, maps and report of any result."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pysae.core.docstrings import documented
from pysae.core.estimates import Estimates, Model
from pysae.errors import InputError
from pysae.inputs import options
from pysae.inputs.accepted import ColumnarTable, FilePath
from pysae.inputs.choices import PlotKind, any_case
from pysae.inputs.formula.design import transformed_responses
from pysae.views.content import EstimateTables, MapRequest
from pysae.views.excel import About
from pysae.views.files import check_is_no_input, check_report_destination

if TYPE_CHECKING:
    from pysae.views.plots.canvas import Axes, Figure


@dataclass(frozen=True, eq=False, repr=False)
class Presented(Estimates[Model]):
    """The part of `Result` that hands its tables to the views."""

    @any_case
    @documented()
    def plot(
        self,
        kind: PlotKind | None = None,
        *,
        ax: "Axes | None" = None,
        where: Mapping[str, Hashable] | None = None,
        cv_threshold: float = 0.2,
    ) -> "Figure":
        """Draw one plot, or by default the main ones together.

        Args:
            kind: "estimates", "residuals" or "qq"; with MSEs also "cv", "rmse" or "intervals". An
                aggregate has "direct": its estimates beside the direct ones and their intervals.
            cv_threshold: The "cv" plot has a line at this CV, given as a fraction.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The plot needs MSEs that the result lacks, or `where` matches no row.
        """
        from pysae.views.plots.estimates import plot_estimates

        return plot_estimates(self._plotted(), kind, ax, where, cv_threshold=cv_threshold)

    @documented()
    def choropleth(
        self,
        areas: ColumnarTable | FilePath,
        column: str | Sequence[str] | pd.Series = "estimate",
        *,
        key: str | None = None,
        where: Mapping[str, Hashable] | None = None,
        ax: "Axes | None" = None,
        title: str | None = None,
        cmap: str | None = None,
        classes: int | Sequence[float] | None = None,
    ) -> "Figure":
        """Map a column of `to_frame()`. Areas without a value are hatched.

        Args:
            areas: A GeoDataFrame with the areas' shapes, or the path of a shapefile, GeoPackage or
                GeoJSON file, zipped or not.
            column: The column to map, such as "estimate" or "cv". Several, such as
                ("direct", "estimate"), are drawn side by side on one scale. A Series gives other
                values, under the index of `to_frame()` or the areas' codes.
            key: The map's column of area codes. By default it is the column or index that holds
                the result's codes.
            where: Keeps the rows of the table that have these values, as in {'year': 2024}. It
                must leave one row for each area.
            title: The text above the map.
            cmap: The name of a Matplotlib colour map, such as "Blues".
            classes: A number of classes with equally many areas, or the breaks between classes. By
                default the scale is continuous.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The codes of the result and of the map cannot be matched.
        """
        from pysae.views.plots.maps import choropleth

        return choropleth(
            self.to_frame(), areas, column, key, where, ax, title=title, cmap=cmap, classes=classes
        )

    def report(
        self,
        path: FilePath,
        *,
        cv_threshold: float = 0.2,
        refit: bool | None = None,
        areas: ColumnarTable | FilePath | None = None,
        key: str | None = None,
        where: Mapping[str, Hashable] | None = None,
    ) -> None:
        """Write a self-contained HTML page to circulate or print.

        It gives what was estimated and how, the findings, the warnings and any maps; then the
        estimates; then the model and its diagnostics. Its CVs are percentages.

        Args:
            path: The file to write. One that is there is replaced only by a whole page.
            cv_threshold: The report marks the estimates whose CV, as a fraction, is above this.
            refit: Whether each domain's influence comes from refitting without it, or from a
                one-step approximation. By default it is chosen to keep the report quick.
            areas: The areas' shapes, as for `choropleth`. With them the report maps the estimates
                and their CVs.
            key: The map's column of area codes. By default it is the column or index that holds
                the result's codes.
            where: The rows to map, as in {'year': 2024}. By default a panel's last period.

        Raises:
            InputError: The path cannot take a file, the threshold is not between 0 and 1, or the
                codes of the result and of the map cannot be matched.
        """
        from pysae.core.report import report_content
        from pysae.views.page import write_report

        check_report_destination(Path(path))
        check_is_no_input(Path(path), self._input_files())
        threshold = options.real(cv_threshold, "cv_threshold", 0, 1)
        if areas is None and (key is not None or where is not None):
            raise InputError("key= and where= are for the report's maps, which need areas=.")
        content = report_content(self._model, self._plotted(), self.warnings, refit, self._call)
        shapes = None if areas is None else MapRequest(areas, key, where)
        write_report(content, Path(path), threshold, shapes)

    def _plotted(self) -> EstimateTables:
        model = self._model
        transformed = transformed_responses(model.designs())
        return EstimateTables(self.to_frame(), model.residuals, model.observes_units, transformed)

    def _about(self, cv_flags: tuple[float, float], **view: str) -> About:
        transformed = transformed_responses(self._model.designs())
        return replace(super()._about(cv_flags, **view), transformed=transformed)
