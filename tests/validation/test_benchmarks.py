"""The benchmarks' machinery, on made-up times, and that their column types hold the same data."""

import numpy as np
import pytest
from click.testing import CliRunner

from validation.benchmarks import __main__ as command
from validation.benchmarks import columns
from validation.benchmarks.jobs import JOBS, SPEED_TABLE
from validation.benchmarks.measure import typical
from validation.benchmarks.sides import JobError, Measurement


@pytest.mark.parametrize(
    ("times", "fill", "expected", "calls"),
    [([59, 1, 2, 0], 0, 2, 3), ([60, 1, 2], 0, 60, 1), ([9, 1, 2, 3, 4, 0], 15, 2.5, 4)],
)
def test_a_time_takes_no_more_calls_than_it_needs(times, fill, expected, calls):
    left = iter(times)
    assert typical(left.__next__, fill) == expected
    assert len(list(left)) == len(times) - calls


def run(monkeypatch, measure, *arguments):
    monkeypatch.setattr(command, "measure", measure)
    outcome = CliRunner().invoke(command.main, arguments)
    rows = [line[2:-2].split(" | ") for line in outcome.stdout.splitlines()[2:]]
    return outcome.exit_code, {row[0]: row[3] for row in rows}


def test_the_speed_table_measures_each_side_once_and_marks_a_stopped_call(monkeypatch):
    asked = []

    def measure(name, side, fill, limit):
        asked.append((name, side))
        if limit:
            return Measurement(limit, stopped=True)
        return Measurement(8.0 if side == "R" else 2.0, 100.0)

    code, results = run(monkeypatch, measure, "--speed-table")
    assert code == 0
    assert list(results) == [job.name for job in SPEED_TABLE]
    assert len(set(asked)) == len(asked)
    assert {name for name, _ in asked} == set(results)
    in_r = [JOBS[name].case.function for name, side in asked if side == "R"]
    assert in_r.count("ebp") == in_r.count("ebBHF") == 1
    assert results["mseFH, milk"] == "4.0x"
    assert results["direct_estimates, 1,000,000 records, 3,000 domains"] == "over 120x"


def test_a_job_that_fails_does_not_end_the_run(monkeypatch):
    def measure(name, side, fill, limit):
        if name == "mseFH, milk":
            raise JobError("R lacks sae.")
        return Measurement(1.0, 100.0)

    code, results = run(monkeypatch, measure, "FH, milk")
    assert code == 1
    assert results == {"mseFH, milk": "R lacks sae.", "eblupFH, milk, B=500": "1.0x"}


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize("name", ["direct_estimates", "ebBHF"])
def test_every_form_of_a_table_gives_the_same_estimates(name):
    pytest.importorskip("polars")
    job = columns.JOBS[name]
    tables = job.tables(3000)
    expected = np.sort(job.estimates(*tables))
    for label, convert in columns.FORMS.items():
        found = np.sort(job.estimates(*map(convert, tables)))
        np.testing.assert_allclose(found, expected, rtol=1e-12, err_msg=label)
