"""`step` for unit-level models."""

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import InputError, step

pytestmark = pytest.mark.filterwarnings("ignore::pysae.DataWarning")
FULL = "CornHec ~ SoyBeansPix + CornPix"


@pytest.fixture
def corn():
    counties = pysae.data("cornsoybeanmeans")
    return {
        "data": pysae.data("cornsoybean"),
        "meanxpop": counties.iloc[:, [0, 5, 4]],
        "popnsize": counties.iloc[:, [0, 3]],
    }


@pytest.fixture
def tables():
    """A survey and a census, each with a column of noise."""
    rng = np.random.default_rng(1)
    frames = pysae.data("simsurvey"), pysae.data("simcensus")
    return [frame.assign(z=rng.normal(size=len(frame))) for frame in frames]


def narrowed(corn, *columns):
    return corn | {"meanxpop": corn["meanxpop"].iloc[:, [0, *columns]]}


@pytest.mark.parametrize(
    ("name", "options"), [("eblupBHF", {}), ("mseBHF", {}), ("pbmseBHF", {"B": 5, "rng": 1})]
)
def test_the_means_follow_the_chosen_columns(corn, name, options):
    function = getattr(pysae, name)
    best = step(function(FULL, "County", **corn, **options), criteria="BIC", trace=False, **corn)
    expected = function("CornHec ~ CornPix", "County", **narrowed(corn, 2), **options)
    pd.testing.assert_frame_equal(best.to_frame(), expected.to_frame())
    assert "data" not in best._call.arguments


def test_named_means_may_be_in_any_order_among_others(corn):
    start = pysae.eblupBHF("CornHec ~ 1", "County", **narrowed(corn))
    means = corn["meanxpop"].set_axis(["County", "SoyBeansPix", "CornPix"], axis=1).assign(more=1)
    best = step(start, "~ CornPix + SoyBeansPix", trace=False, **corn | {"meanxpop": means})
    expected = pysae.eblupBHF("CornHec ~ CornPix", "County", **narrowed(corn, 2))
    pd.testing.assert_frame_equal(best.eblup, expected.eblup)


@pytest.mark.parametrize("criterion", ["AIC", "BIC"])
def test_the_criterion_is_that_of_ml_on_the_rows_of_the_fit(corn, capsys, criterion):
    corn["data"].loc[20, "SoyBeansPix"] = np.nan
    corn["data"].loc[30, "County"] = np.nan
    step(pysae.eblupBHF(FULL, "County", **corn), criteria=criterion, **corn)
    same_rows = narrowed(corn, 2) | {"data": corn["data"].dropna()}
    fit = pysae.eblupBHF("CornHec ~ CornPix", "County", method="ML", **same_rows).fit
    value = -2 * fit.loglike + 4 * (2 if criterion == "AIC" else np.log(35))
    assert f"Step: {criterion} = {value:.2f}" in capsys.readouterr().out


@pytest.mark.parametrize("form", ["named", "positional", "file"])
def test_indicators_are_selected_on_the_transformed_response(tables, capsys, tmp_path, form):
    survey, census = tables
    given = {"data": survey, "indicator": pysae.indicators.mean, "Xnonsample": census}
    expected = pysae.ebBHF("y ~ x", "dom", MC=None, **given)
    if form == "positional":
        given["Xnonsample"] = census[["dom", "z", "x"]].to_numpy()
    elif form == "file":
        census.to_parquet(path := tmp_path / "census.parquet")
        given["Xnonsample"] = path
    best = step(pysae.ebBHF("y ~ z + x", "dom", MC=None, **given), criteria="BIC", **given)
    pd.testing.assert_frame_equal(best.to_frame(), expected.to_frame())
    means = census.groupby("dom")[["x"]].mean()
    sizes = census.groupby("dom").size() + 1000
    fit = pysae.eblupBHF("log(y) ~ x", "dom", None, means, sizes, "ML", survey).fit
    assert f"{-2 * fit.loglike + 4 * np.log(len(survey)):.2f}" in capsys.readouterr().out


def test_a_poverty_map_is_refitted_with_the_chosen_formula(tables):
    survey, census = tables
    start = pysae.ebp("y ~ z", census, "dom", survey, "dom", L=3)
    best = step(start, "~ . + x", "BIC", trace=False, smp_data=survey, pop_data=census)
    pd.testing.assert_frame_equal(best.ind, pysae.ebp("y ~ x", census, "dom", survey, "dom", 3).ind)


def test_mistakes_are_named(corn, milk):
    start = pysae.eblupBHF(FULL, "County", **corn)
    data = corn["data"]
    gappy = data.assign(z=data.CornPix.where(data.index != 3) ** 2)
    for changes, message in [
        ({"meanxpop": None}, "does not keep meanxpop"),
        ({"data": data[::-1]}, "not the sample that was fitted"),
        ({"data": data[1:]}, "not the sample that was fitted"),
        ({"data": gappy, "scope": "~ . + z"}, "candidates need the same rows"),
        ({"scope": "~ . + SoyBeansHec"}, "every column of the largest model"),
        ({"method": "ML"}, "cannot change method"),
        ({"dta": data}, "has an argument 'dta'"),
        ({"criteria": "KIC"}, "BIC"),
    ]:
        with pytest.raises(InputError, match=message):
            step(start, trace=False, **corn | changes)
    with pytest.raises(InputError, match=r"data=\.\.\., meanxpop=\.\.\., popnsize=\.\.\."):
        step(start)
    with pytest.raises(InputError, match="keeps its data"):
        step(pysae.eblupFH("yi ~ ni", "SD^2", "ML", data=milk), data=milk)
