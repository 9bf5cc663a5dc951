"""Every call in the examples of sae's help pages."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import pysae
from pysae.indicators import fgt
from validation.case import Arguments, Case, call
from validation.cases import fay_herriot, spatial
from validation.cases.unit_level import corn
from validation.runner import package_data

POVERTY_LINE = 6477.484
COVARIATES = ("age2", "age3", "age4", "age5", "nat1", "educ1", "educ3", "labor1", "labor2")


def income(**options: Any) -> Arguments:
    sample, census = pysae.data("incomedata"), pysae.data("Xoutsamp")
    data = {"income": sample.income, "prov": sample.prov, "Xs": sample[list(COVARIATES)]}
    given = {
        "formula": "income ~ Xs",
        "dom": "prov",
        "selectdom": census.domain.unique(),
        "Xnonsample": census,
    }
    return given | {"data": data, "constant": 3600, "indicator": fgt(POVERTY_LINE, 1), **options}


def _direct(dom: str, **options: Any) -> Arguments:
    given = {"y": "income", "dom": dom, "domsize": pysae.data("sizeprov")[[dom, "Nd"]]}
    return given | {"data": pysae.data("incomedata"), **options}


def _synthetic(dom: str) -> Arguments:
    counts = pysae.data("sizeprovedu").rename(columns=lambda name: name.removeprefix("educ"))
    return {
        "y": "income",
        "sweight": "weight",
        "ps": "educ",
        "domsizebyps": counts[[dom, *"0123"]],
        "data": pysae.data("incomedata"),
    }


def _composite() -> Arguments:
    given = _direct("provlab", sweight="weight")
    estimates = {
        "direct": pysae.direct(**given)[["Domain", "Direct"]],
        "synthetic": pysae.pssynt(**_synthetic("provlab")),
    }
    return {name: value for name, value in given.items() if name != "y"} | estimates


def _passengers(power: float, inverse: bool) -> Arguments:
    series = package_data("AirPassengers", "datasets").iloc[:, 0].to_numpy()
    return {
        "x": pysae.bxcx(series, power) if inverse else series,
        "lambda_": power,
        "InverseQ": inverse,
    }


def cases(sweep: float) -> Iterator[Case]:
    milk = partial(call, "milk", **fay_herriot.MILK)
    examples: dict[str, list[Any]] = {
        "bxcx": [partial(_passengers, p, back) for p in (0.5, 0.0) for back in (False, True)],
        "diagonalizematrix": [partial(dict, A=np.arange(1.0, 7).reshape(2, 3).T, ntimes=3)],
        "direct": [
            partial(_direct, "prov", sweight="weight"),
            partial(_direct, "provlab", sweight="weight"),
            partial(_direct, "provlab"),
            partial(_direct, "provlab", domsize=None, replace=True),
        ],
        "pssynt": [partial(_synthetic, dom) for dom in ("provlab", "prov")],
        "ssd": [_composite],
        "eblupFH": [milk(method=method) for method in ("REML", "FH")],
        "mseFH": [milk(method=method) for method in fay_herriot.METHODS],
        "eblupSFH": [partial(spatial.grapes, method=method) for method in ("ML", "REML")],
        "mseSFH": [spatial.grapes],
        "pbmseSFH": [partial(spatial.grapes, B=2)],
        "npbmseSFH": [partial(spatial.grapes, B=2)],
        "eblupSTFH": [partial(spatial.spacetime, model=m, theta_iter=True) for m in ("S", "ST")],
        "pbmseSTFH": [partial(spatial.spacetime, model=m, B=10) for m in ("S", "ST")],
        "eblupBHF": [corn, partial(corn, "SoyBeansHec", selectdom=[10, 1, 5], method="ML")],
        "pbmseBHF": [partial(corn, selectdom=[10, 1, 5], B=50)],
        "ebBHF": [partial(income, MC=10)],
        "pbmseebBHF": [partial(income, selectdom=[5], B=2, MC=2, indicator=fgt(POVERTY_LINE))],
    }
    # Some samples of pbmseSTFH end at rho = 0.999. R's own mse then moves by 1e-6 when the data
    # change in their last bit, and now and then R discards another sample.
    looser = {"npbmseSFH": spatial.WHITENED_GRAPES, "pbmseSTFH": {"mse": 1e-5}}
    bundled = ("diagonalizematrix", "eblupFH", "mseFH", "eblupBHF", "pbmseBHF")
    for function, calls in examples.items():
        for number, arguments in enumerate(calls, 1):
            case = Case(
                f"help/{function}_{number}",
                function,
                arguments,
                looser.get(function),
                seed=123,
                recorded=function in bundled,
            )
            yield from spatial.panel_bootstraps(case) if function == "pbmseSTFH" else [case]
