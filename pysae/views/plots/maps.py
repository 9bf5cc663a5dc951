"""Choropleth maps."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages, options
from pysae.inputs.codes import code_column, locate
from pysae.inputs.map_codes import find_codes, is_row_index, map_table
from pysae.inputs.map_files import as_map
from pysae.inputs.table import Table
from pysae.views.plots import canvas
from pysae.views.plots.rows import area_keys, key_columns, selected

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


_ABSENT: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": canvas.GREY,
    "hatch": "////",
    "linewidth": 0.3,
}
_CVS = ("cv", "direct_cv")
_NAMES = {
    "direct": "Direct estimate",
    "estimate": "Model estimate",
    "cv": "CV of the model estimate",
    "direct_cv": "CV of the direct estimate",
}

Columns: TypeAlias = str | Sequence[str] | pd.Series
"""What to map: the names of a table's columns, or a Series of other values."""


def checked_map(source: Any, argument: str) -> Any:
    """A GeoDataFrame, from itself, a GeoSeries or the path of a map's file."""
    areas = as_map(source)
    if not hasattr(areas, "geometry"):
        raise InputError(
            f"{argument} must be a GeoDataFrame, or the path of a shapefile, GeoPackage or GeoJSON "
            f"file, or of R's file with an sf map. It is a {type(areas).__name__} without shapes."
        )
    return areas.to_frame("geometry") if isinstance(areas, pd.Series) else areas


def _check_named(codes: pd.Index, shapes: pd.Index) -> None:
    """Row numbers are no area codes, though they would match some."""
    ours, theirs = is_row_index(codes), is_row_index(shapes)
    name_rows = "fit with the codes as the data's index, as in data.set_index('code')"
    if ours and theirs:
        warn(
            DataWarning,
            "The result and the map were matched by their row numbers, which is right only if "
            f"they are the same table. Otherwise {name_rows}, and name the map's in key=.",
        )
    elif ours:
        raise InputError(f"The result has row numbers, but no area codes. To map it, {name_rows}.")
    elif theirs:
        raise InputError("The map's index only numbers its rows. Name its codes with key=.")


def _codes_of_shapes(areas: Any, key: str | None, codes: pd.Index) -> pd.Index:
    if key is not None:
        return code_column(key, "key", Table(pd.DataFrame(areas), "areas"))
    found = None if is_row_index(codes) else find_codes(map_table(areas), codes, "key=")
    return areas.index if found is None else found


def _columns(column: Columns, table: pd.DataFrame) -> list[str]:
    columns = list(column) if pd.api.types.is_list_like(column) else [str(column)]
    if not all(isinstance(name, str) for name in columns):
        raise InputError(
            "column takes names from to_frame(), such as 'estimate' or 'cv', but got a "
            f"{type(column).__name__} of values. Give values of your own as a Series, so that "
            "their labels say which areas they belong to."
        )
    if not columns:
        raise InputError("column is empty. Name one to map, like 'estimate'.")
    for name in columns:
        if name not in list(table.columns[len(key_columns(table)) :]):
            raise InputError(
                f"There is no column {name!r} to map. "
                f"{messages.suggestion(name, list(table), 'columns')}"
            )
    if len({name in _CVS for name in columns}) > 1:
        raise InputError(
            f"The columns {messages.listing(columns)} cannot share a scale. Map the CVs apart."
        )
    return columns


def _values_to_map(column: Columns, table: pd.DataFrame) -> tuple[Array, list[str], bool]:
    """A column of values for each map, the maps' names, and whether the values are CVs."""
    if not isinstance(column, pd.Series) or pd.api.types.is_string_dtype(column):
        columns = _columns(column, table)
        names = [_NAMES.get(name, name) for name in columns]
        return table[columns].to_numpy(dtype=float), names, columns[0] in _CVS
    values = _by_label(column, table)
    name = "" if column.name is None else str(column.name)
    # The name alone says too little: 100 * result.cv is still called "cv".
    if name in _NAMES and name in table and np.array_equal(values, table[name], equal_nan=True):
        return _values_to_map(name, table)
    return values[:, None], [name], False


def _by_label(series: pd.Series, table: pd.DataFrame) -> Array:
    """A Series' number for each row of the table, or NaN where it has none."""
    if not pd.api.types.is_numeric_dtype(series):
        raise InputError(f"column is a Series of type {series.dtype}. Convert it to numbers.")
    values = series.to_numpy(dtype=float, na_value=np.nan)
    if series.index.identical(table.index):
        return values
    keys = area_keys(table)
    codes = pd.Index(table[keys[0]]) if keys else table.index
    # Unnamed labels could be row numbers as well as the codes in a column.
    are_codes = series.index.name == keys[0] if keys else not is_row_index(series.index)
    if not are_codes or series.index.has_duplicates:
        named = f", named {keys[0]!r}," if keys else ""
        raise InputError(
            "column is a Series whose labels do not say which areas its values belong to. Give it "
            f"the index of to_frame(), or an index{named} with each area's code once."
        )
    found = locate(codes, series.index)
    unknown = np.delete(series.index, found[found >= 0])
    if len(unknown):
        raise InputError(
            f"column has values for {messages.listing(unknown)}, which are not among the result's "
            "areas. Correct those labels, or drop them."
        )
    return np.where(found >= 0, values[found], np.nan)


def _fit_figure(figure: Any, axes: list[Any], titled: bool) -> None:
    """Give a new figure the shape of its maps."""
    aspect = axes[0].get_aspect()
    shape = np.clip(axes[0].get_data_ratio() * (1 if aspect == "auto" else aspect), 0.2, 1.1)
    rows, columns = axes[0].get_subplotspec().get_geometry()[:2]
    width = figure.get_figwidth() / columns
    figure.set_figheight(rows * (width * shape + 0.3 * (len(axes) > 1)) + 1.0 + 0.3 * titled)


def _draw(ax: Any, areas: Any, values: Array, mappable: Any, absent: str) -> None:
    known = np.isfinite(values)
    if known.any():
        areas[known].plot(
            values[known],
            ax=ax,
            cmap=mappable.cmap,
            norm=mappable.norm,
            edgecolor="#999999",  # Outlines the palest colours too.
            linewidth=min(30 / len(areas), 0.5) if len(areas) < 1000 else 0.0,
        )
    if not known.all():
        from matplotlib.patches import Patch

        areas[~known].plot(ax=ax, **_ABSENT)
        ax.legend(handles=[Patch(label=absent, **_ABSENT)], loc="lower left", frameon=False)
    ax.set_axis_off()


def choropleth(
    whole: pd.DataFrame,
    areas: Any,
    column: Columns,
    key: str | None,
    where: Mapping[str, Any] | None,
    ax: Any,
    *,
    title: str | None = None,
    cmap: Any = None,
    classes: int | Sequence[float] | None = None,
) -> Any:
    """A map of each column, all on one scale. CVs are labelled in percent.

    `classes` is a number of quantile classes, or breaks in the column's units (0.2 for a CV of
    20%). Values beyond the outer breaks get classes of their own.
    """
    areas = checked_map(areas, "areas")
    rows, caption = selected(whole, where)
    table, keys = whole[rows], area_keys(whole)
    columns, names, are_cvs = _values_to_map(column, whole)
    colours = colour_map(cmap)
    codes = pd.Index(table[keys[0]]) if keys else table.index
    if codes.has_duplicates:
        raise InputError(
            f"The areas {messages.listing(codes[codes.duplicated()].unique(), 3)} have several "
            "rows. Choose one with where=, which can name "
            f"{messages.listing(keys[1:]) or 'nothing here'}."
        )
    shapes = _codes_of_shapes(areas, key, codes)
    _check_named(codes, shapes)
    found = locate(shapes, codes)
    lost = codes[np.setdiff1d(np.arange(len(codes)), found)]
    if len(lost) == len(codes):
        raise InputError(
            f"The map has none of the areas {messages.listing(codes, 3)}. Name its column of codes "
            "with key=."
        )
    if len(lost):
        warn(
            DataWarning,
            f"The map lacks the areas {messages.listing(lost)}, so they are not drawn. Add their "
            "shapes, or correct their codes in the map or the data.",
        )
    values = np.where(found >= 0, columns[rows][found].T, np.nan)
    pooled = values[np.isfinite(values)]
    edges = class_edges(pooled, classes)
    mappable = scale(pooled, colours, edges) if pooled.size else None
    figure, axes = canvas.panels(ax, len(names))
    for one, name, shown in zip(axes, names, values, strict=True):
        _draw(one, areas, shown, mappable, "No CV" if are_cvs else "No estimate")
        if len(axes) > 1:
            one.set_title(canvas.literal(name), fontsize="medium")
    if mappable is not None:
        label = ": ".join(filter(None, [names[0] if len(axes) == 1 else "", caption]))
        add_bar(axes, mappable, edges, canvas.literal(label, 60), are_cvs)
    if title is not None:
        put = axes[0].set_title if len(axes) == 1 else figure.suptitle
        put(canvas.literal(title, 300), wrap=True)
    if ax is None:
        _fit_figure(figure, axes, title is not None)
    return figure
