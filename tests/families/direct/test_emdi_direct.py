"""emdi's direct: against live emdi, and against its definitions."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import InputError, emdi
from pysae.engine.numerics.streams import RStream
from pysae.families.direct.emdi_direct.survey import resampled_rows
from validation.cases import catalogue
from validation.runner import run_case

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")

_draws = np.random.default_rng(5)
SURVEY = pd.DataFrame(
    {
        "y": _draws.lognormal(2, 0.7, 200).round(1),
        "dom": np.repeat([1, 2, 10, 11, 30], [80, 60, 40, 18, 2]),
        "w": _draws.uniform(1, 9, 200),
        "stratum": _draws.choice(list("abc"), 200),
        "one": 1.0,
        "age": _draws.uniform(20, 70, 200),
    }
)
CALIBRATED = {"weights": "w", "boot_type": "calibrate", "X_calib": SURVEY[["one", "age"]]}
GAPS = SURVEY.assign(dom=SURVEY.dom.mask(SURVEY.index < 3))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w", "threshold": 6, "seed": 7},
        {"weights": "w", "design": "stratum"},
        {"weights": "w * (age > 30 | dom == 30)", "design": "dom"},
        CALIBRATED,
        CALIBRATED | {"totals": [1100, 50000], "design": "stratum"},
    ],
)
def test_direct_equals_emdi(needs_r, options):
    needs_r("emdi")
    found = pysae.crosscheck(
        "emdi_direct", y="y", smp_data=SURVEY, smp_domains="dom", var=True, B=12, **options
    )
    assert len(found.gaps) == 20 and found.passed, found.summary()


def test_indicators_follow_their_definitions():
    custom = {"Poor": lambda y, weights, threshold: weights[y < threshold].sum(), "Top": np.max}
    found = emdi.direct("y", SURVEY, "dom", "w", threshold=6, custom_indicator=custom).ind.iloc[0]
    y, w = SURVEY.y[:80].to_numpy(), SURVEY.w[:80].to_numpy()
    share = w / w.sum()
    assert found.Mean == pytest.approx(share @ y)
    assert found.Head_Count == pytest.approx(found.Poor / w.sum())
    assert found.Poverty_Gap == pytest.approx(share @ np.maximum(1 - y / 6, 0))
    assert found.Gini == pytest.approx(share @ abs(y[:, None] - y) @ share / (2 * share @ y))
    assert found.Median == np.quantile(y, 0.5, weights=w, method="inverted_cdf")
    assert found.Top == y.max()


@pytest.mark.parametrize("weight", [0.1, 3.3, 137.3, 1 / 7, 2.9e-9, 1e12 / 3])
def test_equal_weights_give_what_weights_of_one_give(weight):
    one, scaled = (
        emdi.direct("y", SURVEY.assign(w=w), "dom", "w", var=True, B=5) for w in (1.0, weight)
    )
    pd.testing.assert_frame_equal(scaled.to_frame(), one.to_frame(), rtol=1e-9)


@pytest.mark.parametrize(
    "name", ["emdi_direct/rounded_ties", "emdi_direct/zero_weights", "ebp/rounded_ties"]
)
def test_stock_emdi_misjudges_ties(name):
    (case,) = (case for case in catalogue() if case.name == f"stock/{name}")
    misses = run_case(replace(case, tolerances=None), live=False).misses
    assert any(gap.quantity.startswith(("ind.Quantile", "ind.Quintile")) for gap in misses)


def test_weighted_quantiles_are_those_of_exact_arithmetic():
    draws = np.random.default_rng(1)
    for size in [*range(2, 40), 200_000]:
        tenths = draws.choice([1, 2, 3, 11], size) if size < 100 else np.full(size, 33)
        y = draws.permutation(size) + 1.0
        found = emdi.direct("y", {"y": y, "d": np.ones(size), "w": tenths / 10}, "d", "w").ind
        reached = tenths[np.argsort(y)].cumsum()
        for name, percent in (("Quantile_10", 10), ("Quantile_25", 25), ("Median", 50)):
            wanted = Fraction(percent * int(reached[-1]), 100)
            below = np.count_nonzero(100 * reached < percent * reached[-1])
            assert found[name][0] == below + 1 + (int(reached[below]) == wanted) / 2


def test_a_weight_of_zero_enters_no_indicator():
    survey = SURVEY.assign(w=(SURVEY.age > 35) * 2.0).sample(frac=1, random_state=1)
    options = {"custom_indicator": {"Top": np.max}, "threshold": lambda y: np.median(y)}
    with_zeros, without = (
        emdi.direct("y", one, "stratum", "w", **options) for one in (survey, survey[survey.w > 0])
    )
    pd.testing.assert_frame_equal(with_zeros.to_frame(), without.to_frame())


def test_a_domain_without_weight_has_no_estimates():
    with pytest.warns(pysae.DataWarning, match="Every weight is zero in the domains 30"):
        found = emdi.direct("y", SURVEY, "dom", "w * (dom != 30)", var=True, B=5)
    assert found.ind.Mean.isna().tolist() == found.MSE.Mean.isna().tolist() == [False] * 4 + [True]


@pytest.mark.parametrize("line", ["age / 5", (SURVEY.age / 5).tolist()])
def test_each_record_may_have_its_own_poverty_line(line):
    options = {"weights": "w", "var": True, "B": 8}
    custom = {"Rate": lambda y, weights, threshold: np.average(y < threshold, weights=weights)}
    own = emdi.direct("y", SURVEY, "dom", threshold=line, custom_indicator=custom, **options)
    deflated = emdi.direct("y / (age / 5)", SURVEY, "dom", threshold=1, **options)
    plain = emdi.direct("y", SURVEY, "dom", **options)
    poverty, others = ["Head_Count", "Poverty_Gap"], ["Mean", "Gini", "Median"]
    for field in ("ind", "MSE"):
        pd.testing.assert_frame_equal(own[field][poverty], deflated[field][poverty])
        pd.testing.assert_frame_equal(own[field][others], plain[field][others])
        np.testing.assert_allclose(own[field].Rate, own[field].Head_Count)
    assert "its own poverty line" in str(own.summary())


def test_na_rm_leaves_out_a_missing_domain_or_line():
    gaps = GAPS.assign(stratum=GAPS.stratum.mask(GAPS.index == 1), age=GAPS.age.shift(-1))
    options = {"design": "stratum", "threshold": "age / 5", "var": True, "B": 4}
    pd.testing.assert_frame_equal(
        emdi.direct("y", gaps, "dom", na_rm=True, **options).to_frame(),
        emdi.direct("y", gaps.dropna(), "dom", **options).to_frame(),
    )


def test_direct_honours_strata():
    strata = np.array([0, 1, 0, 2, 1, 0])
    assert (strata[resampled_rows(strata, 9, RStream(1))] == strata).all()
    flat = SURVEY.assign(y=SURVEY.stratum.map({"a": 1.0, "b": 2.0, "c": 5.0}))
    assert emdi.direct("y", flat, "one", design="stratum", var=True).MSE.Mean[0] < 1e-25
    expected = flat.y.var() / len(flat)
    assert emdi.direct("y", flat, "one", var=True, B=400).MSE.Mean[0] == pytest.approx(
        expected, 0.2
    )


def test_a_calibrated_mean_does_not_vary():
    assert emdi.direct("age", SURVEY, "one", var=True, B=9, **CALIBRATED).MSE.Mean[0] < 1e-8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smp_data": SURVEY.assign(w=SURVEY.w - 2), "weights": "w"}, "is negative in"),
        ({"weights": "w * 0"}, "zero in every row"),
        ({"threshold": "age - 30"}, "threshold (age - 30) is not positive"),
        ({"threshold": "ages"}, "Did you mean"),
        (CALIBRATED | {"X_calib": SURVEY[["one", "age"]][::-1]}, "in another order"),
        (CALIBRATED | {"X_calib": {"age": SURVEY.age[::-1]}}, "in another order"),
        (
            CALIBRATED | {"smp_data": GAPS, "na_rm": True, "X_calib": SURVEY[["age"]][:2:-1]},
            "in another order",
        ),
        ({"smp_data": GAPS}, "smp_domains (dom) is missing"),
        ({"smp_data": SURVEY.assign(y=SURVEY.y.shift())}, "na_rm"),
        ({"boot_type": "calibrate"}, "needs X_calib"),
        (CALIBRATED | {"totals": [1]}, "2 columns"),
        (CALIBRATED | {"totals": [1000, 10]}, "No positive weights"),
        ({"custom_indicator": {"a": lambda y, line: 1}}, "weights and threshold"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        emdi.direct(**{"y": "y", "smp_data": SURVEY, "smp_domains": "dom", "var": True} | options)


def test_direct_orders_numeric_codes_as_numbers():
    survey = {"y": [float(i) for i in range(1, 31)], "dom": [10] * 10 + [2] * 10 + [1] * 10}
    found = emdi.direct("y", survey, "dom", threshold=7).ind
    assert found.Domain.tolist() == [1, 2, 10]
    assert found.Mean.round(9).tolist() == [25.5, 15.5, 5.5]
