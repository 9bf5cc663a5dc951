"""What R cannot vouch for. Columns and names are compared with model.matrix in validation/."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pysae import FormulaError, InputError
from pysae.inputs.formula.design import model_frame
from pysae.inputs.formula.evaluate import Evaluator
from pysae.inputs.formula.syntax import deparse, parse
from pysae.inputs.table import Table
from validation import simulate

FRAME = simulate.areas(30, seed=1)


@pytest.mark.parametrize(
    "terms",
    [
        "poly(x, 3) * factor(g)",
        "scale(x) + I(z - mean(z))",
        "ordered(g) + as.numeric(factor(g))",
        "relevel(factor(g), ref=2) + factor(g, labels=c('a', 'b', 'c')):x",
        ". - v",
    ],
)
def test_new_rows_are_transformed_as_the_fitted_ones_were(terms):
    fitted = model_frame(f"y ~ {terms}", Table(FRAME))
    rows = [2, 5]
    x, index = fitted.design.matrix(Table(FRAME.iloc[rows].drop(columns=["y", "v"]), "newdata"))
    assert_allclose(x, fitted.x[:, rows], atol=1e-13)
    assert index.tolist() == rows


def test_a_new_level_is_named():
    design = model_frame("y ~ factor(g)", Table(FRAME)).design
    with pytest.raises(InputError, match=r"In newdata, factor\(g\) has the level '7'"):
        design.matrix(Table({"g": [1, 7]}, "newdata"))


def test_levels_without_rows_are_dropped():
    frame = FRAME.astype({"g": "category"}).query("g != 1")
    assert model_frame("y ~ g", Table(frame)).design.names == ("(Intercept)", "g3")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "needs one '~'"),
        ("~ x", "needs one '~'"),
        ("y ~ x +", "ends too early"),
        ("y ~ log(x", "ends too early"),
        ("y ~ my name", "backticks"),
        ("y ~ x + (1 | g)", "fixed effects"),
        ("y ~ x + 2", "not a term"),
        ("y ~ x^z", r"I\(x\^2\)"),
        ("y ~ np.log(z)", "Did you mean 'log'"),
        ("y ~ offset(z)", "ignores it silently"),
        ("y ~ poly(g, 3)", "distinct values"),
        ("y ~ poly(x, 2, 3, 4)", "arguments do not fit"),
        ("y ~ log(factor(g))", "must be numeric"),
        ("y ~ I(1)", "is a constant"),
        ("1 ~ x", "is a constant"),
        ("y ~ I(x + c(1, 2))", "unequal lengths"),
    ],
)
def test_a_bad_formula_says_why(formula, message):
    with pytest.raises(FormulaError, match=message):
        model_frame(formula, Table(FRAME))


@pytest.mark.parametrize(
    "term",
    [
        "__import__('os').mkdir('{0}')",
        "I(open('{0}', 'w'))",
        "system('touch {0}')",
        "eval('1')",
        "x.__class__",
        "I((lambda: 1)())",
        "{{x}}",
        "x; file.create('{0}')",
        "base::file.create('{0}')",
    ],
)
def test_a_formula_cannot_run_code(term, tmp_path):
    with pytest.raises(InputError):
        model_frame("y ~ " + term.format(tmp_path / "made"), Table(FRAME))
    assert not list(tmp_path.iterdir())


def test_a_long_sum_is_not_deep():
    columns = {f"x{i}": np.arange(3.0) for i in range(1500)}
    frame = model_frame("y ~ " + " + ".join(columns), Table({"y": np.ones(3), **columns}))
    assert frame.x.shape == (1501, 3)


NUMBERS = st.recursive(
    st.sampled_from(["x", "z", "2", "0.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/"]), inner).map(" ".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
        | inner.map("abs({})^2".format)
        | inner.map("z^({})".format)
    ),
    max_leaves=8,
)


@given(NUMBERS)
@np.errstate(all="ignore")
def test_arithmetic_has_python_s_precedence_and_prints_back_to_itself(text):
    tree = parse(text)
    scope = {"x": FRAME.x.to_numpy(), "z": FRAME.z.to_numpy(), "f": np.float64}
    expected = eval(re.sub(r"[0-9.]+", r"f(\g<0>)", text).replace("^", "**"), scope)
    assert_allclose(Evaluator(Table(FRAME))(tree), expected, rtol=1e-9)
    assert parse(deparse(tree)) == tree


TERMS = st.recursive(
    st.sampled_from(["x", "z", "factor(g)", "I(v > 1)"]),
    lambda inner: st.tuples(inner, inner).map(lambda pair: "({} + {})".format(*pair)),
    max_leaves=3,
)


def span(terms):
    x = model_frame(f"y ~ {terms}", Table(FRAME)).x.T
    return x @ np.linalg.pinv(x, rcond=1e-10)


@given(TERMS, TERMS)
def test_the_term_algebra_obeys_its_identities(a, b):
    assert_allclose(span(f"{a} * {b}"), span(f"{b} + {a} + {a}:{b}"), atol=1e-8)
    assert_allclose(span(f"{a} / {b}"), span(f"{a} + {b} %in% {a}"), atol=1e-8)
    assert_allclose(span(f"({a} + {b})^2"), span(f"({a} + {b}) * ({b} + {a})"), atol=1e-8)
    assert_allclose(span(f"factor(g) + {a} - 1"), span(f"factor(g) + {a}"), atol=1e-8)


@given(
    st.lists(
        st.sampled_from(
            [
                *"xzg.+-*/:^(),~$=`'!|&",
                "1",
                "0",
                "2",
                "%in%",
                "poly(",
                "I(",
                "factor(",
                "scale(",
                "c(",
                "relevel(",
                "cbind(",
                "ifelse(",
                "TRUE",
                "NA",
            ]
        ),
        max_size=9,
    )
)
@settings(max_examples=1500)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_text_gives_a_design_or_a_clear_error(tokens):
    try:
        frame = model_frame("y ~ " + " ".join(tokens), Table(FRAME))
    except InputError as error:
        assert str(error)
    else:
        assert frame.x.shape == (len(frame.design.names), 30)
