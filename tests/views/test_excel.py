"""The workbook of a result, read back, and its view in a notebook."""

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

from pysae import data, diagnose, eblupFH, mseFH, read_table
from pysae.cli import main
from pysae.errors import InputError
from pysae.views.excel import About
from pysae.views.summary import Summary
from pysae.views.tables import write_table

FORMULA = "yi ~ as.factor(MajorArea)"
COMMAND = ["mseFH", "milk", "--formula", FORMULA, "--vardir", "SD^2"]


@pytest.fixture(scope="module")
def result():
    return mseFH(FORMULA, "SD^2", data=data("milk"))


def cells(sheet):
    return [[(cell.value, cell.number_format) for cell in row] for row in sheet]


def text(sheet):
    return "\n".join(cell.value or "" for cell in sheet["A"])


def test_programs_read_the_plain_table(result, tmp_path):
    result.write(path := tmp_path / "a.xlsx", cv_flags=(0.1, 0.15))
    result.write(tmp_path / "a.csv")
    for table in (pd.read_excel(path), read_table(path)):
        pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "a.csv"), rtol=1e-12, atol=0)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["estimates", "quality", "model", "method"]
    assert book.active.freeze_panes == "B2"
    assert "(Intercept)" in text(book["model"])
    assert "mseFH" in text(book["method"])


def test_flags_at_and_beyond_the_thresholds(tmp_path):
    table = pd.DataFrame({"estimate": -1.23456, "cv": [0.2, 0.21, 0.3, 0.31, float("inf"), None]})
    write_table(table, path := tmp_path / "a.xlsx", About(Summary("A model")))
    book = openpyxl.load_workbook(path)
    column = book.active["A"][1:]
    marks = [cell.number_format.partition("#")[0].strip('" ') for cell in column]
    assert marks == ["", "!", "!", "!!", "!!", "?"]
    assert column[0].number_format == "#,##0.000"
    assert read_table(path).estimate.tolist() == [-1.23456] * 6
    assert "unreliable: CV above 0.3. 2 of 6 rows" in text(book["quality"])


def test_codes_stay_whole_and_text_stays_text(tmp_path):
    table = pd.DataFrame(
        {"long": [123456789012345678, 7], "block": [360610001001000, 1], "name": ["=1+1", "007"]}
    )
    write_table(table, path := tmp_path / "a.xlsx", About(Summary("=A1"), {"=B1": "=C1"}))
    book = openpyxl.load_workbook(path)
    assert cells(book.active)[1:] == [
        [("123456789012345678", "@"), (360610001001000, "0"), ("=1+1", "@")],
        [("7", "@"), (1, "0"), ("007", "@")],
    ]
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)


def test_without_cvs_there_are_no_flags(result, tmp_path):
    for other in (eblupFH(FORMULA, "SD^2", data=data("milk")), diagnose(result, refit=False)):
        other.write(path := tmp_path / "a.xlsx")
        assert "quality" not in openpyxl.load_workbook(path).sheetnames
        assert len(read_table(path)) == 43


def test_the_command_writes_the_same_workbook(result, tmp_path):
    result.write(tmp_path / "a.xlsx", cv_flags=(0.1, 0.15))
    given = ["--out", str(tmp_path / "b.xlsx"), "--cv-flags", "0.1,0.15"]
    assert CliRunner().invoke(main, [*COMMAND, *given]).exit_code == 0
    ours, theirs = (openpyxl.load_workbook(tmp_path / name) for name in ("a.xlsx", "b.xlsx"))
    assert ours.sheetnames == theirs.sheetnames
    for name in ("estimates", "quality", "model"):
        assert cells(ours[name]) == cells(theirs[name])


@pytest.mark.parametrize("limits", [0.2, "ab", (0.2,), (0.3, 0.2), (20, 30), (0.1, None)])
def test_mistaken_thresholds(result, limits, tmp_path):
    with pytest.raises(InputError, match="cv_flags"):
        result.write(tmp_path / "a.xlsx", cv_flags=limits)


@pytest.mark.parametrize(("name", "limits"), [("a.xlsx", "a,b"), ("a.csv", "0.1,0.2")])
def test_mistaken_thresholds_in_a_command(name, limits, tmp_path):
    given = ["--out", str(tmp_path / name), "--cv-flags", limits]
    done = CliRunner().invoke(main, [*COMMAND, *given])
    assert done.exit_code == 2
    assert "--cv-flags" in done.stderr


def test_the_notebook_view_is_short(result):
    shown, folded = result._repr_html_().split("<details>")
    assert shown.count("<tr") <= 12
    assert "43 rows" in shown
    assert "(Intercept)" in folded


def test_a_rate_is_not_rounded_like_an_income(tmp_path):
    table = pd.DataFrame({"indicator": ["Mean", "Gini"] * 2, "estimate": [21500.5, 0.3123] * 2})
    write_table(table, path := tmp_path / "a.xlsx")
    column = openpyxl.load_workbook(path).active["B"][1:]
    assert [cell.number_format for cell in column] == ["#,##0", "#,##0.0000"] * 2


def test_thresholds_without_cvs_are_refused(tmp_path):
    given = ["--out", str(tmp_path / "a.xlsx"), "--cv-flags", "0.1,0.2"]
    done = CliRunner().invoke(main, ["eblupFH", *COMMAND[1:], *given])
    assert done.exit_code == 2
    assert "MSEs" in done.stderr
