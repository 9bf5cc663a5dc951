"""select= in poverty_map, against simulated truth and direct estimates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysae import Survey, poverty_map
from pysae.errors import DataWarning
from pysae.families.unit_level.poverty_map.building import compare_candidates


def population():
    """A census of 20 areas with 10 clusters each, and a survey of every other cluster."""
    rng = np.random.default_rng(4)
    psu = np.arange(2000) // 10
    census = pd.DataFrame(rng.normal(size=(2000, 8))).add_prefix("x")
    census = census.assign(area=psu // 10, psu=psu, kind=rng.choice(list("abc"), 2000))
    u, v = rng.normal(0, 0.2, 20)[psu // 10], rng.normal(0, 0.2, 200)[psu]
    mean = 2 + 0.4 * census.x1 - 0.3 * census.x5 + 0.5 * (census.kind == "c")
    records = census.assign(y=np.exp(rng.normal(mean + u + v, 0.4)), w=rng.uniform(1, 3, 2000))
    return records.assign(u=u, v=v)[psu % 2 == 0], census


@pytest.mark.parametrize("method", ["lasso", "bic"])
def test_the_true_terms_are_found_on_a_scale_chosen_from_the_data(method):
    records, census = population()
    survey = Survey(records.assign(copy=records.x1), weights="w", cluster="psu")
    given = {"census": census.assign(copy=census.x1), "area": "area", "line": 7, "B": 20, "rng": 1}
    with pytest.warns(DataWarning, match="select dropped 'copy'"):
        fit = poverty_map("y ~ .", survey, select=method, **given)
    assert fit.formula == "y ~ x1 + x5 + kind"
    assert_allclose(fit.mse, poverty_map(fit.formula, survey, **given).mse)
    assert "x7" in fit.covariates.index
    sections = dict(fit.summary().sections)
    drawn = np.array([records.u.var(), records.v.var(), 0.4**2])
    assert_allclose(sections["Explained variance"].estimate[2:], drawn / drawn.sum(), atol=0.1)
    assert sections["Variance inflation factors"].vif["x1"] < 1.05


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
