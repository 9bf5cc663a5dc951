"""Benchmarking, against emdi's numbers and a general optimiser."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.optimize import minimize

import pysae
from pysae import DataWarning, InputError, indicators
from pysae.cli import main
from pysae.engine.statistics.benchmark import benchmarked

MILK = pysae.data("milk")
FIT = pysae.mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=MILK)
SHARE = MILK.ni / MILK.ni.sum()
WITHIN = MILK.ni / MILK.groupby("MajorArea").ni.transform("sum")
REGIONS = {4: 0.73, 1: 1.0, 2: 1.15, 3: 1.2}


def test_bounded_estimates_are_the_nearest_that_add_up():
    rng = np.random.default_rng(1)
    estimates, directions = rng.uniform(size=(2, 3, 12))
    groups, shares = np.arange(12) % 2, np.full(12, 1 / 6)
    targets = np.array([[0.93, 0.05], [0.5, 0.9], [1.1, 0.4]])
    found = benchmarked(estimates, directions, shares, groups, targets, (0, 1))
    assert np.isnan(found[2, groups == 0]).all() and np.isfinite(found[2, groups == 1]).all()
    for start, d, target, values in zip(estimates[:2], directions, targets, found, strict=False):
        best = minimize(
            lambda x, start=start, d=d: shares @ ((x - start) ** 2 / d),
            start,
            bounds=[(0, 1)] * 12,
            constraints={
                "type": "eq",
                "fun": lambda x, t=target: np.bincount(groups, shares * x) - t,
            },
            tol=1e-14,
        )
        np.testing.assert_allclose(values, best.x, atol=1e-6)


def test_groups_and_series_are_matched_by_label():
    moved = FIT.benchmark(pd.Series(REGIONS), WITHIN[::-1], by=MILK.MajorArea[::-1])
    before = (WITHIN * FIT.estimate).groupby(MILK.MajorArea).transform("sum")
    np.testing.assert_allclose(moved.estimate, FIT.estimate * MILK.MajorArea.map(REGIONS) / before)
    coded = WITHIN.set_axis(MILK.SmallArea)[::-1]
    np.testing.assert_array_equal(FIT.benchmark(REGIONS, coded, by="MajorArea").mse, moved.mse)


def test_a_second_benchmark_counts_the_whole_adjustment_once():
    twice = FIT.benchmark(1.0, SHARE, "difference").benchmark(0.98, "ni/sum(ni)", "raking")
    np.testing.assert_allclose(twice.mse, FIT.mse + (0.98 - SHARE @ FIT.estimate) ** 2)


def test_a_rate_stays_a_rate(tmp_path):
    census = pysae.data("simcensus").query("dom < 8")
    survey, wanted = pysae.data("simsurvey").query("dom < 8"), [indicators.mean, indicators.fgt(7)]
    fit = pysae.ebBHF("y ~ x", "dom", None, census, None, survey, indicator=wanted)
    codes = fit.eb.domain
    share = pd.Series(1 / len(codes), codes[::-1])
    with pytest.warns(DataWarning, match="end of its possible range"):
        moved = fit.benchmark({"fgt0": 0.99}, share, "difference")
    table = moved.to_frame().set_index("indicator")
    assert table.estimate["fgt0"].max() == 1 and table.estimate["fgt0"].mean() == pytest.approx(
        0.99
    )
    assert (table.adjustment["mean"] == 0).all() and not hasattr(moved, "mse")
    moved.report(tmp_path / "report.html")
    with pytest.raises(InputError, match="between 0 and 1"):
        fit.benchmark({"fgt0": 12}, share)
    with pytest.raises(InputError, match="estimates 'mean', 'fgt0'"):
        fit.benchmark(0.2, share)


@pytest.mark.parametrize(
    ("target", "share", "by", "message"),
    [
        (1, "ni", None, "adds up to 10150, and must add up to 1"),
        (REGIONS, SHARE, "MajorArea", "in the group 1, and must"),
        (1, -SHARE, None, "negative"),
        (1, SHARE[1:], None, "no value for 0"),
        (1, WITHIN, "MajorArea", "mapping or a Series"),
        (REGIONS, SHARE, None, "pass by="),
        ({1: 1.0}, WITHIN, "MajorArea", "no value for the group 2, 3, 4"),
        (REGIONS | {5: 1}, WITHIN, "MajorArea", "no row is in that group"),
        (np.nan, SHARE, None, "finite"),
    ],
)
def test_mistakes_are_named(target, share, by, message):
    with pytest.raises(InputError, match=message):
        FIT.benchmark(target, share, by=by)


def test_a_total_given_for_a_mean_is_noticed():
    with pytest.warns(DataWarning, match="not a total"):
        FIT.benchmark(9900, SHARE)


def test_the_command_benchmarks_by_group(tmp_path):
    MILK.assign(w=WITHIN)[::-1].to_csv(path := tmp_path / "shares.csv", index=False)
    words = ["mseFH", "milk", "--formula", "yi ~ as.factor(MajorArea)", "--vardir", "SD^2"]
    words += [f"--benchmark={group}={value}" for group, value in REGIONS.items()]
    words += ["--share", f"{path}:SmallArea,w", "--by", "MajorArea", "--benchmark_type", "mse"]
    table = pd.read_csv(io.StringIO(CliRunner().invoke(main, [*words, "--out", "-"]).stdout))
    totals = (table.estimate * WITHIN).groupby(MILK.MajorArea).sum()
    assert totals.to_dict() == pytest.approx(REGIONS)


@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_a_benchmarked_robust_fit_says_which_predictor_it_has(milk):
    moved = pysae.rfh("yi ~ as.factor(MajorArea)", milk, "SD^2").benchmark(1, [1 / 43] * 43)
    assert moved.to_frame(predType="reblup").estimate.mean() == pytest.approx(1)
    assert len(FIT.benchmark(1, SHARE).to_frame(predType="reblup")) == len(MILK)
    with pytest.raises(pysae.InputError, match="no benchmarked 'reblupbc'"):
        moved.to_frame(predType="reblupbc")
