"""A map's colour scale: continuous, or in classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import options

MOST_TICKS = 9


def colour_map(cmap: Any) -> Any:
    from matplotlib import colormaps

    try:
        return colormaps.get_cmap("viridis" if cmap is None else cmap)
    except (TypeError, ValueError, KeyError):
        raise InputError(
            f"cmap={cmap!r} must be a Matplotlib colour map or its name, like 'Blues'."
        ) from None


def _breaks(classes: Any) -> Array:
    message = f"classes={classes!r} must be a number of classes, or increasing finite breaks."
    try:
        breaks = np.asarray(classes, dtype=float)
    except (TypeError, ValueError):
        raise InputError(message) from None
    if breaks.ndim != 1 or not breaks.size or not np.isfinite(breaks).all():
        raise InputError(message)
    if (np.diff(breaks) <= 0).any():
        raise InputError(message)
    return breaks


def class_edges(values: Array, classes: int | Sequence[float] | None) -> Array | None:
    """Edges that cover all these finite values, or None for a continuous scale."""
    if classes is None or not values.size:
        return None
    low, high = values.min(), values.max()
    if np.isscalar(classes):
        count = min(options.count(classes, "classes", 2), values.size)
        edges = np.unique(np.quantile(values, np.linspace(0, 1, count + 1)))
    else:
        edges = _breaks(classes)
        if high < edges[0] or edges[-1] < low:
            warn(
                DataWarning,
                f"The values run from {low:.3g} to {high:.3g}, outside all the breaks in classes=. "
                "Breaks are in the column's units, so a CV of 20% is 0.2.",
            )
        edges = np.union1d(edges, [min(low, edges[0]), max(high, edges[-1])])
    return edges if edges.size > 1 else None


def scale(values: Array, colours: Any, edges: Array | None) -> Any:
    """What turns a value into a colour. A class includes its lower edge."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize

    if edges is None:
        return ScalarMappable(Normalize(values.min(), values.max()), colours)
    count = edges.size - 1
    steps = ListedColormap(colours(np.linspace(0, 1, count)))
    return ScalarMappable(BoundaryNorm(edges, count, clip=True), steps)


def _edge_labels(edges: Array) -> list[str]:
    """Three significant digits, or as many as tell the edges apart."""
    for digits in range(3, 18):
        labels = [
            np.format_float_positional(edge, digits, fractional=False, trim="-") for edge in edges
        ]
        if len(set(labels)) == len(labels):
            break
    return labels


def add_bar(axes: list[Any], mappable: Any, edges: Array | None, label: str, percent: bool) -> None:
    """One colour bar under all the maps."""
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    bar = axes[0].figure.colorbar(
        mappable,
        ax=axes[0] if len(axes) == 1 else axes,
        label=label,
        orientation="horizontal",
        shrink=0.8 if len(axes) == 1 else 0.5,
        aspect=28,
        pad=0.03,
    )
    if edges is not None:
        ticks = edges[:: -(-edges.size // MOST_TICKS)]
        labels = [f"{text}%" for text in _edge_labels(100 * ticks)] if percent else None
        bar.set_ticks(ticks, labels=labels or _edge_labels(ticks), fontsize=8)
    else:
        bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
        if percent:
            bar.formatter = PercentFormatter(1)
