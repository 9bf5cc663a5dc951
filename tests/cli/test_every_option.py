"""On every command, each option changes what is printed or written, or a message names it."""

import re
import shlex

import pytest
from click.testing import CliRunner

import pysae
from pysae.cli import main
from pysae.cli.options import READING
from tests.declared import DECLARATIONS

QUICK = ("eblupFH", "fh", "emdi_direct", "direct", "smooth_variance")
LINES = {name: f"{name} {one.example.command}" for name, one in DECLARATIONS.items()} | {
    "smooth_variance": 'smooth_variance milk --formula "SD^2 ~ log(ni)"',
    "diagnose": f"diagnose eblupFH {DECLARATIONS['eblupFH'].example.command}",
    "fh": 'fh milk --fixed "yi ~ ni" --vardir "SD^2"',
    "ebp": "ebp simsurvey --fixed y~x --pop_data simcensus --pop_domains dom --smp_domains dom "
    "--transformation log --L 2",
    "emdi_direct": "emdi_direct simsurvey --y y --smp_domains dom",
}
"""For emdi's functions the plainest command, in which most options have nothing to act on."""
VALUES = {
    "seed": "5", "rng": "5", "B": "3", "MAXITER": "1", "maxIter": "1", "maxIterParam": "1",
    "maxIterRe": "1", "maxit": "1", "PRECISION": "0.5", "tol": "0.5", "k": "0.7", "L": "3",
    "MC": "2", "solver": "exact", "mse_type": "integrated", "predType": "reblupbc",
    "interval": "0.1,0.2", "out": "out.csv", "save": "saved.json", "method": "ML",
    "sigma21_start": "9", "sigma22_start": "9", "rho1_start": "-0.5", "rho2_start": "-0.5",
    "sep": ";", "decimal": ",", "encoding": "cp1250", "cv_threshold": "0.01", "table": "vif",
    "lonely_psu": "adjust", "backtransformation": "naive",
}  # fmt: skip
"""Valid values that are not the default. Other options get 2, which may well be refused."""
WITHOUT_EFFECT = {"n_jobs", "cpus", "na_rm", "lonely_psu"}
"""Results never depend on the workers, and the examples have no gaps and no lonely clusters."""
TESTED_ELSEWHERE = {"report", "crosscheck", "help"}


def outcome(words, folder):
    done = CliRunner().invoke(main, words, catch_exceptions=False)
    written = sorted(folder.iterdir())
    for path in written:
        path.unlink()
    return done.exit_code, done.stdout, done.stderr, written


def command_of(words):
    group = main.commands["diagnose"] if words[0] == "diagnose" else main
    return group.get_command(None, words[words[0] == "diagnose"])


@pytest.mark.parametrize(
    "name", [one if one in QUICK else pytest.param(one, marks=pytest.mark.slow) for one in LINES]
)
def test_no_option_is_silently_ignored(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = shlex.split(re.sub(r"--B \d+", "--B 2", LINES[name]))
    plain = outcome(words, tmp_path)
    assert plain[0] == 0
    ignored, left_out = [], WITHOUT_EFFECT | TESTED_ELSEWHERE
    if name not in QUICK:  # Every command has these, and handles them alike.
        left_out |= {*READING, "out", "save", "compare", "tolerance", "cv_threshold"}
    for option in command_of(words).params[1:]:
        if option.name in left_out or set(option.opts) & set(words):
            continue
        value = VALUES.get(option.name, "2")
        if (name, option.name) == ("pbmseGLMM", "mse_type"):
            value = "boot"
        if option.name == "label":
            value = pysae.data(words[1 + (name == "diagnose")]).columns[-1]
        more = [option.opts[0]] if option.is_flag else [option.opts[0], value]
        if outcome(words + more, tmp_path) == plain:
            ignored.append(option.name)
    assert not ignored
