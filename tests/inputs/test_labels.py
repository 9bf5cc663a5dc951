"""Where the user's labels contradict positions, the labels win or a message says so."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import DataWarning, InputError, corAR1, corSAR1AR1, eblupSTFH, mseBHF, rfh
from tests import examples
from validation.cases.unit_level import corn, survey

PANEL = examples.arguments("eblupSTFH")
CELLS, NEAR = PANEL["data"], PANEL["proxmat"]
REORDERED = CELLS.iloc[np.argsort(CELLS.area.to_numpy() * 5 % 14, kind="stable")]
BY_PERIOD = CELLS.sort_values(["time", "area"])


def panel(data, near=NEAR, **options):
    return eblupSTFH("y ~ x", 14, 5, "v", near, data=data, solver="exact", **options).eblup


def robust(data, near=NEAR, **options):
    return rfh("y ~ x", data, "v", corSAR1AR1(5, near), solver="exact", **options).reblup


@pytest.mark.parametrize("fit", [panel, robust])
def test_a_panel_s_areas_are_matched_by_label(fit):
    expected = fit(CELLS, examples.SMALL_MAP).loc[REORDERED.index]
    assert_allclose(fit(REORDERED, area="area"), expected, rtol=1e-5)
    assert_allclose(fit(REORDERED.set_index("area")), expected, rtol=1e-5)
    cells = REORDERED.set_index(["area", "time"])
    assert_allclose(fit(cells, area="area"), expected, rtol=1e-5)
    with pytest.warns(DataWarning, match="pass area='area'"):
        fit(cells)


@pytest.mark.filterwarnings("ignore:.*reordered")
@pytest.mark.parametrize("fit", [panel, robust])
def test_a_panel_in_the_order_of_its_periods_is_noticed(fit):
    with pytest.raises(InputError, match="5 consecutive rows.*Sort the rows"):
        fit(BY_PERIOD, area="area")
    with pytest.warns(DataWarning, match="'area' groups the rows differently"):
        fit(BY_PERIOD, examples.SMALL_MAP)


def test_the_order_of_periods_is_noticed_without_neighbours():
    with pytest.warns(DataWarning, match="'area' groups the rows differently"):
        rfh("y ~ x", BY_PERIOD.assign(lists=[[1]] * 70), "v", corAR1(5), solver="exact")


def test_an_index_of_names_that_the_neighbours_lack_points_to_area():
    sids, near = pysae.data("sids").set_index("county"), pysae.data("sidsprox")
    with pytest.raises(InputError, match="came from the rows' labels; area="):
        pysae.eblupSFH("rate ~ nonwhite", "variance", near, data=sids)


@pytest.mark.parametrize(
    "times",
    [
        ["2020Q3", "2020Q4", "2021Q1", "2021Q3", "2022Q1"],
        ["2020-M11", "2020-M12", "2021-M01", "2021-M03", "2021-M05"],
    ],
)
def test_quarters_and_months_have_their_true_lags(times):
    def fit(labels):
        data = CELLS.assign(time=np.tile(labels, 14))
        return pysae.eblupFH2("y ~ x", "v", "area", "time", model="AR1", data=data).eblup

    assert_allclose(fit(times), fit([1, 2, 3, 5, 7]), rtol=1e-10)
    with pytest.raises(InputError, match="a year has (4|12) such periods"):
        fit([*times[:4], times[4][:-1] + "0"])


def test_labelled_weights_and_variances_are_matched_by_name():
    both = examples.result("mseMFH")
    change = both.contrast(pd.Series({"y2": 1, "y1": -1})).estimate
    assert_allclose(change, both.est.eblup.y2 - both.est.eblup.y1, atol=1e-12)
    nested = examples.result("eblupFH3")
    variances = nested.fit.estvarcomp.estimate
    for given in (variances[::-1], variances[::-1].to_dict()):
        assert_allclose(nested.blup(given).estimate, nested.eblup, rtol=1e-10)
    with pytest.raises(InputError, match="no variance parameter 'sigma2'"):
        nested.blup({"sigma2": 1})


@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_direct_estimates_that_predict_would_pass_over_are_flagged():
    new = (
        examples.arguments("mseMFH")["data"][:2]
        .assign(y1=1.0, y2=np.nan, x=9.0)
        .set_axis([900, 901])
    )
    with pytest.warns(DataWarning, match="does not use newdata's direct estimates of 'y1'\\."):
        examples.result("mseMFH").predict(new)


def test_population_means_follow_their_names_in_any_letter_case():
    given = corn()
    swapped = given["meanxpop"].set_axis(["code", "cornpix", "soybeanspix"], axis=1)
    with pytest.warns(DataWarning, match="matched by name"):
        found = mseBHF(**given | {"meanxpop": swapped.iloc[:, [0, 2, 1]]})
    assert_allclose(found.mse.mse, mseBHF(**given).mse.mse)


@pytest.mark.parametrize(
    ("formula", "names", "message"),
    [
        (
            "CornHec ~ CornPix + SoyBeansPix",
            ["SoyBeansPix", "b"],
            "'SoyBeansPix' is used for 'Corn",
        ),
        ("CornHec ~ log(CornPix) + SoyBeansPix", ["CornPix", "b"], "'CornPix' is used for 'log"),
    ],
)
def test_a_name_that_contradicts_its_position_is_flagged(formula, names, message):
    given = corn() | {"formula": formula}
    with pytest.warns(DataWarning, match=message):
        mseBHF(**given | {"meanxpop": given["meanxpop"].set_axis(["code", *names], axis=1)})


@pytest.mark.filterwarnings("ignore:The variance between domains")
def test_the_same_holds_for_a_census():
    given = examples.arguments("ebBHF")
    changes = {
        "formula": "y ~ x + z",
        "data": given["data"].assign(z=np.cos(given["data"].index)),
        "Xnonsample": given["Xnonsample"].set_axis(["dom", "z"], axis=1).assign(X=1.0),
    }
    with pytest.warns(DataWarning, match="Xnonsample is read by position.*'z' is used for 'x'"):
        pysae.ebBHF(**given | changes)


def test_a_table_of_sizes_with_further_columns_says_which_is_used():
    sizes = pysae.data("cornsoybeanmeans")[["CountyIndex", "SampSegments", "PopnSegments"]]
    with pytest.warns(DataWarning, match="second column, 'SampSegments'. It also has 'PopnSeg"):
        pysae.direct("CornHec", "County", domsize=sizes, data=pysae.data("cornsoybean"))


def test_a_named_index_holds_a_table_s_codes():
    sample, counts = survey()
    indexed, flat = (
        pysae.pssynt("y", "w", "kind", table, sample.dropna())
        for table in (counts, counts.reset_index())
    )
    pd.testing.assert_frame_equal(indexed, flat)


def test_dotted_codes_that_are_one_number_are_flagged(tmp_path):
    path = tmp_path / "codes.csv"
    path.write_text("code,y\n1.1,2\n1.2,2.0\n1.10,0.5\n")
    with pytest.warns(DataWarning, match="'code' has '1.1', '1.10'.*text=") as caught:
        pysae.read_table(path)
    assert len(caught) == 1
    assert pysae.read_table(path, text="code").code.tolist() == ["1.1", "1.2", "1.10"]


def test_a_labelled_code_can_be_declared_missing(tmp_path):
    import pyreadstat

    labels = {"answer": {1: "yes", -9: "refused"}}
    pyreadstat.write_sav(
        pd.DataFrame({"answer": [1, -9]}), tmp_path / "t.sav", variable_value_labels=labels
    )
    assert pysae.read_table(tmp_path / "t.sav", na_values=["-9"]).answer.isna().tolist() == [
        False,
        True,
    ]


def test_a_formula_with_splines_can_be_cross_checked(milk, needs_r):
    needs_r("sae")
    pysae.crosscheck("eblupFH", "yi ~ ns(ni, 3) + bs(CV, 4)", "SD^2", data=milk).check()
