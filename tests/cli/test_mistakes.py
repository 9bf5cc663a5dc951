"""A user's mistake or an interrupt gives a message and its own exit code, never a traceback."""

import os
import shlex

import pytest
from click.testing import CliRunner

import pysae
from pysae.cli import commands, main

FIT = 'mseFH milk --formula "yi ~ ni" --vardir "SD^2"'


def run(line):
    return CliRunner().invoke(main, shlex.split(line))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --B 1000000000", "past the limit"),
        (f"{FIT} --B 1{'0' * 400}", "whole number"),
        (f"{FIT} --report x.pdf", "HTML page"),
        (f"{FIT} --compare absent.json", "absent.json"),
        (f"{FIT} --seed 99999999999 --B 2", "2^31"),
        (f"{FIT} --label nothing", "no column"),
        (f"{FIT} --cv_threshold 7 --report x.html", "cv_threshold"),
        (f"{FIT} --out {'x' * 300}.csv", "x" * 300 if os.name == "nt" else "too long"),
        ("mseFH . --formula y~x --vardir v", "folder"),
        ("diagnose milk", "Missing option"),
    ],
)
def test_a_mistake(line, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = run(line)
    assert done.exit_code == 2 and message in done.output
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 70)])
def test_trouble_while_the_libraries_load(error, code, monkeypatch):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(commands, "build_command", fail)
    done = run(FIT)
    assert done.exit_code == code and "Traceback" not in done.output


@pytest.mark.parametrize("ending", ["csv", "xlsx", "json", "parquet"])
def test_an_index_of_two_levels_is_written_as_two_columns(ending, milk, tmp_path):
    result = pysae.mseFH("yi ~ ni", "SD^2", data=milk.set_index(["MajorArea", "SmallArea"]))
    result.write(tmp_path / f"out.{ending}")
    table = pysae.read_table(tmp_path / f"out.{ending}")
    assert (
        table.iloc[:, :2].to_numpy().tolist()
        == milk[["MajorArea", "SmallArea"]].to_numpy().tolist()
    )
