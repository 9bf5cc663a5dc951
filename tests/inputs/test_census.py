"""A census gives the same estimates in memory and on disk, whatever its layout."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import DataWarning, InputError


@pytest.fixture
def people():
    rng = np.random.default_rng(3)
    units = pd.DataFrame(
        {
            "rooms": rng.integers(1, 4, 1500),
            "town": rng.integers(1, 6, 1500),
            "share": rng.choice([0.25, 1.5], 1500),
            "urban": rng.random(1500) < 0.4,
            "zone": rng.choice(["01", "02", "a/b é"], 1500),
        }
    )
    effects = 0.3 * units.town + 0.5 * units.urban + units.share + 0.4 * (units.zone == "01")
    return units[:300].assign(y=np.exp(effects + rng.normal(0, 0.5, 1500))), units[300:]


def means(survey, census, formula="y ~ share + urban + zone", **options):
    indicator = pysae.indicators.mean
    found = pysae.ebBHF(
        formula, "town", range(1, 6), census, None, survey, indicator=indicator, **options
    )
    return found.estimate


@pytest.mark.parametrize("seed", range(8))
def test_no_layout_or_order_changes_an_estimate(people, seed, tmp_path):
    survey, census = people
    rng = np.random.default_rng(seed)
    mixed = census.sample(frac=1, random_state=seed)[rng.permutation(census.columns)]
    folders, index = np.split(rng.permutation(census.columns)[: rng.integers(5)], [rng.integers(3)])
    mixed = mixed.set_index(list(index)) if len(index) else mixed
    mixed.to_parquet(tmp_path / "census", partition_cols=list(folders) or None)
    for source in (mixed, tmp_path / "census"):
        assert_allclose(
            means(survey.sample(frac=1, random_state=seed), source), means(survey, census)
        )


@pytest.mark.skipif(sys.platform == "win32", reason="A link needs a privilege there.")
def test_links_are_followed_and_a_broken_one_is_refused(people, tmp_path):
    survey, census = people
    census.to_parquet(tmp_path / "c", partition_cols=["rooms"])
    (tmp_path / "c/rooms=2").rename(tmp_path / "elsewhere")
    (tmp_path / "c/rooms=2").symlink_to(tmp_path / "elsewhere")
    assert_allclose(means(survey, tmp_path / "c"), means(survey, census))
    (tmp_path / "elsewhere").rename(tmp_path / "gone")
    with pytest.raises(InputError, match="link to something that is not there"):
        means(survey, tmp_path / "c")


@pytest.mark.parametrize("column", ["town", "share", "zone"])
def test_a_null_partition_is_a_missing_value(people, column, tmp_path):
    survey, census = people
    census.to_parquet(tmp_path / "c", partition_cols=[column])
    min((tmp_path / "c").iterdir()).rename(tmp_path / f"c/{column}=__HIVE_DEFAULT_PARTITION__")
    with pytest.raises(InputError, match="missing"):
        means(survey, tmp_path / "c")


def test_an_unrelated_first_column_is_not_taken_for_the_codes(people, tmp_path):
    survey, census = people
    renamed = census.rename(columns={"town": "municipality"})
    renamed.to_parquet(tmp_path / "c.parquet")
    for source in (renamed, tmp_path / "c.parquet"):
        with pytest.raises(InputError, match="'municipality' looks more like the domain codes"):
            means(survey, source)
    assert_allclose(means(survey, renamed.iloc[:, ::-1]), means(survey, census))
    with pytest.warns(DataWarning, match="any of"):
        means(survey, renamed.assign(rooms=renamed.municipality[::-1].to_numpy()))


def test_file_names_are_the_codes_though_another_column_comes_first(people, tmp_path):
    survey, census = people
    for town, units in census.groupby("town"):
        units.drop(columns="town").to_parquet(tmp_path / f"{town}.parquet")
    assert_allclose(means(survey, tmp_path), means(survey, census))


def test_workers_that_cannot_be_used_are_named(people):
    survey, census = people
    options = {"data": survey, "indicator": pysae.indicators.mean, "rng": 1, "n_jobs": 2}
    with pytest.warns(pysae.PysaeWarning, match="n_jobs is not used"):
        pysae.ebBHF("y ~ share", "town", None, census, 2, **options)
    with pytest.warns(pysae.PysaeWarning, match="n_jobs is not used"):
        pysae.pbmseebBHF("y ~ share", "town", None, census, 2, None, **options)
