"""The jobs that are timed in pysae and in R."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pysae.families.area_level.multifold.r_reference import nested_call
from pysae.families.area_level.multivariate.r_reference import multivariate_call
from pysae.families.counts.r_reference import glmer_call
from pysae.families.unit_level.census.sae_estimators import unit_call
from pysae.parity.calls import RCall
from pysae.parity.session import RValue
from validation import simulate
from validation.benchmarks import workloads
from validation.benchmarks.job import beside_r
from validation.case import Arguments, call
from validation.cases import bayesian, emdi_ebp, emdi_fh, robust
from validation.cases.fay_herriot import MILK
from validation.cases.help_pages import POVERTY_LINE, income
from validation.cases.spatial import MODEL, counties, county_map, grapes, on_panel, spacetime
from validation.cases.unit_level import corn


def _by_default(build: Callable[[Arguments], RCall], arguments: Arguments) -> RCall:
    """metafor with its own optimiser settings, which are quicker than validation's."""
    found = build(arguments)
    return replace(found, arguments=found.arguments | {"tight": False})


def _poverty_gap_in_r(arguments: Arguments) -> RCall:
    gap = RValue("poverty_gap", {"line": POVERTY_LINE})
    return unit_call("ebBHF", arguments | {"MC": 50, "indicator": gap})


def _glmer_in_a_loop(arguments: Arguments) -> RCall:
    return RCall("glmer_loop", glmer_call(arguments).arguments | {"B": arguments["B"]})


def _short_chain(arguments: Arguments) -> RCall:
    return RCall("jags_seconds", bayesian.jags_call(600, arguments).arguments | {"adapting": 200})


_robust_mse = partial(
    beside_r, reference=robust.in_r("robust_mse"), in_python=workloads.robust_fit_and_mse
)
_ARCSINE = {"transformation": "arcsin", "backtransformation": "bc", "mse_type": "boot", "B": 50}
_CLOSED_FORM = "ebBHF, 713,301 rows, closed form"
_EBP_ON_R_S_STREAM = "ebp with MSE, eusilcA, B=50, R's stream"

BESIDE_R = [
    beside_r("mseFH, milk", "mseFH", call("milk", **MILK), "8x"),
    beside_r("mseFH, 3,141 counties", "mseFH", call(counties, **MODEL), "1,000x"),
    beside_r("eblupFH, milk, B=500", "eblupFH", call("milk", **MILK, B=500), "100x"),
    beside_r("mseSFH, 3,141 counties", "mseSFH", county_map, "300x, under 500 MB"),
    beside_r(
        "mseSFH, 2,000 areas, dense weights",
        "mseSFH",
        partial(workloads.inverse_distances, 2000),
        "5x",
    ),
    beside_r("pbmseSFH, grapes, B=100", "pbmseSFH", partial(grapes, B=100), "30x"),
    beside_r(
        "eblupSTFH, 400 x 5",
        "eblupSTFH",
        partial(on_panel, partial(simulate.grid, 20, 20), 5, 1),
        "30x",
    ),
    beside_r("pbmseSTFH, spacetime, B=200", "pbmseSTFH", partial(spacetime, B=200), "100x"),
    beside_r(
        "eblupFH3, 52 x 7 x 5",
        "eblupFH3",
        workloads.three_fold(52),
        "300x",
        reference=partial(_by_default, nested_call),
    ),
    beside_r(
        "eblupMFH, 280 areas",
        "eblupMFH",
        workloads.bivariate(280),
        "100x",
        reference=partial(_by_default, multivariate_call),
    ),
    _robust_mse("rfh and pseudo MSE, 1,000 areas", "rfh", workloads.robust_areas(1000), "1,000x"),
    _robust_mse(
        "rfh bootstrap MSE, milk, B=20",
        "rfh",
        call("milk", **robust.MILK, type="boot", B=20),
        "300x",
    ),
    beside_r(
        "rfh with corSAR1, grapes", "rfh", robust.grapes, "25x", reference=robust.in_r("robust_fit")
    ),
    beside_r("pbmseBHF, cornsoybean, B=200", "pbmseBHF", partial(corn, B=200), "200x"),
    beside_r(_CLOSED_FORM, "ebBHF", partial(income, MC=None), "30x", reference=_poverty_gap_in_r),
    beside_r(
        f"{_CLOSED_FORM}, nullable integers",
        "ebBHF",
        workloads.income_with_nullable_integers,
        "50x",
        shares_r_with=_CLOSED_FORM,
    ),
    beside_r(
        "ebBHF, 713,301 rows, a callable",
        "ebBHF",
        partial(income, MC=50, indicator=workloads.poverty_gap),
        "3x",
        shares_r_with=_CLOSED_FORM,
    ),
    beside_r(
        "ebBHF, 713,301 rows, R's stream",
        "ebBHF",
        partial(income, MC=50, indicator=workloads.poverty_gap),
        "1x",
        shares_r_with=_CLOSED_FORM,
        seed=1,
    ),
    beside_r(
        "fh with MSE, 1,000 areas",
        "fh",
        partial(emdi_fh.simulated, {"MSE": True}, 1, False, 1000),
        "1,000x",
        packages=("emdi",),
    ),
    beside_r(
        "fh, arcsine, bootstrap, 216 areas",
        "fh",
        partial(emdi_fh.simulated, _ARCSINE | {"MSE": True}, 1, False, 216),
        "100x",
        reference=emdi_fh.in_stock_r,
        packages=("emdi",),
    ),
    beside_r(
        _EBP_ON_R_S_STREAM,
        "ebp",
        partial(emdi_ebp.austria, L=50, MSE=True, B=50),
        "20x",
        reference=emdi_ebp.in_stock_r,
        packages=("emdi",),
    ),
    beside_r(
        "ebp with MSE, eusilcA, B=50, L=None",
        "ebp",
        partial(emdi_ebp.austria, L=None, MSE=True, B=50),
        "150x",
        shares_r_with=_EBP_ON_R_S_STREAM,
    ),
    beside_r(
        "pbmseGLMM, 200 areas, B=200",
        "pbmseGLMM",
        workloads.area_counts(200, B=200),
        "100x",
        reference=_glmer_in_a_loop,
        packages=("lme4",),
    ),
    beside_r(
        "direct_estimates, 1,000,000 records, 3,000 domains",
        "direct_estimates",
        workloads.survey(10**6, 3000),
        "300x",
        r_limit=240,
        packages=("survey",),
    ),
    beside_r(
        "area_model, Poisson BYM2, sids",
        "area_model",
        workloads.infant_deaths,
        "100x",
        reference=_short_chain,
        in_python=workloads.posterior_table,
        packages=("rjags",),
    ),
]
