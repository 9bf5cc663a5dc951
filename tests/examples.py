"""A small, valid call of every model-based estimator."""

import numpy as np

import pysae
from validation import simulate
from validation.cases.metafor import BIVARIATE, THREE_FOLD, TWO_FOLD
from validation.cases.unit_level import corn

MAP, SMALL_MAP = simulate.irregular(40), simulate.irregular(14)


def _plain():
    return {"formula": "y ~ x", "vardir": "v", "data": simulate.areas(30, 1, 2.0)}


def _spatial():
    data = simulate.spatial(MAP, 1, 6.0).assign(area=range(1, 41))
    return {
        "formula": "y ~ x",
        "vardir": "v",
        "proxmat": pysae.proximity(MAP, labels=range(1, 41)),
        "area": "area",
        "data": data,
    }


def _panel():
    data = simulate.panel(SMALL_MAP, 5, 2, (9.0, 0.3, 2.0, 0.2))
    near = pysae.proximity(SMALL_MAP, labels=range(1, 15))
    return {
        "formula": "y ~ x",
        "vardir": "v",
        "proxmat": near,
        "area": "area",
        "time": "time",
        "data": data,
    }


def _robust():
    return {
        "formula": "y ~ x + z",
        "samplingVar": "v",
        "data": simulate.areas(30, 1, 2.0),
        "solver": "exact",
    }


def _poverty():
    sample, rest = simulate.population(8, 1)
    indicators = [pysae.indicators.mean, pysae.indicators.fgt(7)]
    given = {
        "formula": "y ~ x",
        "dom": "dom",
        "selectdom": np.arange(1, 8),
        "Xnonsample": rest[["dom", "x"]],
    }
    return given | {"MC": None, "indicator": indicators, "data": sample}


_FAMILIES = {
    "eblupFH mseFH": _plain,
    "eblupSFH mseSFH pbmseSFH npbmseSFH": _spatial,
    "eblupSTFH pbmseSTFH": _panel,
    "eblupFH2 mseFH2 pbmseFH2": lambda: (
        TWO_FOLD | {"model": "AR1", "data": simulate.nested(14, 1, 6, 1, (3.0, 0.0, 2.0, 0.2))}
    ),
    "eblupFH3 mseFH3 pbmseFH3": lambda: (
        THREE_FOLD | {"data": simulate.nested(8, 2, 3, 1, (3.0, 3.0, 2.0, 0.0))}
    ),
    "eblupMFH mseMFH pbmseMFH": lambda: BIVARIATE | {"data": simulate.multivariate(40, 1, 2, 4.0)},
    "rfh": _robust,
    "eblupBHF mseBHF pbmseBHF": lambda: corn(selectdom=range(1, 13)),
    "ebBHF pbmseebBHF": _poverty,
}
BUILDERS = {name: build for names, build in _FAMILIES.items() for name in names.split()}


def arguments(name):
    return BUILDERS[name]() | ({"B": 6, "rng": 1} if "pbmse" in name else {})


def result(name, **changes):
    return getattr(pysae, name)(**arguments(name) | changes)
