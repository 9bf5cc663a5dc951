"""Statistics other than the mean, against their definitions and a jackknife."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysae import Survey, direct_estimates
from pysae.errors import DataWarning, InputError

STATISTICS = {
    "Mean": {},
    "Total": {},
    "Ratio": {"denominator": "x"},
    "Median": {},
    "Quantile_12.5": {},
    "Head_Count": {"line": "line"},
    "Poor": {"line": 2},
    "Poverty_Gap": {"line": "line"},
    "Poverty_Severity": {"line": "line"},
    "Gini": {},
    "Theil": {},
}
DESIGN = {"weights": "w", "cluster": "psu"}


@pytest.fixture(scope="module")
def records():
    draws, rows = np.random.default_rng(1), 900
    return pd.DataFrame(
        {
            "y": draws.lognormal(1, 0.5, rows),
            "x": draws.uniform(1, 2, rows),
            "w": draws.uniform(5, 20, rows),
            "line": draws.choice([2.0, 2.5], rows),
            "members": draws.integers(1, 5, rows),
            "psu": draws.integers(60, size=rows),
            "region": draws.choice(["b", "a", "c"], rows),
            "urban": draws.integers(2, size=rows),
        }
    )


def estimate(name, data, dom="region", **options):
    return direct_estimates("y", dom, statistic=name, data=data, **STATISTICS[name], **options)


def test_estimates_follow_their_definitions(records):
    part = records[records.region == "c"]
    y, w, line = part[["y", "w", "line"]].to_numpy().T
    shares, gaps = w / w.sum(), np.maximum(1 - y / line, 0)
    relative = y / (shares @ y)
    expected = {
        "Total": w @ y,
        "Ratio": w @ y / (w @ part.x),
        "Quantile_12.5": min(value for value in y if shares @ (y <= value) >= 0.125),
        "Head_Count": shares @ (y < line),
        "Poor": w @ (y < 2),
        "Poverty_Gap": shares @ gaps,
        "Poverty_Severity": shares @ gaps**2,
        "Gini": shares @ abs(relative[:, None] - relative) @ shares / 2,
        "Theil": shares @ (relative * np.log(relative)),
    }
    for name, value in expected.items():
        assert_allclose(estimate(name, records, **DESIGN).direct[2], value, rtol=1e-12)


def test_the_median_of_equal_weights_is_the_usual_one_in_every_domain():
    draws = np.random.default_rng(2)
    data = pd.DataFrame({"y": draws.normal(size=30_000), "region": np.arange(30_000) % 1000})
    found = estimate("Median", data.assign(w=0.1), weights="w")
    assert_allclose(found.direct, data.groupby("region").y.median(), rtol=1e-12)


@pytest.mark.parametrize("name", STATISTICS)
def test_linearised_variances_are_near_the_jackknifes(records, name):
    kept = records.psu.to_numpy()[:, None] != np.arange(60)
    replicates = kept * records.w.to_numpy()[:, None] * 60 / 59
    jackknife = estimate(name, records, None, weights="w", replicates=replicates, type="JK1")
    assert_allclose(estimate(name, records, None, **DESIGN).vardir, jackknife.vardir, rtol=0.05)


@pytest.mark.parametrize("name", STATISTICS)
def test_size_gives_what_a_record_for_each_person_would(records, name):
    people = records.loc[records.index.repeat(records.members)].sample(frac=1, random_state=1)
    found = estimate(name, Survey(records, size="members", **DESIGN))
    compared = ["direct", "vardir", "clusters", "df"]
    assert_allclose(found[compared], estimate(name, Survey(people, **DESIGN))[compared], rtol=1e-9)


@pytest.mark.parametrize("name", STATISTICS)
def test_pooled_variances_are_near_the_designs_with_many_clusters(records, name):
    own, pooled = (estimate(name, records, variance=v, **DESIGN) for v in ("design", "pooled"))
    assert_allclose(pooled.direct, own.direct)
    # Over 50 degrees of freedom leave under 14% of the weight to what all domains share.
    assert_allclose(pooled.vardir, own.vardir, rtol=0, atol=0.14 * own.vardir.max())


def test_a_pooled_number_of_poor_has_a_variance_where_nobody_is_poor(records):
    data = records.assign(y=records.y + 2 * (records.region == "a"))
    found = estimate("Poor", data, variance="pooled", **DESIGN)
    assert found.direct[0] == 0 < found.vardir[0]


def test_crossed_domains_have_a_column_each(records):
    found = estimate("Total", records, ["region", "urban"], **DESIGN)
    expected = (records.y * records.w).groupby([records.region, records.urban]).sum()
    assert list(found) == ["region", "urban", "n", "direct", "vardir", "n_eff"]
    assert list(zip(found.region, found.urban, strict=True)) == list(expected.index)
    assert_allclose(found.direct, expected)


def test_a_simple_random_sample_has_a_design_effect_of_one(records):
    found = direct_estimates("y", statistic="GINI", data=Survey(records))
    assert found.domain.tolist() == ["all"]
    assert_allclose(found[["clusters", "df", "deff"]], [[900, 899, 1]])


def test_a_ratio_over_zero_is_missing_with_a_warning(records):
    with pytest.warns(DataWarning, match="denominator whose total is not 0"):
        found = estimate("Ratio", records.assign(x=records.x * (records.region != "b")), **DESIGN)
    assert found.direct.isna().tolist() == found.vardir.isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"statistic": "mode"}, "must be 'Mean'"),
        ({"statistic": "Quantile_0.25"}, "'Quantile_25'"),
        ({"statistic": "Poor"}, "needs line"),
        ({"statistic": "Ratio"}, "needs denominator"),
        ({"line": 2}, "line has no effect"),
        ({"statistic": "Poverty_Gap", "line": 0}, "line is not positive"),
        ({"statistic": "Poor", "line": np.full(900, np.nan)}, "line is missing"),
        ({"statistic": "Theil", "y": "y - 2"}, "y is negative"),
        ({"dom": ["region", "region"]}, "two columns"),
        ({"dom": ["region", "urbn"]}, "urbn"),
    ],
)
def test_bad_input_is_named(records, arguments, message):
    with pytest.raises(InputError, match=message):
        direct_estimates(**{"y": "y", "data": records} | arguments)


def test_a_survey_is_not_changed_by_later_edits_of_its_vectors():
    weights, replicates = np.ones(6), 1 + np.eye(6)
    survey = Survey({"y": np.arange(6.0)}, weights=weights, replicates=replicates, type="JK1")
    before = direct_estimates("y", data=survey)
    weights[0], replicates[0] = 9.0, 7.0
    pd.testing.assert_frame_equal(direct_estimates("y", data=survey), before)
