import numpy as np
import pytest

import pysae
from pysae import InputError, crosscheck
from pysae.parity.calls import RCall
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
