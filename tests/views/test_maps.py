"""Maps' scales, the CV plot's threshold, and the places of labels."""

from itertools import combinations

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from shapely import box

from pysae import DataWarning, InputError
from pysae.views.plots import canvas
from pysae.views.plots.maps import choropleth
from tests import examples

CODES = pd.Index(list("abcdefgh"), name="code")
SHAPES = geopandas.GeoDataFrame(geometry=[box(i, 0, i + 1, 1) for i in range(8)], index=CODES)
TABLE = pd.DataFrame(
    {
        "direct": [0, 1, 2, 4, 8, 16, 32, 64],
        "estimate": [4, 5, 6, 7, 8, 9, 10, 16],
        "cv": [0.05, 0.1, 0.15, 0.2, 0.25, 0.29, 0.4, 0.5],
    },
    index=CODES,
)


def drawn(column, table=TABLE, **options):
    figure = choropleth(table, SHAPES, column, None, None, None, **options)
    figure.canvas.draw()
    return figure


def classes_of(figure):
    return list(pd.factorize(pd.Series(map(tuple, figure.axes[0].collections[0].get_fc())))[0])


def test_maps_side_by_side_share_a_scale():
    figure = drawn(("direct", "estimate"), cmap="Blues", title=r"In $\bad{ and $")
    assert len(figure.axes) == 3
    for ax, name in zip(figure.axes, ("direct", "estimate"), strict=False):
        assert_allclose(ax.collections[0].get_fc(), colormaps["Blues"](TABLE[name] / 64))


def test_quantile_classes_hold_equal_numbers():
    assert classes_of(drawn("direct", classes=4)) == [0, 0, 1, 1, 2, 2, 3, 3]


def test_a_cv_map_has_breaks_in_fractions_and_labels_in_percent():
    figure = drawn("cv", classes=[0.1, 0.2, 0.3])
    assert classes_of(figure) == [0, 1, 1, 2, 2, 2, 3, 3]
    labels = [label.get_text() for label in figure.axes[1].get_xticklabels()]
    assert labels == ["5%", "10%", "20%", "30%", "50%"]
    with pytest.warns(DataWarning, match="20% is 0.2"):
        drawn("cv", classes=[10, 20])


def test_a_map_without_variation_draws():
    assert classes_of(drawn("direct", TABLE.assign(direct=3.0), classes=3)) == [0] * 8
    assert len(drawn("direct", TABLE.assign(direct=np.nan), classes=3).axes) == 1


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        (("cv", "estimate"), {}, "cannot share a scale"),
        ((), {}, "column is empty"),
        (("direct", "estimat"), {}, "no column 'estimat'"),
        ("cv", {"cmap": "nothing"}, "colour map"),
        ("cv", {"classes": 1}, "classes"),
        ("cv", {"classes": [0.2, 0.1]}, "increasing"),
    ],
)
def test_a_map_refuses_bad_options(column, options, message):
    with pytest.raises(InputError, match=message):
        drawn(column, **options)


@pytest.mark.parametrize(("options", "level"), [({}, 20), ({"cv_threshold": 0.9}, 90)])
def test_the_cv_plot_shows_its_threshold(options, level):
    ax = examples.result("mseFH").plot("cv", **options).axes[0]
    assert_allclose(ax.lines[0].get_ydata(), level)
    assert ax.get_ylim()[0] < level < ax.get_ylim()[1]


@pytest.mark.parametrize("name", ["{}", "WWWWWWWWWWWW {}"])
def test_labels_collide_at_no_size(name):
    x, y = np.random.default_rng(1).normal(size=(2, 40))
    x[:6], y[:6] = 3 + x[:6] / 4, 3 + y[:6] / 4
    figure = Figure(layout="constrained")
    FigureCanvasAgg(figure)
    ax = figure.subplots()
    canvas.mark(ax, x, y, [name.format(i) for i in range(40)], np.arange(40) < 8, np.ones(40))
    for size in [(3, 2.5), (9, 7)]:
        figure.set_size_inches(size)
        figure.canvas.draw()
        boxes = [text.get_window_extent() for text in ax.texts if text.get_visible()]
        assert len(boxes) >= 3
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
        assert all(ax.bbox.contains(*one.min) and ax.bbox.contains(*one.max) for one in boxes)
        named = ax.transData.transform(np.column_stack([x, y])[:8])
        assert not any(one.count_contains(named) for one in boxes)


@pytest.mark.parametrize("key", [None, CODES.to_series()])
def test_a_series_of_shapes_is_a_map(key):
    order = [3, 0, 7, 1, 2, 6, 5, 4]
    key = None if key is None else key.iloc[order]
    figure = choropleth(TABLE, SHAPES.geometry.iloc[order], "direct", key, None, None)
    figure.canvas.draw()
    expected = colormaps["viridis"](TABLE.direct.iloc[order] / 64)
    assert_allclose(figure.axes[0].collections[0].get_fc(), expected)


@pytest.mark.parametrize("codes_in_a_column", [False, True])
def test_a_series_of_values_is_matched_by_label(codes_in_a_column):
    table = TABLE.rename_axis("area")
    values = table.direct.iloc[[3, 0, 7, 1, 2, 6, 5, 4]].rename("change")
    table = table.reset_index() if codes_in_a_column else table
    for series in (values, table.direct + 1):
        figure = choropleth(table, SHAPES, series, None, None, None)
        figure.canvas.draw()
        expected = colormaps["viridis"](TABLE.direct / 64)
        assert_allclose(figure.axes[0].collections[0].get_fc(), expected)


def test_a_series_called_cv_is_in_percent_only_if_it_is_the_cv():
    assert drawn(TABLE.cv).axes[-1].get_xlabel() == drawn("cv").axes[-1].get_xlabel()
    bar = drawn(100 * TABLE.cv).axes[-1]
    assert bar.get_xlabel() == "cv"
    assert not any("%" in label.get_text() for label in bar.get_xticklabels())


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (TABLE.direct.to_numpy(), "as a Series"),
        (TABLE.direct.reset_index(drop=True), "do not say which areas"),
        (TABLE.direct.iloc[[0, 0, 1]], "each area's code once"),
        (pd.Series({"nowhere": 1.0}), "nowhere.* not among"),
    ],
)
def test_values_that_fit_no_areas_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        drawn(values)


def test_a_series_without_shapes_is_no_map():
    with pytest.raises(InputError, match="a Series without shapes"):
        choropleth(TABLE, TABLE.cv, "cv", None, None, None)
