"""Tables as statistical offices print them."""

import re

import numpy as np
import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

from pysae import DataWarning, InputError, read_table
from tests.inputs.saved_forms import save
from tests.inputs.writers import xls

HEAD, BODY = "place,rate,se\n", "Ayr,8.5,0.4\nEly,7.25,0.6\nRye,9.5,0.7\n"


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: read_table(save(tmp_path, "table", content), **options)


@pytest.mark.parametrize(
    ("cell", "value", "named"),
    [
        ("4.5 %", 4.5, "'%'"),
        ("+/-4.5", 4.5, "'+/-'"),
        ("4.5 bep", 4.5, "'bep'"),
        ("4.5p", 4.5, "'p'"),
        ("4.5\u00b2", 4.5, "'\u00b2'"),
        ("4.5 [note 3]", 4.5, "'[note 3]'"),
        ("-$4.5**", -4.5, "'**'"),
        (": c", np.nan, "'c'"),
        ('"250,000+"', 250_000, "top code"),
        ("5.0-", 5, "bottom code"),
        ("50-", -50, "read as -50"),
    ],
)
def test_marked_numbers(read, cell, value, named):
    with pytest.warns(DataWarning, match=re.escape(named)):
        table = read(f"{HEAD}Bath,{cell},0.5\n{BODY}")
    np.testing.assert_array_equal(table.rate, [value, 8.5, 7.25, 9.5])


def test_a_margin_in_the_estimate_s_cell_gets_its_own_column(read):
    with pytest.warns(DataWarning, match="'y margin'"):
        table = read("a,y\nA,4.5 ± 0.5\nB,6.5 (±0.25)\n")
    assert table.iloc[:, 1:].to_dict("list") == {"y": [4.5, 6.5], "y margin": [0.5, 0.25]}


def test_classes_stay_text(read):
    assert read("size,y\n1,2.5\n2,3.5\n3+,4.5\n")["size"].tolist() == ["1", "2", "3+"]


def test_no_advice_turns_a_value_into_a_missing_one(read):
    with pytest.warns(DataWarning, match="read as text") as caught:
        read(f"{HEAD}{BODY}Bath,<5,0.5\n")
    assert "na_values" not in str(caught[0].message)


def test_section_numbers_leave_the_decimal_mark_open(read):
    with pytest.raises(InputError, match="decimals or thousands"):
        read("Land;Teil;Lohn\nA;3.9;1.500\nB;3.10;2.250\nC;4.1;3.100\n")
    with pytest.warns(DataWarning, match="section numbers"):
        table = read("Land;Teil;Lohn\nA;3.9;1.500\nB;3.10;2.250\nC;4.1;3.100\n", decimal=",")
    assert table.Lohn.tolist() == [1500, 2250, 3100]
    assert table.Teil.tolist() == ["3.9", "3.10", "4.1"]


@pytest.mark.parametrize("row", ["1,2,3", "(1),(2),(3)", ",1,2", "North total,9,1", "Subtotal,9,1"])
def test_rows_that_are_not_areas(read, row):
    with pytest.warns(DataWarning, match="Line 2 .* left out"):
        assert len(read(f"{HEAD}{row}\n{BODY}")) == 3


def test_a_recurring_total_is_kept(read):
    with pytest.warns(DataWarning, match="stayed in the table"):
        assert len(read("a,sex,y\nA,Total,1\nA,Male,2\nB,Total,3\nB,Male,4\n")) == 4


@pytest.mark.parametrize("row", ["Bath,(D),(D)", "Bath,x,x", "Bath,suppressed,suppressed"])
def test_a_suppressed_first_row(read, row):
    assert read(f"{HEAD}{row}\n{BODY}").rate.isna().tolist() == [True, False, False, False]


def test_unsampled_areas_stay_and_doubtful_notes_are_named(read):
    assert len(read(f"{HEAD}{BODY}Bath and North East Somerset,,\nHull,,\nSource: ONS,,\n")) == 5
    with pytest.warns(DataWarning, match="'Hull'"):
        assert len(read(f"{HEAD}{BODY}\nHull,,\n")) == 3


@pytest.mark.parametrize("content", ['"","v"\n"a",1.125\n"b",2\n', '"v"\n"1" 1.125\n"2" 2\n'])
def test_one_column_from_r(read, content):
    assert read(content).to_dict("list") == {"v": [1.125, 2]}


def test_merged_headers_and_raised_footnotes(read):
    head = [["Title"], ["Place", "Men", None, "Women", None], [None, 2019, 2020, 2019, 2020]]
    rest = [["B", 5, 6, 7, 8]]
    book = openpyxl.Workbook()
    raised = CellRichText("45", TextBlock(InlineFont(vertAlign="superscript"), "1"))
    for row in [*head, ["A", 9, 2, 3, raised], *rest]:
        book.active.append(row)
    for cells in ("A1:E1", "A2:A3", "B2:C2", "D2:E2"):
        book.active.merge_cells(cells)
    old = xls([*head, ["A", 9, 2, 3, ("45", "1")], *rest], merged=[(1, 1, 1, 2), (1, 1, 3, 4)])
    for content in (book.save, old):
        with pytest.warns(DataWarning, match=r"'\[1\]'"):
            table = read(content)
        assert list(table) == ["Place", "Men 2019", "Men 2020", "Women 2019", "Women 2020"]
        assert table["Women 2020"].tolist() == [45, 8]


def test_a_merged_header_saved_as_csv(read):
    with pytest.warns(DataWarning, match="read as one header"):
        table = read("Place,Men,,Women,\n,Rate,SE,Rate,SE\nA,1.5,2,3,4\nB,5,6,7,8\n")
    assert table["Women SE"].tolist() == [4, 8]
