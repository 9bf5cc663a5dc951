"""Small calls of every estimator of the release d3411cb, written with public names only.

The estimators that the earlier release had are called with what they gained since: unsampled
areas, integrated MSEs and benchmarking. A change to a call makes its saved files useless: add a
new call instead.
"""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import pysae
from pysae import emdi
from tests.released import calls_45fcf93 as earlier
from validation import simulate

FOLDER = Path(__file__).parent / "d3411cb"

CALLS = {}
"""For each name, a function without arguments that makes the call."""


@cache
def result(name):
    return CALLS[name]()


def add(name, function, /, **arguments):
    CALLS[name] = partial(function, **arguments)


def add_random(name, function, /, **arguments):
    """Add the call twice: with a whole number as its seed, and with NumPy's generator."""
    CALLS[f"{name}-seed"] = lambda: function(**arguments, rng=1)
    CALLS[f"{name}-generator"] = lambda: function(**arguments, rng=np.random.default_rng(1))


def with_unsampled(arguments, response="y"):
    data = arguments["data"]
    gone = np.arange(len(data)) == 3
    return arguments | {"data": data.assign(**{response: data[response].mask(gone)})}


# Area-level models, each with an unsampled row
AREA_LEVEL = {
    "FH": with_unsampled(earlier.PLAIN),
    "SFH": with_unsampled(earlier.SPATIAL),
    "FH2": with_unsampled(earlier.TWO_FOLD),
    "FH3": with_unsampled(earlier.THREE_FOLD),
    "MFH": with_unsampled(earlier.BIVARIATE, "y1"),
}
for model, arguments in AREA_LEVEL.items():
    add(f"eblup{model}", getattr(pysae, f"eblup{model}"), **arguments)
    for kind in ("analytical", "integrated"):
        add(f"mse{model}-{kind}", getattr(pysae, f"mse{model}"), **arguments, mse_type=kind)
    if model != "FH":
        add_random(f"pbmse{model}", getattr(pysae, f"pbmse{model}"), **arguments, B=3)
add_random("npbmseSFH", pysae.npbmseSFH, **AREA_LEVEL["SFH"], B=3)
add("eblupSTFH", pysae.eblupSTFH, **with_unsampled(earlier.PANEL))
add_random("pbmseSTFH", pysae.pbmseSTFH, **with_unsampled(earlier.PANEL), model="S", B=3)
add("pbmseSTFH-integrated", pysae.pbmseSTFH, **earlier.PANEL, model="S", mse_type="integrated")
for kind in ("pseudo", "integrated"):
    robust = {"formula": "y ~ x", "samplingVar": "v", "data": AREA_LEVEL["FH"]["data"]}
    add(f"rfh-{kind}", pysae.rfh, **robust, mse_type=kind)


# emdi's fh
def rates():
    """Thirty areas' rates, of which the fourth has no sample."""
    draws = np.random.default_rng(3)
    x, n = draws.normal(size=30), draws.integers(60, 200, 30)
    events = draws.binomial(n, 1 / (1 + np.exp(0.8 - 0.4 * x - 0.4 * draws.normal(size=30))))
    events = np.where(np.arange(30) == 3, np.nan, events)
    table = pd.DataFrame({"code": [f"A{i:02}" for i in range(30)], "x": x, "n": n, "k": events})
    return table.eval("p = k / n").eval("v = p * (1 - p) / n")


RATES = rates()
EMDI = {"fixed": "y ~ x", "vardir": "v", "combined_data": AREA_LEVEL["FH"]["data"], "MSE": True}
for method in ("reml", "ml", "amrl", "ampl", "amrl_yl", "ampl_yl"):
    add(f"fh-{method}", pysae.fh, **EMDI, method=method)
add("fh-integrated", pysae.fh, **EMDI, mse_type="integrated")
add_random("fh-criteria", pysae.fh, **EMDI, method="ml", B=(0, 3))
for method in ("reblup", "reblupbc"):
    add(f"fh-{method}", pysae.fh, **EMDI, method=method, mse_type="pseudo")
add_random("fh-reblup-boot", pysae.fh, **EMDI, method="reblup", mse_type="boot", B=2)
COVARIATE_ERRORS = np.zeros((2, 2, 20))
COVARIATE_ERRORS[1, 1] = 0.05
add("fh-me", pysae.fh, **EMDI, method="me", Ci=COVARIATE_ERRORS, mse_type="jackknife")
ON_MAP = EMDI | {"combined_data": earlier.SPATIAL["data"], "corMatrix": earlier.MAP}
add("fh-spatial", pysae.fh, **ON_MAP, correlation="spatial")
for kind in ("spatialparbootbc", "spatialnonparboot"):
    add_random(f"fh-{kind}", pysae.fh, **ON_MAP, correlation="spatial", mse_type=kind, B=3)

SCALED = {"fixed": "p ~ x", "vardir": "v", "combined_data": RATES, "domains": "code", "MSE": True}
add("fh-log-crude", pysae.fh, **SCALED, transformation="log", backtransformation="bc_crude")
add("fh-log-sm", pysae.fh, **SCALED, method="ml", transformation="log", backtransformation="bc_sm")
for scale, sizes in {"arcsin": {"eff_smpsize": "n"}, "logit": {}}.items():
    for back in ("naive", "bc"):
        chosen = SCALED | sizes | {"transformation": scale, "backtransformation": back}
        add_random(f"fh-{scale}-{back}", pysae.fh, **chosen, mse_type="boot", B=4)
        add(f"fh-{scale}-{back}-integrated", pysae.fh, **chosen, mse_type="integrated")
for kind in ("jackknife", "weighted_jackknife"):
    chosen = {"transformation": "arcsin", "backtransformation": "naive", "eff_smpsize": "n"}
    add(f"fh-{kind}", pysae.fh, **SCALED, **chosen, mse_type=kind)


# Units
def households():
    """A census of 7 domains with 5 clusters each, and a survey of 4 clusters in 6 of them."""
    draws, row = np.random.default_rng(5), np.arange(700)
    census = pd.DataFrame({"dom": row // 100, "psu": row // 20, "x": draws.normal(size=700)})
    census["members"] = draws.integers(1, 6, 700)
    effects = draws.normal(0, 0.4, 7)[census.dom] + draws.normal(0, 0.25, 35)[census.psu]
    census["y"] = np.exp(3 + 0.3 * census.x + effects + draws.normal(0, 0.4, 700))
    census["poor"] = (census.y < 16).astype(int)
    survey = census[(census.dom < 6) & (census.psu % 5 < 4) & (row % 20 < 5)]
    survey = survey.assign(w=draws.uniform(3, 7, len(survey)), stratum=survey.psu % 2)
    return census.assign(region=census.dom // 4), survey.sample(frac=1, random_state=0)


CENSUS, SURVEY = households()
MAPPED = {"fixed": "y ~ x", "pop_data": CENSUS, "pop_domains": "dom", "smp_data": SURVEY}
MAPPED |= {"smp_domains": "dom", "threshold": 16, "L": 3, "MSE": True, "B": 3}
for scale in ("no", "log", "box.cox", "dual", "log.shift"):
    add_random(f"ebp-{scale.replace('.', '')}", pysae.ebp, **MAPPED, transformation=scale)
EBP_OPTIONS = {
    "exact": {"L": None},
    "wild": {"boot_type": "wild"},
    "integrated": {"mse_type": "integrated"},
    "weights": {"weights": "w"},
    "people": {"pop_weights": "members"},
    "regions": {"aggregate_to": "region"},
    "clusters": {"subdomains": "psu"},
    "clusters-exact": {"subdomains": "psu", "L": None},
}
for kind, chosen in EBP_OPTIONS.items():
    add_random(f"ebp-{kind}", pysae.ebp, **MAPPED | chosen, transformation="log")

for model in ("eblupBHF", "rbhf"):
    add(model, getattr(pysae, model), **earlier.MEANS)
add("mseBHF-integrated", pysae.mseBHF, **earlier.MEANS, mse_type="integrated")
add_random("pbmseBHF", pysae.pbmseBHF, **earlier.MEANS, B=3)
POVERTY = earlier.CENSUS | {"indicator": earlier.ADDITIVE, "MC": None}
add("ebBHF", pysae.ebBHF, **POVERTY)
add_random("pbmseebBHF-integrated", pysae.pbmseebBHF, **POVERTY, B=3, mse_type="integrated")

# Counts
for family in ("binomial", "poisson"):
    counts = {"formula": "k ~ x", "size": "n", "family": family, "data": RATES}
    add(f"ebGLMM-{family}", pysae.ebGLMM, **counts)
    for kind in ("integrated", "boot"):
        add_random(f"pbmseGLMM-{family}-{kind}", pysae.pbmseGLMM, **counts, B=4, mse_type=kind)
UNIT_COUNTS = {"formula": "poor ~ x", "size": 1, "dom": "dom", "population": CENSUS, "data": SURVEY}
add_random("pbmseGLMM-units", pysae.pbmseGLMM, **UNIT_COUNTS, B=3)

# Without a model
for name in ("direct-weighted-without-replacement", "pssynt", "ssd"):
    CALLS[name.partition("-")[0]] = earlier.CALLS[name]
REPLICATES = SURVEY.w.to_numpy()[:, None] * np.random.default_rng(2).choice([0.5, 1.5], (120, 8))
DESIGNS = {
    "weights": {},
    "clusters": {"strata": "stratum", "cluster": "psu"},
    "fpc": {"cluster": "psu", "fpc": np.full(120, 35)},
    "replicates": {"replicates": REPLICATES, "type": "Fay", "rho": 0.5},
}
for kind, design in DESIGNS.items():
    for y in ("y", "poor"):
        records = {"y": y, "dom": "dom", "weights": "w", "data": SURVEY}
        add(f"direct_estimates-{kind}-{y}", pysae.direct_estimates, **records, **design)
for location in ("huber", "median"):
    records = {"y": "y", "dom": "dom", "data": SURVEY}
    add(f"robust_direct-{location}", pysae.robust_direct, **records, location=location)
INDICATORS = {"y": "y", "smp_data": SURVEY, "smp_domains": "dom", "weights": "w", "var": True}
add_random("emdi_direct", emdi.direct, **INDICATORS, B=4)
CALIBRATION = {"boot_type": "calibrate", "X_calib": pd.get_dummies(SURVEY.stratum).astype(float)}
add_random("emdi_direct-calibrate", emdi.direct, **INDICATORS, **CALIBRATION, B=4)
CALLS["smooth_variance"] = lambda: pd.DataFrame(
    {"smoothed": pysae.smooth_variance("v ~ log(n)", data=RATES)}
)


# Benchmarking and selection
def benchmarked(fit, kind, indicator=None):
    table = result(fit).to_frame()
    estimates = table.estimate[table.indicator == indicator] if indicator else table.estimate
    target = 1.02 * estimates.mean()
    shares = np.full(len(estimates), 1 / len(estimates))
    return result(fit).benchmark({indicator: target} if indicator else target, shares, kind)


for kind in ("ratio", "difference", "mse"):
    add(f"benchmark-mseFH-{kind}", benchmarked, fit="mseFH-analytical", kind=kind)
    add(f"benchmark-ebp-{kind}", benchmarked, fit="ebp-log-seed", kind=kind, indicator="Mean")
for fit in ("mseSFH-analytical", "fh-log-crude", "pbmseGLMM-units-seed", "mseBHF-integrated"):
    add(f"benchmark-{fit}", benchmarked, fit=fit, kind="ratio")
CALLS["step"] = lambda: pysae.step(
    pysae.mseFH("y ~ x + z", "v", "ML", data=simulate.areas(30, 2, 9.0)), trace=False
)

savable = result


def has_tables(name):
    return not name.startswith(("direct", "pssynt", "ssd", "robust_direct", "smooth_variance"))


def tables(name):
    """The table to publish, with its row labels as a column."""
    table = result(name).to_frame()
    return table.reset_index(drop=True).assign(row=table.index.map(str))
