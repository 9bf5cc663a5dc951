"""emdi's map_plot, and the map of Austria that its examples use."""

import subprocess
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysae.datasets import find_rscript
from pysae.emdi.tables import EmdiResult, estimators
from pysae.errors import InputError, RUnavailableError
from pysae.inputs import messages, options
from pysae.inputs.accepted import ColumnarTable, FilePath
from pysae.inputs.codes import as_labels, locate
from pysae.inputs.map_codes import find_codes, map_table, named_codes
from pysae.views.plots import indicators
from pysae.views.plots.canvas import Figure
from pysae.views.plots.maps import checked_map, choropleth

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_FIND_SHAPES = 'cat(system.file("shapes", "shape_austria_dis.rda", package = "emdi"))'


def map_plot(
    object: EmdiResult,
    indicator: str | Sequence[str] = "all",
    MSE: bool = False,
    CV: bool = False,
    map_obj: ColumnarTable | FilePath | None = None,
    map_dom_id: str | None = None,
    map_tab: pd.DataFrame | None = None,
    color: Sequence[str] | None = None,
    scale_points: Sequence[float] | Mapping[str, Sequence[float]] | None = None,
    *,
    return_data: bool = False,
) -> "dict[str, Figure] | pd.DataFrame":
    """Map estimates, and their MSEs and CVs. Areas without a value are hatched.

    Args:
        object: A result of `fh`, `ebp` or `direct`.
        indicator: "all", or indicators or groups of them, such as "Gini" or "poverty".
        MSE: Whether to map the MSEs too.
        CV: Whether to map the coefficients of variation too.
        map_obj: A GeoDataFrame, or the path of a shapefile, GeoPackage or GeoJSON file.
        map_dom_id: The map's column of codes. By default it is the one that holds the domains'.
        map_tab: Where the codes differ, two columns: the result's codes, then the map's.
        color: Two Matplotlib colours, for the least and the greatest value. By default, viridis.
        scale_points: The two ends of the colour scale: for every map, or by the names of some,
            such as {"Gini": [0, 1], "Gini_CV": [0, 0.5]}.
        return_data: Whether to return the table, with the map's codes in map_id, and draw nothing.

    Returns:
        A Matplotlib figure under each name, such as "Gini" and "Gini_CV"; or the table.

    Raises:
        InputError: There is no map, or its codes cannot be matched with the domains'.

    Example:
        >>> import geopandas, shapely
        >>> from pysae import emdi
        >>> shapes = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
        >>> areas = geopandas.GeoDataFrame({"name": ["a", "b"]}, geometry=shapes)
        >>> result = emdi.direct("y", {"y": range(1, 13), "area": list("ab") * 6}, "area")
        >>> list(emdi.map_plot(result, "poverty", map_obj=areas, map_dom_id="name"))
        ['Head_Count', 'Poverty_Gap']
    """
    table = estimators(object, indicator, MSE, CV)
    areas = checked_map(map_obj, "map_obj")
    codes = pd.Index(table.Domain) if map_tab is None else _map_codes(table.Domain, map_tab)
    if options.flag(return_data, "return_data"):
        return table.assign(map_id=codes)
    if map_dom_id is not None:
        named_codes(map_table(areas), map_dom_id, "map_dom_id")
    elif find_codes(map_table(areas), codes, "map_dom_id") is None:
        raise InputError(
            f"No column of the map holds the codes {messages.listing(codes, 3)}. Name one with "
            "map_dom_id, or translate the codes with map_tab."
        )
    values = table.drop(columns="Domain").set_axis(codes.rename("Domain"))
    ends, figures = _scale_ends(scale_points, list(values)), {}
    pair = None if color is None else indicators.colours(color)
    for name in values:
        # In a table for the views, the columns before direct are keys, and here there are none.
        shown = pd.DataFrame({"direct": np.nan, name: values[name]})
        figures[name] = choropleth(shown, areas, name, map_dom_id, None, None)
        indicators.rescale(figures[name], pair, ends.get(name))
    return figures


def load_shapeaustria() -> "GeoDataFrame":
    """Read the map of Austria's districts from the emdi package that R has installed.

    The map belongs to emdi, so pysae does not include it. Its file names no coordinate system,
    and its longitudes and latitudes are taken as WGS 84.

    Returns:
        A GeoDataFrame of 94 districts. Its column PB has the names that emdi's eusilcA data use.

    Raises:
        RUnavailableError: R or its package emdi is not installed.
        InputError: geopandas is not installed.

    Example:
        >>> from pysae import emdi
        >>> emdi.load_shapeaustria().PB[0]  # doctest: +SKIP
        'Eisenstadt (Stadt)'
    """
    program, path = find_rscript(), ""
    if program is not None:
        done = subprocess.run([program, "-e", _FIND_SHAPES], capture_output=True, check=False)
        path = done.stdout.decode(errors="replace").strip().rpartition("\n")[2]
    if not path or not Path(path).is_file():
        cause = "R has no emdi" if program else "Rscript is not on the PATH or under R_HOME"
        raise RUnavailableError(
            f"The map of Austria is read from R's package emdi, and {cause}. In R, run "
            'install.packages("emdi"); or give map_plot a map of your own.'
        )
    try:
        import geopandas
        from shapely import MultiPolygon
    except ImportError:
        raise InputError("Maps need geopandas. Run pip install 'pysae[maps]'.") from None
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata warns of each class of sf that it does not know.
        table = rdata.read_rda(path)["shape_austria_dis"].rename(columns=str)
    shapes = [
        MultiPolygon([(rings[0], rings[1:]) for rings in polygons])
        for polygons in table.pop("geometry")
    ]
    return geopandas.GeoDataFrame(table.reset_index(drop=True), geometry=shapes, crs="EPSG:4326")


def _map_codes(domains: pd.Series, pairs: pd.DataFrame) -> pd.Index:
    if not isinstance(pairs, pd.DataFrame) or pairs.shape[1] != 2:
        raise InputError("map_tab must be a frame of two columns: the result's codes, the map's.")
    ours, theirs = (as_labels(pairs.iloc[:, side], "map_tab") for side in (0, 1))
    if ours.has_duplicates or theirs.has_duplicates:
        raise InputError("map_tab repeats a code. Give it one row for each domain.")
    places = locate(pd.Index(domains), ours)
    if (places < 0).any():
        raise InputError(
            f"map_tab's first column lacks {messages.listing(domains[places < 0])}. Add them."
        )
    return theirs[places]


def _scale_ends(points: object, names: list[str]) -> dict[str, list[float]]:
    if points is None:
        return {}
    by_name = points if isinstance(points, Mapping) else dict.fromkeys(names, points)
    found = {}
    for name, given in by_name.items():
        ends = [
            options.real(end, "scale_points") for end in np.array(given, object).ravel().tolist()
        ]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"scale_points has {given!r}. Give the least and the greatest value.")
        found[options.choice(name, "scale_points", names)] = ends
    return found
