"""The recorder, live on survey, and the reader on stored recordings of tests/migrate/scripts."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from pysae.errors import InputError
from pysae.migrate.recording import Earlier, read_recording
from pysae.migrate.rscript import RECORDER, record_script

SCRIPTS = Path(__file__).with_name("scripts")
SCRIPT = """set.seed(3)
people <- data.frame(area = c("a", 'b"\\\\c\\n'), w = 1:8, y = rnorm(8) / 3, secret = "hidden")
design <- survey::svydesign(~1, weights = ~w, data = people)
means <- survey::svyby(~y, ~area, design, survey::svymean)
library(survey)
total_of <- function(d) {
  svyby(~y, ~area, d, svytotal)
}
for (i in 1:2) {
  total <- total_of(design)
}
all <- lapply(1, function(i) svyby(~y, ~area, design, svymean))
piped <- ~y |> identity()
piped <- piped |> svyby(~area, design, svymean)
source("more.R")
try(svyby(~absent, ~area, design, svymean), silent = TRUE)
cat(sprintf("%.17g", c(means$y, runif(1))), sys.nframe(), "\\n")
rm(list = ls(all.names = TRUE)); setwd(tempdir())
stop("half way")
"""
MORE = """noisy <- function(...) { warning("look out"); svymean(...) }
sourced <- suppressWarnings(svyby(~y, ~area, design, noisy))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    check = 'quit(status = !nzchar(system.file(package = "survey")))'
    command = ["Rscript", "--default-packages=base", "-e", check]
    if not shutil.which("Rscript") or subprocess.run(command).returncode:
        pytest.skip("needs R with survey")
    folder = tmp_path_factory.mktemp("an office")
    (folder / "my script.R").write_text(SCRIPT)
    (folder / "more.R").write_text(MORE)
    return folder


@pytest.fixture(scope="module")
def live(folder):
    return record_script(folder / "my script.R", folder / "live.jsonl", log=folder / "log")


def test_each_call_has_its_place_and_its_variable(live):
    assert [(call.file, call.line, call.target) for call in live.calls] == [
        ("my script.R", 4, "means"),
        ("my script.R", 7, "total"),
        ("my script.R", 7, "total"),
        ("my script.R", 12, None),
        ("my script.R", 14, "piped"),
        ("more.R", 2, "sourced"),
        ("my script.R", 16, None),
    ]


def test_warnings_and_errors_are_kept(live):
    assert live.calls[5].warnings == ["look out"]
    assert "absent" in live.calls[6].error
    assert live.error == "half way"
    assert not live.notes


def test_a_table_is_stored_once_with_only_the_columns_used(live, folder):
    (table,) = live.tables.values()
    assert list(table) == ["area", "w", "y"]
    assert table["area"][1] == 'b"\\c\n'
    assert "hidden" not in (folder / "live.jsonl").read_text()


def test_recording_changes_neither_results_nor_draws(live, folder):
    plain = subprocess.run(["Rscript", "my script.R"], cwd=folder, capture_output=True, text=True)
    assert plain.stdout in (folder / "log").read_text()
    assert list(live.calls[0].result["y"]) == [float(word) for word in plain.stdout.split()[:2]]


def test_a_console_records_a_document_that_quits(folder):
    chunk = "".join(SCRIPT.splitlines(keepends=True)[:4])
    (folder / "report.Rmd").write_text(f"# Title\n\n```{{r}}\n{chunk}quit()\n```\n")
    commands = f"""if (!requireNamespace("knitr")) quit(status = 9)
        source("{RECORDER.as_posix()}"); pysae_record("report.Rmd", "console.jsonl")"""
    if subprocess.run(["Rscript", "-"], input=commands, text=True, cwd=folder).returncode == 9:
        pytest.skip("needs knitr")
    recording = read_recording(folder / "console.jsonl")
    assert [(call.line, call.target) for call in recording.calls] == [(7, "means")]
    assert recording.error is None


def test_only_outer_calls_are_recorded_and_results_are_passed_on():
    calls = read_recording(SCRIPTS / "area.jsonl").calls
    assert [call.function for call in calls] == [
        "mseFH", "eblupFH", "rfh", "mse", "predict", "update", "fh", "step", "estimators",
    ]  # fmt: skip
    assert calls[3].arguments["object"] == calls[5].arguments["object"] == Earlier(3)
    assert calls[7].arguments["object"] == Earlier(7)


def test_attached_variables_come_with_the_formula():
    recording = read_recording(SCRIPTS / "area.jsonl")
    named, attached = recording.calls[:2]
    assert named.arguments["vardir"] == "v"
    y = recording.frame(named.arguments["data"])["y"]
    np.testing.assert_array_equal(attached.arguments["formula"].variables["y"], y)


def test_an_indicator_comes_with_its_constants_and_a_bootstrap_with_its_seed():
    first, second, _ = read_recording(SCRIPTS / "unit.jsonl").calls
    assert second.arguments["indicator"].constants == {"line": 10}
    assert len(first.seed) == 626
    assert first.seed != second.seed


def test_a_recording_that_was_cut_short_keeps_its_finished_calls(tmp_path):
    whole = (SCRIPTS / "unit.jsonl").read_bytes()
    (tmp_path / "cut").write_bytes(whole[: whole.rindex(b'{"kind":"return"') + 30])
    recording = read_recording(tmp_path / "cut")
    assert [call.error is None for call in recording.calls] == [True, True, False]
    assert "stopped" in recording.error


def test_other_files_are_refused_and_none_is_written_over():
    with pytest.raises(InputError, match="not a recording"):
        read_recording(SCRIPTS / "unit.R")
    with pytest.raises(InputError, match="exists already"):
        record_script(SCRIPTS / "unit.R", SCRIPTS / "unit.jsonl")
