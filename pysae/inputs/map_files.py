"""Maps in shapefiles, GeoPackages and GeoJSON files, zipped or not."""

import os
import zipfile
from pathlib import Path
from typing import Any

from pysae.errors import InputError
from pysae.inputs import messages

_SUFFIXES = (".shp", ".gpkg", ".geojson")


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
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    return [name for name in names if name.lower().endswith(_SUFFIXES)]


def as_map(source: Any) -> Any:
    """The map in a file, given its path. Anything else is kept."""
    return read_map(Path(source)) if isinstance(source, str | os.PathLike) else source


def read_map(path: Path) -> Any:
    """The GeoDataFrame of the one map in a file."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        import geopandas
    except ImportError:
        raise InputError(f"Reading {path} needs GeoPandas: pip install 'pysae[maps]'.") from None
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
