"""emdi's direct: against live emdi, and against its definitions."""

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import InputError, emdi
from pysae.engine.streams import RStream
from pysae.families.direct_indicators.resampling import resampled_rows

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


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w", "threshold": 6, "seed": 7},
        {"weights": "w", "design": "stratum"},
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
        ({"smp_data": SURVEY.assign(w=SURVEY.w - 2), "weights": "w"}, "not positive"),
        ({"smp_data": SURVEY.assign(y=SURVEY.y.shift())}, "na_rm"),
        ({"boot_type": "calibrate"}, "needs X_calib"),
        (CALIBRATED | {"totals": [1]}, "2 columns"),
        (CALIBRATED | {"totals": [1000, 10]}, "No positive weights"),
        ({"custom_indicator": {"a": lambda y, line: 1}}, "weights and threshold"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        emdi.direct(**{"y": "y", "smp_data": SURVEY, "smp_domains": "dom", "var": True} | options)
