"""Choropleth maps."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages
from pysae.inputs.codes import code_column, locate
from pysae.inputs.map_codes import find_codes, is_row_index, map_table
from pysae.inputs.map_files import read_map
from pysae.inputs.table import Table
from pysae.views.plots import canvas
from pysae.views.plots.rows import SERIES, key_columns, selected

_ABSENT: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": canvas.GREY,
    "hatch": "////",
    "linewidth": 0.3,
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


def choropleth(
    whole: pd.DataFrame,
    areas: Any,
    column: str,
    key: str | None,
    where: Mapping[str, Any] | None,
    ax: Any,
) -> Any:
    if isinstance(areas, str | os.PathLike):
        areas = read_map(Path(areas))
    if not hasattr(areas, "geometry"):
        raise InputError(
            "areas must be a GeoDataFrame, or the path of a shapefile, GeoPackage or GeoJSON file."
        )
    rows, caption = selected(whole, where)
    table, keys = whole[rows], [name for name in key_columns(whole) if name not in SERIES]
    if column not in table.columns[len(key_columns(whole)) :]:
        raise InputError(
            f"There is no column {column!r} to map. "
            f"{messages.suggestion(column, list(table), 'columns')}"
        )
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
    values = np.where(found >= 0, table[column].to_numpy(dtype=float)[found], np.nan)
    known = np.isfinite(values)
    figure, (ax,) = canvas.panels(ax)
    if known.any():
        bar = {
            "label": canvas.literal(f"{column}: {caption}" if caption else column),
            "orientation": "horizontal",
            "shrink": 0.6,
            "pad": 0.03,
        }
        edges = {
            "edgecolor": "white",
            "linewidth": min(40 / len(areas), 0.6) if len(areas) < 1000 else 0.0,
        }
        areas[known].plot(
            values[known], ax=ax, cmap="viridis", legend=True, legend_kwds=bar, **edges
        )
    if not known.all():
        from matplotlib.patches import Patch

        areas[~known].plot(ax=ax, **_ABSENT)
        ax.legend(handles=[Patch(label="No estimate", **_ABSENT)], loc="lower left", frameon=False)
    ax.set_axis_off()
    return figure
