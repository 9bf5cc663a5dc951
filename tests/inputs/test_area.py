import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from pysae import InputError, eblupFH, set_seed
from validation import simulate


@pytest.fixture
def frame():
    return simulate.areas(20, seed=1).set_axis([f"area {i}" for i in range(20)])


def with_value(frame, column, value):
    return frame.assign(
        **{
            column: frame[column]
            .astype(type(value) if isinstance(value, float) else object)
            .mask(frame.index == "area 3", value)
        }
    )


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", np.inf, "response y is infinite in row 'area 3'"),
        ("y", "(X)", r"must be numeric.*'\(X\)'"),
        ("x", np.nan, "x is missing or not finite in row 'area 3'"),
        ("x", "n/a", "x holds numbers mixed with text, such as 'n/a'"),
        ("v", np.nan, r"vardir \(v\) is missing .* row 'area 3'"),
        ("v", np.inf, r"vardir \(v\) is infinite in row 'area 3'"),
        ("v", -1.0, r"vardir \(v\) is negative in row 'area 3'"),
    ],
)
def test_a_bad_value_is_named_with_its_row(frame, column, value, message):
    with pytest.raises(InputError, match=message):
        eblupFH("y ~ x", "v", data=with_value(frame, column, value))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "y ~ X"}, "no column 'X'. Did you mean 'x'"),
        ({"formula": "y ~ . - vv"}, "no column 'vv'. Did you mean 'v'"),
        ({"vardir": "vv"}, "vardir='vv'.*Did you mean 'v'"),
        ({"vardir": np.ones(19)}, "19 values, but the data have 20 rows"),
        ({"vardir": 1.0}, "one value for each row"),
        ({"vardir": None}, "vardir is required"),
        (
            {"formula": "y ~ x + z + I(x - 2*z)"},
            r"'I\(x - 2 \* z\)' is a linear combination of 'x', 'z'\.",
        ),
        ({"formula": "y ~ I(0 * x)"}, "is zero in every row"),
        (
            {"formula": "y ~ poly(x, 19, raw=TRUE)"},
            "Too few areas: 20 with data, for 20 coefficients",
        ),
        ({"formula": "y ~ 0"}, "no terms"),
        ({"method": "GLS"}, "method='GLS' must be 'REML' or 'ML' or 'FH'"),
        ({"solver": "newton"}, "solver='newton' must be"),
        ({"MAXITER": 0}, "MAXITER=0 must be a whole number"),
        ({"PRECISION": -1}, "PRECISION=-1 must be"),
        ({"B": 2.5}, "B=2.5 must be a whole number"),
        ({"B": 2, "rng": "1"}, "rng='1' must be"),
        ({"B": 2, "n_jobs": 0}, "n_jobs=0 must be"),
        ({"data": "milk"}, r"pysae.data\(name\)"),
        ({"data": {"y": [1, 2, 3], "x": [1, 2], "v": [1, 1, 1]}}, "unequal lengths: x has 2"),
        ({"data": pd.DataFrame({"y": [], "x": [], "v": []})}, "has no rows"),
        (
            {"data": pd.DataFrame(np.ones((3, 3)), columns=["y", "x", "x"])},
            "several columns named 'x'",
        ),
    ],
)
def test_a_bad_argument_is_named(frame, arguments, message):
    with pytest.raises(InputError, match=message):
        eblupFH(**{"formula": "y ~ x", "vardir": "v", "data": frame} | arguments)


def test_a_series_in_another_row_order_is_refused(frame):
    with pytest.raises(InputError, match="in another order"):
        eblupFH("y ~ x", frame.v[::-1], data=frame)


def test_a_seed_must_fit_r():
    with pytest.raises(InputError, match="seed=2147483648"):
        set_seed(2**31)


def test_every_way_to_pass_data_gives_the_same_fit(frame):
    expected = eblupFH("y ~ x + factor(g)", "v", data=frame).eblup
    columns = {name: column.tolist() for name, column in frame.items()}
    y, x, g = frame.y, frame.x.to_numpy(), frame.g  # noqa: F841
    results = [
        eblupFH("y ~ x + factor(g)", frame.v, data=frame.convert_dtypes()),
        eblupFH("y ~ x + factor(g)", "sqrt(v)**2", data=columns),
        eblupFH("y ~ x + g", "v", data=pl.DataFrame(columns).cast({"g": pl.String})),
        eblupFH(
            "y ~ x + g",
            "v",
            data=pl.DataFrame(columns)
            .cast({"g": pl.String})
            .cast({"g": pl.Enum(["3", "1", "2", "9"])}),
        ),
        eblupFH(
            "y ~ x + factor(g)", "the variance", data=frame.rename(columns={"v": "the variance"})
        ),
        eblupFH("y ~ x + factor(g)", frame.v),
        eblupFH("frame$y ~ frame$x + factor(frame$g)", "frame$v"),
        eblupFH("df$y ~ df$x + factor(df$g)", "v", data=frame),
    ]
    for result in results:
        assert_allclose(result.eblup, expected, rtol=1e-12)


def test_the_caller_s_variables_do_not_fill_in_for_data(milk):
    cut = 200
    assert eblupFH(f"yi ~ I(ni > {cut})", "SD^2", data=milk).fit.convergence
    with pytest.raises(InputError, match="data has no column 'cut'"):
        eblupFH("yi ~ I(ni > cut)", "SD^2", data=milk)


def test_a_table_in_the_place_of_an_option_points_to_data(milk):
    with pytest.raises(InputError, match="in the place of method; pass it by name, as in data="):
        eblupFH("yi ~ ni", "SD^2", milk)
