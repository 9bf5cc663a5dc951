"""Aggregates, ranks and probabilities from the command line."""

import io
import shlex

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import pysae
from pysae.cli import main

MILK = pysae.data("milk")


def run(more, name="mseFH"):
    words = shlex.split(f"{name} milk --formula yi~ni --vardir SD^2 {more}")
    return CliRunner().invoke(main, words, catch_exceptions=False)


def test_an_aggregate_gets_its_own_ranks_and_probabilities(tmp_path):
    path = tmp_path / "regions.xlsx"
    run(f"--aggregate MajorArea --aggregate-size ni --ranks --exceeds 1 --out '{path}'")
    table = pysae.read_table(path)
    regions = pysae.mseFH("yi~ni", "SD^2", data=MILK).aggregate("MajorArea", size="ni")
    assert_allclose(table.mse, regions.mse)
    assert_allclose(table[["rank", "rank_lower", "rank_upper"]], regions.ranks())
    assert_allclose(table.exceeds, regions.exceeds(1))


def test_the_total_is_that_of_the_benchmarked_estimates():
    done = run(
        "--benchmark 1 --share ni/10150 --aggregate all --aggregate-size ni --aggregate-total "
        "--out -"
    )
    assert_allclose(pd.read_csv(io.StringIO(done.stdout)).estimate, MILK.ni.sum())


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--aggregate all", "needs --aggregate-size"),
        ("--aggregate-total", "needs --aggregate"),
        ("--aggregate all --aggregate MajorArea", "cannot be crossed"),
        ("--exceeds 1 --exceeds 2 --out -", "one too many"),
        ("--ranks", "no effect without --out"),
    ],
)
def test_mistakes_are_named(more, message):
    assert message in run(more).stderr


def test_a_file_of_sizes_is_not_overwritten(tmp_path):
    path = tmp_path / "sizes.csv"
    MILK.ni.rename_axis("row").to_csv(path)
    before = path.read_bytes()
    done = run(f"--aggregate all --aggregate-size '{path}:row,ni' --out '{path}'")
    assert done.exit_code == 2 and path.read_bytes() == before
