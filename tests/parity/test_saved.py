import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import InputError, compare_result, mseFH, save_result
from pysae.families.unit_level.base.r_reference import _at_ratio
from pysae.inputs.files.r_data import read_r_file
from pysae.parity.calls import sae_call
from pysae.parity.origins import origins
from pysae.parity.quantities import flatten
from pysae.parity.r_reference import r_counterpart
from pysae.parity.session import session
from pysae.parity.stock import compare_with_stock_r
from tests import examples
from validation import recordings
from validation.cases import catalogue
from validation.cases.fay_herriot import MILK
from validation.cases.spatial import on_panel
from validation.cases.unit_level import corn, for_indicators, for_means
from validation.recordings import R_REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
VERSION_1 = Path(__file__).with_name("result_version_1.json")


@pytest.mark.parametrize("name", examples.BUILDERS)
def test_a_saved_result_matches_a_rerun_and_not_other_data(name, tmp_path):
    save_result(examples.result(name), tmp_path / "saved.json")
    assert compare_result(examples.result(name), tmp_path / "saved.json")
    data = examples.arguments(name)["data"]
    response = next(column for column in ("y", "y1", "CornHec") if column in data)
    changed = examples.result(name, data=data.assign(**{response: data[response] * (1 + 1e-6)}))
    with pytest.raises(AssertionError, match="Verdict: mismatch"):
        compare_result(changed, tmp_path / "saved.json").check()


def test_a_file_of_format_version_1_keeps_opening(milk):
    found = compare_result(mseFH(**MILK, data=milk), VERSION_1)
    assert found.passed
    assert {"est.eblup", "mse", "est.fit.refvar", "rows"} <= set(found.to_frame().index)


def test_tolerances_can_be_set_for_each_quantity(milk):
    exact = mseFH(**MILK, data=milk, solver="exact")
    assert compare_result(exact, VERSION_1, tolerance={"*solver": None, "*": 1e-3})
    assert not compare_result(exact, VERSION_1, tolerance={"*solver": None, "mse": 1e-9, "*": 1e-3})
    relabelled = compare_result(
        mseFH(**MILK, data=milk.set_index("SmallArea")), VERSION_1
    ).to_frame()
    assert relabelled.query("not passed").index.tolist() == ["rows"]


def test_a_newer_or_damaged_file_is_refused(milk, tmp_path):
    result, path = mseFH(**MILK, data=milk), tmp_path / "saved.json"
    for text, message in [
        (json.dumps({"format": "pysae result", "version": 2}), "Upgrade pysae"),
        (VERSION_1.read_text()[:500], "neither"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            compare_result(result, path)


def same_call_as_saved(name, milk):
    given = corn()
    return {
        "mseFH": lambda: mseFH(**MILK, data=milk),
        "rfh": lambda: pysae.rfh(MILK["formula"], milk, "SD^2"),
        "pbmseBHF": lambda: pysae.pbmseBHF(**given, B=5, rng=1),
        "direct": lambda: pysae.direct(
            "CornHec", "County", domsize=given["popnsize"], data=given["data"]
        ),
    }[name]()


@pytest.mark.parametrize(
    ("name", "quantity"),
    [("mseFH", "mse"), ("rfh", "reblup"), ("pbmseBHF", "mse.mse"), ("direct", "SD")],
)
def test_a_result_that_r_saved_is_compared_without_r(name, quantity, milk):
    found = compare_result(same_call_as_saved(name, milk), R_REFERENCE / "saved" / f"{name}.rds")
    found.check()
    assert quantity in found.to_frame().index
    assert not compare_result(
        mseFH(**MILK, method="ML", data=milk), R_REFERENCE / "saved" / f"{name}.rds"
    )


def test_a_saved_result_may_hold_compiled_code(needs_r, tmp_path):
    needs_r()
    script = (
        "outer <- function(x) NULL; body(outer) <- call('c', compiler::cmpfun(function(a, b) a));"
        "unforced <- (function(a) environment())(1 + 1);"
        "saveRDS(list(code = compiler::cmpfun(outer), lazy = unforced, base = sum, own = mean,"
        "after = 2.5), 'fit.rds')"
    )
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    saved = read_r_file(tmp_path / "fit.rds")
    assert (saved["code"], saved["after"].tolist()) == (None, [2.5])


def saved_by_r(call, path, seed=None):
    """Make the call in stock R, and keep its whole result with saveRDS."""
    r = session()
    with r.left_as_found():
        r.function("base::set.seed")(seed or 1)
        value = r.prepare(call.function, call.arguments, call.columns)()
        r.function("base::saveRDS")(value, str(path))
    return path


@pytest.mark.parametrize(
    ("name", "arguments", "seed"),
    [
        ("eblupBHF", lambda: for_means(6, 101, 2.0, method="ML"), None),
        ("pbmseBHF", lambda: for_means(6, 101, 2.0, method="ML", B=3), 1),
        ("ebBHF", lambda: for_indicators(40, 110, 0.2), 10),
        ("pbmseebBHF", lambda: for_indicators(6, 547, 0.05, B=4), 47),
    ],
)
def test_a_unit_level_result_that_r_saved_matches_though_lme4_stops_early(
    name, arguments, seed, needs_r, tmp_path
):
    needs_r("sae")
    path = saved_by_r(r_counterpart(name, arguments()).call, tmp_path / "r.rds", seed)
    given = arguments() | ({"rng": seed} if seed else {})
    found = compare_result(getattr(pysae, name)(**given), path)
    assert found.verdict == pysae.crosscheck(name, **given).verdict == "match", found
    assert "lme4's optimiser stops early" in found.notes[0]
    data = given["data"].copy()
    data.loc[20, "y"] *= 1.001
    assert not compare_result(getattr(pysae, name)(**given | {"data": data}), path)


def recorded(name):
    """pysae's result of a validation case, and stock R's."""
    (case,) = (case for case in catalogue() if case.name == name)
    arguments = case.arguments()
    return case.python_call(arguments), recordings.replay(case, arguments).quantities


def test_only_a_stop_on_the_same_peak_is_allowed_for():
    result, theirs = recorded("stock/unit/stops_early")
    assert "stops early" in compare_with_stock_r(result, theirs, "R").notes[0]
    for quantity in ("fit.refvar", "fit.residuals", "eblup.eblup", "fit.fixed", "fit.loglike"):
        found = compare_with_stock_r(result, theirs | {quantity: theirs[quantity] * 1.0001}, "R")
        assert found.verdict == "mismatch", quantity
    # A fit that is consistent in itself, but is not at the maximum.
    model = result._model
    ratio = 1.01 * result.fit.refvar / result.fit.errorvar
    lower = _at_ratio(model.fit._data.model, model.fit._y, model.fit._fit, ratio)
    elsewhere = flatten({"fit": replace(model.fit, _fit=lower)})
    assert compare_with_stock_r(result, elsewhere, "R").verdict == "mismatch"


def test_a_difference_in_the_simulation_alone_is_explained():
    found = compare_result(pysae.pbmseBHF(**corn(), B=5, rng=2), R_REFERENCE / "saved/pbmseBHF.rds")
    assert found.verdict == "mismatch"
    assert "Check the seed" in found.notes[-1]


def test_r_s_result_without_the_unsampled_areas_matches(milk):
    unsampled = milk.iloc[[0]].assign(yi=np.nan, SD=np.nan)
    result = mseFH(**MILK, data=pd.concat([unsampled, milk], ignore_index=True))
    found = compare_result(result, R_REFERENCE / "saved/mseFH.rds")
    assert (found.verdict, "R takes no unsampled rows" in found.notes[0]) == ("match", True)


def test_r_s_panel_bootstrap_is_compared_without_its_other_draws(needs_r, tmp_path):
    needs_r("sae")
    arguments = on_panel(lambda: examples.SMALL_MAP, 5, 2, (9.0, 0.3, 2.0, 0.2), B=2)
    path = saved_by_r(sae_call("pbmseSTFH", arguments), tmp_path / "r.rds")
    found = compare_result(pysae.pbmseSTFH(**arguments, rng=1), path)
    assert (found.verdict, "are not compared" in found.notes[0]) == ("match", True)


def test_a_table_from_a_robust_fit_has_the_robust_tolerance(milk):
    table = same_call_as_saved("rfh", milk).mse()
    for factor, verdict in [(1 + 1e-7, "match"), (1 + 1e-5, "mismatch")]:
        theirs = {"pseudobc": table.pseudobc.to_numpy() * factor}
        assert compare_with_stock_r(table, theirs, "R").verdict == verdict


@pytest.mark.parametrize("name", examples.BUILDERS)
def test_a_result_s_fields_tell_its_function(name):
    assert name in origins(flatten(examples.result(name)))


@pytest.mark.parametrize(
    ("own", "saved"), [("mseFH", "rfh"), ("rfh", "direct"), ("direct", "pbmseBHF")]
)
def test_results_of_different_functions_are_told_apart(own, saved, milk):
    found = compare_result(same_call_as_saved(own, milk), R_REFERENCE / "saved" / f"{saved}.rds")
    assert found.verdict == "mismatch"
    assert f"the result from {own}, and the file from {saved}." in found.notes[0]


def test_functions_with_the_same_fields_or_estimates_are_told_apart(milk, tmp_path):
    found = compare_result(pysae.mseBHF(**corn()), R_REFERENCE / "saved/pbmseBHF.rds")
    assert "the result from mseBHF, and the file from pbmseBHF" in found.notes[0]
    save_result(pysae.eblupFH(**MILK, data=milk), tmp_path / "saved.json")
    result = mseFH(**MILK, data=milk)
    assert "pass result.est" in compare_result(result, tmp_path / "saved.json").notes[0]
    assert compare_result(result.est, tmp_path / "saved.json")
    found = compare_result(pysae.diagnose(result), tmp_path / "saved.json")
    assert "seem to come from different functions" in found.notes[0]


@pytest.mark.parametrize(
    ("name", "quantity", "entry", "place"),
    [
        ("mseFH", "mse", 4, "area 4"),
        ("pbmseSFH", "mse.msebc", 4, "area 5"),
        ("eblupFH3", "eblup", 4, "dom 1, subdom 2, time 2"),
        ("eblupMFH", "eblup.y2", 4, "area 4"),
        ("rfh", "reblup", 4, "area 4"),
        ("pbmseBHF", "mse.mse", 4, "domain 5"),
        ("eblupBHF", "fit.random.(Intercept)", 4, "domain 5"),
        ("eblupBHF", "fit.residuals", 4, "unit 4"),
        ("eblupFH", "fit.estcoef.beta", 1, "row x"),
    ],
)
def test_the_place_of_the_worst_gap_is_named(name, quantity, entry, place, tmp_path):
    result, path = examples.result(name), tmp_path / "saved.json"
    save_result(result, path)
    stored = json.loads(path.read_text())
    stored["quantities"][quantity][entry] *= 1.01
    path.write_text(json.dumps(stored))
    found = compare_result(result, path)
    assert found.to_frame().worst[quantity].startswith(f"{place}: ")
    assert f"is at {place}, in {quantity}." in str(found)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_a_rate_is_not_measured_against_incomes_in_millions(tmp_path):
    survey, census = pysae.data("simsurvey").eval("y = y * 1e9"), pysae.data("simcensus")

    def table(line):
        fit = pysae.ebp("y ~ x", census, "dom", survey, "dom", None, line, "log")
        return fit.to_frame()

    pysae.save_result(table(9e9), tmp_path / "saved.json")
    assert pysae.compare_result(table(9e9), tmp_path / "saved.json", tolerance=1e-3)
    assert not pysae.compare_result(table(9.2e9), tmp_path / "saved.json", tolerance=1e-3)
