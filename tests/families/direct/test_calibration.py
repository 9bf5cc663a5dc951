"""Calibration against dense algebra and numerical derivatives. validation/ compares it with R."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from pysae import Survey, direct_estimates
from pysae.errors import DataWarning, InputError, MseWarning, muted
from validation.cases.calibration import sample

DATA = sample().assign(members=lambda data: 1 + data.index % 4, code=lambda data: data.psu + 1)
DESIGN = {"strata": "stratum", "cluster": "psu"}
SURVEY = Survey(DATA, weights="w", **DESIGN)
SEX, AGE = {"m": 1600, "f": 1700}, {"c": 1200, "a": 1100, "b": 1000}
CELLS = pd.DataFrame(
    {"age": list("aabbcc"), "sex": list("mfmfmf"), "N": [500, 600, 450, 550, 650, 550]}
)
COUNTS = CELLS.set_index(["age", "sex"]).N
COLUMNS = {"agec": 1200, "sexm": 1600, "(Intercept)": 3300, "ageb": 1000}


@pytest.mark.parametrize(
    "totals",
    [
        COLUMNS,
        pd.Series(COLUMNS),
        {"age": pd.Series(AGE), "sex": SEX},
        CELLS,
        COUNTS,
        COUNTS.unstack(),
        [COUNTS.groupby("age").sum(), COUNTS.groupby("sex").sum().reset_index()],
    ],
)
def test_every_form_of_margins_gives_the_regression_weights(totals):
    x = np.column_stack([DATA.w > 0, DATA.sex == "m", DATA.age == "b", DATA.age == "c"]) * 1.0
    w = DATA.w.to_numpy()
    expected = w * (1 + x @ np.linalg.solve(x.T * w @ x, [3300, 1600, 1000, 1200] - w @ x))
    np.testing.assert_allclose(SURVEY.calibrate("~ sex + age", totals).weights, expected, 1e-12)
    assert SURVEY.weights.equals(DATA.w)


@pytest.mark.parametrize("method", ["linear", "raking"])
@pytest.mark.parametrize(
    ("formula", "totals"),
    [
        ("~ sex:age", CELLS),
        ("~ sex * age", CELLS),
        ("~ age:sex", COUNTS.to_dict()),
        ("~ sex * age", {"age:sex": COUNTS.to_dict()}),
        ("~ sex:age", {"sex:age": COUNTS}),
    ],
)
def test_an_interaction_post_stratifies(formula, totals, method):
    cells = DATA.groupby(["age", "sex"]).w.transform("sum")
    expected = DATA.w / cells * DATA.join(COUNTS, on=["age", "sex"]).N
    np.testing.assert_allclose(SURVEY.calibrate(formula, totals, method).weights, expected, 1e-12)


def test_numeric_codes_are_levels_and_equal_weights_rake_to_millions():
    totals = {4: 3e6, 2: 2e6, "1": 2.5e6, 3.0: 1.5e6}
    weights = Survey(DATA).calibrate("~ code", totals, "raking").weights
    np.testing.assert_allclose(weights.groupby(DATA.code).sum(), [2.5e6, 2e6, 1.5e6, 3e6], 1e-12)


def test_with_size_totals_count_people_and_households_by_a_term():
    survey = Survey(DATA, weights="w", size="members", **DESIGN)
    totals = {"sex": {"f": 4200, "m": 4000}, "age:I(1/members)": AGE}
    calibrated = survey.calibrate("~ sex + age:I(1/members)", totals)
    weights = calibrated.weights
    np.testing.assert_allclose((weights * DATA.members).groupby(DATA.sex).sum(), [4200, 4000])
    np.testing.assert_allclose(weights.groupby(DATA.age).sum(), [1100, 1000, 1200])
    with pytest.warns(MseWarning, match="vardir of 0"):
        known = direct_estimates("1 / members", "age", data=calibrated, statistic="total")
    assert (known.vardir == 0).all()
    with pytest.warns(DataWarning, match="totals count people"):
        survey.calibrate("~ sex", SEX)


@pytest.mark.parametrize("statistic", ["mean", "total", "gini"])
def test_two_calibrations_have_the_variance_of_the_numerical_derivative(statistic):
    # The sample meets the totals already, so that the residuals are the exact derivative.
    first = {"age": DATA.groupby("age").w.sum()}
    second = {"(Intercept)": DATA.w.sum(), "x": DATA.w @ DATA.x}

    def estimates(weights):
        with muted():
            survey = Survey(DATA, weights=weights, **DESIGN).calibrate("~ age", first)
            survey = survey.calibrate("~ x", second, "raking")
            return direct_estimates("y", "dom", data=survey, statistic=statistic)

    expected = 0
    for stratum in range(3):
        steps = [1e-4 * DATA.w * ((DATA.stratum == stratum) & (DATA.psu == k)) for k in range(4)]
        slopes = [
            (estimates(DATA.w + s).direct - estimates(DATA.w - s).direct) / 2e-4 for s in steps
        ]
        expected += 4 * np.var(slopes, axis=0, ddof=1)
    np.testing.assert_allclose(estimates(DATA.w).vardir, expected, 1e-6)


def test_memory_does_not_grow_with_domains_times_records():
    data = sample(20_000).assign(dom=np.arange(20_000) % 2_000)
    survey = Survey(data, weights="w").calibrate("~ sex", {"f": 28e4, "m": 27e4})
    tracemalloc.start()
    with muted():
        direct_estimates("y", "dom", data=survey)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 2_000 * 8 / 10


@pytest.mark.parametrize(
    ("formula", "totals", "message"),
    [
        ("y ~ sex", SEX, "no response"),
        ("~ sex", [3300, 1600], "matched by name"),
        ("~ sex", {"(Intercept)": 3300, "sexM": 1}, "lacks 'sexm' and has the unknown 'sexM'"),
        ("~ sex", {"f": 1, "M": 2}, "lacks 'm' of sex.*It has 'M'"),
        ("~ sex", SEX | {"x": 5}, "no record in 'x' of sex"),
        ("~ sex", SEX | {"f": 0}, "not positive for 'sex = f'"),
        ("~ sex", SEX | {"f": np.nan}, "finite number"),
        ("~ sex + age", {"sex": SEX}, "lacks the formula's term 'age'"),
        ("~ sex + age", {"sex": SEX, "Age": AGE}, "Did you mean 'age'"),
        ("~ sex + age", {"sex": SEX, "age": AGE | {"a": 1101}}, "3,300, age sums to 3,301"),
        ("~ sex:age", pd.concat([CELLS, CELLS[:1]]), "more than once"),
        ("~ sex:age", CELLS.assign(year=2020), "one other column of numbers"),
        ("~ sex + x + I(2 * x)", {"sex": SEX, "x": 9e3, "I(2 * x)": 9e3}, "collinear with '.*x"),
        ("~ sex + x", {"sex": SEX, "x": -5}, "did not converge"),
    ],
)
def test_bad_totals_are_named(formula, totals, message):
    with pytest.raises(InputError, match=message):
        SURVEY.calibrate(formula, totals, "raking")


def test_a_replicate_with_an_empty_cell_is_named():
    data = DATA.assign(r2=DATA.r2 * (DATA.age != "b"))
    survey = Survey(data, weights="w", replicates="r[0-9]", type="bootstrap")
    with pytest.raises(InputError, match=r"In replicate 3, no record .* 'age = b'"):
        survey.calibrate("~ age", AGE)


def test_strained_weights_and_lost_totals_are_warned_of():
    strained = {"sex": SEX, "x": 5500}
    with pytest.warns(DataWarning, match="negative weights"):
        SURVEY.calibrate("~ sex + x", strained)
    with pytest.warns(DataWarning, match="multiplies the weights"):
        assert SURVEY.calibrate("~ sex + x", strained, "raking").weights.min() > 0
    with pytest.warns(DataWarning, match="miss the totals of the earlier calibration"):
        SURVEY.calibrate("~ sex", SEX).calibrate("~ age", AGE)


def test_a_survey_prints_its_design_and_survives_pickling():
    data = {"s": list("aaabb"), "c": [1, 1, 2, 1, 2], "w": [5, 5, 5, 9, 9], "k": [1, 2, 3, 4, 5]}
    survey = Survey(data, weights="w", strata="s", cluster="c", fpc=[8, 8, 8, 4, 4], size="k")
    assert str(survey.calibrate("~ s", {"a": 60, "b": 81})).splitlines() == [
        "Survey of 5 records",
        "  Weights:     9 to 10, summing to 48",
        "  People:      15, standing for 141; estimates count people",
        "  Strata:      2, of 2 clusters",
        "  Clusters:    4, of 1 to 2 records",
        "  Corrections: sampling fractions 0.25 to 0.5",
        "  Calibration: post-stratification on ~ s (2 totals)",
    ]
    replicated = Survey(DATA, weights="w", replicates="r[0-9]", type="bootstrap")
    assert "6 of type bootstrap, measured from their mean" in str(replicated)
    for one in (SURVEY.calibrate("~ sex", SEX), replicated.calibrate("~ sex", SEX)):
        with muted():
            both = [
                direct_estimates("y", "dom", data=s) for s in (one, pickle.loads(pickle.dumps(one)))
            ]
        pd.testing.assert_frame_equal(*both)
