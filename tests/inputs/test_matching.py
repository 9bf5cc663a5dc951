"""Areas meet the right neighbours, whatever holds the map and in whichever order."""

import shutil
import subprocess
import warnings

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shapely import box

import pysae
from pysae import DataWarning, InputError, proximity

ROW, COLUMN = np.divmod(np.arange(20), 5)
CODES = [f"{37001 + 2 * i}" for i in range(20)]
TOUCH = np.maximum(abs(ROW[:, None] - ROW), abs(COLUMN[:, None] - COLUMN)) == 1
WEIGHTS = TOUCH / TOUCH.sum(axis=1, keepdims=True)
MAP = geopandas.GeoDataFrame(
    {"GEOID": CODES},
    geometry=[box(x, y, x + 1, y + 1) for x, y in zip(COLUMN, ROW, strict=True)],
    crs=4326,
)
NOISE = np.random.default_rng(3).normal(size=20)
DATA = pd.DataFrame({"code": list(map(int, CODES)), "y": ROW + 2 * NOISE, "v": 0.5})


def fit(near, data=DATA, **more):
    return pysae.eblupSFH("y ~ 1", "v", near, data=data, solver="exact", **more)


def estimates(near, data=DATA, **more):
    codes = data.reset_index().code
    return np.asarray(fit(near, data, **more).eblup)[np.argsort(codes.to_numpy())]


def shuffled(frame, seed=1):
    return frame.sample(frac=1, random_state=seed)


def queen(shapes, use_index):
    near = libpysal.weights.Queen.from_dataframe(shapes, use_index=use_index)
    near.transform = "r"
    return near


def frame_of(shapes):
    return pd.DataFrame(WEIGHTS, CODES, CODES).loc[shapes.GEOID]


CODED = {
    "map": lambda shapes: shapes,
    "renumbered map": lambda shapes: shapes.reset_index(drop=True),
    "proximity of a map": proximity,
    "W": lambda shapes: queen(shapes.set_index("GEOID"), True),
    "Graph": lambda shapes: libpysal.graph.Graph.from_W(queen(shapes.set_index("GEOID"), True)),
    "frame": frame_of,
    "reordered frame": lambda shapes: proximity(frame_of(MAP), labels=shapes.GEOID),
    "reordered map": lambda shapes: proximity(shapes, labels=DATA.code),
}


@pytest.mark.parametrize("source", CODED)
def test_shuffling_never_changes_an_estimate_silently(source):
    right = estimates(WEIGHTS)
    for seed in range(2):
        near = CODED[source](shuffled(MAP, seed))
        for data in (DATA, shuffled(DATA, seed + 9)):
            assert_allclose(estimates(near, data, area="code"), right, rtol=1e-6)
            assert_allclose(estimates(near, data.set_index("code")), right, rtol=1e-6)
            for uncoded in (data, data.reset_index(drop=True)):
                with warnings.catch_warnings():
                    warnings.simplefilter("error", DataWarning)
                    try:
                        assert_allclose(estimates(near, uncoded), right, rtol=1e-6)
                    except (InputError, DataWarning) as complaint:
                        assert "area=" in str(complaint)


def test_row_numbers_are_no_labels():
    near = queen(MAP, False)
    assert_allclose(estimates(near), estimates(WEIGHTS), rtol=1e-6)
    together = estimates(shuffled(MAP).geometry, shuffled(DATA))
    assert_allclose(together, estimates(WEIGHTS), rtol=1e-6)
    with pytest.raises(InputError, match="old order or the new"):
        fit(near, shuffled(DATA))
    with pytest.raises(InputError, match="only numbers its rows"):
        fit(near, area="code")
    with pytest.warns(DataWarning, match="have been reordered"):
        fit(WEIGHTS, shuffled(DATA))
    with pytest.warns(DataWarning, match="labelled on one side only"):
        proximity(shuffled(pd.DataFrame(WEIGHTS)))


def test_a_map_that_cannot_be_matched_is_refused():
    with pytest.raises(InputError, match="No column of the map.*GEOID"):
        fit(MAP.assign(GEOID="US" + MAP.GEOID), area="code")
    with pytest.raises(InputError, match="'GEOID', 'other' all hold"):
        fit(MAP.assign(other=CODES[::-1]), area="code")
    with pytest.raises(InputError, match="dissolve"):
        fit(pd.concat([MAP, MAP[:1]]), area="code")
    with pytest.raises(InputError, match="does not rename"):
        proximity(frame_of(MAP), labels=["a", *CODES[1:]])
    with pytest.warns(pysae.DataWarning, match="renames them in their order"):
        proximity(frame_of(MAP), labels=list("abcdefghijklmnopqrst"))


@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_panels_and_robust_fits_find_the_map_s_codes():
    panel = DATA.loc[DATA.index.repeat(3)].reset_index(drop=True).assign(t=[1, 2, 3] * 20)
    panel["y"] += np.random.default_rng(1).normal(size=60)
    options = {"vardir": "v", "data": panel, "model": "S", "solver": "exact"}
    right = pysae.eblupSTFH("y ~ 1", 20, 3, proxmat=WEIGHTS, **options)
    got = pysae.eblupSTFH("y ~ 1", proxmat=shuffled(MAP), area="code", time="t", **options)
    assert_allclose(got.eblup, right.eblup, rtol=1e-6)
    with pytest.raises(InputError, match="area='code'"):
        pysae.eblupSTFH("y ~ 1", 20, 3, proxmat=shuffled(MAP), **options)
    got, right = (
        pysae.rfh("y ~ 1", DATA, "v", pysae.corSAR1(near), area="code", solver="exact").variance
        for near in (shuffled(MAP), WEIGHTS)
    )
    assert_allclose(got, right, rtol=1e-6)


@pytest.mark.parametrize("name", ["m.shp", "m.gpkg", "m.geojson"])
def test_the_path_of_a_map(tmp_path, name):
    (tmp_path / "maps").mkdir()
    shuffled(MAP).to_file(tmp_path / "maps" / name, index=False)
    zipped = shutil.make_archive(tmp_path / "m", "zip", tmp_path, "maps")
    right = estimates(WEIGHTS)
    for path in (tmp_path / "maps" / name, zipped):
        assert_allclose(estimates(path, area="code"), right, rtol=1e-6)
    drawn = fit(WEIGHTS, area="code").choropleth(zipped).axes[0].collections[0]
    assert_allclose(drawn.get_array(), right[shuffled(MAP).index], rtol=1e-6)


def test_a_gwt_file(tmp_path):
    (path := tmp_path / "m.gwt").write_text("0 4 m id\na b 2.5\nb a 2.5\nb c 7\nc b 7\n")
    with pytest.warns(DataWarning, match="may be distances"):
        near = proximity(path, labels=list("cbad"))
    assert near.toarray().tolist() == [[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 1, 0, 0], [0] * 4]
    path.write_text("0 4 m id\na b\n")
    with pytest.raises(InputError, match="not a whole GWT"):
        proximity(path)


SAVE = """
library(Matrix); ids <- c("d", "b", "c", "a")
nb <- structure(list(2L, c(1L, 3L), 2L, 0L), class = "nb", region.id = ids)
w <- spdep::nb2listw(nb, zero.policy = TRUE)
m <- spdep::listw2mat(w); dimnames(m) <- list(ids, ids); s <- Matrix(m, sparse = TRUE)
all <- list(nb = nb, listw = w, dense = m, C = s[, 4:1], T = as(s, "TsparseMatrix"),
            R = as(s, "RsparseMatrix"), full = Matrix(m, sparse = FALSE),
            symmetric = forceSymmetric(s > 0), pattern = as(s, "nMatrix"))
for (name in names(all)) saveRDS(all[[name]], paste0(name, ".rds"))
other <- data.frame(x = 1); save(w, other, file = "workspace.RData")
saveRDS(structure(nb, region.id = as.character(1:4)), "numbered")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_neighbours_as_r_saves_them(tmp_path):
    run = subprocess.run(["Rscript", "-e", SAVE], cwd=tmp_path, capture_output=True, text=True)
    if "there is no package" in run.stderr:
        pytest.skip("needs spdep and Matrix")
    paths = list(tmp_path.glob("*.*"))
    assert len(paths) == 10
    for path in paths:
        near = proximity(path, standardize=True)
        assert near.labels.tolist() == list("dbca"), path
        assert near.toarray().tolist() == [[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 1, 0, 0], [0] * 4]
    assert proximity((tmp_path / "numbered").rename(tmp_path / "numbered.rds")).labels is None
