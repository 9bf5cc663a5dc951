"""Files that R itself wrote, by r_files/make.R, give what R shows."""

import gzip
import struct
import warnings
from pathlib import Path

import pandas as pd
import pytest

from pysae import DataWarning, InputError, read_table
from pysae.inputs.files.r_data import read_r_file

FILES = Path(__file__).parent / "r_files"
TIMES = ["2020-07-01 12:00", None, "1960-01-01 00:30"]
KINDS = {
    "code": ["100000", None, "7"],
    "down": [1, 0, -1],
    "real": [3000000002, 3000000001, 3000000000],
    "wrapped": [1, 2.5, 9],
    "long": [9007199254740993, None, -1],
    "labelled": [1, 2, None],
    "ranged": [1, None, None],
    "refused": ["a?", None, "\\?"],
    "latin": ["León", "€", None],
    "day": [pd.Timestamp("2020-02-29"), None, pd.Timestamp("1500-01-01")],
    "time": [time and pd.Timestamp(time, tz="Europe/Madrid") for time in TIMES],
    "clock": [time and pd.Timestamp(time) for time in TIMES],
    "wait": [pd.Timedelta(days=7), None, pd.Timedelta(days=3.5)],
    "flag": [True, None, False],
    "level": ["b", "<NA>", "a"],
    "listed": [1, "a", None],
}

pytestmark = pytest.mark.filterwarnings("error")


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_of_column(name):
    assert cells(read_table(FILES / "kinds.rds")[name]) == KINDS[name]


def test_a_file_saved_as_text():
    expected = read_table(FILES / "kinds.rds").drop(columns="long")
    pd.testing.assert_frame_equal(read_table(FILES / "kinds_ascii.rds"), expected)


def test_deferred_strings_are_those_that_r_writes_out():
    assert gzip.decompress((FILES / "deferred.rds").read_bytes()).count(b"deferred_string") == 1
    table = read_table(FILES / "deferred.rds")
    assert cells(table.deferred) == cells(table.written)


def test_a_guessed_encoding_is_announced_and_can_be_overruled():
    with pytest.warns(DataWarning, match="Windows-1252.*Málaga"):
        assert read_table(FILES / "undeclared.rds").town[0] == "Málaga"
    assert read_r_file(FILES / "undeclared.rds", encoding="cp1253").town[0] == "M\u03b1laga"


def test_the_code_page_in_the_header_is_used(tmp_path):
    old = gzip.decompress((FILES / "undeclared.rds").read_bytes())
    header = b"X\n" + struct.pack(">4i", 3, 0x40100, 0x30500, 6) + b"CP1253"
    (tmp_path / "t.rds").write_bytes(header + old[14:])
    assert read_table(tmp_path / "t.rds").town[0] == "M\u03b1laga"


def test_no_column_is_lost_or_renamed_in_silence():
    with pytest.warns(DataWarning) as shown:
        table = read_table(FILES / "awkward.rds")
    assert table.iloc[0].to_dict() == {"x": 1, "x.1": 3, "m1.1": 5, "m2": 7, "m1": 9, "inner.a": 1}
    for each, words in zip(shown, ["x.1", "high", "inner.a", "'code' is left out"], strict=True):
        assert words in str(each.message)


@pytest.mark.parametrize("name", ["plain", "tibble", "table", "map"])
def test_a_table_among_other_objects(name):
    table = read_table(FILES / "workspace.RData", sheet=name)
    assert table[["area", "y"]].to_dict("list") == {"area": ["a", "b", "c"], "y": [1.5, 2, 4]}


@pytest.mark.parametrize("name, rows", [("named", ["a", "b", "c"]), ("coded", [28079, 8019])])
def test_row_names(name, rows):
    assert list(read_table(FILES / "workspace.RData", sheet=name).index) == rows


def test_a_file_cut_short_anywhere_is_refused():
    data = gzip.decompress((FILES / "kinds.rds").read_bytes())
    for length in range(0, len(data), 13):
        with pytest.raises(InputError, match="saved by R"):
            read_r_file(Path("t.rds"), data[:length])


def test_the_warning_filters_are_left_alone_while_parsing(monkeypatch):
    from pysae.inputs.files import r_parser

    filters, parse, during = warnings.filters, r_parser.parse, []
    monkeypatch.setattr(r_parser, "parse", lambda d: during.append(warnings.filters) or parse(d))
    read_table(FILES / "kinds.rds")
    assert during[0] is filters


@pytest.mark.parametrize("name", ["numbers_hex.rds", "numbers_hex.RData", "numbers_native.rds"])
def test_hexadecimal_and_native_numbers_are_exact(name):
    table = read_table(FILES / name)
    assert cells(table.real) == [0.1, -1 / 3, None, None, float("-inf"), 5e-324]
    assert cells(table.whole) == [1, 2, 3, 4, 5, None]
    assert cells(table.complex) == [complex(0.1, i) for i in range(1, 7)]
    assert "".join(table.word) == "abcdef"
