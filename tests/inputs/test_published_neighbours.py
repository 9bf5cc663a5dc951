"""Neighbours as offices and other programs save them, and maps whose borders do not quite meet."""

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import DataWarning, InputError, emdi, proximity, saerobust

CHAIN = np.array([[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
"""Three areas in a row, and an island."""


def saved(folder, lines, name="near.txt"):
    (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / name


def grid(side, step, origin=0.0, gap=0.0):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    y, x = origin + step * np.array(np.divmod(np.arange(side**2), side))
    return geopandas.GeoDataFrame(geometry=shapely.box(x, y, x + step - gap, y + step - gap))


@pytest.mark.parametrize(
    ("step", "origin", "gap"), [(0.1, 0, 0), (0.1, 50, 1e-9), (1000.1, 9e6, 5e-8)]
)
def test_borders_apart_by_rounding_error(step, origin, gap):
    row, column = np.divmod(np.arange(100), 10)
    steps = np.maximum(abs(row[:, None] - row), abs(column[:, None] - column))
    near = proximity(grid(10, step, origin, gap), standardize=False)
    np.testing.assert_array_equal(near.toarray(), steps == 1)


def test_real_gaps_and_missing_shapes_are_not_bridged():
    assert proximity(grid(3, 1.0, gap=1e-6)).matrix.nnz == 0
    areas = grid(3, 1.0)
    areas.loc[0, "geometry"] = None
    areas.loc[8, "geometry"] = areas.geometry[8].buffer(-1)
    assert proximity(areas).islands.tolist() == [0, 8]


MODELS = {
    "sae": lambda near, data: pysae.eblupSFH("y ~ 1", "v", near, data=data),
    "panel": lambda near, data: pysae.eblupSTFH(
        "y ~ 1", 36, 2, "v", near, model="S", data=data.loc[data.index.repeat(2)].pipe(jittered)
    ),
    "emdi": lambda near, data: emdi.fh("y ~ 1", "v", data, correlation="spatial", corMatrix=near),
    "robust": lambda near, data: saerobust.rfh("y ~ 1", data, "v", saerobust.corSAR1(near)),
}


def jittered(data):
    noise = np.random.default_rng(3).normal(size=len(data))
    return data.reset_index(drop=True).assign(y=lambda table: table.y + noise)


@pytest.mark.parametrize("model", MODELS)
def test_a_map_of_mostly_islands(model, recwarn):
    areas = grid(6, 1.0)
    areas.loc[12:, "geometry"] = areas.geometry[12:].buffer(-1e-3)
    data = jittered(pd.DataFrame({"y": np.repeat(np.arange(6.0), 6), "v": 0.5}))
    MODELS[model](areas.set_geometry(areas.buffer(2e-3)), data)
    assert not any("no neighbour" in str(each.message) for each in recwarn)
    MODELS[model](areas, data)
    assert sum("24 of 36 areas have no neighbour" in str(each.message) for each in recwarn) == 1


@pytest.mark.parametrize("state", ["01", "99"])
@pytest.mark.parametrize("island", ["|", "Isle, XX|{}007"])
def test_county_adjacency(tmp_path, state, island):
    pairs = [(5, 3), (1, 1), (1, 3), (3, 1), (3, 5)]
    rows = [f"Shire {a}, XX|{state}00{a}|Shire {b}, XX|{state}00{b}" for a, b in pairs]
    rows.append(f"Isle, XX|{state}007|{island.format(state)}")
    head = "County Name|County GEOID|Neighbor Name|Neighbor GEOID"
    near = proximity(saved(tmp_path, [head, *rows]))
    assert list(map(str, near.labels)) == [f"{state}00{i}" for i in (1, 3, 5, 7)]
    np.testing.assert_array_equal(near.toarray(), CHAIN)
    with pytest.warns(DataWarning, match="'Length' .* not used"):
        near = proximity(saved(tmp_path, [head + "|Length", *(row + "|12.5" for row in rows)]))
    np.testing.assert_array_equal(near.toarray(), CHAIN)


@pytest.mark.parametrize("state", ["01", "99"])
@pytest.mark.parametrize("first", [[1, 3], [3, 1]])
def test_county_adjacency_in_blocks_without_a_header(tmp_path, state, first):
    lines = []
    for area, others in {1: first, 3: [1, 3, 5], 5: [3, 5], 7: [7]}.items():
        starts = [f'"Shire {area}, XX"\t{state}00{area}', "\t", "\t"]
        ends = [f'"Shire {other}, XX"\t{state}00{other}' for other in others]
        lines += map("\t".join, zip(starts, ends, strict=False))
    np.testing.assert_array_equal(proximity(saved(tmp_path, lines)).toarray(), CHAIN)


@pytest.mark.parametrize("codes", ["123", "012", "abc"])
def test_pairs_without_a_header_keep_the_first(tmp_path, codes):
    lines = [f"{codes[a]},{codes[b]}" for a, b in [(0, 1), (1, 0), (1, 2), (2, 1)]]
    np.testing.assert_array_equal(proximity(saved(tmp_path, lines)).toarray(), CHAIN[:3, :3])


def test_a_first_pair_that_could_be_the_header_of_pandas(tmp_path):
    lines = ["0,1", "0,2", "1,2", "2,3"]
    with pytest.warns(DataWarning, match="taken for a header"):
        assert proximity(saved(tmp_path, lines)).matrix.nnz == 6
    assert proximity(saved(tmp_path, ["area,neighbour", *lines])).matrix.nnz == 8


def test_names_beside_codes_of_letters(tmp_path):
    lines = ["code,name,code 2,name 2", "AY,Ayr,EL,Ely", "EL,Ely,RY,Rye"]
    near = proximity(saved(tmp_path, lines))
    assert list(near.labels) == ["AY", "EL", "RY"]
    np.testing.assert_array_equal(near.toarray(), CHAIN[:3, :3])


@pytest.mark.parametrize("name", ["map.adj", "map.graph", "map.dat"])
@pytest.mark.parametrize(
    "lines", [["4", "3 1 2", "1 1 2", "4 0", "2 2 1 3"], ["4", "0 1 1", "1 2 0 2", "2 1 1", "3 0"]]
)
def test_a_graph_of_inla(tmp_path, name, lines):
    near = proximity(saved(tmp_path, lines, name), labels=list("wxyz"))
    np.testing.assert_array_equal(near.toarray(), CHAIN)
    assert near.islands.tolist() == ["z"]


@pytest.mark.parametrize("last", [[], ["3 1 9"], ["3 2 2"], ["5 1 2"], ["3 1 0"]])
def test_a_damaged_graph_of_inla(tmp_path, last):
    with pytest.raises(InputError, match="not a whole graph file"):
        proximity(saved(tmp_path, ["3", "1 1 2", "2 2 1 3", *last], "map.adj"))
