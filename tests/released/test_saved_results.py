"""Every call still gives the numbers that its release saved."""

import re

import pytest

import pysae
from tests.released.releases import RELEASES, every_call

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")

PREDICTED_MSE = dict.fromkeys(["predict.mse", "predict.cv", "predict.lower", "predict.upper"])
CORRECTED = {
    # predict left out the bias term. tests/families/test_soundness.py has the right values.
    r"45fcf93/.*FH\d?-(ML|FH)": PREDICTED_MSE,
    # The intervals of rates reached below zero and above one.
    "45fcf93/pbmseebBHF": {"*.lower": None, "*.upper": None},
    # The direct estimates counted households beside estimates of people, areas of aggregate_to had
    # none, and their variances ignored subdomains.
    # tests/families/unit_level/test_census_surveys.py has the right values.
    r"d3411cb/ebp-people-.*tables": dict.fromkeys(["direct", "vardir", "direct_cv"]),
    r"d3411cb/ebp-regions-.*tables": dict.fromkeys(["sampsize", "direct", "vardir", "direct_cv"]),
    r"d3411cb/ebp-clusters-.*tables": dict.fromkeys(["vardir", "direct_cv"]),
    # Arcsine intervals took the median area's bias.
    # tests/families/area_level/test_rates.py has the right values.
    r"d3411cb/fh-(arcsin|jackknife|weighted_jackknife).*tables": {"lower": 0.02, "upper": 0.02},
}


def check(result, calls, file):
    # One-step diagnostics take finite differences, whose rounding varies by machine up to 1e-7.
    tolerance = {"*": 1e-6 if "one-step" in file else 1e-8}
    for pattern, left_out in CORRECTED.items():
        if re.search(pattern, f"{calls.FOLDER.name}/{file}"):
            tolerance = left_out | tolerance
    pysae.compare_result(result, calls.FOLDER / "saved" / file, tolerance=tolerance).check()


@every_call()
def test_result_matches_the_release(calls, name):
    check(calls.savable(name), calls, f"{name}.json")


@every_call(lambda calls, name: calls.has_tables(name))
def test_tables_match_the_release(calls, name):
    check(calls.tables(name), calls, f"{name}.tables.json")


@pytest.mark.parametrize("release", RELEASES)
def test_every_saved_file_has_a_call(release):
    calls = RELEASES[release]
    saved = (calls.FOLDER / "saved").glob("*.json")
    assert {path.name.split(".")[0] for path in saved} == set(calls.CALLS)
