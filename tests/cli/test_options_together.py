"""Options that depend on one another, and those that read files."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pysae
from pysae.cli import main

MILK = 'milk --formula "yi ~ ni" --vardir "SD^2"'
EBP = (
    "ebp simsurvey --fixed y~x --pop_data simcensus --pop_domains dom --smp_domains dom "
    "--transformation log --threshold 7 --L 2"
)
DIRECT = "emdi_direct simsurvey --y y --smp_domains dom"


def run(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def table(line):
    done = run(f"{line} --out -")
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.fixture
def domains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"dom": pysae.data("simcensus").dom.unique()[::-1]})
    frame["region"] = np.where(frame.index % 2, "North", "South")
    frame["whole"] = 1 / len(frame)
    frame["within"] = 1 / frame.groupby("region").dom.transform("size")
    frame.to_csv("domains.csv", index=False)
    return frame


@pytest.mark.parametrize("text", ["name,target\nMedian,9\nMean,10\n", "Median,Mean\n9,10\n"])
def test_a_file_gives_each_indicator_s_target(text, domains, tmp_path):
    (tmp_path / "targets.csv").write_text(text)
    found = table(f"{EBP} --benchmark targets.csv --share domains.csv:dom,whole")
    means = found.groupby("indicator").estimate.mean()
    assert means[["Median", "Mean"]].tolist() == pytest.approx([9, 10])


@pytest.mark.parametrize("names", [["Mean"], ["Head_Count", "Mean"]])
def test_a_file_gives_each_indicator_s_target_in_each_group(names, domains):
    targets = pd.DataFrame({"Head_Count": [0.3, 0.4], "Mean": [11.0, 10.0]}, ["South", "North"])
    targets[names].rename_axis("region").to_csv("targets.csv")
    shares = "--share domains.csv:dom,within --by domains.csv:dom,region"
    found = table(f"{EBP} --benchmark targets.csv {shares}")
    found["region"] = found.domain.map(domains.set_index("dom").region)
    means = found.pivot_table("estimate", "region", "indicator")
    np.testing.assert_allclose(means.loc[targets.index, names], targets[names])


def test_a_file_of_targets_must_say_which_indicator_they_are(domains, tmp_path):
    (tmp_path / "targets.csv").write_text("region,rate\nNorth,0.3\nSouth,0.4\n")
    shares = "--share domains.csv:dom,within --by domains.csv:dom,region"
    done = run(f"{EBP} --benchmark targets.csv {shares}")
    assert done.exit_code == 2 and "named after one of" in done.stderr
    assert "Head_Count" in done.stderr


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (f"{EBP} --label kind", "--label kind does not appear in the result"),
        (f"{EBP} --B 9", "--B has no effect without --MSE"),
        (f"{DIRECT} --B 9 --design kind", "--design, --B have no effect without --var"),
        (f"{DIRECT} --var --B 2 --seed 1 --rng 2", "--seed has no effect beside --rng"),
        (f"mseFH {MILK} --vardir SD", "--vardir takes one value"),
        (f"mseFH {MILK} --sheet a", "--sheet has no effect without a file as DATA"),
    ],
)
def test_an_option_without_effect_is_named(line, warning):
    done = run(line)
    assert done.exit_code == 0 and warning in done.stderr


@pytest.mark.parametrize(
    "line",
    [
        f"mseFH {MILK} --label SmallArea --B 2 --seed 1",
        f"diagnose mseFH {MILK} --label SmallArea --progress --table vif --out -",
        f"fh {MILK} --MSE --B 0,2 --seed 1 --interval 0,1",
        f"fh {MILK} --method reblupbc --k 2 --mult_constant 2 --tol 0.01 --MSE --mse_type pseudo",
        f"{DIRECT} --var --B 2 --seed 1 --design dom",
    ],
)
def test_options_that_act_get_no_such_warning(line):
    done = run(line)
    assert done.exit_code == 0, done.stderr
    assert "no effect" not in done.stderr and "--label" not in done.stderr


@pytest.mark.slow
def test_the_advice_on_idle_workers_can_be_followed():
    line = f"{EBP} --MSE --B 2 --n_jobs 2"
    assert "--seed none" in run(line).stderr
    done = run(f"{line} --seed none")
    assert done.exit_code == 0 and "n_jobs is not used" not in done.stderr


@pytest.mark.filterwarnings("ignore:'Quintile_Share' cannot be computed")
@pytest.mark.parametrize(("text", "line"), [("7", 7), ('"7 + x^2"', "7 + x^2")])
def test_a_poverty_line_is_a_number_or_a_column(text, line):
    expected = pysae.emdi_direct("y", pysae.data("simsurvey"), "dom", threshold=line).to_frame()
    np.testing.assert_allclose(table(f"{DIRECT} --threshold {text}").estimate, expected.estimate)
