"""Which of survey's cluster designs are translated, and what is compared."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pysae.migrate.recording import Design, Formula
from pysae.migrate.source import Untranslatable
from pysae.migrate.svyby import _stages, expected


def translated(drawn):
    """Two districts of two schools each, where R drew `drawn` units at the two stages."""
    ids = pd.DataFrame({"district": [7, 7, 9, 9], "school": [1, 2, 3, 4]}, index=[1, 2, 3, 4])
    parts = {
        "ids": ids,
        "strata": pd.DataFrame({"V1": [1.0] * 4, "V2": ["1.7", "1.7", "1.9", "1.9"]}),
        "has_strata": False,
        "sampsize": np.tile(drawn, (4, 1)),
        "popsize": np.tile([20, 5], (4, 1)),
        "calibrated": False,
        "pps": False,
    }
    return _stages(Design([], "", {}, None, parts), ids.reset_index(drop=True))


def test_row_names_do_not_make_a_whole_design_a_subset():
    assert translated([2, 2])["cluster"] == ["district", "school"]


@pytest.mark.parametrize("drawn", [[3, 2], [2, 3]])
def test_a_subset_that_lost_clusters_at_either_stage_is_work_for_the_user(drawn):
    with pytest.raises(Untranslatable, match="lost clusters"):
        translated(drawn)


@pytest.mark.parametrize("spread", [{"cv%": 20.0}, {"ci_l": 6.080072, "ci_u": 13.919928}])
def test_the_variance_is_compared_however_r_presents_it(spread):
    table = pd.DataFrame([{"area": "a", "y": 10.0, **spread}])
    call = SimpleNamespace(result=table, arguments={"by": Formula("~area", {})})
    assert expected(call).quantities["vardir"] == pytest.approx([4.0])
