"""Small calls of every estimator of the release 45fcf93, written with public names only.

The data keep every variance clearly positive and every correlation inside its bounds, so that
the numbers are the same on any machine. A change to a call makes its saved files useless: add a
new call instead.
"""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import pysae
from pysae import indicators
from validation import simulate

FOLDER = Path(__file__).parent / "45fcf93"

CALLS = {}
"""For each name, a function without arguments that makes the call."""


@cache
def result(name):
    return CALLS[name]()


def add(name, function, /, **arguments):
    CALLS[name] = partial(function, **arguments)


def add_random(name, function, /, **arguments):
    """Add the call twice: on R's random stream, and on NumPy's."""
    CALLS[f"{name}-seed"] = lambda: function(**arguments, rng=1)
    CALLS[f"{name}-generator"] = lambda: function(**arguments, rng=np.random.default_rng(1))


# Fay-Herriot
AREA = {"formula": "y ~ x", "vardir": "v"}
PLAIN = AREA | {"data": simulate.areas(20, 2, 9.0)}
for method in ("REML", "ML", "FH"):
    add(f"eblupFH-{method}", pysae.eblupFH, **PLAIN, method=method)
    add(f"mseFH-{method}", pysae.mseFH, **PLAIN, method=method)
    add_random(f"mseFH-{method}-B", pysae.mseFH, **PLAIN, method=method, B=4)
add("mseFH-exact", pysae.mseFH, **PLAIN, solver="exact")
add_random("eblupFH-B", pysae.eblupFH, **PLAIN, B=4)

# Spatial
MAP = simulate.grid(5, 6)
SPATIAL = AREA | {"proxmat": MAP, "data": simulate.spatial(MAP, 1, 6.0, 0.4)}
for method in ("REML", "ML"):
    add(f"eblupSFH-{method}", pysae.eblupSFH, **SPATIAL, method=method)
    add(f"mseSFH-{method}", pysae.mseSFH, **SPATIAL, method=method)
    add_random(f"pbmseSFH-{method}", pysae.pbmseSFH, **SPATIAL, method=method, B=3)
add("mseSFH-exact", pysae.mseSFH, **SPATIAL, solver="exact")
add_random("npbmseSFH", pysae.npbmseSFH, **SPATIAL, B=3)

# Spatio-temporal
SMALL_MAP = simulate.grid(3, 4)
PANEL_DATA = simulate.panel(SMALL_MAP, 5, 3, (49.0, 0.3, 5.0, -0.2))
PANEL = AREA | {"D": 12, "T": 5, "proxmat": SMALL_MAP, "data": PANEL_DATA}
for model in ("ST", "S"):
    add(f"eblupSTFH-{model}", pysae.eblupSTFH, **PANEL, model=model)
    add_random(f"pbmseSTFH-{model}", pysae.pbmseSTFH, **PANEL, model=model, B=4)
add("eblupSTFH-exact", pysae.eblupSTFH, **PANEL, solver="exact")

# Two-fold, three-fold and multivariate
NESTED = AREA | {"dom": "dom", "time": "time"}
TWO_FOLD = NESTED | {"data": simulate.nested(10, 1, 5, 2, (25.0, 0.0, 4.0, 0.1))}
THREE_FOLD = NESTED | {
    "subdom": "subdom",
    "data": simulate.nested(5, 3, 3, 1, (9.0, 9.0, 3.0, 0.1)),
}
for model in ("indep", "AR1"):
    add(f"eblupFH2-{model}", pysae.eblupFH2, **TWO_FOLD, model=model)
    add(f"mseFH2-{model}", pysae.mseFH2, **TWO_FOLD, model=model)
    add_random(f"pbmseFH2-{model}", pysae.pbmseFH2, **TWO_FOLD, model=model, B=2)
    add(f"eblupFH3-{model}", pysae.eblupFH3, **THREE_FOLD, model=model)
    add(f"mseFH3-{model}", pysae.mseFH3, **THREE_FOLD, model=model)
add_random("pbmseFH3", pysae.pbmseFH3, **THREE_FOLD, B=2)
add("mseFH2-ML", pysae.mseFH2, **TWO_FOLD, method="ML")
add("mseFH3-ML", pysae.mseFH3, **THREE_FOLD, method="ML")

BIVARIATE = {
    "formulas": ["y1 ~ x", "y2 ~ x + z"],
    "vardir": ["v1", "v2"],
    "covdir": ["c12"],
    "data": simulate.multivariate(24, 1, 2, 6.0, 0.4),
}
add("eblupMFH", pysae.eblupMFH, **BIVARIATE)
add("mseMFH-REML", pysae.mseMFH, **BIVARIATE)
add("mseMFH-ML", pysae.mseMFH, **BIVARIATE, method="ML")
add_random("pbmseMFH", pysae.pbmseMFH, **BIVARIATE, B=3)


# Robust
def robust_mse(fit, rng):
    return result(fit).mse(type="boot", predType=["reblup", "reblupbc"], B=2, rng=rng)


def robust_refit(fit, rng):
    return result(fit).bootstrap(rng=rng)


ROBUST = {
    "plain": {"data": PLAIN["data"]},
    "SAR1": {"data": SPATIAL["data"], "correlation": pysae.corSAR1(MAP)},
    "AR1": {"data": TWO_FOLD["data"], "correlation": pysae.corAR1(5)},
    "SAR1AR1": {"data": PANEL_DATA, "correlation": pysae.corSAR1AR1(5, SMALL_MAP)},
}
for kind, arguments in ROBUST.items():
    for solver in ("r", "exact"):
        fit = f"rfh-{kind}-{solver}"
        add(fit, pysae.rfh, formula="y ~ x", samplingVar="v", solver=solver, **arguments)
        add_random(f"{fit}-mse", robust_mse, fit=fit)
        add_random(f"{fit}-bootstrap", robust_refit, fit=fit)

# Unit-level
SAMPLE, REST = simulate.population(8, 1, 0.4, size=20)
POPULATION = pd.concat([SAMPLE, REST])
SIZES = POPULATION.groupby("dom").size().reset_index(name="N")
UNIT = {"formula": "y ~ x", "dom": "dom", "selectdom": np.arange(1, 8), "data": SAMPLE}
MEANS = UNIT | {"meanxpop": POPULATION.groupby("dom").x.mean().reset_index(), "popnsize": SIZES}
for method in ("REML", "ML"):
    add(f"eblupBHF-{method}", pysae.eblupBHF, **MEANS, method=method)
    add(f"mseBHF-{method}", pysae.mseBHF, **MEANS, method=method)
    add_random(f"pbmseBHF-{method}", pysae.pbmseBHF, **MEANS, method=method, B=3)

CENSUS = UNIT | {"Xnonsample": REST[["dom", "x"]]}
ADDITIVE = [indicators.mean, indicators.fgt(7), indicators.fgt(7, 1)]
RANKED = [indicators.median, indicators.quantile(0.2), indicators.gini, indicators.qsr]
for kind, indicator in {"one": indicators.fgt(7), "several": ADDITIVE + RANKED}.items():
    add_random(f"ebBHF-MC-{kind}", pysae.ebBHF, **CENSUS, MC=4, indicator=indicator)
    add_random(f"pbmseebBHF-MC-{kind}", pysae.pbmseebBHF, **CENSUS, MC=4, B=2, indicator=indicator)
add("ebBHF-noMC", pysae.ebBHF, **CENSUS, MC=None, indicator=ADDITIVE)
add_random("pbmseebBHF-noMC", pysae.pbmseebBHF, **CENSUS, MC=None, B=2, indicator=ADDITIVE)

# Design-based
WEIGHTED = {"sweight": "w", "data": SAMPLE.assign(w=2.0 + np.arange(len(SAMPLE)) % 3)}
STRATA = pd.crosstab(POPULATION.dom, POPULATION.kind).reset_index()
for kind, replace in {"without-replacement": False, "with-replacement": True}.items():
    arguments = {"y": "y", "dom": "dom", "domsize": SIZES, "replace": replace}
    add(f"direct-{kind}", pysae.direct, **arguments, data=SAMPLE)
    add(f"direct-weighted-{kind}", pysae.direct, **arguments, **WEIGHTED)
add("pssynt", pysae.pssynt, y="y", ps="kind", domsizebyps=STRATA, **WEIGHTED)
CALLS["ssd"] = lambda: pysae.ssd(
    dom="dom",
    domsize=SIZES,
    direct=result("direct-weighted-without-replacement")[["Domain", "Direct"]],
    synthetic=result("pssynt"),
    **WEIGHTED,
)


# Tests and diagnostics
def ratio_test(null, alternative, **options):
    return pysae.lrtest(result(null), result(alternative), **options)


def diagnosis(fit, **options):
    return pysae.diagnose(result(fit), **options)


# A weak domain effect keeps the bootstrap's p-value away from its smallest possible value.
WEAK = simulate.nested(8, 1, 4, 1, (0.5, 0.0, 4.0, 0.0))
add("eblupFH-null", pysae.eblupFH, **AREA, data=WEAK)
add("eblupFH2-alternative", pysae.eblupFH2, **NESTED, data=WEAK)
PAIR = {"null": "eblupFH-null", "alternative": "eblupFH2-alternative"}
add("lrtest-variance", ratio_test, **PAIR)
add("lrtest-correlation", ratio_test, null="eblupFH2-indep", alternative="eblupFH2-AR1")
add_random("lrtest-B", ratio_test, **PAIR, B=9)

for fit in ("mseFH-REML", "mseSFH-REML", "eblupSTFH-ST", "mseFH2-AR1", "mseFH3-indep", "eblupMFH"):
    add(f"diagnose-{fit}", diagnosis, fit=fit)
    add(f"diagnose-{fit}-one-step", diagnosis, fit=fit, refit=False)
for fit in ("mseFH-ML", "mseFH-FH", "rfh-plain-r", "rfh-SAR1-exact", "mseBHF-REML", "ebBHF-noMC"):
    add(f"diagnose-{fit}", diagnosis, fit=fit)


def savable(name):
    """The call's result in a form that `save_result` takes."""
    found = result(name)
    if name.startswith("lrtest"):
        return pd.DataFrame([{key: found[key] for key in found}])
    return found


def tables(name):
    """What the result's methods return, side by side in columns such as "confint.lower"."""
    found = result(name)
    outputs = {"to_frame": found.to_frame()}
    if name.startswith("rfh"):
        outputs["predict"] = found.predict(["linear", "reblup", "reblupbc"])
        outputs["mse"] = found.mse(predType=["reblup", "reblupbc"])
        outputs["estcoef"] = found.estcoef
        if name in ("rfh-plain-r", "rfh-plain-exact"):
            outputs["predict_new"] = found.predict(newdata=NEW_ROWS)
    elif "FH" in name and not name.startswith("diagnose"):
        outputs |= _area_level_tables(name.split("-")[0], found)
    elif name.startswith("mseBHF"):
        outputs["components"] = found.components
    parts = [
        table.reset_index(drop=True).assign(row=table.index.map(str)).add_prefix(f"{label}.")
        for label, table in outputs.items()
    ]
    return pd.concat(parts, axis=1)


def has_tables(name):
    """Whether the result is more than a single table or test."""
    return not (name.startswith(("direct", "pssynt", "ssd", "lrtest")) or "-mse-" in name)


NEW_ROWS = pd.DataFrame({"x": [0.5, -1.0], "z": [1.0, 2.0], "dom": [1, 99], "subdom": 1, "time": 6})


def _area_level_tables(estimator, found):
    fit = found.est.fit if "mse" in estimator else found.fit
    if hasattr(fit, "estvarcomp"):
        fitted = fit.estvarcomp["estimate"].to_numpy()
    else:
        fitted = np.array([fit.refvar, fit.spatialcorr] if "SFH" in estimator else [fit.refvar])
    outputs = {"confint": found.confint(0.9), "blup": found.blup(0.9 * fitted)}
    if not estimator.endswith(("SFH", "STFH")):  # Their new areas would need a place on the map.
        outputs["predict"] = found.predict(NEW_ROWS)
    if "mse" in estimator:
        outputs["interval"] = found.interval(0.9)
    if estimator.startswith("mse"):
        outputs["components"] = found.components
    if estimator.endswith("mseMFH"):
        outputs["contrast"] = found.contrast([1, -1])
    return outputs
