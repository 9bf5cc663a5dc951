import os
import subprocess
import sys
from dataclasses import replace

import pytest
from click.testing import CliRunner

from pysae.engine import mse
from validation import recordings
from validation.__main__ import main
from validation.cases import catalogue
from validation.runner import run_case

RECORDED = {case.name: case for case in catalogue(sweep=0) if case.recorded}


@pytest.mark.parametrize("name", RECORDED)
def test_pysae_matches_r_s_recorded_output(name):
    assert run_case(RECORDED[name], live=False).misses == []


def test_every_recording_belongs_to_a_case():
    paths = recordings.RECORDED.rglob("*.json")
    assert {p.relative_to(recordings.RECORDED).as_posix()[:-5] for p in paths} == set(RECORDED)


def test_a_small_planted_error_fails_the_run(monkeypatch, tmp_path):
    arguments = ["--replay", "fh/mseFH_milk_REML", "--report", str(tmp_path / "report.md")]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    right = mse.g2
    monkeypatch.setattr(mse, "g2", lambda fit: right(fit) * (1 + 1e-6))
    done = CliRunner().invoke(main, arguments)
    assert done.exit_code == 1
    assert "0 ran live, 1 were replayed, 1 missed" in done.stdout
    assert "`mse` is off by" in (tmp_path / "report.md").read_text()


def test_a_recording_of_other_inputs_is_refused():
    case = RECORDED["fh/mseFH_milk_REML"]
    changed = replace(case, arguments=lambda: case.arguments() | {"MAXITER": 99})
    with pytest.raises(recordings.StaleRecording, match="changed since it was recorded"):
        run_case(changed, live=False)


def test_a_live_run_without_r_is_an_error(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "R_HOME"} | {"PATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-m", "validation", "fh/"],
        cwd=recordings.R_REFERENCE.parent,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "R was not found" in done.stderr


def test_r_s_own_instability_is_told_from_a_planted_error(needs_r, monkeypatch):
    needs_r("sae")
    swept = {case.name: case for case in catalogue()}
    chaotic = run_case(swept["fh/sweep_71"], live=True)
    assert chaotic.r_unstable or chaotic.r_failed
    right = mse.g2
    monkeypatch.setattr(mse, "g2", lambda fit: right(fit) * (1 + 1e-5))
    planted = run_case(swept["fh/sweep_1"], live=True)
    assert not planted.r_unstable
    assert [gap.quantity for gap in planted.misses] == ["mse"]
