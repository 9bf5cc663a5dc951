"""Figures 7 and 8 of Burgard, Morales and Wölwer (2021), with a panel for each target."""

from typing import Any

import numpy as np

from pysae.core.rows import Rows
from pysae.engine.linalg import Array
from pysae.views.plots import canvas


def plot_shrinkage(rows: Rows, estimates: Array, ax: Any) -> Any:
    targets = rows.series()
    figure, axes = canvas.panels(ax, len(targets))
    for one, (name, own) in zip(axes, targets.items(), strict=True):
        seen = own[rows.sampled[own]]
        canvas.guide(one, y=[0], style="-")
        canvas.dots(one, np.sqrt(rows.vardir[seen]), rows.direct[seen] - estimates[seen])
        one.set(
            title=canvas.literal(name),
            xlabel="Standard error of the direct estimate",
            ylabel="Direct less model estimate",
        )
    return figure


def plot_gain(rows: Rows, mse: Array, sizes: Array, ax: Any) -> Any:
    """`mse` has a value for each row, and `sizes` one for each area."""
    targets = rows.series()
    figure, axes = canvas.panels(ax, len(targets))
    for one, (name, own) in zip(axes, targets.items(), strict=True):
        shown = rows.sampled[own] & (mse[own] > 0)
        seen = own[shown]
        canvas.guide(one, y=[1])
        canvas.dots(one, sizes[shown], np.sqrt(rows.vardir[seen] / mse[seen]))
        one.set(
            title=canvas.literal(name),
            xscale="log",
            xlabel="Size of the area",
            ylabel="Direct standard error / model root MSE",
        )
    return figure
