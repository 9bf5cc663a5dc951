"""Direct estimates and smoothed variances, against plain algebra and simulation."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pysae
from pysae import DataWarning, InputError, MseWarning, direct_estimates, smooth_variance
from pysae.cli import main
from validation.cases.survey import acs_by_default, adjusted_at_both_stages, records

DESIGN = {"weights": "w", "strata": "stratum", "cluster": "psu"}


@pytest.fixture
def data():
    return records(400, 5, 3, 4, 1)


def with_jackknife(data):
    return data.assign(**{f"r{k}": data.w * (data.psu != k) * 4 / 3 for k in range(4)})


def test_variances_equal_dense_algebra(data):
    found = direct_estimates("y", "dom", **DESIGN, fpc="size", data=data)
    for row in found.itertuples():
        w = data.w * (data.dom == row.domain)
        mean = np.average(data.y, weights=w)
        totals = (w * (data.y - mean) / w.sum()).groupby([data.stratum, data.psu]).sum().unstack()
        variance = (4 * totals.var(axis=1) * (1 - 4 / data.groupby("stratum")["size"].max())).sum()
        assert (row.direct, row.vardir) == pytest.approx((mean, variance), rel=1e-12)


def test_the_effective_size_of_a_proportion(data):
    found = direct_estimates("y < 10", "dom", **DESIGN, data=data)
    np.testing.assert_allclose(found.n_eff, found.direct * (1 - found.direct) / found.vardir)


@pytest.mark.parametrize("cause", ["one cluster", "do not vary"])
def test_a_zero_variance_is_exact_and_has_kish_s_size(data, cause):
    rows = (data.psu == 0) & ((data.stratum == 0) | (cause != "one cluster"))
    data.loc[rows, "dom"] = 9
    if cause == "do not vary":
        data.loc[rows, "y"] = 0.1
    with pytest.warns(MseWarning, match=f"domains 9 .*{cause}.*pooled"):
        last = direct_estimates("y", "dom", **DESIGN, data=data).iloc[-1]
    assert last.vardir == 0
    assert last.n_eff == pytest.approx(data.w[rows].sum() ** 2 / (data.w[rows] ** 2).sum())


@pytest.mark.filterwarnings("error")
def test_a_census_has_no_variance_and_no_warning(data):
    assert not direct_estimates("y", "dom", fpc=np.ones(400), data=data).vardir.any()


def test_a_domain_without_weight_keeps_its_row(data):
    with pytest.warns(DataWarning, match="domains 0 have no record"):
        found = direct_estimates("y", "dom", weights="w * (dom > 0)", data=data)
    assert found.n[0] == 0 and found.iloc[0, 2:].isna().all() and found[1:].notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:The domains .* fewer than 5 clusters")
def test_replicates_come_in_any_form(data):
    data, names = with_jackknife(data), ["r0", "r1", "r2", "r3"]
    first, *others = (
        direct_estimates("y", "dom", weights="w", replicates=given, type="JK1", data=data)
        for given in ("^r[0-9]", names, data[names], data[names].to_numpy())
    )
    assert all(first.equals(other) for other in others)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"weights": "w - 10"}, "negative in rows"),
        ({"weights": "w * 0"}, "zero in every row"),
        ({"y": [np.nan] + [1] * 399}, "missing .* row 0.*na_rm"),
        ({"strata": [None] + [1] * 399}, "strata is missing in row 0"),
        ({"strata": "psu", "cluster": "psu"}, "only one cluster.*lonely_psu"),
        ({"fpc": "size"}, "constant in a stratum"),
        ({"strata": "stratum", "fpc": "size"}, "less than the number of sampled"),
        ({"strata": "stratum", "fpc": "stratum + 0.5"}, "sizes throughout"),
        ({"cluster": ["psu", "dom"], "fpc": "size"}, "a column for each stage"),
        ({"rho": 0.5}, "only with replicates"),
        ({"replicates": "^r", "strata": "stratum"}, "without replicates"),
        ({"replicates": "^r"}, "type=None must be 'BRR'"),
        ({"replicates": "^r", "type": "Fay"}, "needs rho"),
        ({"replicates": "^r", "type": "BRR", "scale": 1}, "takes no scale"),
        ({"replicates": "^r", "type": "JKn", "rscales": [1, 1]}, "one number or 4"),
        ({"replicates": "^r|w", "type": "BRR"}, "full sample's"),
        ({"replicates": "nothing", "type": "BRR"}, "at least 2"),
    ],
)
def test_mistakes_are_named(data, given, message):
    usual = {"y": "y", "dom": "dom", "weights": "w", "data": with_jackknife(data)}
    with pytest.raises(InputError, match=message):
        direct_estimates(**usual | given)


@pytest.mark.parametrize("freedom", [1, 4, 30])
def test_smoothing_is_unbiased_for_chi_squared_variances(freedom):
    draws = np.random.default_rng(1)
    n = draws.integers(2, 100, 50_000)
    areas = {"n": n, "v": 3 / n * draws.chisquare(freedom, n.size) / freedom}
    np.testing.assert_allclose(smooth_variance("v ~ log(n)", data=areas), 3 / n, rtol=0.08)


def test_zero_and_missing_variances_are_predicted_and_not_fitted():
    n = np.array([2, 4, 8, 1, 1, 1, 1, 1, 5, 0, np.nan])
    v = [1 / 2, 1 / 4, 1 / 8, 0, 3e-33, 1e-32, 1e-31, 1e-33, np.nan, np.nan, np.nan]
    areas = pd.DataFrame({"n": n, "v": v}, list("abcdefghijk"))
    with pytest.warns(MseWarning, match="5 variances are zero"):
        found = smooth_variance("v ~ log(n)", data=areas)
    pd.testing.assert_series_equal(found, 1 / areas.n.where(n > 0), check_names=False)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(SD) ~ ni", "is a logarithm"),
        ("I(-SD) ~ ni", "negative"),
        ("I(0 * SD) ~ ni", "nothing to fit"),
        ("SD ~ log(ni - 191)", "not finite"),
        ("SD ~ size", "no column 'size'"),
    ],
)
def test_mistakes_in_smoothing_are_named(formula, message):
    with pytest.raises(InputError, match=message):
        smooth_variance(formula, data=pysae.data("milk"))


@pytest.mark.filterwarnings("ignore:The smoothed variances rise")  # Five areas of similar size.
def test_the_commands_follow_each_other(data, tmp_path):
    source, areas = tmp_path / "records.csv", tmp_path / "areas.csv"
    data.to_csv(source, index=False)
    design = [
        "--y",
        "y",
        "--dom",
        "dom",
        "--weights",
        "w",
        "--strata",
        "stratum",
        "--cluster",
        "psu",
        "--fpc",
        "size",
    ]
    CliRunner().invoke(main, ["direct_estimates", str(source), *design, "--out", str(areas)])
    words = ["smooth_variance", str(areas), "--formula", "vardir ~ log(n)", "--out", "-"]
    found = pd.read_csv(io.StringIO(CliRunner().invoke(main, words).stdout))
    expected = direct_estimates("y", "dom", **DESIGN, fpc="size", data=data)
    np.testing.assert_allclose(found.smoothed, smooth_variance("vardir ~ log(n)", data=expected))


def test_acs_replicates_are_measured_from_the_estimate_by_default():
    given = acs_by_default()
    own = (given["data"].dom == 0).to_numpy()
    y, w, repeated = given["data"].y[own], given["data"].w[own], given["replicates"][own]
    means = y.to_numpy() @ repeated / repeated.sum(0)
    expected = 4 * np.mean((means - np.average(y, weights=w)) ** 2)
    assert direct_estimates(**given).vardir[0] == pytest.approx(expected)
    assert direct_estimates(**given, mse=False).vardir[0] == pytest.approx(4 * means.var())


@pytest.mark.parametrize("arguments", [acs_by_default, adjusted_at_both_stages])
def test_crosscheck_says_where_an_older_survey_differs(arguments, needs_r):
    needs_r("survey")
    found = pysae.crosscheck("direct_estimates", **arguments())
    assert "pysae follows survey 4.5" in str(found)
    if "survey 4.1" in found.reference:
        assert [gap.quantity for gap in found.gaps if not gap.passed] == ["vardir"]
    elif "survey 4.5" in found.reference:
        found.check()


@pytest.mark.parametrize("stranger", [1, [0, 1] * 40, np.arange(80) + 2000])
def test_a_flag_or_a_year_is_no_replicate(stranger):
    given = acs_by_default()
    names = [f"rep{i}" for i in range(8)]
    given["data"][names] = given.pop("replicates")
    given["data"]["rep99"] = stranger
    with pytest.raises(InputError, match="also matches 'rep99', whose values"):
        direct_estimates(**given, replicates="rep")
    with pytest.warns(DataWarning, match="includes 'rep99'"):
        direct_estimates(**given, replicates=[*names, "rep99"])
    given["data"] = given["data"].drop(columns="rep99").assign(rep_age=np.arange(80) % 60)
    with pytest.warns(DataWarning, match="'rep_age', outside the numbered series"):
        direct_estimates(**given, replicates="rep")
