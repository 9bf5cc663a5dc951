"""poverty_map where its model is wrong: effects of the regions, and discrete scores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae.errors import MseWarning, muted

OPTIONS = {"transformation": "no", "B": 20, "rng": 1}


def population():
    rng, area = np.random.default_rng(3), np.arange(12_000) % 300
    x = rng.normal(size=area.size)
    y = 20 + x + 2 * rng.normal(size=area.size)
    return pd.DataFrame({"area": area, "region": area % 6, "x": x, "y": y})


def test_an_effect_of_the_regions_widens_their_intervals_and_is_named():
    census = population()
    census["y"] += 1.2 * (census.region % 2)
    survey = census.query("area < 150").sample(900, random_state=1)
    with pytest.warns(MseWarning, match="Mean at the level 'region'.*benchmark"):
        result = pysae.poverty_map(
            "y ~ x", survey, census, "area", indicators=["Mean"], levels=["region"], **OPTIONS
        )
    rows, truth = result.to_frame().query("level == 'region'"), census.groupby("region").y.mean()
    assert ((rows.lower <= truth.to_numpy()) & (truth.to_numpy() <= rows.upper)).all()


@pytest.mark.parametrize("line", [18.5, 20])
def test_a_line_among_discrete_scores_counts_those_below_it(line):
    census = population()
    census["y"] = 2 * (census.y / 2).round()
    with muted():
        result = pysae.poverty_map(
            "y ~ x", census.sample(2000, random_state=1), census, "area", line=line,
            indicators=["Head_Count"], **OPTIONS,
        )  # fmt: skip
    assert_allclose(result.estimate.iloc[-1], (census.y < line).mean(), atol=0.03)
