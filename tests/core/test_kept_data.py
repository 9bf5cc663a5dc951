"""A result writes over nothing that its call read, and its pickle holds no unused personal data."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import InputError
from tests import declared
from tests.declared import DECLARATIONS

pytestmark = pytest.mark.filterwarnings("ignore::pysae.PysaeWarning")

SURVEY, CENSUS = pysae.data("simsurvey"), pysae.data("simcensus")
FROM_FILE = {
    "ebp": lambda path: pysae.ebp("y ~ x", path, "dom", SURVEY, "dom", L=None),
    "ebBHF": lambda path: pysae.ebBHF(
        "y ~ x", "dom", None, path, None, SURVEY, indicator=pysae.indicators.mean
    ),
}
WRITERS = {
    "write": lambda result, path: result.write(path),
    "save_result": pysae.save_result,
    "diagnostics": lambda result, path: pysae.diagnose(result).write(path),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("name", FROM_FILE)
def test_the_census_is_not_written_over(name, writer, tmp_path, monkeypatch):
    CENSUS.to_parquet(tmp_path / "census.parquet")
    monkeypatch.chdir(tmp_path)
    result = FROM_FILE[name]("census.parquet")
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(InputError, match="write over the input"):
        WRITERS[writer](result, tmp_path / "census.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "census.parquet"), CENSUS)


def test_nothing_is_written_into_a_census_folder(tmp_path):
    CENSUS.to_parquet(tmp_path / "census", partition_cols=["kind"])
    result = FROM_FILE["ebp"](tmp_path / "census")
    moved = result.benchmark({"Mean": 12}, np.full(8, 1 / 8))
    with pytest.raises(InputError, match="write over the input"):
        moved.write(tmp_path / "census" / "estimates.parquet")
    with pytest.raises(InputError, match="write over the input"):
        result.report(tmp_path / "census" / "report.html")
    moved.write(tmp_path / "estimates.parquet")


def test_the_neighbours_are_not_written_over(tmp_path):
    path = tmp_path / "neighbours.csv"
    pysae.data("sidsprox").to_csv(path, index=False)
    sids = pysae.data("sids")
    result = pysae.eblupSFH("rate ~ 1", "variance", path, data=sids, area="fips")
    with pytest.raises(InputError, match="write over the input"):
        result.write(path)


def test_a_folder_that_is_named_like_a_column_is_no_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dom").mkdir()
    FROM_FILE["ebp"](CENSUS).write("dom/estimates.csv")
    assert len(pd.read_csv("dom/estimates.csv")) == 80


OF_RECORDS = [n for n, one in DECLARATIONS.items() if one.example.command.startswith("simsurvey")]


@pytest.mark.parametrize("name", [*OF_RECORDS, "eblupBHF", "mseBHF", "pbmseBHF", "rbhf"])
def test_a_pickle_holds_no_unused_column_of_the_records(name):
    given = declared.arguments(name)
    for key in (DECLARATIONS[name].data, "pop_data", "Xnonsample"):
        if key in given:
            given[key] = given[key].assign(name="Jane Roe")
    assert b"Jane Roe" not in pickle.dumps(getattr(pysae, name)(**given))


@pytest.mark.parametrize("table", [pd.DataFrame, dict])
def test_a_pickle_of_counted_units_holds_only_the_columns_that_the_call_names(table):
    survey = SURVEY.assign(poor=(SURVEY.y < 10).astype(int), name="Jane Roe")
    census = CENSUS.assign(name="Jane Roe")
    fit = pysae.ebGLMM("poor ~ I(2 * x)", 1, dom="dom", population=census, data=table(survey))
    assert b"Jane Roe" not in pickle.dumps(fit)
    # The pickle can still be fitted again, and the result itself can still take in other columns.
    again = pysae.step(pickle.loads(pickle.dumps(fit)), steps=0, trace=False)
    pd.testing.assert_series_equal(again.estimate, fit.estimate)
    assert len(pysae.step(fit, "~ . + kind", steps=1, trace=False).estimate) == 8


def test_a_pickle_holds_no_path_that_another_system_could_not_open(tmp_path):
    CENSUS.to_parquet(tmp_path / "census.parquet")
    result = FROM_FILE["ebp"](str(tmp_path / "census.parquet"))
    assert b"pathlib" not in pickle.dumps((result, pysae.diagnose(result)))
