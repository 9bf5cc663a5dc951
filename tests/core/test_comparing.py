"""Aggregates as results, and the ways to name the rows that are compared."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from shapely import box

import pysae
from pysae import DataWarning, InputError
from tests import examples

MILK = pysae.data("milk")
CODES = [f"a{i}" for i in range(43)]


def fit(data=MILK, **options):
    return pysae.mseFH("yi ~ ni", "SD^2", data=data, **options)


def panel():
    rng = np.random.default_rng(1)
    cells = pd.DataFrame({"area": np.repeat(CODES[:20], 3), "year": [2021, 2022, 2023] * 20})
    y = rng.normal(size=20).repeat(3) + rng.normal(size=60)
    return cells.assign(y=y, v=0.3, half=np.arange(60) // 30).sample(frac=1, random_state=1)


@pytest.mark.parametrize("total", [False, True])
def test_aggregating_twice_is_aggregating_once(total):
    twice = fit().aggregate("MajorArea", size="ni", total=total).aggregate()
    once = fit().aggregate(size="ni", total=total)
    pd.testing.assert_frame_equal(twice.to_frame(), once.to_frame())
    expected = MILK.ni @ fit().estimate / (1 if total else MILK.ni.sum())
    assert_allclose(once.estimate, expected)


@pytest.mark.parametrize(
    ("unsampled", "total"), [([], False), ([1], False), ([1, 9, 20, 40], True)]
)
def test_an_aggregate_is_a_result_like_any_other(unsampled, total, tmp_path):
    data = MILK.assign(yi=MILK.yi.mask(MILK.index.isin(unsampled)))
    regions = fit(data).aggregate("MajorArea", size="ni", total=total)
    table = regions.to_frame()
    assert table.direct.isna().sum() == len(unsampled)
    regions.write(tmp_path / "regions.xlsx")
    assert_allclose(pysae.read_table(tmp_path / "regions.xlsx").mse, table.mse)
    shapes = geopandas.GeoDataFrame(
        {"MajorArea": [4, 3, 2, 1]}, geometry=[box(i, 0, i + 1, 1) for i in range(4)]
    )
    assert regions.choropleth(shapes).axes
    assert regions.plot().axes
    if total:
        regions.report(tmp_path / "regions.html", areas=shapes)
        assert "Totals of 43 areas in 4" in (tmp_path / "regions.html").read_text("utf-8")
        with pytest.raises(InputError, match="no residuals to plot"):
            pysae.diagnose(regions).plot()
    residuals = pysae.diagnose(regions).observations.raw
    assert_allclose(residuals, table.direct - table.estimate)
    pysae.save_result(regions, tmp_path / "saved.json")
    assert pysae.compare_result(pickle.loads(pickle.dumps(regions)), tmp_path / "saved.json")
    target = 1.01 * table.estimate.mean()
    moved = regions.benchmark(target, [0.25] * 4)
    assert_allclose(moved.aggregate(size=1).estimate, target * (4 if total else 1))


def test_draws_differences_and_probabilities_agree():
    result = fit(MILK.assign(code=CODES), area="code")
    drawn, table = result.draws(20_000, rng=1), result.to_frame()
    found = result.difference(["a3", "a5"], "a9")
    assert_allclose(found.estimate, table.estimate[[3, 5]] - table.estimate[9])
    assert_allclose(found.mse, drawn[[3, 5]].sub(drawn[9], axis=0).var(), rtol=0.04)
    assert_allclose(result.exceeds(1), norm.sf(1, table.estimate, table.mse**0.5))
    assert result.difference("a3", "a3").mse.item() == pytest.approx(0, abs=1e-15)
    pd.testing.assert_frame_equal(result.difference(("a3",), "a9")[["mse"]], found[["mse"]][:1])
    with pytest.raises(InputError, match="'b', which is no row"):
        result.difference("b", "a3")


def test_too_many_draws_are_refused():
    with pytest.raises(InputError, match="GB of memory.*Ask for fewer"):
        fit().draws(10**12)


def test_a_panel_is_compared_within_each_period():
    cells = panel()
    result = pysae.mseFH2("y ~ 1", "v", "area", "year", data=cells)
    wide = result.estimate.groupby([cells.area, cells.year]).sum().unstack()
    found = result.difference("a1", "a2").set_index("year").estimate.sort_index()
    assert_allclose(found, wide.loc["a1"] - wide.loc["a2"])
    change = result.difference(("a1", 2023), ("a1", 2021))
    assert_allclose(change.estimate, wide.loc["a1", 2023] - wide.loc["a1", 2021])
    assert_allclose(result.ranks()["rank"], result.estimate.groupby(cells.year).rank())
    crossed = result.aggregate(["half", "year"], size=1)
    assert_allclose(crossed.estimate, result.estimate.groupby([cells.half, cells.year]).mean())
    with pytest.warns(DataWarning, match="pools the periods"):
        result.aggregate("half", size=1)


def test_rows_that_share_a_code_are_told_apart_by_their_labels():
    result = pysae.mseFH2("y ~ 1", "v", "area", data=panel())
    found = result.difference(("a0", 1), ("a1", 4))
    assert_allclose(found.estimate, result.estimate[1] - result.estimate[4])
    with pytest.raises(InputError, match="do not pair off.*label in the index"):
        result.difference("a0", "a1")


def test_several_targets_are_kept_apart():
    data = MILK.assign(z=MILK.yi.to_numpy()[::-1] * 2)
    result = pysae.mseMFH(["yi ~ 1", "z ~ 1"], ["SD^2", "SD^2"], data=data)
    wide = result.to_frame().pivot(columns="target", values="estimate")
    assert_allclose(result.aggregate(size="ni").estimate, data.ni @ wide / data.ni.sum())
    assert_allclose(result.difference(0, 5).estimate, wide.loc[0] - wide.loc[5])
    assert_allclose(result.ranks()["rank"], wide.rank().to_numpy().ravel())
    assert result.exceeds({"z": 2}).isna().tolist() == [True, False] * 43


def test_a_domain_of_unknown_size_is_not_left_out_in_silence():
    given = examples.arguments("mseBHF")
    with pytest.warns(DataWarning, match="not in meanxpop or popnsize"):
        result = pysae.mseBHF(**given | {"popnsize": given["popnsize"].iloc[1:]})
    with pytest.raises(InputError, match="population of 1 is not known"):
        result.aggregate()
    with pytest.raises(InputError, match="population of 1 is not known"):
        result.benchmark(120)
    rest = result.aggregate(size=[0] + [1] * 11)
    assert_allclose(rest.estimate, result.estimate.iloc[1:].mean())


def test_a_panel_given_by_its_shape_keeps_its_periods_in_an_aggregate():
    given = examples.arguments("pbmseSTFH")
    cells = given["data"].sort_values(["area", "time"], ignore_index=True)
    cells["region"] = cells.area % 3
    given["solver"] = "exact"
    result = pysae.pbmseSTFH(**given | {"data": cells, "area": None, "time": None}, D=14, T=5)
    with pytest.warns(DataWarning, match="pools the periods"):
        result.aggregate("region", size=1)
    regions = result.aggregate(["region", "time"], size=1)
    assert_allclose(regions.ranks()["rank"], regions.to_frame().groupby("time").estimate.rank())
    with pytest.warns(DataWarning, match="pools the periods"):
        regions.aggregate()


def test_groupings_without_names_are_all_crossed():
    result, columns = fit(), [MILK.MajorArea.to_numpy(), np.arange(43) % 2]
    crossed = result.aggregate(columns, size=1)
    assert_allclose(crossed.estimate, result.estimate.groupby(columns).mean())


def test_a_difference_between_periods_names_its_regions():
    result = pysae.mseFH2("y ~ 1", "v", "area", "year", data=panel())
    found = result.aggregate(["year", "half"], size=1).difference(2023, 2021)
    assert sorted(found.half) == sorted(panel().half.unique())


def test_totals_are_not_benchmarked_as_if_they_were_means():
    result = fit()
    with pytest.raises(InputError, match="These estimates are totals"):
        result.aggregate("MajorArea", size="ni", total=True).benchmark(9700)
    moved = result.benchmark(9700 / MILK.ni.sum(), "ni/sum(ni)")
    assert_allclose(moved.aggregate("MajorArea", size="ni", total=True).estimate.sum(), 9700)


@pytest.mark.filterwarnings("ignore:.*is estimated at zero")
def test_indicators_are_plain_text_in_messages():
    totals = examples.result("pbmseebBHF").aggregate(total=True)
    with pytest.raises(InputError, match="not known how '"):
        totals.aggregate(direct=pysae.Survey(MILK, weights="ni"))
