"""Panels that check a model's normality, and compare its estimates with direct ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.views.plots import canvas

_OUTLIER = 3.0


def colours(given: Any) -> tuple[str, str]:
    """Two of Matplotlib's colours: the user's, or the usual ones."""
    from matplotlib.colors import is_color_like, to_hex

    if given is None:
        return canvas.BLUE, canvas.ORANGE
    if not isinstance(given, Sequence) or len(given) != 2 or not all(map(is_color_like, given)):
        raise InputError(f"color={given!r} must be two Matplotlib colours, like ['white', 'red'].")
    return to_hex(given[0]), to_hex(given[1])


def recolour(ax: Any, colour: str) -> None:
    """Give a quantile plot's or an influence plot's ordinary points another colour."""
    ax.collections[0].set_color(colour)


def quantiles(ax: Any, values: pd.Series, title: str, colour: str) -> None:
    canvas.quantile_plot(ax, values.to_numpy(), values.index, _OUTLIER)
    recolour(ax, colour)
    ax.set(title=title, ylabel="Standardised value")


def density(ax: Any, values: pd.Series, title: str, pair: tuple[str, str]) -> None:
    bins = int(np.clip(2 * len(values) ** 0.4, 5, 60))
    ax.hist(values, bins=bins, density=True, color=pair[0], alpha=0.6)
    grid = np.linspace(min(values.min(), -3.5), max(values.max(), 3.5), 200)
    ax.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=pair[1], label="Normal")
    ax.set(title=title, xlabel="Standardised value", ylabel="Density")
    canvas.legend(ax)


def influence(ax: Any, distances: pd.Series, colour: str) -> None:
    """The three most influential units are named."""
    values, worst = distances.to_numpy(), distances.rank(ascending=False).to_numpy() <= 3
    canvas.mark(ax, np.arange(len(values)), values, distances.index, worst, values)
    recolour(ax, colour)
    ax.set(title="Influence on the coefficients", xlabel="Unit", ylabel="Cook's distance")


def profile(ax: Any, logliks: pd.Series, best: float, colour: str) -> None:
    ax.plot(logliks.index, logliks - logliks.max(), color=colour)
    canvas.guide(ax, x=[best])
    ax.set(
        title=f"Likelihood of lambda (fitted: {best:.3g})",
        xlabel="Lambda",
        ylabel="Log-likelihood, less its maximum",
    )


def scatter(ax: Any, direct: Array, model: Array, name: str, pair: tuple[str, str]) -> None:
    known = np.isfinite(direct) & np.isfinite(model)
    x, y = direct[known], model[known]
    canvas.dots(ax, x, y, pair[0])
    if x.size and np.ptp(x) > 0:
        ends = np.array([x.min(), x.max()])
        ax.plot(ends, ends, "--", color=canvas.GREY, linewidth=0.9, label="Equality")
        ax.plot(ends, np.polyval(np.polyfit(x, y, 1), ends), color=pair[1], label="Regression")
        canvas.legend(ax)
    ax.set(title=canvas.literal(name), xlabel="Direct", ylabel="Model")


def by_domain(
    ax: Any, direct: Array, model: Array, name: str, measure: str, pair: tuple[str, str]
) -> None:
    """Domains without a direct value come last."""
    order, places = np.lexsort((model, direct)), np.arange(1, len(model) + 1)
    canvas.dots(ax, places, direct[order], pair[1], "^", label="Direct")
    canvas.dots(ax, places, model[order], pair[0], label="Model")
    ax.set(title=canvas.literal(name), xlabel="Domains, by their direct value", ylabel=measure)
    canvas.legend(ax)


def rescale(figure: Any, pair: tuple[str, str] | None, ends: Sequence[float] | None) -> None:
    """Give a choropleth and its bar a scale between two colours, or between two values."""
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.ticker import MaxNLocator

    if len(figure.axes) < 2:  # No area has a value.
        return
    shapes, bar = figure.axes[0].collections[0], figure.axes[1]._colorbar
    bar.locator = MaxNLocator(5)  # Incomes have long labels.
    for coloured in (shapes, bar.mappable):
        if pair is not None:
            coloured.set_cmap(LinearSegmentedColormap.from_list("scale", pair))
            shapes.set_edgecolor(canvas.GREY)
        if ends is not None:
            coloured.set_clim(*ends)
