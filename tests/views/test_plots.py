import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from shapely import box

import pysae
from pysae import InputError, diagnose, mseFH
from pysae import saerobust as sr
from pysae.views.plots.diagnostics import kinds_of
from tests import examples
from validation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


def points(ax):
    return np.vstack([collection.get_offsets() for collection in ax.collections])


def labelled(figure):
    return all(ax.get_title() and ax.get_ylabel() and ax.has_data() for ax in figure.axes)


@pytest.mark.parametrize("name", examples.BUILDERS)
def test_every_result_plots(name):
    result = examples.result(name)
    assert labelled(result.plot())
    ax = Figure().subplots()
    assert result.plot(ax=ax) is ax.figure
    table = result.to_frame()
    assert set(points(ax)[:, 1]) <= set(table.estimate)
    assert len(points(ax)) >= len(table) // 3


@pytest.mark.parametrize("name", ["mseFH", "eblupSTFH", "mseMFH", "rfh", "ebBHF"])
def test_every_diagnostic_figure_draws(name):
    found = diagnose(examples.result(name), refit=False)
    for kind in kinds_of(found._plotted())[0]:
        assert labelled(found.plot(kind, ax=Figure().subplots()))
    assert len(found.plot().axes) in (4, 9)


def test_the_gain_plot_shows_both_cvs():
    result = examples.result("mseFH")
    table = result.to_frame().sort_values("direct_cv")
    assert_allclose(
        points(result.plot("cv").axes[0])[:, 1], 100 * np.append(table.direct_cv, table.cv)
    )


@pytest.mark.parametrize("areas", [10, 3000])
def test_the_worst_flagged_areas_are_named_as_plain_text(areas):
    frame = simulate.areas(areas, 1).rename(index=r"$\bad{{{}$".format)
    frame.iloc[3, 0] += 25
    found = diagnose(mseFH("y ~ 1", "v", data=frame), refit=False)
    for figure in (
        found.plot("cook"),
        found.plot("qq"),
        found.plot("mse_deletion", domain=frame.index[3]),
    ):
        figure.canvas.draw()
        texts = [text.get_text() for text in figure.axes[0].texts] or [figure.axes[0].get_title()]
        assert texts[0].endswith(r"\$\bad{3\$")
        assert len(texts) <= 8


def test_where_chooses_a_target_or_a_period():
    result = examples.result("mseMFH")
    ax = result.plot("intervals", where={"target": "y2"}).axes[0]
    assert_allclose(ax.collections[1].get_offsets()[:, 1], np.sort(result.est.eblup.y2))
    with pytest.raises(InputError, match="No row has target = 'y3'"):
        result.plot(where={"target": "y3"})
    with pytest.raises(InputError, match="needs MSEs"):
        result.est.plot("cv")
    with pytest.raises(InputError, match="needs 4 axes, not 2"):
        result.plot(ax=plt.subplots(2)[1])


def test_the_plots_of_saerobust():
    fit = examples.result("rfh")
    both = ("reblup", "reblupbc")
    figures = [
        sr.plot(fit),
        sr.plot(sr.predict(fit, both)),
        sr.mse(fit, predType=both).plot(),
        sr.qqPlot([3, 1, np.nan, 2]),
    ]
    assert [len(figure.axes) for figure in figures] == [2, 2, 2, 1]
    assert all(map(labelled, figures))
    ax = sr.blandAltmanPlot([1, 2, 6], [1, 1, 1]).axes[0]
    assert_allclose(
        [line.get_ydata()[0] for line in ax.lines], 2 + 1.959964 * np.sqrt(7) * np.array([0, -1, 1])
    )


def test_a_map_hatches_the_areas_without_an_estimate():
    result = examples.result("eblupSTFH")
    codes = [f"{i:02}" for i in range(2, 17)]
    shapes = geopandas.GeoDataFrame(
        {"code": codes}, geometry=[box(i, 0, i + 1, 1) for i in range(15)]
    )
    with pytest.warns(pysae.DataWarning, match="map lacks the areas 1"):
        ax = result.choropleth(shapes, key="code", where={"time": 2}).axes[0]
    coloured, hatched = ax.collections
    assert_allclose(coloured.get_array(), result.to_frame().query("time == 2").estimate[1:])
    assert (len(hatched.get_paths()), ax.get_legend().texts[0].get_text()) == (2, "No estimate")
    with pytest.raises(InputError, match="several rows.*where=, which can name 'time'"):
        result.choropleth(shapes, key="code")


def test_a_map_does_not_take_row_numbers_for_codes():
    areas = examples.arguments("mseFH")["data"].assign(code=range(1, 31))
    shapes = geopandas.GeoDataFrame(areas, geometry=[box(i, 0, i + 1, 1) for i in range(30)])
    numbered = examples.result("mseFH")
    coded = examples.result("mseFH", data=areas.set_index("code"))
    with pytest.raises(InputError, match="no area codes.*set_index"):
        numbered.choropleth(shapes, key="code")
    with pytest.raises(InputError, match="only numbers its rows.*key="):
        coded.choropleth(shapes.drop(columns="code"))
    with pytest.warns(pysae.DataWarning, match="matched by their row numbers"):
        numbered.choropleth(shapes)
    drawn = coded.choropleth(shapes[::-1], key="code").axes[0].collections[0]
    assert_allclose(drawn.get_array(), coded.est.eblup[::-1])
