"""A Parquet folder gives each unit once, or a message says why it may not."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import DataWarning, InputError
from pysae.inputs.files.dataset import ParquetSource

CENSUS = pd.DataFrame({"town": np.tile(["a", "b é", "c/d"], 40), "x": np.arange(120.0) % 7})


def unit_count(folder):
    pieces = ParquetSource(folder, {}).pieces()
    return sum(len(batch) for piece in pieces for batch in piece.batches(["x"]))


def dask_write(folder, parts, frame=CENSUS, **options):
    frames = pytest.importorskip("dask.dataframe")
    frames.from_pandas(frame, npartitions=parts).to_parquet(folder, **options)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("by", [None, ["town"]])
def test_whole_and_appended_folders_are_read_in_silence(tmp_path, listed, by):
    options = {"write_metadata_file": listed, "partition_on": by}
    dask_write(tmp_path, 4, **options)
    assert unit_count(tmp_path) == 120
    dask_write(tmp_path, 2, append=True, ignore_divisions=True, **options)
    assert unit_count(tmp_path) == 240


@pytest.mark.parametrize("by", [None, ["town"]])
def test_a_listed_part_must_be_there(tmp_path, by):
    dask_write(tmp_path / "2020", 4, write_metadata_file=True, partition_on=by)
    next(tmp_path.rglob("part.3.parquet")).unlink()
    with pytest.raises(InputError, match="lacks '.*part.3.parquet', which its _metadata"):
        unit_count(tmp_path)


def test_parts_that_are_unlisted_or_changed_are_refused(tmp_path):
    dask_write(tmp_path, 4)
    dask_write(tmp_path, 2, write_metadata_file=True)
    with pytest.raises(InputError, match="'part.2.parquet', 'part.3.parquet', which .* not list"):
        unit_count(tmp_path)
    dask_write(tmp_path, 4)
    with pytest.raises(InputError, match="mixes two writes"):
        unit_count(tmp_path)
    (tmp_path / "_metadata").unlink()
    assert unit_count(tmp_path) == 120


def test_every_estimator_checks_its_folder(tmp_path):
    dask_write(tmp_path, 4, write_metadata_file=True)
    (tmp_path / "part.1.parquet").unlink()
    survey = CENSUS.assign(y=np.random.default_rng(1).lognormal(np.arange(120) % 3))
    with pytest.raises(InputError, match="_metadata"):
        pysae.ebp("y ~ x", tmp_path, "town", survey, "town", transformation="log")
    with pytest.raises(InputError, match="_metadata"):
        pysae.ebBHF("y ~ x", "town", None, tmp_path, None, survey, indicator=pysae.indicators.mean)


@pytest.mark.parametrize("number", [0, 2])
def test_a_gap_in_the_numbers_is_announced(tmp_path, number):
    dask_write(tmp_path, 4)
    (tmp_path / f"part.{number}.parquet").unlink()
    with pytest.warns(DataWarning, match=f"without {number}, so units may be missing"):
        unit_count(tmp_path)


@pytest.mark.parametrize(("before", "after"), [(4, 2), (4, 3), (12, 1)])
def test_leftovers_are_known_by_their_row_numbers(tmp_path, before, after):
    dask_write(tmp_path, before)
    dask_write(tmp_path, after)
    with pytest.warns(DataWarning, match=f"count twice: 'part.{after}.parquet'"):
        unit_count(tmp_path)


def test_leftovers_are_known_by_their_age(tmp_path):
    dask_write(tmp_path, 4, write_index=False)
    for file in tmp_path.iterdir():
        os.utime(file, (1e9, 1e9))
    dask_write(tmp_path, 3, write_index=False)
    with pytest.warns(DataWarning, match="count twice: 'part.3.parquet'"):
        unit_count(tmp_path)


def test_a_second_write_of_pandas_is_announced(tmp_path):
    for _ in range(2):
        CENSUS.to_parquet(tmp_path / "twice", partition_cols=["town"])
    with pytest.warns(DataWarning, match="several writes"):
        unit_count(tmp_path / "twice")
    for name, half in [("north", CENSUS[:60]), ("south", CENSUS[60:])]:
        template = name + "-{i}.parquet"
        half.to_parquet(tmp_path / "named", partition_cols=["town"], basename_template=template)
    for _, town in CENSUS.groupby("town"):
        town.to_parquet(tmp_path / "apart", partition_cols=["town"])
    assert unit_count(tmp_path / "named") == unit_count(tmp_path / "apart") == 120


@pytest.mark.parametrize("copy", ["a (1)", "a - Kopie", "a copy 2"])
def test_a_file_managers_copy_is_announced(tmp_path, copy):
    CENSUS.to_parquet(tmp_path / "a.parquet")
    shutil.copy(tmp_path / "a.parquet", tmp_path / f"{copy}.parquet")
    with pytest.warns(DataWarning, match="copies of its own files"):
        unit_count(tmp_path)


def test_what_spark_leaves_behind(tmp_path):
    CENSUS.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "_delta_log").mkdir()
    (tmp_path / "_delta_log/0.json").write_text('{"add":{"path":"a.parquet"}}\n')
    assert unit_count(tmp_path) == 120
    (tmp_path / "_temporary").mkdir()
    CENSUS.to_parquet(tmp_path / "_temporary/b.parquet")
    with pytest.warns(DataWarning, match="did not finish"):
        unit_count(tmp_path)
    (tmp_path / "_delta_log/1.json").write_text('{"remove":{"path":"a.parquet"}}\n')
    with pytest.raises(InputError, match="Delta table"):
        unit_count(tmp_path)


def test_litter_is_passed_over_and_an_underscored_column_is_not(tmp_path):
    CENSUS.rename(columns={"town": "_town"}).to_parquet(tmp_path, partition_cols=["_town"])
    for name in ["._town=a", "Desktop.ini", "_town=a/Thumbs.db", "_town=a/.DS_Store", "~$a.xlsx"]:
        (tmp_path / name).write_bytes(bytes(64))
    assert unit_count(tmp_path) == 120
