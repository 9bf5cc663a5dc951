"""Formulas against model.matrix: the same columns, in the same order, under the same names."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table
from pysae.parity.calls import RCall, model_data
from pysae.parity.session import Formula
from validation.case import Arguments, Case, Evidence, call, in_recorded_share
from validation.simulate import rounded

FORMULAS = {
    "intercept": "y ~ 1",
    "factors": "y ~ as.factor(g) + f + factor(h)",
    "no_intercept": "y ~ x + f + as.factor(g) - 1",
    "zero": "y ~ 0 + x:f + as.factor(g):f",
    "intercept_back": "y ~ x - 1 + 1",
    "crossed": "y ~ x * f * as.factor(g)",
    "margin_missing": "y ~ f:x + z + as.factor(g):f",
    "squared_sum": "y ~ (x + f + z)^2 - x:z",
    "nested": "y ~ f / x + as.factor(g) / (z + flag)",
    "within": "y ~ f + x %in% f",
    "arithmetic": "log(y) ~ I(x^2) + I(x*z/2-1) "
    "+ I(-z^2) + I(g%%2) + sqrt(z) + log(z+1, 10) + exp(-x)",
    "logic": "y ~ I(x>0) + flag + I(f=='mid' | z<=1) + I(g %in% c(1,3)) "
    "+ ifelse(x > 0, z, 0) + I(!flag):x",
    "poly": "y ~ poly(x, 3) + poly(z, 2, raw=TRUE) + poly(a.b, 1) + poly(x, degree=2):flag",
    "scale": "y ~ scale(x) + scale(z, scale=FALSE) + scale(a.b, center=F) "
    "+ I(x - mean(x)) + I(z/sd(z))",
    "dot": "y ~ . - z - m - 1",
    "dot_squared": "I(y * z) ~ (. - m - f - o - h - c - text - big - g)^2",
    "names": "y ~ a.b + `año de alta` + log(`año de alta` + 9):f",
    "matrix": "y ~ m + m:flag + cbind(x, z) + scale(m) - 1",
    "ordered": "y ~ o + o:x + ordered(g)",
    "levels": "y ~ c + relevel(factor(f), ref='mid') "
    "+ factor(g, levels=c(3,1,2)) + factor(g, labels=c('u','v','w'))",
    "numbers_as_levels": "y ~ factor(big)",
    "collation": "y ~ text",
    "coercion": "as.numeric(y) ~ as.numeric(c) + as.numeric(h) + as.numeric(flag) "
    "+ as.integer(z) + as.character(g)",
    "bounds": "y ~ pmin(x, 0.5) + pmax(x, z) + abs(x) + round(z, 1) "
    "+ qlogis(plogis(x)) + I(z * 1e-5) + I(z + 100000)",
}  # fmt: skip
_VARIABLES = ("x", "z", "f", "flag", "o", "factor(g)", "m", "poly(z, 2)", "c")


@cache
def _data() -> dict[str, Any]:
    draws, rows = np.random.RandomState(5), 14

    def cycle(*values: Any) -> Any:
        return draws.permutation(np.resize(np.array(values), rows))

    numeric = ("y", "x", "z", "a.b", "año de alta")
    return {name: rounded(draws.gamma(2.0, size=rows) - (name == "x")) for name in numeric} | {
        "g": cycle(1, 2, 3),
        "f": cycle("low", "mid", "high"),
        "h": cycle("01", "02", "10"),
        "flag": cycle(True, False),
        "o": pd.Categorical(cycle(*"abcde"), categories=list("edcba"), ordered=True),
        "c": pd.Categorical(cycle("n", "s"), categories=["s", "n"]),
        "m": rounded(draws.normal(size=2 * rows)).reshape(rows, 2),
        "big": cycle(1e5, 123456.0, 0.1, 1e-4, -2.5, 1 / 3, 1e15, 110000.0),
        "text": cycle("b", "A", "a", "Zamora", "Ávila", "a b", "a_c", "a-d", "ab", "10", "9", "NA"),
    }


def _in_python(arguments: Arguments) -> dict[str, Any]:
    frame = model_frame(arguments["formula"], Table(arguments["data"]))
    return {"names": frame.design.names, "x": frame.x.T, "y": frame.y}


def _in_r(arguments: Arguments) -> RCall:
    data = model_data(Table(arguments["data"]), arguments["formula"])
    return RCall("design_matrix", {"formula": Formula(arguments["formula"]), "data": data})


def random_terms(draws: np.random.RandomState, depth: int) -> str:
    if depth == 0 or draws.rand() < 0.15:
        return str(draws.choice(_VARIABLES))
    if draws.rand() < 0.1:
        return f"({random_terms(draws, 1)} + {random_terms(draws, 1)})^{draws.randint(2, 4)}"
    operator = draws.choice(["+", "+", "+", ":", "*", "/", "-", "%in%"])
    text = f"{random_terms(draws, depth - 1)} {operator} {random_terms(draws, depth - 1)}"
    return f"({text})" if draws.rand() < 0.5 else text


def cases(sweep: float) -> Iterator[Case]:
    draws = np.random.RandomState(11)
    swept = {
        f"sweep_{i}": f"y ~ a.b + {random_terms(draws, 2)}{draws.choice(['', '', ' - 1'])}"
        for i in range(int(300 * sweep))
    }
    for name, formula in (FORMULAS | swept).items():
        yield Case(
            f"formulas/{name}",
            "formula",
            call(_data, formula=formula),
            1e-10,
            packages=(),
            recorded=name in FORMULAS or in_recorded_share(int(name.removeprefix("sweep_"))),
            evidence=Evidence.FORMULA,
            in_python=_in_python,
            in_r=_in_r,
        )
