"""Statistics, designs and variances in combination, on a clustered survey."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.errors import DataWarning, InputError

DESIGN = {"weights": "weight", "strata": "region", "cluster": "village"}
pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")


@pytest.fixture
def records():
    return pysae.data("simvillages").sample(frac=1, random_state=0)


@pytest.mark.parametrize("variance", ["design", "pooled"])
def test_a_domain_without_weight_leaves_the_other_ginis_alone(records, variance):
    emptied = records.district == "D03"
    options = {"statistic": "Gini", "variance": variance, "na_rm": True, **DESIGN}
    with pytest.warns(DataWarning, match="D03"):
        found = pysae.direct_estimates(
            "income", "district", data=records.assign(weight=records.weight * ~emptied), **options
        )
    found = found[found.domain != "D03"]
    expected = []
    for _, area in records[~emptied].groupby("district"):
        y, share = area.income.to_numpy(), (area.weight / area.weight.sum()).to_numpy()
        expected.append(share @ np.abs(y[:, None] - y) @ share / (2 * share @ y))
    np.testing.assert_allclose(found.direct, expected, rtol=1e-10)
    outside = records.assign(district=records.district.mask(emptied))
    others = pysae.direct_estimates("income", "district", data=outside, **options)
    np.testing.assert_allclose(found.vardir, others.vardir, rtol=1e-10)


@pytest.mark.parametrize("value", [1, 0.1])
def test_a_pooled_count_keeps_its_design_variance(records, value):
    options = {"statistic": "Total", "data": records.assign(one=value), **DESIGN}
    pd.testing.assert_frame_equal(
        pysae.direct_estimates("one", "district", variance="pooled", **options),
        pysae.direct_estimates("one", "district", **options),
    )


@pytest.mark.parametrize("statistic", ["Head_Count", "Poor"])
def test_pooling_a_survey_without_poor_points_to_the_line(records, statistic):
    options = {"statistic": statistic, "line": 1, "variance": "pooled", **DESIGN}
    with pytest.raises(InputError, match="the line"):
        pysae.direct_estimates("income", "district", data=records, **options)


def test_one_cluster_in_every_domain_is_refused_without_a_numpy_warning(records):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(InputError, match="two or more clusters"):
            pysae.direct_estimates("income", "village", data=records, variance="pooled", **DESIGN)


def test_a_model_gives_no_direct_variance_for_one_cluster_of_a_replicate_design(records):
    kept = pd.get_dummies(records.village).rsub(1)
    replicates = kept.mul(records.weight * 120 / 119, axis=0)
    survey = pysae.Survey(records, weights="weight", replicates=replicates, type="JK1")
    fit = pysae.ebp(
        "income ~ schooling", pop_data=records, pop_domains="district", smp_data=survey,
        smp_domains="district", L=1, threshold=600, transformation="log",
    )  # fmt: skip
    means = fit.to_frame().query("indicator == 'Mean'").set_index("domain")
    alone = records.groupby("district").village.nunique() == 1
    assert alone.any()
    assert means.vardir[alone].isna().all()
    assert (means.vardir[~alone] > 0).all()
