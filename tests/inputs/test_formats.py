"""One table gives one fit, whatever format and packing held it."""

import datetime
import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

from pysae import DataWarning, InputError, mseFH, read_table
from pysae.inputs import limits
from tests.inputs.saved_forms import save, text, workbook
from tests.inputs.writers import PACKINGS, dbf, ods, xls, zipped


def rows(frame):
    return [list(frame), *frame.to_numpy(dtype=object).tolist()]


FORMATS = {
    "csv": text,
    "tsv": lambda frame: text(frame, sep="\t"),
    "xlsx": lambda frame: workbook(rows(frame)),
    "xls": lambda frame: xls(rows(frame)),
    "ods": lambda frame: ods(rows(frame)),
    "dbf": lambda frame: dbf(rows(frame)),
    "parquet": lambda frame: frame.to_parquet,
    "json": lambda frame: frame.to_json(orient="records"),
    "dta": lambda frame: lambda path: pyreadstat.write_dta(frame, str(path)),
    "sav": lambda frame: lambda path: pyreadstat.write_sav(frame, str(path)),
}


def random_table(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(12, 30)
    return pd.DataFrame(
        {
            "area": [f"{code:05}" for code in rng.choice(9999, size, replace=False)],
            "kind": rng.permutation(np.resize(["Ávila", "a, b", "c d"], size)),
            "y": rng.normal(0, 3, size).round(8),
            "v": rng.uniform(0.5, 2, size).round(8),
            "n": rng.integers(1, 10**5, size),
        }
    )


def fit(frame):
    return mseFH("y ~ kind + n", "v", data=frame)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("ending", FORMATS)
def test_one_table_gives_one_fit(ending, seed, tmp_path):
    table, name = random_table(seed), f"table.{ending}"
    expected = fit(table)
    data = save(tmp_path, name, FORMATS[ending](table)).read_bytes()
    for packing, pack in PACKINGS.items():
        found = read_table(save(tmp_path, name + packing, pack(name, data)))
        assert found.area.tolist() == table.area.tolist()
        result = fit(found)
        assert_allclose(result.est.eblup, expected.est.eblup, rtol=1e-10)
        assert_allclose(result.mse, expected.mse, rtol=1e-10)


def test_our_own_json_is_read_back(tmp_path):
    result = fit(random_table(0))
    result.write(tmp_path / "out.json")
    numbers = result.to_frame().select_dtypes(float)
    assert_allclose(read_table(tmp_path / "out.json")[list(numbers)], numbers, rtol=0)


@pytest.mark.parametrize("orient", ["columns", "split", "table"])
def test_other_layouts_of_json(orient, tmp_path):
    table = random_table(0)
    found = read_table(save(tmp_path, "t.json", table.to_json(orient=orient)))
    pd.testing.assert_frame_equal(found[list(table)], table, check_dtype=False)


@pytest.mark.parametrize("write", [workbook, ods, lambda r: xls(r, ["General", "dd/mm/yy"])])
def test_date_cells_are_dates(write, tmp_path):
    days = [datetime.date(2020, 3, 1), datetime.date(1999, 12, 31)]
    cells = [["a", "day", "y"], ["A", days[0], 1.5], ["B", days[1], 2.5], ["C", "..", 3.5]]
    found = read_table(save(tmp_path, "book", write(cells))).day
    assert found[:2].dt.date.tolist() == days and pd.isna(found[2])


def test_number_formats_of_xls(tmp_path):
    path = save(tmp_path, "t.xls", xls([["a", "p"], [1, 0.125], [20, 0.5]], ["000", "0.0%"]))
    with pytest.warns(DataWarning, match="12% is 0.12"):
        assert read_table(path).to_dict("list") == {"a": ["001", "020"], "p": [0.125, 0.5]}


def test_an_archive_with_several_tables(tmp_path):
    path = save(tmp_path, "t.zip", zipped({"a.csv": "x,y\n1,2\n", "d/b.csv": "x,y\n3,4\n"}))
    with pytest.raises(InputError, match="Choose one with sheet="):
        read_table(path)
    assert read_table(path, sheet="b.csv").y.tolist() == [4]


def test_a_zipped_shapefile_gives_its_table_in_its_code_page(tmp_path):
    table = dbf([["name", "y"], ["Łódź", 1.5]], "cp1250")
    path = save(tmp_path, "m.zip", zipped({"m.shp": "", "m.dbf": table, "m.cpg": "1250"}))
    assert read_table(path).name.tolist() == ["Łódź"]


def test_limits_hold_inside_packings(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    large, deep = b"1,2\n" * 5000, b"a,b\n1,2\n"
    for _ in range(9):
        deep = gzip.compress(deep)
    for data, message in [
        (zipped({"t.csv": large}), "unpacks to"),
        (zipped({"t.csv.gz": gzip.compress(large)}), "unpacks to"),
        (deep, "packed more than"),
        (ods([["a", "b"]], 'table:number-rows-repeated="900000000"'), "past the limits"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(save(tmp_path, "packed", data))


def test_labels_can_be_left_out(tmp_path):
    frame, path = pd.DataFrame({"g": [1.0, 2.0]}), tmp_path / "t.sav"
    pyreadstat.write_sav(frame, str(path), variable_value_labels={"g": {1: "a", 2: "b"}})
    assert read_table(path).g.tolist() == ["a", "b"]
    assert read_table(path, labels=False).g.tolist() == [1, 2]
