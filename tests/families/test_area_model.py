"""area_model: what its inputs mean, and what it makes of a survey."""

import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from pysae import InputError, MseWarning, Survey, area_model, data, diagnose, direct_estimates
from pysae.cli import main

SIDS = data("sids").head(40)
AREAS = pd.DataFrame({"area": np.arange(16)[::-1], "x": np.linspace(0, 1, 16)})
AREAS = AREAS.assign(region=AREAS.area % 2, people=5000)


def records():
    """Unsorted, in 15 of the 16 areas. The heavy clusters are the poor ones."""
    rng, psu = np.random.default_rng(1), np.arange(1440) // 12
    heavy = psu // 15 % 2
    frame = pd.DataFrame({"psu": psu, "area": psu % 15, "w": 10 + 10 * heavy, "secret": "name"})
    frame["income"] = rng.normal(10 - 1.5 * heavy + rng.normal(0, 0.3, 15)[psu % 15])
    return frame.assign(members=1 + heavy, year=2020 + psu // 60 * 2).sample(frac=1, random_state=1)


def survey():
    return Survey(records(), weights="w", cluster="psu", size="members")


def test_a_survey_gives_its_pooled_estimates_to_the_areas_and_the_regions():
    fit = area_model("income < 9 ~ x", AREAS, area="area", survey=survey(), population="people")
    table = fit.to_frame().set_index("area").sort_index()
    expected = direct_estimates("income < 9", "area", data=survey(), variance="pooled")
    np.testing.assert_allclose(table[["direct", "vardir"]][:15], expected[["direct", "vardir"]])
    assert fit.family == "binomial" and "was chosen" in fit.summary() and not table.sampled[15]
    pd.testing.assert_frame_equal(
        fit.aggregate("region").to_frame(), fit.aggregate("region", direct=survey()).to_frame()
    )
    saved = pickle.dumps(fit)
    assert b"secret" not in saved and b"Stage" not in saved
    pd.testing.assert_frame_equal(pickle.loads(saved).to_frame(), fit.to_frame())


@pytest.mark.parametrize("family", ["binomial", "betabinomial", "beta", "logit", "poisson"])
def test_the_weights_and_sizes_count(family):
    frame = records()
    weighted = np.average(frame.income < 9, weights=frame.w * frame.members)
    fit = area_model("income < 9 ~ 1", AREAS, area="area", survey=survey(), family=family)
    assert weighted - (frame.income < 9).mean() > 0.12
    assert fit.estimate.mean() == pytest.approx(weighted, abs=0.025)


def test_records_are_matched_by_period_and_a_forecast_changes_no_other_row():
    panel = AREAS.merge(pd.DataFrame({"year": [2022, 2024, 2020]}), how="cross")
    given = {"area": "area", "time": "year", "survey": survey()}
    table = area_model("income ~ x", panel, **given).to_frame()
    short = area_model("income ~ x", panel[panel.year < 2024], **given).to_frame()
    np.testing.assert_allclose(table.estimate[short.index], short.estimate, rtol=1e-6)
    cell = records().query("area == 3 and year == 2022")
    found = table.query("area == 3 and year == 2022").direct.item()
    assert found == pytest.approx(np.average(cell.income, weights=cell.w * cell.members))


@pytest.mark.parametrize("family", ["gaussian", "log"])
def test_the_defaults_do_not_depend_on_units(family):
    other = SIDS.assign(rate=SIDS.rate * 1e4, variance=SIDS.variance * 1e8)
    first, second = (
        area_model("rate ~ nonwhite", one, vardir="variance", family=family).interval()
        for one in (SIDS, other.assign(nonwhite=500 + 100 * SIDS.nonwhite))
    )
    np.testing.assert_allclose(second, first * 1e4, rtol=1e-5)


@pytest.mark.parametrize("family", ["logit", "beta"])
def test_rates_of_exactly_0_and_1_are_ordinary(family):
    table = {"p": [0, 1, 0.3, 0.5, np.nan, 0.6, 0.2], "n": [4.5, 1, 9, 7.2, np.nan, 12, 10]}
    found = area_model("p ~ 1", table, size="n", family=family).to_frame()
    assert (found.lower > 0).all() and (found.upper < 1).all()
    assert found.direct[:2].tolist() == [0, 1] and found.estimate[0] < found.estimate[1]


def test_a_realised_rate_is_exact_in_a_census_and_binomial_without_a_sample():
    table = pd.DataFrame({"y": [3000.0] * 30 + [np.nan], "n": 10000, "N": [10000] * 30 + [20]})
    fit = area_model("y ~ 1", table, size="n", family="binomial", population="N")
    found = fit.to_frame()
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]][:30], 0.3)
    assert found.mse[30] == pytest.approx(0.21 / 20, rel=0.01)
    np.testing.assert_allclose(
        fit.interval(0.9).loc[30], stats.binom.interval(0.9, 20, 0.3) / np.array(20)
    )


@pytest.mark.parametrize(
    ("response", "given", "message"),
    [
        ("deaths", {}, "just one of"),
        ("deaths", {"size": "births"}, "say what the response is"),
        ("I(deaths / births)", {"size": "births", "family": "binomial"}, "like a rate"),
        ("deaths", {"size": "births", "family": "beta"}, "above 1"),
        ("deaths", {"vardir": "variance", "family": "poisson"}, "takes size"),
        ("rate", {"vardir": "variance", "prior": {"phi": (0.5, 0.5)}}, "needs spatial"),
        ("deaths", {"size": "births", "family": "poisson", "population": 5}, "below the sample"),
    ],
)
def test_what_is_ambiguous_or_impossible_is_refused(response, given, message):
    with pytest.raises(InputError, match=message):
        area_model(f"{response} ~ 1", SIDS, **given)


def test_the_remedy_for_a_conflict_with_the_prior_works():
    given = {"formula": "rate ~ 1", "data": SIDS, "vardir": "variance / 10"}
    with pytest.warns(MseWarning, match="sigma far in the tail"):
        fit = area_model(**given, prior={"sigma": (0.05, 0.01)})
    wider = {"sigma": (fit.variance_components().estimate["sigma"], 0.5)}
    assert not area_model(**given, prior=wider).warnings


def test_a_gaussian_score_is_the_density_from_a_fit_without_the_area():
    given = {"vardir": "variance", "prior": {"sigma": (3, 0.01), "coef_variance": 100}}
    found = diagnose(area_model("rate ~ 1", SIDS, **given))
    without = area_model("rate ~ 1", SIDS.assign(rate=SIDS.rate.mask(SIDS.index == 0)), **given)
    truths = without.draws(20000, rng=1).iloc[:, 0]
    density = stats.norm.pdf(SIDS.rate[0], truths, SIDS.variance[0] ** 0.5).mean()
    assert found.domains.log_score.iloc[0] == pytest.approx(np.log(density), abs=0.03)
    assert "Calibration" in found.plot("calibration").axes[0].get_title()


def test_the_command_makes_the_survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records().to_csv("records.csv", index=False)
    AREAS.to_csv("areas.csv", index=False)
    line = (
        "area_model areas.csv --formula income~x --area area --survey records.csv --weights w "
        "--cluster psu --household-size members --prior sigma=2,0.1 --out out.csv"
    )
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    fit = area_model("income ~ x", AREAS, area="area", survey=survey(), prior={"sigma": (2, 0.1)})
    np.testing.assert_allclose(pd.read_csv("out.csv").estimate, fit.estimate)


def test_hardly_any_events_are_warned_of_and_pooling_them_is_the_remedy():
    given = {"size": "births", "family": "poisson"}
    with pytest.warns(MseWarning, match="pool periods"):
        area_model("deaths ~ 1", SIDS.assign(deaths=1 * (SIDS.index == 0)), **given)
    assert not area_model("deaths ~ 1", SIDS, **given).warnings
