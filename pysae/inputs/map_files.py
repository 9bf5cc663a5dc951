"""Maps in shapefiles, GeoPackages and GeoJSON files, zipped or not, and sf maps in R's files."""

import os
import zipfile
from pathlib import Path
from typing import Any

from pysae.errors import InputError
from pysae.inputs import messages
from pysae.inputs.files.r_shapes import SHAPES, is_sf_map
from pysae.inputs.files.raw import is_litter

_SUFFIXES = (".shp", ".gpkg", ".geojson")
_R_SUFFIXES = (".rds", ".rda", ".rdata")


def is_map_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".json" and path.is_file():
        with path.open("rb") as file:
            head = file.read(4096)
        return b'"FeatureCollection"' in head or b'"features"' in head
    return suffix in _SUFFIXES or bool(_zipped_maps(path))


def _zipped_maps(path: Path) -> list[str]:
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not is_litter(name)]
    return [name for name in names if name.lower().endswith(_SUFFIXES)]


def as_map(source: Any) -> Any:
    """The map in a file, given its path. Anything else is kept."""
    return read_map(Path(source)) if isinstance(source, str | os.PathLike) else source


def read_map(path: Path) -> Any:
    """The GeoDataFrame of the one map in a file."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.suffix.lower() in _R_SUFFIXES:
        return read_r_map(path)
    geopandas = _geopandas(path)
    members = _zipped_maps(path)
    source = f"/vsizip/{path.resolve()}/{members[0]}" if members else str(path.resolve())
    try:
        layers = geopandas.list_layers(source).dropna(subset="geometry_type")["name"].tolist()
        maps = members if len(members) > 1 else layers
        if len(maps) == 1:
            return geopandas.read_file(source, layer=layers[0])
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(
            f"{path} cannot be read as a map ({error}). Give a GeoPackage, a GeoJSON file, or a "
            "shapefile with its .shx and .dbf files beside it."
        ) from None
    if not maps:
        raise InputError(f"{path} holds no shapes. Give a shapefile, GeoPackage or GeoJSON file.")
    raise InputError(
        f"{path} holds the maps {messages.listing(maps)}. Read the right one with "
        "geopandas.read_file(path, layer=...), or save it in a file of its own."
    )


def _geopandas(path: Path) -> Any:
    try:
        import geopandas
    except ImportError:
        raise InputError(f"Reading {path} needs GeoPandas: pip install 'pysae[maps]'.") from None
    return geopandas


def read_r_map(path: Path, name: str | None = None, encoding: str | None = None) -> Any:
    """The GeoDataFrame of the one sf map in R's file, or of the named one among several."""
    from pysae.inputs.files.r_data import r_table, read_r_file

    saved = read_r_file(path, encoding=encoding)
    objects = saved if isinstance(saved, dict) else {name: saved}
    maps = [key for key, item in objects.items() if is_sf_map(item) and name in (None, key)]
    if not maps:
        raise InputError(
            f"{path} holds no sf map. In R, convert the map with sf::st_as_sf, and save it with "
            "saveRDS."
        )
    if len(maps) > 1:
        raise InputError(
            f"{path} holds the maps {messages.listing(maps)}. Save the one to use in a file of its "
            "own, with saveRDS."
        )
    return _from_sf(r_table(objects[maps[0]], None, path), path)


def _from_sf(table: Any, path: Path) -> Any:
    """The GeoDataFrame of an sf map, given the table that was read from R's file at `path`."""
    geopandas = _geopandas(path)
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    name = table.attrs[SHAPES]
    try:
        shapes = [shape(item) for item in table[name]]
        crs = table[name].iloc[0].crs if shapes else None
        column = geopandas.GeoSeries(shapes, table.index, crs=crs)
    except (ShapelyError, ValueError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be read as a map ({error}). In R, convert it with "
            'sf::st_cast(map, "MULTIPOLYGON"), or save it as a GeoPackage with sf::st_write.'
        ) from None
    return geopandas.GeoDataFrame(table.assign(**{name: column}), geometry=name)
