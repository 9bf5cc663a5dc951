"""Plots of a result's estimates, their precision and their residuals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import options
from pysae.views.content import OUTLIER, EstimateTables
from pysae.views.plots import canvas
from pysae.views.plots.rows import Names, area_keys, selected
from pysae.views.quality import on_another_scale

NAMED_INTERVALS = 45


@dataclass(frozen=True)
class _View:
    content: EstimateTables
    rows: Any
    cv_threshold: float | None
    is_transformed: bool
    """Whether the formula transforms the response, so that no threshold applies to its CVs."""

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.content.table[self.rows]

    @cached_property
    def names(self) -> Names:
        return Names(self.table, area_keys(self.table))

    @cached_property
    def residuals(self) -> tuple[pd.DataFrame, Names]:
        found = self.content.residuals()
        if self.content.of_units:
            return found, Names(found, [])
        return found[self.rows], self.names


def _estimates(ax: Any, view: _View) -> None:
    table = view.table
    if table.direct.isna().all():
        size = "sampsize" if "sampsize" in table else "population"
        canvas.dots(ax, table[size], table.estimate)
        xlabel = "Sample size" if size == "sampsize" else "Population"
        ax.set(title="Model estimates", xlabel=xlabel, ylabel="Model estimate")
        return
    centre = float(table.estimate.mean())
    ax.axline((centre, centre), slope=1, color=canvas.GREY, linewidth=0.9, zorder=0)
    canvas.dots(ax, table.direct, table.estimate)
    ax.set_ylim(
        ax.get_xlim()
        if ax.get_xlim()[0] < table.estimate.min() and table.estimate.max() < ax.get_xlim()[1]
        else None
    )
    ax.set(
        title="Model against direct estimates", xlabel="Direct estimate", ylabel="Model estimate"
    )


def _gain(ax: Any, direct: pd.Series, model: pd.Series, name: str) -> None:
    direct, model = (series.replace(np.inf, np.nan).to_numpy() for series in (direct, model))
    order, places = np.lexsort((model, direct)), np.arange(1, direct.size + 1)
    if not np.isnan(direct).all():
        canvas.dots(ax, places, direct[order], canvas.ORANGE, "^", label="Direct")
    canvas.dots(ax, places, model[order], label="Model")
    values = np.append(direct, model)
    values = values[values > 0]
    if values.size and values.max() > 15 * np.median(values):
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(
        title="Gain in precision",
        xlabel="Areas, from the most precise direct estimate",
        ylabel=name,
    )


def _cv(ax: Any, view: _View) -> None:
    name = "CV on the transformed scale (%)" if view.is_transformed else "CV (%)"
    _gain(ax, 100 * view.table.direct_cv, 100 * view.table.cv, name)
    if view.cv_threshold is not None and not view.is_transformed:
        limit = 100 * view.cv_threshold
        style = {"color": canvas.GREY, "linestyle": "--", "linewidth": 0.9, "zorder": 0}
        ax.axhline(limit, label=f"Threshold, {limit:.4g}%", **style)
        # Room above the line for the legend.
        low, high = ax.get_ylim()
        low = min(low, 0.8 * limit)
        room = limit * (limit / low) ** 0.4 if ax.get_yscale() == "log" else 1.4 * limit
        ax.set_ylim(low, max(high, room))
    canvas.legend(ax, loc="upper left")


def _rmse(ax: Any, view: _View) -> None:
    _gain(
        ax,
        np.sqrt(view.table.vardir),
        np.sqrt(view.table.mse.where(view.table.mse >= 0)),
        "Root MSE",
    )
    canvas.legend(ax, loc="upper left")


def _intervals(ax: Any, view: _View) -> None:
    order = np.argsort(view.table.estimate.to_numpy())[: view.table.estimate.count()]
    table, count = view.table.iloc[order], order.size
    places = np.arange(1, count + 1)
    ax.vlines(
        places,
        table.lower,
        table.upper,
        color=canvas.BLUE,
        linewidth=np.clip(100 / count, 0.3, 1.2),
        alpha=np.clip(250 / count, 0.15, 0.6),
        rasterized=count > 2000,
    )
    canvas.dots(ax, places, table.estimate, count=4 * count)
    if count <= NAMED_INTERVALS:
        ax.set_xticks(
            places,
            [canvas.literal(view.names[i], 14) for i in order],
            rotation=90,
            fontsize=np.clip(280 / count, 6.5, 9),
        )
    ax.set(
        title="Estimates with 95% intervals",
        xlabel="Areas, by their estimate",
        ylabel="Model estimate",
    )


def _direct(ax: Any, view: _View) -> None:
    order = np.argsort(view.table.estimate.to_numpy())
    table, places = view.table.iloc[order], np.arange(1, order.size + 1)
    left, right, outside = places - 0.12, places + 0.12, table.outside.to_numpy()
    ax.vlines(left, table.direct_lower, table.direct_upper, color=canvas.ORANGE, linewidth=1.2)
    canvas.dots(ax, left, table.direct, canvas.ORANGE, "^", label="Direct")
    if "mse" in table:
        ax.vlines(right, table.lower, table.upper, color=canvas.BLUE, linewidth=1.2)
    canvas.dots(ax, right, table.estimate, label="Model")
    if outside.any():
        ring = {"s": 110, "facecolors": "none", "edgecolors": "black", "zorder": 4}
        label = "Outside the direct interval"
        ax.scatter(right[outside], table.estimate[outside], label=label, **ring)
    if order.size <= NAMED_INTERVALS:
        names = [canvas.literal(view.names[i], 14) for i in order]
        ax.set_xticks(places, names, rotation=90, fontsize=np.clip(280 / order.size, 6.5, 9))
    ax.margins(y=0.15)
    ax.set(
        title="Model and survey, with 95% intervals",
        xlabel="Groups, by their estimate",
        ylabel="Estimate",
        xlim=(0.4, order.size + 0.6),
    )
    canvas.legend(ax, loc="best")


def _residuals(ax: Any, view: _View) -> None:
    found, names = view.residuals
    z = found.residual.to_numpy()
    canvas.guide(ax, y=[-OUTLIER, OUTLIER])
    canvas.mark(ax, found.fitted.to_numpy(), z, names, np.abs(z) > OUTLIER, np.abs(z))
    ax.set(title="Residuals", xlabel="Fitted value", ylabel="Standardised residual")


def _qq(ax: Any, view: _View) -> None:
    found, names = view.residuals
    canvas.quantile_plot(ax, found.residual.to_numpy(), names, OUTLIER)
    ax.set(title="Normal Q-Q plot", ylabel="Standardised residual")


KINDS: dict[str, Callable[[Any, _View], None]] = {
    "estimates": _estimates,
    "cv": _cv,
    "rmse": _rmse,
    "intervals": _intervals,
    "residuals": _residuals,
    "qq": _qq,
    "direct": _direct,
}
NEED_MSE = ("cv", "rmse", "intervals")


def plot_estimates(
    content: EstimateTables,
    kind: str | None,
    ax: Any,
    where: Mapping[str, Any] | None,
    *,
    cv_threshold: float | None = 0.2,
) -> Any:
    """One kind of plot, or the usual ones. The CV plot has a line at `cv_threshold`, a fraction."""
    if cv_threshold is not None:
        cv_threshold = options.real(cv_threshold, "cv_threshold", 0)
    whole = content.table
    rows, caption = selected(whole, where)
    is_transformed = bool(on_another_scale(whole, content.transformed)[rows].any())
    view = _View(content, rows, cv_threshold, is_transformed)
    if kind is not None:
        kinds = [options.choice(kind, "kind", tuple(KINDS))]
        if kind in NEED_MSE and "mse" not in whole:
            raise InputError(
                f"The plot {kind!r} needs MSEs. Use the estimator's mse or pbmse function."
            )
        if kind == "direct" and "direct_lower" not in whole:
            raise InputError(
                "The plot 'direct' needs an aggregate with direct estimates. Call "
                "aggregate(by, direct=survey), and plot its result."
            )
    elif ax is not None and np.size(ax) == 1:
        kinds = ["estimates"]
    else:
        kinds = (
            ["estimates", "rmse" if is_transformed else "cv", "intervals", "qq"]
            if "mse" in whole
            else ["estimates", "residuals", "qq"]
        )
        # An aggregate has no residuals if each of its groups has an unsampled area.
        if ax is None and view.residuals[0].residual.isna().all():
            kinds = [one for one in kinds if one not in ("residuals", "qq")]
    figure, axes = canvas.panels(ax, len(kinds))
    for one, kind in zip(axes, kinds, strict=True):
        KINDS[kind](one, view)
        if caption and not (kind in ("residuals", "qq") and content.of_units):
            one.set_title(f"{one.get_title()}: {canvas.literal(caption)}")
    return figure


def plot_shrinkage(table: pd.DataFrame, ax: Any) -> Any:
    targets = table.groupby("target", sort=False, observed=True)
    figure, axes = canvas.panels(ax, len(targets))
    for one, (name, rows) in zip(axes, targets, strict=True):
        seen = rows[rows.sampled]
        canvas.guide(one, y=[0], style="-")
        canvas.dots(one, np.sqrt(seen.vardir.to_numpy()), (seen.direct - seen.estimate).to_numpy())
        one.set(
            title=canvas.literal(name),
            xlabel="Standard error of the direct estimate",
            ylabel="Direct less model estimate",
        )
    return figure


def plot_gain(table: pd.DataFrame, sizes: Array, ax: Any) -> Any:
    """`sizes` has a value for each area."""
    targets = table.groupby("target", sort=False, observed=True)
    figure, axes = canvas.panels(ax, len(targets))
    for one, (name, rows) in zip(axes, targets, strict=True):
        shown = (rows.sampled & (rows.mse > 0)).to_numpy()
        canvas.guide(one, y=[1])
        canvas.dots(one, sizes[shown], np.sqrt((rows.vardir / rows.mse).to_numpy()[shown]))
        one.set(
            title=canvas.literal(name),
            xscale="log",
            xlabel="Size of the area",
            ylabel="Direct standard error / model root MSE",
        )
    return figure
