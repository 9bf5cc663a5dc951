"""What all plots share: colours, axes, marker sizes and labels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.special import ndtri

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.figure

# In quotes, so that naming these types does not load Matplotlib.
Axes: TypeAlias = "matplotlib.axes.Axes | Sequence[matplotlib.axes.Axes] | np.ndarray"
Figure: TypeAlias = "matplotlib.figure.Figure"

# Okabe and Ito's colours, which stay apart under every common form of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"
SERIES = ((BLUE, "o"), (GREEN, "s"), (VERMILION, "D"))
MOST_LABELS = 8


def grid(figure: Any, count: int) -> list[Any]:
    """Size a figure for this many panels, at most three in a row, and add them."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure.set_size_inches((6.4, 4.6) if count == 1 else (4.9 * columns, 4.0 * rows))
    figure.get_layout_engine().set(hspace=0.07, wspace=0.04)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def panels(ax: Any, count: int = 1) -> tuple[Any, list[Any]]:
    """The figure and its axes: the user's, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        axes = grid(plt.figure(layout="constrained"), count)
    else:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise InputError(
                f"This plot has {count} panels, so ax= needs {count} axes, not {len(axes)}."
            )
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.locator_params(axis="x", nbins=6)
    return axes[0].figure, axes


def dots(
    ax: Any,
    x: Any,
    y: Any,
    colour: str = BLUE,
    marker: str = "o",
    count: int | None = None,
    **options: Any,
) -> None:
    """A scatter whose markers shrink and fade as `count`, by default their number, grows."""
    many = max(np.size(x) if count is None else count, 1)
    size, opacity = np.clip(300 / np.sqrt(many), 3, 36), np.clip(20 / np.sqrt(many), 0.3, 0.9)
    ax.scatter(
        x,
        y,
        s=size,
        c=colour,
        marker=marker,
        alpha=opacity,
        linewidths=0,
        rasterized=many > 2000,
        **options,
    )


def guide(ax: Any, *, x: Sequence[float] = (), y: Sequence[float] = (), style: str = "--") -> None:
    for value in x:
        ax.axvline(value, color=GREY, linestyle=style, linewidth=0.9, zorder=0)
    for value in y:
        ax.axhline(value, color=GREY, linestyle=style, linewidth=0.9, zorder=0)


def legend(ax: Any, **options: Any) -> None:
    for handle in ax.legend(frameon=False, **options).legend_handles:
        handle.set_alpha(1)
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([30])


def literal(text: Any, most: int = 28) -> str:
    """Text that Matplotlib prints as it is, rather than as mathematics, and not too long."""
    text = str(text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def mark(ax: Any, x: Array, y: Array, names: Any, flagged: Array, severity: Array) -> None:
    """Draw all points, the flagged ones as triangles, and name the worst where there is room."""
    from pysae.views.plots.labels import Placer

    flagged = flagged & np.isfinite(x) & np.isfinite(y)
    dots(ax, x[~flagged], y[~flagged], count=len(x))
    dots(ax, x[flagged], y[flagged], VERMILION, "^", count=len(x) // 3)
    ax.margins(0.07)
    ax.autoscale_view()
    chosen = np.flatnonzero(flagged)
    labels = []
    for i in chosen[np.argsort(-severity[chosen], kind="stable")][:MOST_LABELS]:
        dots(ax, x[i], y[i], VERMILION, "^", count=100)
        labels.append(
            ax.annotate(
                literal(names[i]),
                (x[i], y[i]),
                (0, 9),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=8,
            )
        )
    if labels:
        ax.add_artist(Placer(labels, np.column_stack([x, y])))


def quantile_plot(ax: Any, sample: Array, names: Any = None, limit: float = np.inf) -> None:
    """Sorted values against normal quantiles, with a line through the quartiles."""
    order = np.argsort(sample)[: np.count_nonzero(~np.isnan(sample))]
    values, offset = sample[order], 0.375 if order.size <= 10 else 0.5
    expected = ndtri((np.arange(1, values.size + 1) - offset) / (values.size + 1 - 2 * offset))
    flagged = np.abs(values) > limit
    worst = np.argsort(-np.abs(values), kind="stable")[:MOST_LABELS]
    labels = {i: order[i] if names is None else names[order[i]] for i in worst}
    if values.size:
        low, high = zip(ndtri([0.25, 0.75]), np.quantile(values, [0.25, 0.75]), strict=True)
        ax.axline(low, high, color=GREY, linewidth=0.9, zorder=0)
    mark(ax, expected, values, labels, flagged, np.abs(values))
    ax.set_xlabel("Normal quantile")
