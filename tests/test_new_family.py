"""One new file in `pysae/families/` is all that a new estimator takes."""

import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
CALL = ["-m", "pysae", "toyRates", "sids", "--events", "deaths", "--exposure", "births"]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    skipped = shutil.ignore_patterns("__pycache__", "released")
    for name in ("pysae", "tests", "validation"):
        shutil.copytree(ROOT / name, folder / name, ignore=skipped)
    shutil.copy(ROOT / "pyproject.toml", folder)
    shutil.copy(ROOT / "tests" / "toy_family.py", folder / "pysae" / "families")
    return folder


def python(project, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=project,
        env=os.environ | {"PYTHONPATH": str(project)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_it_gets_a_command_a_table_with_bootstrap_mses_and_a_report(project):
    assert re.search("toyRates +Rates shrunk towards", python(project, "-m", "pysae", "--help"))
    printed = python(
        project, *CALL, "--B", "200", "--seed", "1", "--out", "-", "--report", "r.html"
    )
    table = pd.read_csv(io.StringIO(printed))
    assert len(table) == 100 and table.sampled.all() and (table.lower > 0).all()
    # At known parameters the MSE is A D / (A + D), and estimating them adds a little.
    mean = np.average(table.direct, weights=1 / table.vardir)
    weight = (table.estimate - mean) / (table.direct - mean)
    assert 0.95 < (table.mse / (weight * table.vardir)).mean() < 1.2
    page = (project / "r.html").read_text(encoding="utf-8")
    assert "<h1>Poisson-gamma model</h1>" in page and page.count("<figcaption>") == 7


@pytest.mark.slow
def test_it_comes_under_the_contract_suite(project):
    files = [
        "tests/test_contract.py",
        "tests/test_contract_joint.py",
        "tests/test_docstrings.py",
        "pysae/families/toy_family.py",
    ]
    printed = python(project, "-m", "pytest", "-v", "-k", "toyRates", *files)
    passed = set(re.findall(r"::(test_\w+)\[\S*toyRates\S*\] PASSED", printed))
    assert {"test_row_order_does_not_matter", "test_unsampled_rows_are_predicted"} <= passed
    assert "test_every_result_has_the_five_methods" in passed
    assert len(passed) >= 10


def test_it_gets_an_export_and_an_entry_in_the_api_reference(project):
    code = "from validation import api; print(api.page(), api.stub())"
    printed = python(project, "-c", code)
    assert "### toyRates" in printed and "toy_family import toyRates as toyRates" in printed
