"""Formulas against model.matrix: the same columns, in the same order, under the same names."""

import re
from collections.abc import Callable, Iterator
from functools import cache, partial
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
    # A Formula sees only base R and stats, so one with splines is left for model.frame to parse.
    text = arguments["formula"]
    formula = text if "splines::" in text else Formula(text)
    return RCall("design_matrix", {"formula": formula, "data": data})


def random_terms(draws: np.random.RandomState, depth: int) -> str:
    if depth == 0 or draws.rand() < 0.15:
        return str(draws.choice(_VARIABLES))
    if draws.rand() < 0.1:
        return f"({random_terms(draws, 1)} + {random_terms(draws, 1)})^{draws.randint(2, 4)}"
    operator = draws.choice(["+", "+", "+", ":", "*", "/", "-", "%in%"])
    text = f"{random_terms(draws, depth - 1)} {operator} {random_terms(draws, depth - 1)}"
    return f"({text})" if draws.rand() < 0.5 else text


CALLS = [
    "I(x - min(x, <n>)) + I(x - max(x, z, <n>)) + I(x / sum(z, <n>, flag)) + I(x - min(m))",
    "I(x - min(gap, <n>, na.rm=TRUE)) + I(x - max(gap, na.rm=T)) + I(x - sum(gap, na.rm=T))",
    "I(x - mean(z, <p>)) + I(x - mean(gap, trim=<p>, na.rm=TRUE)) + I(x - mean(gap, 0, TRUE))",
    "I(x - median(gap, TRUE)) + I(x / sd(gap, na.rm=TRUE)) + I(x / var(z)) + I(x - mean(m))",
    "I(x - quantile(gap, <p>, na.rm=TRUE)) + I(x / var(gap, na.rm=TRUE)) + I(x - mean(flag))",
    "round(half, <k>) + round(half * 10) + round(half * 1000, -<k>) + round(half, digits=g)",
    "round(-half, <k>) + round(half / 10, <k> + 0.6) + round(x, 20) + round(m, <k>)",
    "floor(x) + ceiling(x) + sign(x) + abs(x) + as.integer(3 * x) + I(x %% <p>) + I(x %/% <p>)",
    "I(!g - 1) + I(g %in% 1:2) + I(flag == (x > <n>)) + I(-flag) + I(z^-<k>) + I(scale(x) > <n>)",
    "log(z, <k> + 1) + log(z, base=g + 1) + floor(log(10^g, 10)) + log2(z) + log10(z) + log1p(z)",
    "exp(x) + expm1(x) + sqrt(z) + sin(x) + cos(x) + tan(x) + atan(x) + asin(p) + acos(p)",
    "qlogis(p) + plogis(x) + qnorm(p) + pnorm(x) + as.matrix(x) + as.matrix(m) + cbind(a=x, flag)",
    "pmin(x, z, <n>) + pmax(gap, <n>, na.rm=TRUE) + pmin(m, <n>) + pmax(flag, x > 0)",
    "ifelse(x > <n>, c, 0) + ifelse(flag, o, c) + ifelse(g - 1, z, flag) + ifelse(flag, x > 0, T)",
    "ifelse(x > 0, 'a', g) + ifelse(flag, f, 'B') + ifelse(flag, c, 'x') + ifelse(flag, T, 'a')",
    "ifelse(test=flag, no=x, yes=<n>) + ifelse(flag, scale(x), 0) + ifelse(x > -99, z, NA)",
    "I(x + (gap > <n> & F)) + I(x + (gap > <n> | T)) + I(ifelse(flag, g, NA) %in% c(NA, 1))",
    "I(o > 'b') + I(o <= 'c') + I(f != 'low') + I(g == '2') + I(f %in% c('low', 1))",
    "factor(g, c(3, 1, 2), c('u', 'v', 'u')) + factor(f, labels='L') + factor(g, ordered=<b>)",
    "ordered(g, 3:1, c('a', 'b', 'c')) + factor(o, ordered=FALSE) + factor(flag, c(TRUE, FALSE))",
    "relevel(as.factor(g), <k>) + as.numeric(factor(f)) + as.integer(o) + as.character(o)",
    "as.numeric(as.character(factor(g * 10))) + as.numeric(factor(g * 10)) + as.character(flag)",
    "scale(x, <n>, <p>) + scale(z, <b>, <b>) + scale(m, c(1, <n>), <b>) + poly(x, <k>, raw=<b>)",
    "word",
    "as.numeric(factor(word))",
    "cut(x, <k> + 1) + cut(z, 2, right=<b>, dig.lab=<k>) + cut(z * 10000, 3, ordered_result=<b>)",
    "cut(x, c(Inf, <n>, -Inf), right=<b>, include.lowest=<b>) + cut(g, 1:3, include.lowest=TRUE)",
    "cut(z, quantile(z), include.lowest=TRUE, right=<b>) + cut(x + 1000, 3) + cut(g, 2, FALSE)",
    "cut(g, 0:3, c('b', 'a', 'b')) + as.numeric(cut(x, <k> + 2)) + cut(g, 1:4, right=FALSE)",
    "splines::bs(x) + splines::bs(z, df=<k> + 4, degree=<k>, intercept=<b>) + splines::bs(p, 5)",
    "splines::bs(p, knots=c(0.6, <p>), degree=<k>) + splines::bs(p, 5, Boundary.knots=c(0.2, 0.8))",
    "splines::ns(x) + splines::ns(z, <k>) + splines::ns(p, df=<k> + 1, intercept=<b>):flag",
    "splines::ns(p, knots=c(0.6, <p>)) + splines::ns(p, <k> + 3, Boundary.knots=c(0.2, 0.8))",
]  # fmt: skip
"""Every function and argument. <n> is a number, <p> a share, <k> a count and <b> a flag."""
_LETTERS = "aAáÄåæÆbcçčdđĐðeéèęëfgğhħiıİíklłŁnñŋoøØöőœsßšşștþuüzžż 1-'.’ийіїгґдђеёєαάΩ"  # noqa: RUF001


def _call_data(seed: int) -> dict[str, Any]:
    draws, rows = np.random.RandomState(seed), 40
    letters = draws.choice(list(_LETTERS), rows)
    start = draws.randint(len(_LETTERS) - 8)
    alike = list(_LETTERS[start : start + 8])
    words = [c if draws.rand() < 0.3 else "".join(draws.choice(alike, 2)) + c for c in letters]
    picked = np.resize(draws.permutation(14), rows)
    return {name: _data()[name][picked] for name in ("g", "f", "flag", "o", "c", "m")} | {
        "y": rounded(draws.normal(size=rows)),
        "x": rounded(draws.normal(size=rows)),
        "z": rounded(draws.gamma(2.0, size=rows)),
        "p": rounded(draws.permutation(np.linspace(0.01, 0.99, rows))),
        "gap": np.where(np.arange(rows) % 5, rounded(draws.normal(size=rows)), np.nan),
        "half": (10 * draws.randint(0, 500, rows) + 5) / 10.0 ** draws.randint(2, 5, rows),
        "word": np.array(words),
    }


def random_call(draws: np.random.RandomState, template: str) -> str:
    def fill(match: re.Match[str]) -> str:
        options = {"n": (-0.5, 0, 0.25, 1), "p": (0.1, 0.25, 0.3, 0.5), "k": (1, 2, 3)}
        return str(draws.choice(options.get(match[1], ("TRUE", "FALSE"))))

    return re.sub("<([npkb])>", fill, template)


def _call_cases(sweep: float) -> Iterator[Case]:
    """Each template with new arguments and data. Its first use is recorded."""
    draws = np.random.RandomState(12)
    for i in range(int(5 * len(CALLS) * sweep)):
        formula = f"y ~ {random_call(draws, CALLS[i % len(CALLS)])}"
        yield _case(f"calls_{i}", call(partial(_call_data, i), formula=formula), i < len(CALLS))


def _case(name: str, arguments: Callable[[], Arguments], recorded: bool) -> Case:
    return Case(
        f"formulas/{name}",
        "formula",
        arguments,
        1e-10,
        packages=(),
        recorded=recorded,
        evidence=Evidence.FORMULA,
        in_python=_in_python,
        in_r=_in_r,
    )


def cases(sweep: float) -> Iterator[Case]:
    draws = np.random.RandomState(11)
    swept = {
        f"sweep_{i}": f"y ~ a.b + {random_terms(draws, 2)}{draws.choice(['', '', ' - 1'])}"
        for i in range(int(300 * sweep))
    }
    for name, formula in (FORMULAS | swept).items():
        recorded = name in FORMULAS or in_recorded_share(int(name.removeprefix("sweep_")))
        yield _case(name, call(_data, formula=formula), recorded)
    yield from _call_cases(sweep)
