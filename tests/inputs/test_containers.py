"""A column means the same whatever holds it."""

import datetime
from decimal import Decimal

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysae
from pysae.inputs.codes import as_labels, locate
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table
from pysae.inputs.values import to_value

LONG = 2**60


def arrow_backed(frame):
    return pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype)


CONTAINERS = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow-backed": arrow_backed,
    "objects": lambda frame: frame.astype({name: object for name in frame if name != "kind"}),
    "polars": lambda frame: pl.from_pandas(frame),
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "chunks": lambda frame: pa.concat_tables(map(pa.table, (frame[:9].copy(), frame[9:].copy()))),
    "stream": lambda frame: pa.table(frame).to_reader(),
    "dask": lambda frame: dask.dataframe.from_pandas(frame, 3),
    "arrays": lambda frame: {name: pa.array(column) for name, column in frame.items()},
    "lists": lambda frame: frame.to_dict("list"),
    "index": lambda frame: frame.set_index(["area", "day", "n"]),
}


def units(seed, rows=90):
    draws = np.random.default_rng(seed)
    area = draws.integers(0, 6, rows)
    return pd.DataFrame(
        {
            "y": draws.normal(size=rows) + area,
            "area": LONG + area,
            "n": draws.integers(0, 99, rows),
            "code": LONG + draws.integers(0, 3, rows),
            "flag": draws.random(rows) < 0.5,
            "text": draws.choice(["Opole", "Łódź", "Ærø"], rows),
            "kind": pd.Categorical(draws.choice(["a", "c"], rows), ["a", "b", "c"]),
            "day": pd.Timestamp("1970-03-01") + pd.to_timedelta(draws.integers(0, 99, rows), "D"),
            "wait": pd.to_timedelta(draws.integers(0, 99, rows), "h"),
        }
    )


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("seed", range(2))
def test_one_table_gives_one_fit(container, seed):
    def fit(hold):
        formula = "y ~ n + factor(code) + flag + text + kind + day + wait"
        means = pd.DataFrame(np.ones((6, 9))).rename(columns=str)
        means.insert(0, "area", LONG + np.arange(6))
        sizes = means[["area"]].assign(size=500)
        return pysae.eblupBHF(formula, "area", None, means, sizes, data=hold(units(seed))).eblup

    pd.testing.assert_frame_equal(fit(CONTAINERS[container]), fit(lambda frame: frame))


@pytest.mark.parametrize(
    "column",
    [
        [datetime.date(1970, 1, 3), None],
        [pd.Timestamp("1970-01-03 01:00", tz="Europe/Paris"), pd.NaT],
        pd.to_datetime(["1970-01-03", None], utc=True).tz_convert("Asia/Tokyo"),
        pa.array([2, None], pa.date32()),
        pl.Series([datetime.timedelta(days=2), None]),
        np.array([48, "NaT"], "m8[h]"),
        pa.array([Decimal("2.0"), None]),
        np.ma.array([2, 7], mask=[False, True]),
        pd.array([2, None], "UInt8"),
    ],
)
def test_dates_durations_and_numbers_keep_their_gaps(column):
    assert_array_equal(to_value(column, "x"), [2, np.nan])


@pytest.mark.parametrize("hold", [list, pd.array, pa.array, pl.Series])
def test_long_codes_stay_exact_beside_a_missing_one(hold):
    codes = hold([LONG + 1, None, LONG + 2, LONG + 1])
    table = Table({"y": np.ones(4), "code": codes})
    frame = model_frame("y ~ factor(code)", table, ("dom", np.zeros(4, bool)))
    assert frame.design.names[1:] == (f"factor(code){LONG + 2}",)
    among = pd.Index([LONG + 2, LONG + 1], dtype="uint64")
    assert locate(as_labels(codes, "code"), among).tolist() == [1, -1, 0, 1]


def test_long_codes_are_not_matched_with_floats():
    with pytest.raises(pysae.InputError, match="lose their last digits"):
        locate(pd.Index([LONG + 1]), pd.Index([float(LONG)]))


def test_a_dictionary_keeps_its_order():
    column = pa.DictionaryArray.from_arrays([2, 0, 1, None, 3], ["z", None, "a", "z"], ordered=True)
    factor = to_value(column, "x")
    assert (factor.levels, factor.ordered) == (("z", "a"), True)
    assert factor.codes.tolist() == [1, 0, -1, -1, 0]


@pytest.fixture(params=["dta", "sav"])
def survey(request, tmp_path):
    path = tmp_path / f"t.{request.param}"
    frame = pd.DataFrame({"y": np.arange(6.0), "size": np.int32([8, 1, 4, 1, 8, 2])})
    labels = {"size": {1: "tiny", 2: "small", 4: "big", 8: "huge"}}
    getattr(pyreadstat, f"write_{request.param}")(frame, path, variable_value_labels=labels)
    return pysae.read_table(path).iloc[[4, 2, 1]].merge(frame[["y"]]).rename(columns={"size": "s"})


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("as.numeric(s)", [8, 4, 1]),
        ("log2(s)", [3, 2, 0]),
        ("I(s > 2)", [1, 1, 0]),
        ("I(s %in% c(1, 8))", [1, 0, 1]),
        ("I(s == 'big')", [0, 1, 0]),
        ("as.numeric(factor(s))", [3, 2, 1]),
        ("as.numeric(factor(s, c(4, 8, 1)))", [2, 1, 3]),
    ],
)
def test_labels_remember_their_numbers(survey, term, expected):
    fitted = model_frame(f"y ~ {term}", Table(survey))
    assert fitted.x[1].tolist() == expected
    for new in (survey, {"s": [8, 4, 1]}, {"s": ["huge", "big", "tiny"]}):
        assert fitted.design.matrix(Table(new))[0][1].tolist() == expected


def test_a_labelled_covariate_is_a_factor_with_a_warning(survey):
    with pytest.warns(pysae.DataWarning, match=r"as.numeric\(s\)"):
        assert model_frame("y ~ s", Table(survey)).design.names[1:] == ("sbig", "shuge")


@pytest.mark.parametrize("among", [[1, 4, 8], ["01", "04", "08"], ["tiny", "big", "huge"]])
def test_labelled_codes_match_by_number_or_name(survey, among):
    assert locate(as_labels(survey.s, "s"), pd.Index(among)).tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    "term",
    [
        "cut(n, 4)",
        "cut(n, quantile(n), include.lowest = TRUE)",
        "ns(n, 3) + bs(day, df = 5)",
        "as.numeric(kind) + as.numeric(factor(text)) + ifelse(flag, factor(n), 0)",
    ],
)
def test_a_chunk_has_the_fit_s_levels_breaks_and_knots(term):
    fitted = model_frame(f"y ~ {term}", Table(units(0)))
    for row in range(6):
        chunk = units(0)[row : row + 1].astype({"kind": str, "text": "category"})
        assert_allclose(fitted.design.matrix(Table(chunk))[0][:, 0], fitted.x[:, row], atol=1e-13)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(n - mean(n, y))", "trim"),
        ("I(n - var(n, y))", "do not fit"),
        ("I(n - min(n, other = 1))", "other is unknown"),
        ("factor(n, exclude = 1)", "exclude is unknown"),
        ("scale(n, y)", "each column"),
        ("I(1 < n < 3)", "Join comparisons"),
        ("ifelse(TRUE, n, y)", "each row"),
        ("I(code %% 10)", "too long"),
        (f"I(code == {LONG + 1})", "in quotes"),
        ("I(day == '1970-03-01')", "count days"),
        ("cut(n, c(1, 1, 2))", "differ"),
        ("ns(pmax(n, 80), 4)", "lower df"),
    ],
)
def test_what_would_differ_from_r_is_refused(term, message):
    with pytest.raises(pysae.FormulaError, match=message):
        model_frame(f"y ~ {term}", Table(units(0)))
