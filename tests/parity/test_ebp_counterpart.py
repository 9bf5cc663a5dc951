"""crosscheck on ebp."""

import pandas as pd
import pytest

from pysae import crosscheck
from pysae.errors import InputError
from pysae.parity.r_reference import r_counterpart
from validation.cases.emdi_ebp import simulated

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"L": None}, "L=None cannot be cross-checked"),
        ({"subdomains": "size"}, "subdomains cannot be cross-checked"),
        ({"mse_type": "integrated"}, "R has no integrated MSE"),
        ({"pop_data": "census.parquet"}, "R holds the census in memory"),
    ],
)
def test_a_call_that_emdi_lacks_is_refused(option, message):
    with pytest.raises(InputError, match=message):
        r_counterpart("ebp", simulated(1) | option)


@pytest.mark.parametrize(
    ("options", "corrections"),
    [
        ({"MSE": True}, None),
        ({"unsampled": True}, None),
        ({"unsampled": True, "MSE": True, "boot_type": "wild"}, None),
        ({"unsampled": True, "MSE": True}, ["doubled"]),
        ({"fixed": "y ~ kind", "MSE": True}, None),
        ({"fixed": "y ~ kind", "MSE": True, "boot_type": "wild"}, ["tied"]),
        ({"twist": "single"}, None),
        ({"twist": "single", "weights": "w"}, ["single"]),
        ({"twist": "levels"}, ["design"]),
        ({"fixed": "y ~ scale(x)"}, ["design"]),
        ({"aggregate_to": "kind"}, ["design"]),
    ],
)
def test_r_is_corrected_only_where_a_defect_touches_the_call(options, corrections):
    found = r_counterpart("ebp", simulated(1, **options))
    assert found.call.arguments.get("corrections") == corrections
    assert len(found.notes) == len(corrections or ())


@pytest.mark.parametrize("seeding", [{}, {"seed": None}, {"rng": 5}, {"cpus": 2}])
def test_both_sides_draw_alike(needs_r, seeding):
    needs_r("emdi")
    crosscheck("ebp", **simulated(1, transformation="log", MSE=True) | seeding).check()


def test_text_codes_and_incomplete_rows(needs_r):
    needs_r("emdi")
    given = simulated(1, transformation="log", na_rm=True)
    names = pd.Series(["b", "A", "a", "Z", "c 1", "c10", "c2", "B"], range(1, 9))
    for name in ("pop_data", "smp_data"):
        frame = given[name]
        given[name] = frame.assign(area=frame.area.map(names), x=frame.x.mask(frame.x > 2))
    crosscheck("ebp", **given).check()


def test_the_notes_name_a_defect_and_an_early_stop(needs_r):
    needs_r("emdi")
    options = {"transformation": "no", "weights": "w", "MSE": True}
    found = crosscheck("ebp", **simulated(38, twist="single", **options))
    found.check()
    assert "one sampled unit" in found.notes[0]
    assert "nlme's optimiser stops early" in found.notes[1]
