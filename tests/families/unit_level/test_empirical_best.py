import os
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pysae
from pysae import InputError, ebBHF, indicators, pbmseebBHF
from pysae.families.unit_level.census import parts
from pysae.families.unit_level.census.indicators import Welfare
from pysae.families.unit_level.census.transformations import Transformation
from tests import examples
from validation import simulate

pytestmark = pytest.mark.filterwarnings("ignore:The domains .* have no sampled unit")

SAMPLE, REST = simulate.population(10, 1)
REST = REST.drop(columns="y")
MODEL = {
    "formula": "y ~ x + kind",
    "dom": "dom",
    "selectdom": range(1, 11),
    "data": SAMPLE,
    "Xnonsample": REST,
}
POVERTY = [indicators.mean, indicators.fgt(7), indicators.fgt(7, 1), indicators.fgt(7, 2)]


def generator():
    return np.random.default_rng(1)


@pytest.mark.parametrize(
    "transform",
    [
        Transformation("BoxCox", 0, 1),
        Transformation("BoxCox", 0.5, 0),
        Transformation("power", 1, 2),
        Transformation("power", 0.25, 0),
        Transformation("BoxCox", -0.5, 0),
        Transformation("power", 0.3, 1),
    ],
)
def test_closed_forms_equal_numerical_integration(transform):
    exact = [one for one in POVERTY if one.is_exact(transform)]
    assert len(exact) == (1 if transform.power in (-0.5, 0.3) else 4)
    for indicator in exact:
        grid = np.linspace(-9, 11, 400_001) + 1e-7
        welfare = transform.back(grid.copy())
        values = indicator.of(Welfare(welfare[:, None]))
        expected = integrate.trapezoid(values * stats.norm.pdf(grid, 1.0, 0.8), grid)
        assert indicator.expected_total(transform, np.array([1.0]), 0.8) == pytest.approx(
            expected, rel=1e-4
        )


@pytest.mark.parametrize("power", [0, 0.5])
def test_monte_carlo_converges_to_the_closed_form(power):
    exact, simulated = (
        ebBHF(**MODEL, MC=draws, lambda_=power, indicator=POVERTY, rng=generator()).eb
        for draws in (None, 20_000)
    )
    assert list(exact) == ["domain", "mean", "fgt0", "fgt1", "fgt2", "sampsize"]
    assert_allclose(simulated, exact, rtol=0.01, atol=0.003)


def test_several_indicators_share_one_pass():
    def spoiling(values):
        values[:] = 0
        return 1

    several = {"spoiling": spoiling, "gini": indicators.gini, "own": lambda y: indicators.gini(y)}
    together = ebBHF(**MODEL, MC=5, indicator=several, rng=1)
    alone = ebBHF(**MODEL, MC=5, indicator=indicators.gini, rng=1).eb.eb
    assert_allclose(together.eb[["gini", "own"]].T, [alone, alone], rtol=1e-12)
    assert together.to_frame().indicator[:3].tolist() == list(several)


def write_census(form, folder):
    if form == "file":
        REST.to_parquet(folder / "census.parquet", row_group_size=100)
        return folder / "census.parquet"
    if form == "hive":
        REST.assign(dom=REST.dom.map("{:02}".format)).to_parquet(folder, partition_cols=["dom"])
    for code, units in REST.groupby("dom") if form.startswith("split") else ():
        units.drop(columns=["dom"] * (form == "split, named by code")).to_parquet(
            folder / f"{code}.parquet"
        )
    return str(folder)


@pytest.mark.parametrize(
    "form",
    ["positional", "array", "reordered", "polars", "file", "hive", "split", "split, named by code"],
)
def test_every_form_of_census_gives_the_same_result(form, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "FILE_PART_ROWS", 150)
    positional = pd.DataFrame(
        {"code": REST.dom, "a": REST.x, "b": REST.kind == "b", "c": REST.kind == "c"}
    )
    in_memory = {
        "positional": positional,
        "array": positional.to_numpy(dtype=float),
        "reordered": REST[["kind", "x", "dom"]]
        .astype({"kind": pd.CategoricalDtype(list("zcba"))})
        .assign(other=1),
        "polars": pl.DataFrame(REST.to_dict("list")),
    }
    given = in_memory[form] if form in in_memory else write_census(form, tmp_path)
    expected, found = (
        pbmseebBHF(
            **MODEL | {"Xnonsample": source}, B=2, MC=3, indicator=indicators.gini, rng=generator()
        ).to_frame()
        for source in (REST, given)
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


def test_a_parquet_census_is_read_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "FILE_PART_ROWS", 1)
    large = REST.sample(600_000, replace=True, random_state=1).sort_values("dom")
    large.to_parquet(tmp_path / "census.parquet", row_group_size=10_000, index=False)
    tracemalloc.start()
    ebBHF(**MODEL | {"Xnonsample": tmp_path}, MC=None, indicator=indicators.fgt(7))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 4 * 8 * len(large)


@pytest.mark.slow
def test_one_seed_gives_one_result_serially_in_parallel_and_on_a_cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "FILE_PART_ROWS", 150)
    arguments = MODEL | {"Xnonsample": write_census("file", tmp_path), "B": 30, "MC": 3}
    marker, parent = tmp_path / ".died", os.getpid()

    def fatal_once(values):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return np.median(values)

    def run(indicator=np.median, **options):
        return pbmseebBHF(**arguments, indicator=indicator, rng=generator(), **options).to_frame()

    serial = run()
    pd.testing.assert_frame_equal(run(n_jobs=2), serial, check_exact=True)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            pd.testing.assert_frame_equal(run(n_jobs=-1), serial, check_exact=True)
        pd.testing.assert_frame_equal(run(fatal_once, client=client), serial, check_exact=True)
    assert marker.exists()


@pytest.mark.slow
def test_the_bootstrap_on_a_generator_estimates_what_r_s_does():
    like_r, fast = (
        pbmseebBHF(**MODEL, B=400, MC=None, indicator=indicators.fgt(7), rng=rng).mse.mse
        for rng in (1, generator())
    )
    assert_allclose(fast, like_r, rtol=0.35)
    assert (fast / like_r).mean() == pytest.approx(1, abs=0.08)


def test_a_domain_outside_the_census_keeps_its_own_sample_size():
    with pytest.warns(pysae.DataWarning, match="domains 2 are not in Xnonsample.*fully sampled"):
        result = pbmseebBHF(
            **MODEL | {"Xnonsample": REST[REST.dom != 2]}, B=2, MC=2, indicator=np.mean, rng=1
        )
    assert result.est.eb.sampsize[1] == (SAMPLE.dom == 2).sum()
    assert (
        result.mse.mse.isna().tolist()
        == result.est.eb.eb.isna().tolist()
        == [i == 1 for i in range(10)]
    )


def test_a_census_with_the_response_may_be_the_whole_population():
    with pytest.warns(pysae.DataWarning, match="count twice"):
        ebBHF(**MODEL | {"Xnonsample": REST.assign(y=1.0)}, MC=None, indicator=indicators.mean)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"data": SAMPLE.assign(y=SAMPLE.y.mask(SAMPLE.index == 2, 0))},
            "above 0, for example constant=1",
        ),
        ({"constant": -50}, "Set constant above"),
        ({"MC": None, "indicator": {"spread": np.std}}, "not for 'spread'"),
        ({"indicator": None}, "indicator must be a function"),
        ({"indicator": np.sort}, "must return one number"),
        ({"indicator": [np.mean, indicators.mean]}, "names 'mean', 'mean' clash"),
        (
            {"Xnonsample": REST.assign(kind=REST.kind.mask(REST.index == 5, "z"))},
            "In Xnonsample, kind has the level 'z'",
        ),
        (
            {"Xnonsample": REST.assign(x=REST.x.mask(REST.index == 5))},
            "x is missing or not finite in row 5 of Xnonsample",
        ),
        (
            {"Xnonsample": REST.assign(dom=REST.dom.mask(REST.index == 5))},
            "code in Xnonsample is missing in row 5",
        ),
        ({"Xnonsample": REST[["dom", "x"]]}, "lacks the formula's 'kind'"),
        ({"Xnonsample": REST[["x", "kind"]]}, "needs the domain codes"),
        ({"Xnonsample": "nowhere.parquet"}, "no Parquet file"),
        ({"Xnonsample": __file__}, "cannot be read as a Parquet file"),
        ({"transform": "log"}, "transform='log' must be"),
        ({"client": 2}, "client must be"),
    ],
)
def test_bad_input_says_why(change, message):
    with pytest.raises(InputError, match=message):
        ebBHF(**MODEL | {"MC": 2, "indicator": indicators.mean} | change)


@pytest.mark.filterwarnings("ignore:The variance between domains")
def test_likely_mistakes_with_welfare_and_indicators_are_named():
    with pytest.raises(InputError, match="indicators.fgt makes an indicator: call it"):
        examples.result("ebBHF", indicator=indicators.fgt, MC=2)
    sample = examples.arguments("ebBHF")["data"]
    with pytest.warns(pysae.DataWarning, match="its logarithm is taken again"):
        examples.result("ebBHF", formula="log(y) ~ x", data=sample.assign(y=100 * sample.y))
