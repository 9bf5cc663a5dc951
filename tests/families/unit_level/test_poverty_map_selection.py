"""select= in poverty_map, against simulated truth and direct estimates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysae import Survey
from pysae.engine.selection.candidates import Observations
from pysae.errors import DataWarning
from pysae.families.unit_level.poverty_map.building import choose_covariates, compare_candidates
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table


def population():
    """A census of 20 areas with 10 clusters each, and a survey of every other cluster."""
    rng = np.random.default_rng(4)
    psu = np.arange(2000) // 10
    census = pd.DataFrame(rng.normal(size=(2000, 8))).add_prefix("x")
    census = census.assign(area=psu // 10, psu=psu, kind=rng.choice(list("abc"), 2000))
    effects = rng.normal(0, 0.2, 20)[psu // 10] + rng.normal(0, 0.2, 200)[psu]
    mean = 2 + 0.4 * census.x1 - 0.3 * census.x5 + 0.5 * (census.kind == "c")
    records = census.assign(y=np.exp(rng.normal(mean + effects, 0.4)), w=rng.uniform(1, 3, 2000))
    return records[psu % 2 == 0], census


@pytest.mark.parametrize("method", ["lasso", "bic"])
def test_the_true_terms_are_found_on_a_scale_chosen_from_the_data(method):
    records, _ = population()
    frame = model_frame("y ~ . - area - psu - w", Table(records))
    seen = Observations(*(records[name].to_numpy() for name in ("y", "area", "psu", "w")))
    found = choose_covariates(method, frame, Table(records), seen, "log.shift")
    assert found.formula == "y ~ x1 + x5 + kind"


def test_recoded_candidates_are_flagged_by_the_designs_standard_errors():
    records, census = population()
    design = Survey(records, weights="w", cluster="psu")._design
    census = census.assign(x2=census.x2 + 1, kind=census.kind.replace("b", "B"), n=2)
    with pytest.warns(DataWarning, match="differ in 'x2', 'kindb'. "):
        table = compare_candidates(
            records[["x1", "x2", "kind"]], design, np.ones(1000, bool), census, "n"
        )
    assert_allclose(table.census_mean[:2], census[["x1", "x2"]].mean())
    deviations = records.x1 - np.average(records.x1, weights=records.w)
    scores = (records.w * deviations / records.w.sum()).groupby(records.psu).sum()
    assert_allclose(table.survey_se["x1"], scores.std() * np.sqrt(len(scores)))
