"""eblupFH and mseFH against sae."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import pysae
from validation import simulate
from validation.case import Case, call, in_recorded_share

MILK = {"formula": "yi ~ as.factor(MajorArea)", "vardir": "SD^2"}
METHODS = ("REML", "ML", "FH")

no_convergence = partial(simulate.areas, 12, seed=454, variance=0.1, spread=1.5)
not_the_maximum = partial(simulate.areas, 12, seed=1222, variance=0.1, spread=1.5)


def _zero_variance() -> pd.DataFrame:
    milk = pysae.data("milk")
    return milk.assign(SD=milk.SD.mask(milk.index == 5, 0.0))


def cases(sweep: float) -> Iterator[Case]:
    flat = partial(simulate.areas, 25, seed=3, variance=0.0, spread=0.3)
    for method in METHODS:
        for function in ("eblupFH", "mseFH"):
            yield Case(
                f"fh/{function}_milk_{method}", function, call("milk", **MILK, method=method)
            )
        yield Case(
            f"fh/criteria_{method}", "eblupFH", call("milk", **MILK, method=method, B=40), seed=7
        )
        yield Case(
            f"fh/boundary_{method}",
            "mseFH",
            call(flat, formula="y ~ x + z", vardir="v", method=method, B=10),
            seed=2,
        )
        yield Case(
            f"fh/zero_variance_{method}", "mseFH", call(_zero_variance, **MILK, method=method)
        )
        for name, formula, vardir in [
            ("grapes", "grapehect ~ area + workdays - 1", "var"),
            ("spacetime", "Y ~ X1 + X2", "Var"),
        ]:
            yield Case(
                f"fh/{name}_{method}",
                "mseFH",
                call(name, formula=formula, vardir=vardir, method=method),
                recorded=False,
            )
    yield Case("fh/mean_only", "mseFH", call("milk", formula="yi ~ 1", vardir="SD^2"))
    yield Case("fh/precision", "mseFH", call("milk", **MILK, PRECISION=1e-10, MAXITER=50))
    yield Case(
        "fh/dot",
        "eblupFH",
        call(partial(simulate.areas, 30, 1), formula="y ~ . - v - 1", vardir="v"),
    )
    small = {"formula": "y ~ x + z", "vardir": "v"}
    yield Case(
        "fh/redrawn_samples",
        "eblupFH",
        call(partial(simulate.areas, 12, 9, 0.5, 0.9), **small, B=150),
        seed=1,
    )
    yield Case("fh/not_the_maximum", "mseFH", call(not_the_maximum, **small))
    yield Case("fh/no_convergence", "mseFH", call(no_convergence, **small))

    draws = np.random.RandomState(2026)
    for i in range(int(300 * sweep)):
        data = partial(
            simulate.areas,
            int(draws.choice([8, 12, 20, 50, 150, 400])),
            seed=i,
            variance=draws.choice([0.0, 0.05, 1.0, 30.0]),
            spread=draws.choice([0.0, 0.5, 1.5]),
            scale=10.0 ** draws.randint(-6, 7),
        )
        formula = draws.choice(["y ~ 1", "y ~ x + z", "y ~ x + factor(g) - 1", "y ~ x * z"])
        arguments = call(
            data, formula=str(formula), vardir="v", method=METHODS[i % 3], B=5 * (i % 10 == 0)
        )
        yield Case(f"fh/sweep_{i}", "mseFH", arguments, seed=i, recorded=in_recorded_share(i))
