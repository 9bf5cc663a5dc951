"""The shapes of a map that R's package sf saved."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

SHAPES = "pysae_r_shapes"
"""The key in a frame's `attrs` that names its column of shapes, if it was an sf map."""

_KINDS = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")
_GEOJSON_NAMES = {kind.upper(): kind for kind in _KINDS}


@dataclass(eq=False)
class Shape:
    """One area's geometry, in the form that `shapely.geometry.shape` takes."""

    kind: str
    """sf's name for it, such as MULTIPOLYGON."""
    contents: Any
    """Coordinates in nested lists of matrices, or the shapes of a collection."""
    crs: str | None = None

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        if self.kind == "GEOMETRYCOLLECTION":
            members = [member.__geo_interface__ for member in self.contents]
            return {"type": "GeometryCollection", "geometries": members}
        if self.kind not in _GEOJSON_NAMES:
            raise ValueError(f"it has a shape of the kind {self.kind}")
        return {"type": _GEOJSON_NAMES[self.kind], "coordinates": _coordinates(self.contents)}


def _coordinates(contents: Any) -> list[Any]:
    """Nested lists of x and y, without heights and measures. sf's empty point is two NAs."""
    if isinstance(contents, list | dict):
        parts = contents.values() if isinstance(contents, dict) else contents
        return [_coordinates(part) for part in parts]
    points = np.asarray(contents, dtype=float)[..., :2]
    return [] if np.isnan(points).all() else list(points.tolist())


def with_crs(shapes: list[Any], crs: Any) -> list[Any]:
    """Give each shape its column's coordinate system: WKT, or a PROJ string before sf 0.9."""
    fields = crs if isinstance(crs, dict) else {}
    texts = [text for key in ("wkt", "proj4string") for text in fields.get(key, ())]
    known = next((text for text in texts if isinstance(text, str)), None)
    for shape in shapes:
        if isinstance(shape, Shape):
            shape.crs = known
    return shapes


def as_coordinates(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each shape as R holds it: a point's coordinates, or lists of matrices."""
    for name in table.columns[table.dtypes == "object"]:
        if any(isinstance(cell, Shape) for cell in table[name]):
            table[name] = table[name].map(_contents)
    return table


def _contents(cell: Any) -> Any:
    if not isinstance(cell, Shape):
        return cell
    if cell.kind == "GEOMETRYCOLLECTION":
        return [_contents(member) for member in cell.contents]
    return cell.contents


def is_sf_map(item: Any) -> bool:
    return isinstance(item, pd.DataFrame) and item.attrs.get(SHAPES) in item.columns
