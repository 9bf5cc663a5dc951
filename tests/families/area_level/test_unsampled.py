"""Rows without a direct estimate, in the same call."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import DataWarning, InputError, corAR1, corSAR1, corSAR1AR1, mseFH, rfh
from tests import examples
from validation import simulate

GONE = [2, 11, 12, 29]
NUMBERS = ["estimate", "mse", "cv", "lower", "upper"]


def blanked(frame, **values):
    gone = frame.index.isin(GONE)
    values = values or {"y": np.nan, "v": np.nan}
    return frame.assign(**{name: frame[name].mask(gone, value) for name, value in values.items()})


@pytest.fixture
def areas():
    return simulate.areas(30, 1, 2.0).sample(frac=1, random_state=1)


@pytest.mark.parametrize("solver", ["r", "exact"])
@pytest.mark.parametrize("model", ["mseFH", "rfh"])
@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_one_call_is_dropping_fitting_and_predicting(areas, model, solver):
    def fit(data):
        if model == "rfh":
            return rfh("y ~ x + z", data, "v", solver=solver)
        return mseFH("y ~ x + z", "v", data=data, solver=solver)

    table, apart = fit(blanked(areas)).to_frame(), fit(areas.drop(GONE))
    assert sorted(table.index[~table.sampled]) == GONE
    pd.testing.assert_frame_equal(table[table.sampled], apart.to_frame(), rtol=1e-9)
    assert_allclose(table.loc[GONE, NUMBERS], apart.predict(areas.loc[GONE]), rtol=1e-9)


def test_the_bootstrap_criteria_use_the_sampled_rows_draw_for_draw(areas):
    whole, apart = (
        pysae.eblupFH("y ~ x", "v", B=20, rng=1, data=data).fit.goodness
        for data in (blanked(areas), areas.drop(GONE))
    )
    assert_allclose(whole, apart, rtol=1e-9)


@pytest.mark.parametrize(
    "correlation", [corSAR1(simulate.irregular(70)), corAR1(5), corSAR1AR1(5, examples.SMALL_MAP)]
)
@pytest.mark.parametrize("solver", ["r", "exact"])
@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.slow
def test_a_robust_fit_s_unsampled_row_is_the_limit_of_a_vague_one(correlation, solver):
    panel = pysae.data("simpanel")
    missing, vague = (
        rfh("y ~ x", data, "v", correlation, solver=solver, tol=1e-9, maxIterRe=1000)
        for data in (blanked(panel), blanked(panel, v=1e12))
    )
    assert_allclose(missing.variance, vague.variance, rtol=1e-5)
    assert_allclose(missing.reblup, vague.reblup, atol=1e-4)
    table = missing.mse(["pseudo", "boot"], ["reblup", "reblupbc"], B=3, rng=1)
    assert table.drop(columns=["direct", "samplingVar"]).notna().all(axis=None)
    assert_allclose(table.reblupbc[GONE], table.reblup[GONE], atol=1e-4)
    assert missing.robustness_weights[GONE].isna().all()
    assert missing.bootstrap(rng=1).y[GONE].isna().all()


def test_spatial_rows_that_are_matched_by_position_may_be_unsampled():
    data = examples.arguments("mseSFH")["data"]
    missing, vague = (
        pysae.mseSFH("y ~ x", "v", examples.MAP, data=rows, solver="exact").to_frame()
        for rows in (blanked(data), blanked(data, v=1e12))
    )
    assert_allclose(missing[NUMBERS], vague[NUMBERS], rtol=1e-6)


def test_the_nonparametric_bootstrap_agrees_with_the_parametric_one_on_unsampled_rows():
    given = examples.arguments("mseSFH")
    given |= {"data": blanked(given["data"]), "B": 400, "rng": 1, "solver": "exact"}
    ratio = pysae.npbmseSFH(**given).mse.mse / pysae.pbmseSFH(**given).mse.mse
    assert_allclose([ratio[GONE].mean(), ratio.drop(GONE).mean()], 1, atol=0.12)


def test_a_response_that_is_missing_everywhere_is_refused(areas):
    with pytest.raises(InputError, match="missing in every row"):
        mseFH("y ~ x", "v", data=areas.assign(y=np.nan))


@pytest.mark.parametrize("model", ["mseFH", "rfh"])
@pytest.mark.parametrize("how", ["whole rows", "renumbered", "covariates", "codes"])
@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_predict_warns_of_an_area_that_was_in_the_fit(areas, model, how):
    if how == "codes":
        areas = areas.set_axis([f"a{i}" for i in areas.index])
    fitted, new = areas[:25], areas[24:]
    if how == "renumbered":
        fitted, new = fitted.reset_index(drop=True), new.reset_index(drop=True)
    elif how != "whole rows":
        new = new[["x"]]
    fit = rfh("y ~ x", fitted, "v") if model == "rfh" else mseFH("y ~ x", "v", data=fitted)
    with pytest.warns(DataWarning, match=f"were in the fit, in row '?{new.index[0]}'?\\."):
        fit.predict(new)
    assert len(fit.predict(new[1:])) == 5  # Any warning would be an error here.


def test_a_new_area_in_a_known_category_is_not_taken_for_a_fitted_one(milk):
    fit = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=milk)
    assert len(fit.predict({"MajorArea": [1, 1]})) == 2
    with pytest.warns(DataWarning, match="were in the fit"):
        fit.predict(milk[["MajorArea"]])


def test_a_fitted_area_is_known_by_its_covariates_or_by_a_column_of_codes(milk):
    fit = mseFH("yi ~ SD", "SD^2", data=milk.drop_duplicates("SD"))
    with pytest.warns(DataWarning, match="were in the fit, in row 1\\."):
        fit.predict({"SD": [0.5, milk.SD[7]]})
    fit = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=milk.set_index("SmallArea"))
    with pytest.warns(DataWarning, match="were in the fit, in row 0\\."):
        fit.predict({"SmallArea": [3, 99], "MajorArea": [1, 1]})


def test_a_robust_panel_s_own_unsampled_row_is_not_predicted_silently():
    panel = pysae.data("simpanel")
    panel.loc[9, "y"] = np.nan
    fit = rfh("y ~ x", panel, "v", pysae.corAR1(5), solver="exact")
    with pytest.warns(DataWarning, match="to_frame"):
        fit.predict(panel.loc[[9]])


def test_a_level_without_direct_estimates_is_named_as_the_cause(milk):
    milk.loc[milk.MajorArea == 1, "yi"] = np.nan
    with pytest.raises(pysae.InputError, match="a level of a factor may have none"):
        mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=milk)


def test_a_crosscheck_gives_r_the_sampled_rows(areas, needs_r):
    needs_r("sae")
    pysae.crosscheck("mseFH", "y ~ x", "v", data=blanked(areas)).check()
