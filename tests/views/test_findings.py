"""The counts in the report's sentences."""

import pandas as pd
import pytest

import pysae
from pysae.views import wording


def test_zeros_unsampled_areas_and_areas_off_the_map_are_told_apart(tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    counties = pysae.data("sids").set_index("fips")[:30]
    counties = counties.assign(deaths=counties.deaths.mask(counties.index == counties.index[0]))
    boxes = [shapely.box(i, 0, i + 1, 1) for i in range(28)]
    shapes = geopandas.GeoDataFrame(geometry=boxes, index=counties.index[:28])
    result = pysae.pbmseGLMM("deaths ~ nonwhite", "births", data=counties, B=10, rng=1)
    with pytest.warns(pysae.DataWarning):
        result.report(tmp_path / "report.html", areas=shapes)
        figure = result.choropleth(shapes, "direct_cv")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"of {(counties.deaths > 0).sum()}." in text and "of 29 observations" in text
    assert str(counties.index[-1]) in text.split('<p class="warning">')[1].split("</p>")[0]
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == "No CV"


def test_the_gain_counts_the_rows_where_the_model_s_cv_is_lower():
    cvs = {"cv": [0.1, 0.1, 0.1, 0.4, 0.2, 0.1], "direct_cv": [0.3, 0.2, 0.5, 0.3, 0.2, None]}
    text = wording.gain(pd.DataFrame(cvs).assign(mse=1.0))
    assert "10.0% for the model and 30.0% for the direct" in text
    assert "the model's is the lower in 3 of 5." in text
