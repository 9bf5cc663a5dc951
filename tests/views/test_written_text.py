"""Other programs find in a written file the text that was meant, and have room to show it."""

import csv
import io
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

from pysae import data, emdi, read_table
from pysae.views.tables import csv_text, write_table


@pytest.mark.parametrize("sep", [",", "\t"])
def test_no_line_ending_in_a_name_starts_a_row(sep):
    names = ["a\r=1+1", 'b"\r\n"c', "d\ne", "f\r", "plain"]
    text = csv_text(pd.DataFrame({"the\rarea": names, "y": 1}), sep)
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=sep))
    assert [row[0] for row in rows] == ["the\rarea", *names]
    assert text.endswith(f"\nplain{sep}1\n")


def test_text_that_looks_like_an_escape_of_excel_is_kept(tmp_path):
    names = ["a_x0041_", "_x0041_x0042_", "b_x"]
    write_table(pd.DataFrame({"area": names, "y": 1.5}), tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx").area.tolist() == names


def test_the_columns_of_emdis_workbooks_fit_their_tables(tmp_path):
    fit = emdi.fh("yi ~ as.factor(MajorArea)", "SD^2", data("milk"))
    longest = len("as.factor(MajorArea)2")
    emdi.write_excel(fit, tmp_path / "t.xlsx")
    assert (
        longest
        < openpyxl.load_workbook(tmp_path / "t.xlsx")["summary"].column_dimensions["A"].width
        < 40
    )
    emdi.write_ods(fit, tmp_path / "t.ods")
    with zipfile.ZipFile(tmp_path / "t.ods") as archive:
        content = archive.read("content.xml").decode()
    style = re.search('<table:table-column table:style-name="(.*?)"', content)[1]
    assert (
        int(re.search(f'style:name="{style}".*?column-width="([0-9]+)mm', content)[1]) > 2 * longest
    )
