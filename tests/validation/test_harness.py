import os
import re
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pysae
from pysae.engine.uncertainty import mse
from validation import dense, recordings, report
from validation.__main__ import main
from validation.case import CHANGED_R, Evidence
from validation.cases import catalogue, unanswered
from validation.runner import run_case

RECORDED = {case.name: case for case in catalogue() if case.recorded}


def marked(name):
    """Dense algebra judges the spatial sweeps that R cannot answer, which takes seconds each."""
    is_slow = RECORDED[name].evidence is Evidence.ORACLE and name.startswith(("sfh/", "stfh/"))
    return pytest.param(name, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize("name", [marked(name) for name in RECORDED])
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


def test_the_automatic_mode_replays_jags_and_catches_a_wrong_prior(monkeypatch, tmp_path):
    monkeypatch.setattr("validation.__main__.session", lambda: SimpleNamespace(require=list))
    monkeypatch.setattr("validation.__main__.unavailable", lambda packages: None)
    right = pysae.area_model
    monkeypatch.setattr(
        pysae,
        "area_model",
        lambda prior, **given: right(prior=prior | {"sigma": (2, 0.01)}, **given),
    )
    arguments = ["--auto", "bayesian/poisson", "--report", str(tmp_path / "report.md")]
    assert "0 ran live, 1 were replayed, 1 missed" in CliRunner().invoke(main, arguments).stdout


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


def missed(case, live=False):
    return [gap.quantity for gap in run_case(case, live).misses]


def test_every_pinned_name_is_a_recorded_case():
    assert {n for n, c in RECORDED.items() if c.evidence is Evidence.ORACLE} == set(
        unanswered.NAMES
    )


@pytest.mark.parametrize("factor", [-1000, 1.001])
@pytest.mark.parametrize(
    "name", ["fh/no_convergence", "fh/sweep_257", "sfh/sweep_14", "stfh/sweep_13", "stfh/sweep_15"]
)
def test_a_wrong_g2_is_caught_where_r_has_no_answer(name, factor, monkeypatch):
    assert missed(RECORDED[name]) == []
    right = mse.g2
    monkeypatch.setattr(mse, "g2", lambda fit: right(fit) * factor)
    assert "g1 + g2" in missed(RECORDED[name])


def test_a_wrong_g3_is_caught_where_r_has_no_answer(monkeypatch):
    right = mse.MseTerms.total.fget
    monkeypatch.setattr(mse.MseTerms, "total", property(lambda t: right(t) - 0.01 * t.g3))
    assert missed(RECORDED["sfh/sweep_14"]) == ["mse"]


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize(("method", "check"), [("REML", "likelihood"), ("FH", "moment equation")])
def test_a_fit_away_from_the_optimum_or_with_an_absurd_mse_is_caught(method, check):
    arguments = RECORDED["fh/mseFH_milk_REML"].arguments() | {"method": method}
    milk = arguments["data"]
    arguments["data"] = milk.assign(y=milk.yi, v=milk.SD**2)
    right = pysae.mseFH(**arguments, solver="exact")
    integrated = pysae.mseFH(**arguments, solver="exact", mse_type="integrated").mse

    def misses(refvar, errors, kind="analytical"):
        fit = SimpleNamespace(
            refvar=refvar, estcoef=right.est.fit.estcoef, convergence=True, solver="exact"
        )
        result = SimpleNamespace(
            fit=fit, estimate=right.estimate, blup=right.blup, mse=errors, mse_type=kind
        )
        return [gap.quantity for gap in dense.gaps(arguments, result) if not gap.passed]

    refvar = right.est.fit.refvar
    assert misses(refvar, right.mse) == misses(refvar, integrated, "integrated") == []
    assert check in misses(refvar * 1.01, right.mse)
    for errors in (-right.mse, 2.1 * milk.SD**2, pd.Series(np.nan, milk.index)):
        assert misses(refvar, errors) == ["mse", "plausible mse"]
        assert misses(refvar, errors, "integrated") == ["integrated mse"]


def test_a_case_that_newly_loses_r_s_answer_fails():
    unpinned = replace(RECORDED["fh/no_convergence"], evidence=Evidence.STOCK)
    assert missed(unpinned) == ["R's answer"]


def test_a_pinned_case_is_still_compared_with_a_stable_answer_of_r_s():
    pinned = replace(RECORDED["fh/sweep_7"], evidence=Evidence.ORACLE)
    assert {"est.fit.iterations", "g1 + g2"} <= {g.quantity for g in run_case(pinned, False).gaps}


def test_a_tenth_of_every_sweep_is_recorded():
    swept = [case for case in catalogue() if re.search(r"sweep_|design/", case.name)]
    whole = Counter((case.name.rpartition("/")[0], case.function) for case in swept)
    kept = Counter((case.name.rpartition("/")[0], case.function) for case in swept if case.recorded)
    assert [sweep for sweep, count in whole.items() if kept[sweep] < count / 10] == []


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_a_case_that_changes_r_says_so():
    for case in RECORDED.values():
        if case.function == "formula" or "sweep" in case.name:
            continue
        call = case.r_counterpart(case.arguments()).call
        is_metafor = call.function in ("nested_fit", "multivariate_fit")
        is_tighter = "settled" in call.function or (is_metafor and "stock" not in call.arguments)
        is_correlated = call.function == "robust_bootstrap" and {"W", "nTime"} & set(call.arguments)
        has_own_draws = "same_draws" in call.function or bool(is_correlated)
        assert (case.evidence is Evidence.TIGHTER) == is_tighter, case.name
        assert (case.evidence is Evidence.OWN_DRAWS) == has_own_draws, case.name
        is_corrected = call.arguments.get("corrections") is not None
        assert (case.evidence is Evidence.CORRECTED) == is_corrected, case.name


def test_the_report_counts_each_kind_and_the_repeats_apart():
    names = [
        "fh/mean_only", "fh/precision", "fh/no_convergence", "formulas/dot", "unit/means_ML",
        "stock/unit/means_ML", "stfh/pbmse_panel_S",
    ]  # fmt: skip
    text = report.markdown([run_case(RECORDED[name], live=False) for name in names], 0)
    assert "6 cases: 0 ran live, 6 were replayed, 0 missed. 1 repeats in stock R" in text
    for kind, counts in {
        Evidence.STOCK: "2 | 0 | ",
        Evidence.UNSHIPPED: "0 | 0 | ",
        Evidence.TIGHTER: "1 | 0 | 1",
        Evidence.OWN_DRAWS: "1 | 0 | ",
        Evidence.FORMULA: "1 | 0 | ",
        Evidence.ORACLE: "1 | 0 | ",
    }.items():
        assert f"| {kind.value} | {counts} |" in text


def test_the_readme_and_the_manual_count_the_cases_as_the_catalogue_does(monkeypatch):
    monkeypatch.setenv("PYSAE_COUNTIES", "a folder that listing the cases never opens")
    monkeypatch.setenv("PYSAE_POSTERIORS", "another")
    cases = catalogue()
    kinds = Counter(case.evidence for case in cases if not case.repeats)
    root = recordings.R_REFERENCE.parent
    manual = (root / "docs" / "validation.md").read_text(encoding="utf-8")
    assert [kind for kind in Evidence if f"| {kind.value} | {kinds[kind]} |" not in manual] == []
    assert f"{len(RECORDED)} of the {len(cases):,}" in manual
    readme = " ".join((root / "README.md").read_text(encoding="utf-8").split())
    phrases = [
        f"{kinds.total():,} cases",
        f"{kinds[Evidence.STOCK] + kinds[Evidence.UNSHIPPED]:,} run against stock R",
        f"{kinds[Evidence.UNSHIPPED]} of them on files",
        f"{sum(kinds[kind] for kind in CHANGED_R)} run against an R",
        f"{sum(case.repeats for case in cases)} of those are repeated",
        f"{kinds[Evidence.FORMULA]} test only formulas",
        f"In {kinds[Evidence.ORACLE]} R has no stable answer",
        f"{kinds[Evidence.JAGS] + kinds[Evidence.STORED_RUN]} compare `area_model` with MCMC",
    ]
    assert [phrase for phrase in phrases if phrase not in readme] == []
