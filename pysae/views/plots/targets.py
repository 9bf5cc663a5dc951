"""Figures 7 and 8 of Burgard, Morales and Wölwer (2021), with a panel for each target."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.views.plots import canvas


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
