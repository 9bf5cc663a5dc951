"""Choropleth maps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.codes import code_column, locate
from pysae.inputs.map_codes import find_codes, is_row_index, map_table
from pysae.inputs.map_files import as_map
from pysae.inputs.table import Table
from pysae.views.plots import canvas, scales
from pysae.views.plots.rows import area_keys, key_columns, selected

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


def _columns(column: str | Sequence[str], table: pd.DataFrame) -> list[str]:
    columns = list(column) if pd.api.types.is_list_like(column) else [str(column)]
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
    column: str | Sequence[str],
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
    areas = as_map(areas)
    if not hasattr(areas, "geometry"):
        raise InputError(
            "areas must be a GeoDataFrame, or the path of a shapefile, GeoPackage or GeoJSON file, "
            "or of R's file with an sf map."
        )
    rows, caption = selected(whole, where)
    table, keys = whole[rows], area_keys(whole)
    columns, colours = _columns(column, whole), scales.colour_map(cmap)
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
            DataWarning, f"The map lacks the areas {messages.listing(lost)}, so they are not drawn."
        )
    values = np.where(found >= 0, table[columns].to_numpy(dtype=float)[found].T, np.nan)
    pooled = values[np.isfinite(values)]
    edges = scales.class_edges(pooled, classes)
    mappable = scales.scale(pooled, colours, edges) if pooled.size else None
    figure, axes = canvas.panels(ax, len(columns))
    names = [_NAMES.get(name, name) for name in columns]
    for one, name, shown in zip(axes, names, values, strict=True):
        _draw(one, areas, shown, mappable, "No CV" if columns[0] in _CVS else "No estimate")
        if len(axes) > 1:
            one.set_title(canvas.literal(name), fontsize="medium")
    if mappable is not None:
        label = ": ".join(filter(None, [names[0] if len(axes) == 1 else "", caption]))
        scales.add_bar(axes, mappable, edges, canvas.literal(label, 60), columns[0] in _CVS)
    if title is not None:
        put = axes[0].set_title if len(axes) == 1 else figure.suptitle
        put(canvas.literal(title, 300), wrap=True)
    if ax is None:
        _fit_figure(figure, axes, title is not None)
    return figure
