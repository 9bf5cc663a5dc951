"""`pysae migrate` on stored recordings, and the folder that it writes. R is not needed."""

import functools
import os
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pysae
from pysae.cli import main
from pysae.migrate import folder, migration
from pysae.migrate.recording import Opaque, read_recording
from pysae.migrate.rscript import RECORDER
from pysae.migrate.stored import file_stems, stored_inputs

RECORDINGS = Path(__file__).parent / "folders"
ANALYSIS = RECORDINGS / "analysis.jsonl"
pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


@pytest.fixture(autouse=True)
def no_r(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)


def migrate(*words):
    return CliRunner().invoke(main, ["migrate", *map(str, words)])


def migrate_changed(recording, monkeypatch):
    monkeypatch.setattr(migration, "read_recording", lambda path: recording)
    return migrate(ANALYSIS, "--out", "out")


def outcomes():
    """How each generated test ends, run in this process."""
    tests = runpy.run_path("out/test_migrated.py")
    results = runpy.run_path("out/migrated.py")
    found = []
    for test in [test for name, test in tests.items() if name.startswith("test_")]:
        try:
            test(*[results] * test.__code__.co_argcount)
            found.append("passed")
        except pytest.skip.Exception:
            found.append("skipped")
        except (AssertionError, pytest.fail.Exception):
            found.append("failed")
    return found


def names_in(path="."):
    return sorted(entry.name for entry in Path(path).iterdir())


def report():
    return Path("out/report.html").read_text(encoding="utf-8")


def test_the_folder_passes_its_own_tests_after_a_move(tmp_path):
    assert migrate(ANALYSIS, "--out", "out").exit_code == 0
    assert "analysis.R, line 10" in report() and "Data preparation is not translated" in report()
    Path("out").rename("moved away")
    environment = os.environ | {
        "PYTHONPATH": str(Path(pysae.__file__).parents[1]),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    command = [sys.executable, "-m", "pytest", "-q", "moved away"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "2 passed" in done.stdout, done.stdout


def test_each_input_is_stored_once_with_only_its_used_columns():
    migrate(ANALYSIS, "--out", "out")
    assert names_in("out/data") == ["README.txt", "W.parquet", "areas.parquet"]
    areas = pd.read_parquet("out/data/areas.parquet")
    assert set(areas) == {"x", "v", "size", "y"}
    assert list(areas["size"].cat.categories) == ["small", "medium", "large"]


def test_a_planted_wrong_number_fails_the_verdict_and_the_tests(monkeypatch):
    migrate(ANALYSIS, "--out", "out")
    assert outcomes() == ["passed", "passed"]
    right = pysae.sae.mseFH

    @functools.wraps(right)
    def wrong(formula, vardir, data):
        return right(formula, vardir, data=data.assign(v=data.v * (1 + 1e-5)))

    for module in (pysae, pysae.sae):
        monkeypatch.setattr(module, "mseFH", wrong)
    assert outcomes() == ["failed", "passed"]
    done = migrate(ANALYSIS, "--out", "again")
    assert done.exit_code == 1 and "mismatch: 1" in done.stdout


def test_work_for_the_user_never_passes(monkeypatch):
    recording = read_recording(ANALYSIS)
    recording.calls[0].arguments["vardir"] = Opaque("an environment")
    assert migrate_changed(recording, monkeypatch).exit_code == 5
    assert outcomes() == ["failed", "passed"]
    assert "TODO" in Path("out/migrated.py").read_text(encoding="utf-8")


def test_a_script_with_no_call_is_no_match(monkeypatch):
    done = migrate_changed(replace(read_recording(ANALYSIS), calls=[]), monkeypatch)
    assert done.exit_code == 5 and "No call" in done.stderr and names_in() == []


def test_hostile_names_stay_text_in_a_script_that_fails_half_way(monkeypatch):
    recording = read_recording(RECORDINGS / "hostile.jsonl")
    recording.script = recording.calls[0].file = '"""\ropen("planted", "w")\0\x1b[2J<script>'
    done = migrate_changed(recording, monkeypatch)
    assert done.exit_code == 5 and "stopped half way" in done.stdout
    assert outcomes() == ["passed", "passed", "passed", "skipped", "failed"]
    assert names_in() == ["out"] and len(list(Path("out/data").glob("*.parquet"))) == 3
    assert "<script>" not in report() and "stopped half way" in report()


def test_file_names_suit_every_system():
    assert file_stems(["W", "w", "con", "é/.."]) == ["W", "w_2", "con_2", "____"]


@pytest.mark.parametrize(
    "value",
    [
        pd.Series(pd.Categorical(["a", None, "z"], ["z", "unused", "a"]), ["p", "q", "r"]),
        pd.Series([0.1, np.nan], name="v"),
        np.array([10403, -7], dtype=np.int32),
        np.arange(6.0).reshape(2, 3),
    ],
)
def test_an_input_comes_back_as_it_was(value, tmp_path):
    (stored,) = stored_inputs({"value": value})
    stored.write(tmp_path)
    back = eval(f"table{stored.selection}", {"table": pd.read_parquet(stored.file)})
    if isinstance(value, pd.Series):
        pd.testing.assert_series_equal(back, value)
    else:
        np.testing.assert_array_equal(back, value, strict=True)


def test_an_existing_folder_is_refused_before_the_script_runs():
    Path("out").mkdir()
    done = migrate(RECORDINGS / "analysis.R", "--out", "out")
    assert done.exit_code == 2 and "never written over" in done.stderr
    assert names_in("out") == []


def test_a_folder_that_appears_meanwhile_is_left_alone(monkeypatch):
    monkeypatch.setattr(folder, "report_page", lambda migration: Path("out").mkdir() or "")
    assert migrate(ANALYSIS, "--out", "out").exit_code == 2
    assert names_in() == ["out"] and names_in("out") == []


@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt, 130), (OSError, 2)])
def test_an_interrupt_or_a_failure_leaves_nothing(error, code, monkeypatch):
    def stop(migration):
        assert list(Path().glob("*/data/areas.parquet"))
        raise error

    monkeypatch.setattr(folder, "report_page", stop)
    assert migrate(ANALYSIS, "--out", "out").exit_code == code
    assert names_in() == []


def test_a_script_needs_r_and_the_recorder_does_not():
    done = migrate(RECORDINGS / "analysis.R", "--out", "out")
    assert done.exit_code == 4 and "--recorder" in done.stderr
    assert [migrate("--recorder", "r.R").exit_code for _ in range(2)] == [0, 2]
    assert names_in() == ["r.R"] and Path("r.R").read_bytes() == RECORDER.read_bytes()


def test_the_help_says_that_the_script_is_run():
    assert "THE SCRIPT IS RUN" in migrate("--help").stdout
