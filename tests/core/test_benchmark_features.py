"""Benchmarking where it meets other features: sorted domains, bounds, bootstraps, a second move."""

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import DataWarning, InputError, MseWarning, emdi

SURVEY, CENSUS = pysae.data("simsurvey"), pysae.data("simcensus")
SHARES = CENSUS.dom.value_counts(normalize=True).sort_index()
COUNTIES = pysae.data("sids").sample(frac=1, random_state=2)
COUNTIES["side"] = np.where(COUNTIES.fips < "37100", "first", "second")
BY_CODE = COUNTIES.set_index("fips")


def poverty_map(**options):
    return pysae.ebp(
        "y ~ x", CENSUS, "dom", SURVEY, "dom", L=None, transformation="log", threshold=9, **options
    )


def deaths():
    return pysae.ebGLMM("deaths ~ nonwhite", "births", dom="fips", data=COUNTIES)


def test_columns_of_the_data_follow_their_domains_when_the_result_sorts_them():
    targets = {"first": 0.0021, "second": 0.002}
    births = BY_CODE.births / BY_CODE.groupby("side").births.transform("sum")
    data = COUNTIES.assign(within=births.to_numpy())
    fit = pysae.ebGLMM("deaths ~ nonwhite", "births", dom="fips", data=data)
    moved = fit.benchmark(targets, "within", by="side")
    sums = (moved.estimate * births).groupby(BY_CODE.side).sum()
    assert sums.to_dict() == pytest.approx(targets, rel=1e-12)


def test_a_bare_vector_is_questioned_where_the_data_have_another_order():
    with pytest.warns(DataWarning, match="share has no labels"):
        deaths().benchmark(0.002, (COUNTIES.births / COUNTIES.births.sum()).to_numpy())


def test_emdi_s_benchmark_matches_a_series_by_its_labels():
    milk = pysae.data("milk")
    fit = emdi.fh("yi ~ ni", "SD^2", milk, "SmallArea", solver="exact")
    share = milk.ni / milk.ni.sum()
    expected = emdi.benchmark(fit, 1.0, share.to_numpy(), "ratio")
    found = emdi.benchmark(fit, 1.0, share.sample(frac=1, random_state=1), "ratio")
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_an_area_that_is_its_own_group_keeps_an_error():
    fit = poverty_map(MSE=True, B=20)
    before = fit.to_frame().query("indicator == 'Mean'").set_index("domain")
    groups = pd.Series(np.where(SHARES.index == 1, "capital", "rest"), SHARES.index)
    within = SHARES / SHARES.groupby(groups).transform("sum")
    targets = (before.estimate * within).groupby(groups).sum() + 0.1
    with pytest.warns(MseWarning, match="Most of a group's population"):
        moved = fit.benchmark({"Mean": targets}, within, by=groups)
    after = moved.to_frame().query("indicator == 'Mean'").set_index("domain")
    assert after.mse[1] == pytest.approx(before.mse[1] + 0.1**2)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_an_estimate_moved_to_a_bound_gets_the_normal_interval():
    fit = pysae.pbmseGLMM("deaths ~ nonwhite", "births", data=COUNTIES, B=20, rng=1)
    target = fit.estimate.mean() - 1.05 * fit.estimate.min()
    table = fit.benchmark(target, np.full(100, 0.01), "difference").to_frame()
    stopped = table[table.estimate == 0]
    assert len(stopped) and (stopped.lower == 0).all()
    np.testing.assert_allclose(stopped.upper, 1.959964 * np.sqrt(stopped.mse), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_totals_keep_every_indicator_that_was_benchmarked():
    moved = poverty_map().benchmark({"Mean": 11}, SHARES).benchmark({"Head_Count": 0.4}, SHARES)
    assert moved.totals.target.droplevel(1).to_dict() == {"Mean": 11, "Head_Count": 0.4}


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_a_benchmarked_result_names_its_own_model_s_way_to_mses():
    moved = poverty_map().benchmark({"Mean": 11}, SHARES)
    with pytest.raises(InputError, match="MSE=True"):
        moved.interval()
