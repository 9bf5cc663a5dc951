"""What R cannot vouch for. Columns and names are compared with model.matrix in validation/."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pysae import FormulaError, InputError
from pysae.inputs.formula.design import model_frame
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
