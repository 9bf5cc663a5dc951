import geopandas
import libpysal
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from shapely import box

from pysae import InputError, proximity

NAMES = ["01", "02", "NA", "x"]
WEIGHTS = np.array([[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
FRAME = pd.DataFrame(WEIGHTS, NAMES, NAMES)
NEIGHBOURS = {"01": ["02"], "02": ["01", "NA"], "NA": ["02"], "x": []}
PAIRS = [(area, other) for area, others in NEIGHBOURS.items() for other in others]
GAL = "0 4 map code\n01 1\n02\n02 2\n01 NA\nNA 1\n02\nx 0\n\n"


def weights():
    w = libpysal.weights.W(NEIGHBOURS, silence_warnings=True)
    w.transform = "r"
    return w


def squares():
    shapes = [box(0, 0, 1, 1), box(1, 1, 2, 2), box(2, 1, 3, 2), box(9, 9, 10, 10)]
    return geopandas.GeoDataFrame({"code": NAMES}, geometry=shapes)


SOURCES = {
    "array": lambda: proximity(WEIGHTS, labels=NAMES),
    "lists": lambda: proximity(WEIGHTS.tolist(), labels=NAMES),
    "sparse": lambda: proximity(sparse.coo_matrix(WEIGHTS > 0), labels=NAMES, standardize=True),
    "frame": lambda: proximity(FRAME),
    "frame with its columns in another order": lambda: proximity(FRAME.iloc[:, ::-1]),
    "sheet": lambda: proximity(FRAME.reset_index()),
    "polars": lambda: proximity(pl.DataFrame(WEIGHTS, schema=NAMES)),
    "pairs": lambda: proximity(PAIRS * 2, labels=NAMES),
    "pairs listed once": lambda: proximity([("01", "02"), ("02", "NA")], labels=NAMES),
    "weighted pairs": lambda: proximity([(a, b, FRAME.loc[a, b]) for a, b in PAIRS], labels=NAMES),
    "mapping": lambda: proximity(NEIGHBOURS),
    "libpysal W": lambda: proximity(weights()),
    "libpysal Graph": lambda: proximity(libpysal.graph.Graph.from_W(weights())),
    "map": lambda: proximity(squares(), labels="code"),
    "indexed map": lambda: proximity(squares().set_index("code")),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_matrix(source):
    near = SOURCES[source]()
    assert_allclose(near.toarray(), WEIGHTS)
    assert near.labels.tolist() == NAMES
    assert near.islands.tolist() == ["x"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("map.gal", GAL),
        ("old.GAL", "4" + GAL[12:].replace("\n", "\r\n")),
        ("map.csv", FRAME.to_csv()),
    ],
)
def test_files_give_the_same_matrix(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    near = proximity(tmp_path / name)
    assert_allclose(near.toarray(), WEIGHTS)
    assert near.labels.tolist() == NAMES


def test_r_s_automatic_names_are_no_labels():
    assert proximity(pd.DataFrame(WEIGHTS, columns=["V1", "V2", "V3", "V4"])).labels is None


def test_a_truncated_gal_file_is_refused(tmp_path):
    (tmp_path / "map.gal").write_text(GAL[:28])
    with pytest.raises(InputError, match="not a whole GAL file"):
        proximity(tmp_path / "map.gal")


@pytest.mark.parametrize(
    ("source", "labels", "message"),
    [
        (np.ones((4, 6)), None, "must be square"),
        (FRAME.mask(FRAME == 0.5), None, r"missing \(NA\) or infinite in row '02'"),
        (WEIGHTS, NAMES[:3], "3 codes for 4 areas"),
        (WEIGHTS, list("abca"), "duplicated labels: 'a'"),
        (PAIRS, NAMES[:2], "'NA', which the list of areas lacks"),
        ([("a", "b", 1), ("a", "b", 2)], None, r"two weights for \('a', 'b'\)"),
        (3, None, "cannot be made from this int"),
        ("nowhere.gal", None, "no file"),
    ],
)
def test_a_bad_source_says_why(source, labels, message):
    with pytest.raises(InputError, match=message):
        proximity(source, labels=labels)
