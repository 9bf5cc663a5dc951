import json
import subprocess
from pathlib import Path

import pytest

import pysae
from pysae import InputError, compare_result, mseFH, save_result
from pysae.inputs.files.r_data import read_r_file
from tests import examples
from validation.cases.fay_herriot import MILK
from validation.cases.unit_level import corn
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


def twin_of_saved(name, milk):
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
    found = compare_result(twin_of_saved(name, milk), R_REFERENCE / "saved" / f"{name}.rds")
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
