"""Every area-level model takes the areas' codes as `area`, and its result then goes by them."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

import pysae
from pysae import InputError
from pysae.core.registry import estimators
from tests import declared

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")

MODELS = [name for name, entry in estimators().items() if ".area_level." in entry.module]
SYNONYMS = {
    name: synonym
    for name in MODELS
    for synonym in ("dom", "domains")
    if synonym in declared.parameters(name)
}
ONE_ROW_EACH = [name for name in MODELS if "time" not in declared.parameters(name)]


def with_area(name):
    """The example's arguments with its codes as `area`, and its table. Text codes are made up."""
    given, key = declared.arguments(name), declared.DECLARATIONS[name].data
    if name in SYNONYMS:
        given["area"] = given.pop(SYNONYMS[name])
    if "area" not in given:
        codes = [f"Łódź {i}" for i in range(len(given[key]), 0, -1)]
        given |= {key: given[key].assign(code=codes), "area": "code"}
    return given, given[key]


@pytest.mark.parametrize("name", MODELS)
def test_the_codes_name_the_areas_and_change_no_number(name):
    assert declared.parameters(name)["area"].kind.name == "KEYWORD_ONLY"
    given, table = with_area(name)
    result, codes = getattr(pysae, name)(**given), table[given["area"]]
    frame = result.to_frame()
    assert frame.columns[0] == codes.name
    assert frame[codes.name].tolist() == codes.repeat(len(frame) // len(codes)).tolist()
    if "area" not in declared.arguments(name):
        plain = getattr(pysae, name)(**declared.arguments(name)).to_frame()
        pd.testing.assert_frame_equal(frame[plain.columns], plain)


@pytest.mark.parametrize("name", MODELS)
def test_a_missing_code_is_refused(name):
    given, table = with_area(name)
    codes = table[given["area"]].astype(object)
    codes.iloc[3] = None
    with pytest.raises(InputError, match=r"area.* is missing"):
        getattr(pysae, name)(**given | {"area": codes})


@pytest.mark.parametrize("name", ONE_ROW_EACH)
def test_a_repeated_code_is_refused(name):
    given, table = with_area(name)
    codes = table[given["area"]].copy()
    codes.iloc[3] = codes.iloc[0]
    with pytest.raises(InputError, match=r"Duplicated \(area\)|area repeats"):
        getattr(pysae, name)(**given | {"area": codes})


@pytest.mark.parametrize("name", SYNONYMS)
def test_both_names_at_once_are_refused(name):
    given, _ = with_area(name)
    with pytest.raises(InputError, match=f"area and {SYNONYMS[name]} both"):
        getattr(pysae, name)(**given, **{SYNONYMS[name]: given["area"]})


@pytest.mark.parametrize("name", ["mseFH", "mseMFH", "rfh", "fh"])
def test_the_codes_serve_diagnostics_and_maps(name):
    given, table = with_area(name)
    result, codes = getattr(pysae, name)(**given), table[given["area"]]
    sampled = result.to_frame().query("sampled")[codes.name].unique()
    assert pysae.diagnose(result).domains.index.tolist() == sampled.tolist()
    squares = [box(i, 0, i + 1, 1) for i in range(len(codes))]
    shapes = geopandas.GeoDataFrame({codes.name: codes.to_numpy()[::-1]}, geometry=squares)
    assert result.choropleth(shapes).axes[0].collections


@pytest.mark.parametrize("name", ["mseFH", "rfh", "fh"])
def test_benchmark_matches_a_series_by_its_codes_or_its_rows(name):
    given, table = with_area(name)
    result, share = getattr(pysae, name)(**given), table.ni / table.ni.sum()
    expected = result.benchmark(1.0, share.to_numpy()).estimate
    for labelled in (share.set_axis(table[given["area"]]), share):
        np.testing.assert_allclose(result.benchmark(1.0, labelled.iloc[::-1]).estimate, expected)


@pytest.mark.parametrize("name", ["mseFH", "mseMFH", "rfh"])
def test_predict_refuses_a_sampled_area_by_its_code(name):
    given, table = with_area(name)
    result = getattr(pysae, name)(**given)
    with pytest.raises(InputError, match="already has a direct estimate"):
        result.predict(table.drop(columns=["y1", "y2"], errors="ignore"))
    assert result.predict(table.head(1).assign(code="new")).estimate.notna().all()


def test_a_robust_panel_takes_codes_in_consecutive_rows():
    panel = pysae.data("simpanel")
    panel["county"] = "c" + panel.area.astype(str)
    fit = pysae.rfh("y ~ x", panel, "v", pysae.corAR1(5), area="county", solver="exact")
    assert fit.to_frame().county.tolist() == panel.county.tolist()
    with pytest.raises(InputError, match="5 consecutive rows"):
        pysae.rfh("y ~ x", panel.sort_values("time"), "v", pysae.corAR1(5), area="county")
