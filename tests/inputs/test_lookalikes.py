"""Headings and cells that look like something else."""

import pytest

import pysae


def read(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return pysae.read_table(folder / "t.csv")


def test_row_names_do_not_take_the_place_of_a_column_named_v1(tmp_path):
    """As R writes a neighbour matrix."""
    rows = ['"","V1","V2","V3","V4"', '"d",0,1,0,0', '"a",1,0,0,0', '"c",0,0,0,1', '"b",0,0,1,0']
    assert read(tmp_path, "\n".join(rows)).shape == (4, 4)
    assert pysae.proximity(tmp_path / "t.csv").labels.tolist() == list("dacb")


def test_a_spreadsheet_s_missing_mark_is_missing_among_text(tmp_path):
    table = read(tmp_path, "y,kind,flag\n1,a,TRUE\n2,#N/A,#N/A\n3,b,FALSE\n")
    assert table.kind.isna().tolist() == table.flag.isna().tolist() == [False, True, False]


def test_codes_that_look_like_powers_of_ten_are_flagged(tmp_path):
    with pytest.warns(pysae.DataWarning, match="'1E01', which was read as a power of ten"):
        read(tmp_path, "area,y\n1E01,1\n1E02,2\n10E0,3\n")


def test_an_area_whose_name_starts_like_a_note_is_kept(tmp_path):
    assert len(read(tmp_path, "area,y,se\nA,1,2\nB,3,4\nSource Hill,,\nZeta,,\n")) == 4
