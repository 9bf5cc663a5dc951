"""What a report and a workbook say of how a result was made."""

import pandas as pd
import pytest

import pysae
from pysae.core.provenance import provenance


def test_the_poverty_line_of_an_indicator_is_stated():
    census, survey = (pysae.data(name).query("dom < 8") for name in ("simcensus", "simsurvey"))
    wanted = [pysae.indicators.mean, pysae.indicators.fgt(7.25)]
    fit = pysae.ebBHF("y ~ x", "dom", None, census, None, survey, indicator=wanted)
    assert provenance(fit._call)["indicator"] == "fgt0, with the poverty line 7.25"


MILK = {"vardir": "SD^2", "data": pysae.data("milk")}
AREAS = {"fixed": "yi ~ ni", "vardir": "SD^2", "combined_data": pysae.data("milk")}
PANEL = {
    "formula": "y ~ x",
    "vardir": "v",
    "proxmat": pysae.proximity(pysae.data("simpanelprox"), labels=range(1, 15)).toarray(),
    "D": 14,
    "T": 5,
    "model": "S",
    "data": pysae.data("simpanel"),
}
UNITS = {
    "fixed": "y ~ x",
    "pop_data": pysae.data("simcensus").query("dom < 8"),
    "pop_domains": "dom",
    "smp_data": pysae.data("simsurvey").query("dom < 8"),
    "smp_domains": "dom",
    "transformation": "log",
}


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize(
    ("function", "arguments", "idle"),
    [
        ("mseFH", MILK | {"formula": "yi ~ ni"}, {"B": 0, "rng": 4}),
        ("fh", AREAS, {"mse_type": "boot", "B": 7, "seed": 4, "k": 2, "mult_constant": 2}),
        ("fh", AREAS | {"MSE": True}, {"B": 7, "seed": 4, "tol": 0.5, "maxit": 1}),
        ("ebp", UNITS | {"L": 2}, {"B": 7, "boot_type": "wild", "interval": [0, 1]}),
        ("ebp", UNITS | {"L": None}, {"mse_type": "integrated"}),
        ("pbmseSTFH", PANEL | {"mse_type": "integrated"}, {"B": 7, "rng": 4, "rho2_start": 0}),
    ],
)
def test_options_that_change_no_number_are_not_listed(function, arguments, idle):
    plain, changed = (getattr(pysae, function)(**arguments | more) for more in ({}, idle))
    pd.testing.assert_frame_equal(plain.to_frame(), changed.to_frame(), check_exact=True)
    assert provenance(plain._call) == provenance(changed._call)
    assert "Bootstrap replicates (B)" not in provenance(plain._call)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize(
    ("function", "arguments", "labels"),
    [
        ("mseFH", MILK | {"formula": "yi ~ ni", "B": 2}, {"Bootstrap replicates (B)", "Seed"}),
        ("fh", AREAS | {"B": (0, 2)}, {"Bootstrap replicates (B)", "Seed"}),
        ("fh", AREAS | {"method": "reblupbc"}, {"k", "mult_constant", "tol", "maxit"}),
        ("ebp", UNITS | {"L": 2, "seed": None}, {"Monte Carlo replicates (L)", "Seed"}),
    ],
)
def test_options_that_played_a_part_are_listed(function, arguments, labels):
    assert labels <= set(provenance(getattr(pysae, function)(**arguments)._call))
