"""area_model: ordinary input that could mislead."""

import numpy as np
import pandas as pd
import pytest

from pysae import DataWarning, InputError, Survey, area_model, data
from pysae.inputs.codes import Codes, period_numbers

SIDS = data("sids").head(20)
COUNTS = {"area": "fips", "size": "births", "family": "poisson"}


def test_messages_about_the_map_name_the_argument_spatial():
    chain = np.eye(20, k=1) + np.eye(20, k=-1)
    with pytest.warns(DataWarning, match="spatial has no labels"):
        fit = area_model("deaths ~ 1", SIDS[::-1], spatial=chain, **COUNTS)
    assert "proxmat" not in " ".join(fit.warnings)
    with pytest.raises(InputError, match="spatial has 20 areas"):
        area_model("deaths ~ 1", SIDS.head(10), spatial=chain, **COUNTS)


@pytest.mark.parametrize("family", ["logit", "beta"])
def test_half_events_that_outweigh_the_data_are_reported(family):
    rare = SIDS.assign(events=[4] * 4 + [0] * 16, n=1000)
    with pytest.warns(DataWarning, match="adds half an event"):
        area_model("I(events / n) ~ 1", rare, size="n", family=family)


@pytest.mark.parametrize(
    ("packed", "written"),
    [
        ([20203, 20204, 20211], ["2020Q3", "2020Q4", "2021Q1"]),
        ([202011, 202012, 202101], ["2020M11", "2020M12", "2021M01"]),
    ],
)
def test_quarters_and_months_packed_into_numbers_are_reported(packed, written):
    with pytest.warns(DataWarning, match="read as plain numbers"):
        period_numbers(Codes.of(pd.Index(packed)))
    assert list(np.diff(period_numbers(Codes.of(pd.Index(written))))) == [1, 1]


def test_a_condition_that_no_record_meets_is_named():
    survey = Survey(SIDS, weights="births")
    with pytest.raises(InputError, match="deaths > 999 is 0 in every record"):
        area_model("deaths > 999 ~ 1", SIDS, area="fips", survey=survey)
