"""The plots of saeRobust."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysae.errors import InputError
from pysae.inputs import options
from pysae.inputs.accepted import Numbers
from pysae.views.plots import canvas
from pysae.views.plots.canvas import Axes, Figure
from pysae.views.plots.rows import Names, key_columns


def qqPlot(sample: Numbers, *, ax: "Axes | None" = None) -> Figure:
    """A normal quantile plot, with a line through the quartiles.

    Args:
        sample: The values to compare with a normal distribution, such as residuals.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib figure. Its `savefig(path)` writes it to a file.

    Raises:
        InputError: ax holds more than one set of axes.

    Example:
        >>> from matplotlib.figure import Figure
        >>> from pysae.saerobust import qqPlot
        >>> figure = qqPlot([-1.2, 0.1, 0.4, 2.5], ax=Figure().add_subplot())
        >>> figure.axes[0].get_title()
        'Normal Q-Q plot'
    """
    figure, (panel,) = canvas.panels(ax)
    canvas.quantile_plot(panel, np.asarray(sample, dtype=float).ravel())
    panel.set(title="Normal Q-Q plot", ylabel="Sample quantile")
    return figure


def blandAltmanPlot(
    x: Numbers, y: Numbers, alpha: float = 0.05, *, ax: "Axes | None" = None
) -> Figure:
    """Differences against means, with their mean and limits of agreement.

    Args:
        x: One set of estimates, such as the direct ones.
        y: Another for the same areas, in the same order. The differences are x - y.
        alpha: The share of normal differences that would fall outside the limits. With 0.05 they
            are 1.96 standard deviations from the mean difference.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The Matplotlib figure. Its `savefig(path)` writes it to a file.

    Raises:
        InputError: x and y differ in length, alpha is not between 0 and 1, or ax holds more than
            one set of axes.

    Example:
        >>> from matplotlib.figure import Figure
        >>> from pysae.saerobust import blandAltmanPlot
        >>> figure = blandAltmanPlot([1, 2, 4], [1.5, 2, 3], ax=Figure().add_subplot())
        >>> figure.axes[0].get_ylabel()
        'x - y'
    """
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if x.shape != y.shape:
        raise InputError(f"x has {x.size} values and y has {y.size}. Their lengths must be equal.")
    centre = np.nanmean(x - y)
    width = ndtri(1 - options.real(alpha, "alpha", 0, 1) / 2) * np.nanstd(x - y, ddof=1)
    figure, (panel,) = canvas.panels(ax)
    canvas.dots(panel, (x + y) / 2, x - y)
    canvas.guide(panel, y=[centre], style="-")
    canvas.guide(panel, y=[centre - width, centre + width])
    panel.set(title="Bland-Altman plot", xlabel="(x + y) / 2", ylabel="x - y")
    return figure


def plot_fit(table: pd.DataFrame, ax: Any = None) -> Any:
    """Quantile plots of a fit's residuals and random effects, from its `to_frame`."""
    figure, axes = canvas.panels(ax, 2)
    residuals = (table.direct - table.estimate) / np.sqrt(table.vardir)
    canvas.quantile_plot(axes[0], residuals.to_numpy(), Names(table, key_columns(table)), limit=3)
    canvas.quantile_plot(axes[1], table.random_effect.to_numpy())
    axes[0].set(title="Residuals", ylabel="Residual / standard error")
    axes[1].set(title="Random effects", ylabel="Random effect")
    return figure


class Plottable(pd.DataFrame):
    """A table from predict or mse, whose plot is the one that saeRobust draws."""

    def plot(self, *args: Any, **options: Any) -> Any:
        return plot_table(self, *args, **options)


def plot_table(
    table: pd.DataFrame,
    y: str = "pseudo",
    xlim: Any = None,
    ylim: Any = None,
    *,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Plot predictions as Bland-Altman plots, or MSEs as CVs of the estimator named by `y`."""
    predictors = [name for name in ("linear", "reblup", "reblupbc") if name in table]
    if "direct" not in table or not predictors:
        raise InputError("plot needs a fit, or a table from predict or mse.")
    if "samplingVar" not in table:
        figure, axes = canvas.panels(ax, len(predictors))
        for one, name in zip(axes, predictors, strict=True):
            blandAltmanPlot(table.direct, table[name], alpha, ax=one)
            one.set(
                title=f"Direct against {name}",
                xlabel=f"(direct + {name}) / 2",
                ylabel=f"direct - {name}",
            )
        return figure
    if y == "pseudo" and not {"pseudo", "pseudobc"} & set(table):
        y = "boot"
    errors = {"direct": "samplingVar", "reblup": y, "reblupbc": f"{y}bc"}
    cv = pd.DataFrame(
        {
            name: 100 * np.sqrt(table[mse]) / table[name].abs()
            for name, mse in errors.items()
            if mse in table
        }
    )
    if cv.shape[1] < 2:
        raise InputError(f"The table has no MSE of the type {y!r}.")
    cv = cv.replace(np.inf, np.nan).sort_values("direct")
    figure, (left, right) = canvas.panels(ax, 2)
    for (name, values), (colour, marker) in zip(
        cv.items(), [(canvas.ORANGE, "^"), *canvas.SERIES], strict=False
    ):
        canvas.dots(left, np.arange(1, len(cv) + 1), values, colour, marker, label=name)
    left.set(
        title="CV of each area",
        xlabel="Area, by the CV of its direct estimate",
        ylabel="CV (%)",
        xlim=xlim,
        ylim=ylim,
    )
    canvas.legend(left)
    right.boxplot([values.dropna() for _, values in cv.items()], medianprops={"color": canvas.BLUE})
    right.set(title="Distribution of the CVs", ylabel="CV (%)", xticklabels=list(cv), ylim=ylim)
    return figure
