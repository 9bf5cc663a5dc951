"""poverty_map's inputs and table, and what results do with its levels and lines."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import InputError, Survey
from pysae.errors import muted

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


def with_codes(table):
    """Districts and regions whose codes overlap, wards within districts, and household sizes."""
    district = table.district.str[1:].astype(int)
    ward = 10 * district + (table.schooling > 8)
    return table.assign(district=district, ward=ward, members=1 + table.schooling % 4)


RECORDS = with_codes(pysae.data("simvillages")).sample(frac=1, random_state=1)
CENSUS = with_codes(pysae.data("simpopulation"))
SURVEY = Survey(RECORDS, weights="weight", strata="region", cluster="village", size="members")
OPTIONS = {"line": [500, 700], "transformation": "log", "B": 50, "rng": 1}


@functools.cache
def fitted():
    with muted():
        return pysae.poverty_map(
            "income ~ . + urban", SURVEY, CENSUS, "district", levels=["region", "ward", "urban"],
            **OPTIONS,
        )  # fmt: skip


def rows(result, indicator, level):
    table = result.to_frame().query("indicator == @indicator and level == @level and line != 500")
    return table.set_index("domain")


def test_the_dot_leaves_out_the_design_and_the_levels():
    assert list(fitted().coef().index) == ["(Intercept)", "schooling", "members", "urban"]
    assert list(fitted().variance_components().index) == ["refvar", "subvar", "errorvar"]


@pytest.mark.parametrize("level", ["district", "region", "ward"])
@pytest.mark.parametrize("indicator", ["Head_Count", "Poor"])
def test_every_level_has_its_people_and_its_direct_estimates(level, indicator):
    table = rows(fitted(), indicator, level)
    assert_allclose(table.population, CENSUS.groupby(level).members.sum())
    direct = pysae.direct_estimates("income", level, data=SURVEY, statistic=indicator, line=700)
    own = table.loc[direct.domain.astype(str)]
    assert_allclose(own.direct, direct.direct)
    several = (direct.clusters > 1).to_numpy()
    assert_allclose(own.vardir[several], direct.vardir[several])


@pytest.mark.parametrize("kind", ["ratio", "difference"])
def test_after_a_benchmark_all_levels_agree_in_their_counts_and_errors(kind):
    moved = fitted().benchmark(SURVEY, by="region", type=kind)
    regions, whole = rows(moved, "Head_Count", "region"), rows(moved, "Poor", "all")
    assert_allclose(regions.estimate, regions.direct)
    assert_allclose(regions.mse, moved.totals.target_variance["Head_Count at 700"])
    for level in ("district", "region", "ward", "urban"):
        rate, poor = rows(moved, "Head_Count", level), rows(moved, "Poor", level)
        assert_allclose(poor.estimate, rate.estimate * rate.population)
        assert_allclose(poor.mse, rate.mse * rate.population**2)
        assert_allclose(poor.estimate.sum(), whole.estimate)
    wards = rows(moved, "Poor", "ward").estimate
    by_district = wards.groupby(wards.index.astype(int) // 10).sum()
    assert_allclose(by_district, rows(moved, "Poor", "district").estimate)
    added = moved.aggregate().to_frame().query("indicator == 'Poor' and line == 700")
    assert_allclose(added[["estimate", "mse"]], whole[["estimate", "mse"]])


def test_an_aggregate_of_the_areas_is_the_coarser_level():
    added, own = fitted().aggregate("region").to_frame(), fitted().to_frame()
    columns = ["line", "estimate", "mse", "population"]
    assert_allclose(added[columns], own.query("level == 'region'")[columns])


def test_ranks_stay_within_a_level_an_indicator_and_a_line():
    groups = fitted().to_frame().groupby(["level", "indicator", "line"], dropna=False)
    assert_allclose(fitted().ranks()["rank"], groups.estimate.rank(method="min"))


def test_a_code_of_several_levels_needs_its_level():
    with pytest.raises(InputError, match=r"Give its level too, as in \('district', 1\)"):
        fitted().difference(1, 2)
    for level, labels in {"region": [("region", 1), ("region", 2)], "district": [7, 8]}.items():
        means = rows(fitted(), "Mean", level).estimate
        first, second = (str(np.ravel(label)[-1]) for label in labels)
        found = fitted().difference(*labels)
        assert len(found) == 7
        assert found.estimate.iloc[-1] == pytest.approx(means[first] - means[second])


def test_a_plot_shows_one_level_indicator_and_line():
    from pysae.views.plots.rows import selected

    table = fitted().to_frame()
    assert selected(table, None)[0].sum() == 48
    assert selected(table, {"level": "region", "indicator": "Mean"})[0].sum() == 4
    assert set(table.line[selected(table, {"line": 700})[0]]) == {700}


def test_cells_with_counts_are_their_rows():
    cells = CENSUS.value_counts().rename("n").reset_index()
    cells = pd.concat([cells, cells[:1].assign(n=0, district=99)])
    given = OPTIONS | {"B": 2, "levels": ["region", "ward", "urban"]}
    result = pysae.poverty_map("income ~ . + urban", SURVEY, cells, "district", count="n", **given)
    assert_allclose(result.estimate, fitted().estimate)


def test_the_result_keeps_no_records():
    saved = pickle.dumps(fitted())
    assert RECORDS.village.iloc[0].encode() not in saved
    for name in (b"Survey", b"Sample", b"UnitData", b"NestedError"):
        assert name not in saved


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"census": CENSUS.drop(columns="members")}, "census has no column 'members'"),
        ({"line": None}, "line is required"),
        ({"line": [700, "members"]}, "one column"),
        ({"indicators": ["Headcount"]}, "Head_Count"),
    ],
)
def test_mistakes_are_named(changes, message):
    given = {"census": CENSUS, "area": "district"} | OPTIONS | changes
    with pytest.raises(InputError, match=message):
        pysae.poverty_map("income ~ .", SURVEY, **given)


def test_a_count_is_benchmarked_through_its_rate():
    with pytest.raises(InputError, match="Benchmark 'Head_Count at 700'"):
        fitted().benchmark({"Poor at 700": 9000})


def test_a_line_at_a_lone_heap_is_warned_of():
    rounded = RECORDS.assign(income=RECORDS.income.mask(RECORDS.income.between(660, 740), 700))
    for line in (700, 650):
        fit = pysae.poverty_map("income ~ urban", rounded, CENSUS, "district", line=line, B=2)
        assert any("midway" in text for text in fit.warnings) == (line == 700)
