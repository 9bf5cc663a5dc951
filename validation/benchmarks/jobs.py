"""The jobs of the speed table."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pysae
from pysae.engine.linalg import Array
from pysae.families.glmm.twin import glmer_call
from pysae.families.multivariate.twin import multivariate_call
from pysae.families.nested.twin import nested_call
from pysae.families.unit_level.twin import unit_call
from pysae.parity.calls import RCall
from pysae.parity.session import RValue
from validation import simulate
from validation.case import Arguments, Case, call
from validation.cases import emdi_ebp, emdi_fh, robust
from validation.cases.fay_herriot import MILK
from validation.cases.help_pages import POVERTY_LINE, income
from validation.cases.metafor import BIVARIATE, THREE_FOLD
from validation.cases.spatial import counties, county_map, grapes, on_map, on_panel, spacetime
from validation.cases.survey import records
from validation.cases.unit_level import corn, national_census
from validation.studies import counts


@dataclass(frozen=True)
class Job:
    case: Case
    target: str
    in_r: bool = True
    """False at sizes that R cannot reach."""
    larger_than: str | None = None
    """The job of a tenth of this size, to measure growth against."""


def _job(
    name: str,
    function: str,
    arguments: Callable[[], Arguments],
    target: str,
    in_r: bool = True,
    larger_than: str | None = None,
    reference: Callable[[Arguments], RCall] | None = None,
    **options: Any,
) -> Job:
    return Job(
        Case(name, function, arguments, 0.0, in_r=reference, **options), target, in_r, larger_than
    )


def _by_default(build: Callable[[Arguments], RCall], arguments: Arguments) -> RCall:
    """metafor with its own optimiser settings, which are quicker than validation's."""
    found = build(arguments)
    return replace(found, arguments=found.arguments | {"tight": False})


def _three_fold(domains: int, **options: Any) -> Callable[[], Arguments]:
    return call(partial(simulate.nested, domains, 7, 5, 1), **THREE_FOLD, **options)


def _bivariate(areas: int) -> Callable[[], Arguments]:
    return call(partial(simulate.multivariate, areas, 1, 2), **BIVARIATE)


def _robust(areas: int) -> Callable[[], Arguments]:
    return call(
        partial(simulate.areas, areas, 1), formula="y ~ x + z", samplingVar="v", type="pseudo", B=1
    )


def _fit_and_mse(arguments: Arguments) -> Any:
    fit = pysae.rfh(arguments["formula"], arguments["data"], arguments["samplingVar"])
    return fit.mse(arguments["type"], B=arguments["B"])


def _poverty_gap(y: Array) -> float:
    return float(np.mean((y < POVERTY_LINE) * (POVERTY_LINE - y) / POVERTY_LINE))


def _poverty_gap_in_r(arguments: Arguments) -> RCall:
    gap = RValue("poverty_gap", {"line": POVERTY_LINE})
    return unit_call("ebBHF", arguments | {"MC": 50, "indicator": gap})


def _census(rows: int) -> Arguments:
    folder = tempfile.TemporaryDirectory()
    _FOLDERS.append(folder)
    return national_census(Path(folder.name), rows, MC=10)


def _national_map(rows: int) -> Arguments:
    """All ten indicators with their MSEs, for domains of 25,000 units if there are ten million."""
    given = _census(rows)
    tables = {"smp_data": given["data"].dropna(), "pop_data": given["Xnonsample"]}
    domains = {"smp_domains": "dom", "pop_domains": "dom"}
    return {"fixed": given["formula"], **tables, **domains, "L": None, "MSE": True, "B": 100}


def _counts(areas: int, **options: Any) -> Callable[[], Arguments]:
    def data() -> Any:
        return counts.areas(np.random.default_rng(1), areas)

    return call(data, formula="y ~ x", size="n", **options)


def _binary_units(units: int) -> Arguments:
    draws = np.random.default_rng(1)
    dom, x = draws.integers(3000, size=units), draws.normal(size=units)
    y = draws.logistic(size=units) < -2 + 0.4 * x + draws.normal(0, 0.5, 3000)[dom]
    return {"formula": "y ~ x", "size": 1, "dom": "dom", "data": {"y": y, "x": x, "dom": dom}}


def _glmer_in_a_loop(arguments: Arguments) -> RCall:
    return RCall("glmer_loop", glmer_call(arguments).arguments | {"B": arguments["B"]})


def _survey(rows: int, domains: int) -> Callable[[], Arguments]:
    """100 strata of 50 clusters."""
    design = {"weights": "w", "strata": "stratum", "cluster": "psu", "fpc": "size"}
    return call(partial(records, rows, domains, 100, 50, 1), y="y", dom="dom", **design)


def _diagnosis(
    name: str, function: str, fit: Callable[[], Arguments], refit: bool, smaller: str | None = None
) -> Job:
    def arguments() -> Arguments:
        return {"result": getattr(pysae, function)(**fit()), "refit": refit}

    return _job(
        f"diagnose, {name}",
        "diagnose",
        arguments,
        "linear" if smaller else "",
        False,
        smaller and f"diagnose, {smaller}",
    )


def _ebp_in_r(arguments: Arguments) -> RCall:
    return emdi_ebp.in_stock_r(arguments | {"L": 50})


def _poverty_map(name: str, rounds: int | None, target: str) -> Job:
    """With emdi's defaults: Box-Cox, and 50 bootstrap samples."""
    arguments = partial(emdi_ebp.austria, L=rounds, MSE=True, B=50)
    return _job(name, "ebp", arguments, target, reference=_ebp_in_r, packages=("emdi",))


_FOLDERS: list[Any] = []
"""Kept until the process ends, which deletes them."""
_robust_mse = partial(_job, reference=robust.in_r("robust_mse"), in_python=_fit_and_mse)
_PLAIN = {"formula": "y ~ x", "vardir": "v"}

JOBS = [
    _job("mseFH, 3,141 counties", "mseFH", call(counties, **_PLAIN), "1,000x"),
    _job("mseFH, milk", "mseFH", call("milk", **MILK), "3x"),
    _job("eblupFH, milk, B=500", "eblupFH", call("milk", **MILK, B=500), "100x"),
    _job(
        "mseFH, 100,000 areas",
        "mseFH",
        call(partial(simulate.areas, 10**5, 1), **_PLAIN),
        "",
        False,
    ),
    _job(
        "mseFH, 1,000,000 areas",
        "mseFH",
        call(partial(simulate.areas, 10**6, 1), **_PLAIN),
        "linear, under 1 GB",
        False,
        "mseFH, 100,000 areas",
    ),
    _job("mseSFH, 3,141 counties", "mseSFH", county_map, "100x, under 500 MB"),
    _job(
        "mseSFH, grid of 8,500",
        "mseSFH",
        partial(on_map, partial(simulate.grid, 92, 92), 1),
        "",
        False,
    ),
    _job(
        "mseSFH, grid of 85,000",
        "mseSFH",
        partial(on_map, partial(simulate.grid, 292, 292), 1),
        "at most 40x the time, under 4 GB",
        False,
        "mseSFH, grid of 8,500",
    ),
    _job("pbmseSFH, grapes, B=50", "pbmseSFH", partial(grapes, B=50), "10x"),
    _job(
        "eblupSTFH, 400 x 5",
        "eblupSTFH",
        partial(on_panel, partial(simulate.grid, 20, 20), 5, 1),
        "30x",
    ),
    _job("pbmseSTFH, spacetime, B=200", "pbmseSTFH", partial(spacetime, B=200), "50x"),
    _job(
        "eblupFH3, 52 x 7 x 5",
        "eblupFH3",
        _three_fold(52),
        "300x",
        reference=partial(_by_default, nested_call),
    ),
    _job("mseFH3, 100,000 cells", "mseFH3", _three_fold(2858), "", False),
    _job(
        "mseFH3, 1,000,000 cells",
        "mseFH3",
        _three_fold(28572),
        "linear",
        False,
        "mseFH3, 100,000 cells",
    ),
    _job("mseFH3, AR(1), 100,000 cells", "mseFH3", _three_fold(2858, model="AR1"), "", False),
    _job(
        "mseFH3, AR(1), 1,000,000 cells",
        "mseFH3",
        _three_fold(28572, model="AR1"),
        "linear",
        False,
        "mseFH3, AR(1), 100,000 cells",
    ),
    _job(
        "eblupMFH, 280 areas",
        "eblupMFH",
        _bivariate(280),
        "100x",
        reference=partial(_by_default, multivariate_call),
    ),
    _job("mseMFH, 50,000 areas", "mseMFH", _bivariate(50_000), "", False),
    _job(
        "mseMFH, 500,000 areas",
        "mseMFH",
        _bivariate(500_000),
        "linear",
        False,
        "mseMFH, 50,000 areas",
    ),
    _robust_mse("rfh and pseudo MSE, 1,000 areas", "rfh", _robust(1000), "1,000x"),
    _robust_mse("rfh and pseudo MSE, 100,000 areas", "rfh", _robust(10**5), "", False),
    _robust_mse(
        "rfh and pseudo MSE, 1,000,000 areas",
        "rfh",
        _robust(10**6),
        "linear",
        False,
        "rfh and pseudo MSE, 100,000 areas",
    ),
    _robust_mse(
        "rfh bootstrap MSE, milk, B=20",
        "rfh",
        call("milk", **robust.MILK, type="boot", B=20),
        "300x",
    ),
    _job(
        "rfh with corSAR1, grapes", "rfh", robust.grapes, "10x", reference=robust.in_r("robust_fit")
    ),
    _job("pbmseBHF, cornsoybean, B=200", "pbmseBHF", partial(corn, B=200), "200x"),
    _job(
        "ebBHF, 713,301 rows, closed form",
        "ebBHF",
        partial(income, MC=None),
        "30x",
        reference=_poverty_gap_in_r,
    ),
    _job(
        "ebBHF, 713,301 rows, a callable",
        "ebBHF",
        partial(income, MC=50, indicator=_poverty_gap),
        "3x",
        reference=_poverty_gap_in_r,
    ),
    _job(
        "ebBHF, 713,301 rows, R's stream",
        "ebBHF",
        partial(income, MC=50, indicator=_poverty_gap),
        "1x",
        reference=_poverty_gap_in_r,
        seed=1,
    ),
    _job("ebBHF, 2 million rows in Parquet", "ebBHF", partial(_census, 2 * 10**6), "", False),
    _job(
        "ebBHF, 20 million rows in Parquet",
        "ebBHF",
        partial(_census, 2 * 10**7),
        "under 2 GB",
        False,
        "ebBHF, 2 million rows in Parquet",
    ),
    _job(
        "fh with MSE, 1,000 areas",
        "fh",
        partial(emdi_fh.simulated, {"MSE": True}, 1, False, 1000),
        "1,000x",
        packages=("emdi",),
    ),
    _job(
        "fh, arcsine, bootstrap, 216 areas",
        "fh",
        partial(
            emdi_fh.simulated,
            {
                "transformation": "arcsin",
                "backtransformation": "bc",
                "MSE": True,
                "mse_type": "boot",
                "B": 50,
            },
            1,
            False,
            216,
        ),
        "100x",
        reference=emdi_fh.in_stock_r,
        packages=("emdi",),
    ),
    _poverty_map("ebp with MSE, eusilcA, R's stream", 50, "20x"),
    _poverty_map("ebp with MSE, eusilcA, L=None", None, "150x"),
    _job(
        "pbmseGLMM, 200 areas, B=200",
        "pbmseGLMM",
        _counts(200, B=200),
        "100x",
        reference=_glmer_in_a_loop,
        packages=("lme4",),
    ),
    _job("ebGLMM, 1,000,000 areas", "ebGLMM", _counts(10**6), "under 2 GB", False),
    _job("ebGLMM, 10 million units", "ebGLMM", partial(_binary_units, 10**7), "under 2 GB", False),
    _job(
        "ebp, 10 million units in Parquet, B=100",
        "ebp",
        partial(_national_map, 10**7),
        "under 2 GB, and 12x NumPy's time for a billion normals",
        False,
    ),
    _job(
        "direct_estimates, 1,000,000 records, 3,000 domains",
        "direct_estimates",
        _survey(10**6, 3000),
        "300x",
    ),
    _diagnosis("3,141 counties, exact refits", "mseFH", call(counties, **_PLAIN), True),
    _diagnosis("52 x 7 x 5, exact refits", "mseFH3", _three_fold(52), True),
    _diagnosis(
        "10,000 areas, one step", "mseFH", call(partial(simulate.areas, 10**4, 1), **_PLAIN), False
    ),
    _diagnosis(
        "100,000 areas, one step",
        "mseFH",
        call(partial(simulate.areas, 10**5, 1), **_PLAIN),
        False,
        "10,000 areas, one step",
    ),
]
