"""Benchmarks that count the target's error, and the check against direct estimates."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pysae
from pysae.cli import main
from pysae.core.joint import Combinations
from pysae.errors import InputError

MILK = pysae.data("milk").sample(frac=1, random_state=1)
MILK["region"] = MILK.MajorArea.where(MILK.index != 5, 0)
MILK["share"] = MILK.ni / MILK.groupby("region").ni.transform("sum")
SHARES = np.array([MILK.share * (MILK.region == group) for group in range(5)])
DIRECT = pd.DataFrame(
    {"domain": range(5), "direct": SHARES @ MILK.yi, "vardir": SHARES**2 @ MILK.SD**2}
)


@pytest.fixture(scope="module")
def fit():
    return pysae.mseFH("yi ~ ni", "SD^2", data=MILK)


def dense(result):
    count = len(result.estimate)
    owner, row = np.divmod(np.arange(count**2), count)
    sums = Combinations(owner, row, 1.0 * (owner == row), count)
    return result._uncertainty.errors.covariances(sums).reshape(count, count)


@pytest.mark.parametrize("kind", ["ratio", "difference", "mse"])
def test_an_outside_target_gives_the_covariance_of_dense_algebra(fit, kind):
    moved = fit.benchmark(DIRECT.direct, "share", kind, by="region", target_variance=DIRECT.vardir)
    moves = (SHARES > 0).T * moved.adjustment.to_numpy()[:, None] / moved.totals.gap.to_numpy()
    kept = np.eye(43) - moves @ SHARES
    expected = kept @ dense(fit) @ kept.T + moves @ np.diag(DIRECT.vardir) @ moves.T
    np.testing.assert_allclose(dense(moved), expected, atol=1e-12)
    np.testing.assert_allclose(moved.mse, expected.diagonal())


@pytest.mark.parametrize("scale", [1, 0.1])
def test_regions_and_the_capital_get_the_direct_variance(fit, scale):
    direct = DIRECT.assign(vardir=scale * DIRECT.vardir)
    moved = fit.benchmark(direct[::-1], "share", by="region")
    regions = moved.aggregate("region", size="ni")
    np.testing.assert_allclose(regions.estimate, direct.direct)
    np.testing.assert_allclose(regions.mse, direct.vardir)
    assert moved.mse[5] == pytest.approx(direct.vardir[0])
    np.testing.assert_allclose(moved.benchmark(direct, "share", by="region").mse, moved.mse)


def test_later_steps_keep_the_errors(fit):
    moved = fit.benchmark(DIRECT, "share", by="region")
    again = moved.benchmark(1, "ni/sum(ni)")
    np.testing.assert_allclose(again.mse, moved.mse + (again.estimate - moved.estimate) ** 2)
    np.testing.assert_allclose(np.cov(moved.draws(20_000, rng=1).T), dense(moved), atol=2e-3)
    exact = moved.aggregate("region", size="ni").benchmark(1, target_variance=0)
    assert exact.aggregate().mse.iloc[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_a_survey_gives_an_indicators_pooled_direct_estimates():
    census, records = pysae.data("simcensus"), pysae.data("simsurvey")
    survey = pysae.Survey(records.assign(half=records.dom % 2), weights="w")
    fit = pysae.ebp("y ~ x", census, "dom", records, "dom", L=None, threshold=7, MSE=True, B=20)
    sizes = census.groupby("dom").size()
    half = (sizes.index.to_series() % 2).rename("parity")
    direct = pysae.direct_estimates("y < 7", "half", data=survey, variance="pooled")
    share = sizes / sizes.groupby(half).transform("sum")
    moved = fit.benchmark({"Head_Count": survey}, share, by=half)
    table = moved.aggregate(half, size=sizes, direct=survey).to_frame()
    rates = table[table.indicator == "Head_Count"]
    np.testing.assert_allclose(rates[["estimate", "mse"]], direct[["direct", "vardir"]])
    np.testing.assert_allclose(rates[["direct", "vardir"]], direct[["direct", "vardir"]])


def test_the_check_marks_estimates_outside_the_direct_intervals(fit):
    direct = DIRECT.assign(direct=DIRECT.direct + np.array([0, 0, 1, 0, 0])).drop(index=4)
    regions = fit.aggregate("region", size="ni", direct=direct)
    table = regions.to_frame(level=0.99)
    upper = direct.direct + 2.5758293 * direct.vardir**0.5
    np.testing.assert_allclose(table.direct_upper, [*upper, np.nan])
    assert table.outside[2] and not table.outside[[0, 4]].any()
    labels = regions.plot("direct").axes[0].get_legend_handles_labels()[1]
    assert "Outside the direct interval" in labels


def test_a_model_that_holds_a_survey_supplies_the_direct_estimates(fit, monkeypatch):
    def counts(self, series, groups):
        return 1.0 * np.bincount(groups), np.ones(groups.max() + 1)

    monkeypatch.setattr(type(fit._model), "direct_of_groups", counts)
    whole = fit.aggregate("region", size="ni").aggregate().to_frame()
    assert whole[["direct", "vardir"]].to_numpy().tolist() == [[43, 1]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"share": None}, "share is required"),
        ({"target_variance": 1}, "leave out target_variance"),
        ({"target": DIRECT[1:]}, "no direct estimate with a variance"),
        ({"target": DIRECT.assign(domain=range(1, 6))}, "no area is in that group"),
        ({"target": pd.concat([DIRECT, DIRECT])}, "repeats the label"),
        ({"target": DIRECT.direct, "target_variance": -1}, "negative"),
        ({"target": pysae.Survey({"yi": [1, 2]})}, "no column 'region'"),
        ({"target": pysae.Survey({"region": [1, 2]})}, "no direct estimates of 'yi'"),
    ],
)
def test_bad_targets_are_refused(fit, changes, message):
    with pytest.raises(InputError, match=message):
        fit.benchmark(**{"target": DIRECT, "share": "share", "by": "region"} | changes)


def test_the_command_line_takes_direct_estimates_or_a_variance(fit, tmp_path):
    data, direct, out = (str(tmp_path / name) for name in ("milk.csv", "direct.csv", "out.csv"))
    MILK.to_csv(data, index=False)
    DIRECT.to_csv(direct, index=False)
    start = ["mseFH", data, "--formula", "yi ~ ni", "--vardir", "SD^2", "--out", out, "--benchmark"]
    assert (
        CliRunner().invoke(main, [*start, direct, "--share", "share", "--by", "region"]).exit_code
        == 0
    )
    np.testing.assert_allclose(
        pd.read_csv(out).mse, fit.benchmark(DIRECT, "share", by="region").mse
    )
    assert (
        CliRunner()
        .invoke(main, [*start, "1", "--share", "ni/sum(ni)", "--target_variance", "0.01"])
        .exit_code
        == 0
    )
    expected = fit.benchmark(1, "ni/sum(ni)", target_variance=0.01)
    np.testing.assert_allclose(pd.read_csv(out).mse, expected.mse)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_an_interval_on_the_log_scale_counts_the_targets_error():
    fit = pysae.fh(
        "yi ~ ni", "SD^2", MILK, transformation="log", backtransformation="bc_crude", MSE=True
    )
    widths = [
        fit.benchmark(DIRECT.direct, "share", by="region", target_variance=variance)
        .interval()
        .eval("upper - lower")[5]
        for variance in (0.01, 0.04)
    ]
    assert widths[1] == pytest.approx(2 * widths[0])
