"""Maps that R's sf saved, by r_files/make.R, are the shapes that R was given."""

from pathlib import Path

import pytest

import pysae
from pysae import InputError
from pysae.inputs.map_files import read_map
from tests.inputs.writers import zipped

pytest.importorskip("geopandas")

FILES = Path(__file__).parent / "r_files"


def test_shapes_holes_and_coordinate_system():
    districts = read_map(FILES / "sf.rds")
    assert districts.geometry.name == "border" and districts.crs.to_epsg() == 3035
    assert districts.area.tolist() == [8, 3.5, 6]


def test_as_a_table_a_map_has_plain_coordinates():
    table = pysae.read_table(FILES / "sf.rds")
    assert table.code.tolist() == ["03", "01", "02"]
    assert table.centre[2].tolist() == [5, 1.5]
    assert [len(rings) for rings in table.border] == [2, 2, 1]
    assert pysae.read_table(FILES / "sf_odd.rds").geometry[4][0].tolist() == [1, 2]


def test_a_result_is_drawn_on_an_sf_map():
    areas = pysae.read_table(FILES / "sf.rds").set_index("code").assign(y=[1, 2.5, 4], v=0.1)
    figure = pysae.mseFH("y ~ 1", "v", data=areas).choropleth(FILES / "sf.rds", "estimate")
    assert figure.axes[0].dataLim.extents.tolist() == [0, 0, 10, 10]


def test_empty_shapes_and_collections():
    shapes = read_map(FILES / "sf_odd.rds").geometry
    assert shapes.is_empty.tolist() == [True, True, True, False, False]
    assert shapes[3].wkt == "LINESTRING (0 0, 1 2)"
    assert shapes[4].wkt == "GEOMETRYCOLLECTION (POINT (1 2), POLYGON ((0 0, 1 0, 1 1, 0 0)))"


def test_an_sf_map_gives_neighbours():
    links = pysae.proximity(FILES / "sf.rds").matrix.toarray() > 0
    assert links.tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


def test_the_one_map_of_a_workspace_is_found():
    assert read_map(FILES / "workspace.RData").geometry.x.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "cause"), [("kinds.rds", "holds no sf map"), ("sf_two.RData", "'districts', 'odd'")]
)
def test_no_map_or_several_are_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        read_map(FILES / name)


def test_a_zipped_map_may_hold_the_litter_of_macos(tmp_path):
    text = read_map(FILES / "sf.rds")[["code", "border"]].to_json()
    (tmp_path / "m.zip").write_bytes(zipped({"m.geojson": text, "._m.geojson": bytes(9)}))
    assert read_map(tmp_path / "m.zip").code.tolist() == ["03", "01", "02"]
