import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pysae
from pysae import InputError, crosscheck
from pysae.parity.calls import RCall
from pysae.parity.r_reference import r_counterpart
from pysae.parity.session import Formula, session
from tests import examples
from validation import simulate
from validation.cases.fay_herriot import MILK, no_convergence
from validation.cases.metafor import TWO_FOLD
from validation.cases.unit_level import for_means

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


@pytest.mark.parametrize("name", examples.BUILDERS)
def test_a_user_s_call_matches_r(name, needs_r):
    needs_r(
        "metafor" if name.endswith(("2", "3", "MFH")) else "saeRobust" if name == "rfh" else "sae"
    )
    arguments = examples.arguments(name)
    arguments.pop("solver", None)
    if "ebBHF" in name:
        arguments |= {"MC": 3, "indicator": lambda y: np.mean(y < 7)}
    if name == "pbmseSTFH":
        arguments["rng"] = 2  # With 1, R does not reproduce its own result.
    else:
        arguments["data"] = arguments["data"].sample(frac=1, random_state=1)
    found = crosscheck(getattr(pysae, name), **arguments)
    assert found.verdict == "match", found
    assert len(found.gaps) >= 5


def test_names_and_values_reach_r_as_data(needs_r, tmp_path, monkeypatch):
    needs_r("metafor")
    monkeypatch.chdir(tmp_path)
    name, value = "x'); file.create('made'); ('", '"); file.create("made") #'
    frame = simulate.nested(10, 1, 4, 1, (3.0, 0.0, 2.0, 0.0)).rename(columns={"x": name})
    frame["kind"] = np.resize([value, "Ávila\\", "NA"], 40)
    assert crosscheck("eblupFH2", **TWO_FOLD | {"formula": f"y ~ `{name}` + kind"}, data=frame)
    with pytest.raises(Exception, match="file.create, which is not allowed"):
        RCall("nested_fit", {"formula": Formula("y ~ I(file.create('made'))")}).run(session())
    assert not list(tmp_path.iterdir())


def test_a_missing_package_is_named(needs_r):
    needs_r()
    with pytest.raises(pysae.RUnavailableError, match=r'install.packages\(c\("noSuchPackage"\)\)'):
        session().require(["stats", "noSuchPackage"])


def test_known_differences_are_explained(needs_r, milk):
    needs_r("sae")
    exact = crosscheck("mseFH", **MILK, data=milk, solver="exact")
    assert (exact.verdict, "R stops short" in exact.notes[0]) == ("mismatch", True)
    failed = crosscheck("eblupFH", "y ~ x + z", "v", data=no_convergence())
    assert (failed.verdict, bool(failed), failed.result.fit.convergence) == (
        "no reference",
        False,
        True,
    )
    early = crosscheck("eblupBHF", **for_means(6, 102, 0.02), tolerance=1e-7)
    assert (early.verdict, "lme4's optimiser stops early" in early.notes[0]) == ("match", True)


def test_a_call_that_r_cannot_make_is_refused(needs_r):
    needs_r()
    arguments = examples.arguments("eblupSTFH")
    with pytest.raises(InputError, match="R cannot make this call"):
        crosscheck("eblupSTFH", **arguments | {"data": arguments["data"][1:]})
    with pytest.raises(InputError, match="Did you mean 'mseFH'"):
        crosscheck("msefh")


@pytest.mark.parametrize("name", ["mseFH", "mseSFH", "mseFH2", "rfh", "pbmseSTFH", "pbmseebBHF"])
def test_an_integrated_mse_is_refused_and_r_never_gets_mse_type(name):
    arguments = examples.arguments(name)
    if name == "pbmseebBHF":
        arguments |= {"MC": 3, "indicator": np.mean}
    with pytest.raises(InputError, match="R has no integrated MSE"):
        crosscheck(name, **arguments, mse_type="integrated")
    assert "mse_type" not in r_counterpart(name, arguments | {"mse_type": "other"}).call.arguments


def test_the_worst_area_is_named_though_r_gets_the_rows_in_another_order(needs_r):
    needs_r("sae")
    arguments = examples.arguments("eblupSTFH")
    found = [
        crosscheck("eblupSTFH", **arguments | {"data": data}, solver="exact").to_frame()
        for data in (arguments["data"], arguments["data"].sample(frac=1, random_state=1))
    ]
    places = {table.worst["eblup"].partition(":")[0] for table in found}
    assert len(places) == 1
    assert re.fullmatch(r"area \d+, time \d", places.pop())


_USER_S_SESSION = """
import warnings
from rpy2 import rinterface
rinterface.initr()
from pysae import crosscheck
from tests import examples
warnings.simplefilter("ignore")
r = rinterface.evalr
state = '''list(
    mget(ls(globalenv(), all.names = TRUE), globalenv()), RNGkind(), search(), getwd(),
    sink.number(), options()
)'''
r("mine <- 1:3; options(digits = 4); RNGkind('Wichmann-Hill', 'Box-Muller'); library(MASS)")
r("invisible(lapply(c('sae', 'lme4', 'saeRobust'), loadNamespace))")
for setting in ("set.seed(5)", "rm(.Random.seed, envir = globalenv())"):
    r(setting)
    for name in ("pbmseBHF", "rfh"):
        before = r(state)
        arguments = examples.arguments(name)
        arguments.pop("solver", None)
        crosscheck(name, **arguments).check()
        assert rinterface.baseenv["identical"](before, r(state))[0], (setting, name)
"""


def test_the_user_s_r_session_is_left_as_it_was(needs_r):
    needs_r("sae", "saeRobust")
    done = subprocess.run(
        [sys.executable, "-c", _USER_S_SESSION],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_the_session_is_put_back_after_an_error(needs_r, tmp_path):
    needs_r()
    from rpy2.rinterface import evalr

    state = "c(getwd(), search(), getOption('digits'), getOption('new'), ls(globalenv()))"
    before = list(evalr(state))
    with pytest.raises(KeyboardInterrupt), session().left_as_found():
        evalr(f"setwd('{tmp_path.as_posix()}'); options(digits = 3, new = 1); made <- 1")
        evalr("attach(list(), name = 'more')")
        raise KeyboardInterrupt
    assert list(evalr(state)) == before
