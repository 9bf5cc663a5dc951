"""Every call still gives the numbers that the release saved."""

import re

import pytest

import pysae
from tests.released import calls

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")

PREDICTED_MSE = dict.fromkeys(["predict.mse", "predict.cv", "predict.lower", "predict.upper"])
CORRECTED = {
    # predict left out the bias term. tests/families/test_soundness.py has the right values.
    r"FH\d?-(ML|FH)": PREDICTED_MSE,
    # The intervals of rates reached below zero and above one.
    "pbmseebBHF": {"*.lower": None, "*.upper": None},
}


def check(result, file):
    # One-step diagnostics take finite differences, whose rounding varies by machine up to 1e-7.
    tolerance = {"*": 1e-6 if "one-step" in file else 1e-8}
    for pattern, left_out in CORRECTED.items():
        if re.search(pattern, file):
            tolerance = left_out | tolerance
    pysae.compare_result(result, calls.SAVED / file, tolerance=tolerance).check()


@pytest.mark.parametrize("name", calls.CALLS)
def test_result_matches_the_release(name):
    check(calls.savable(name), f"{name}.json")


@pytest.mark.parametrize("name", [name for name in calls.CALLS if calls.has_tables(name)])
def test_tables_match_the_release(name):
    check(calls.tables(name), f"{name}.tables.json")


def test_every_saved_file_has_a_call():
    assert {path.name.split(".")[0] for path in calls.SAVED.glob("*.json")} == set(calls.CALLS)
