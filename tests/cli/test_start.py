"""A command loads only what its job needs, since imports take most of a small job's time."""

import subprocess
import sys
from pathlib import Path

import pytest

import pysae

DEMO = ["mseFH", "milk", "--formula", "yi ~ as.factor(MajorArea)", "--vardir", "SD^2"]
NUMERICAL = ["numpy", "pandas", "scipy", "pysae.families", "pysae.inputs"]
BEYOND_A_FIT = [
    "matplotlib", "joblib", "tqdm", "openpyxl", "pyreadstat", "rdata", "rpy2", "polars",
    "scipy.linalg", "scipy.sparse", "scipy.special", "pysae.core.diagnostics",
    "pysae.core.report", "pysae.core.selection", "pysae.engine.uncertainty.integrated",
    "pysae.families.unit_level", "pysae.inputs.files", "pysae.inputs.neighbours",
    "pysae.parity.session", "pysae.views.page", "pysae.views.plots.maps",
]  # fmt: skip


def command(*arguments):
    return f"from pysae.cli import main; main({list(arguments)}, standalone_mode=False)"


@pytest.mark.parametrize(
    ("code", "needed", "spared"),
    [
        ("import pysae", "pysae", [*NUMERICAL, "click"]),
        (command("--help"), "click", NUMERICAL),
        (command("mseFH", "--help"), "pysae.cli.commands", [*BEYOND_A_FIT, "pysae.cli.run"]),
        (command(*DEMO), "pysae.datasets", BEYOND_A_FIT),
    ],
    ids=["import", "help", "an estimator's help", "the demo"],
)
def test_what_a_job_does_not_need_is_not_imported(code, needed, spared):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    root = Path(pysae.__file__).parent.parent
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=root, capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.splitlines()[-1].split())
    assert needed in loaded
    assert not loaded & set(spared)
