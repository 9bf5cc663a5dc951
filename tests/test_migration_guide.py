"""Every R call that the migration guide prints runs in R."""

import re
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import pysae

GUIDE = (Path(__file__).parent.parent / "docs" / "migration.md").read_text(encoding="utf-8")
CALLS = GUIDE[GUIDE.index("## Calls") : GUIDE.index("## Prove it")]
BLOCKS = re.findall(r"^```python\n(.*?)^```", CALLS, re.DOTALL | re.MULTILINE)


def r_calls():
    """Each comment; and where it ends in "and likewise f", the same call of f."""
    found = []
    for comment in re.findall(r"(?:^# .*\n)+", "".join(BLOCKS), re.MULTILINE):
        call, _, other = comment.replace("\n# ", " ")[2:].strip().partition(", and likewise ")
        found.append(call)
        if other:
            extra = "" if "B = " in call or not other.startswith("pb") else ", B = 2"
            found.append(
                re.sub(r"\b(?!set|seed)\w+\(", f"{other}(", call, count=1)[:-1] + f"{extra})"
            )
    return found


def test_every_call_in_python_has_its_r_call():
    in_r = {name for call in r_calls() for name in re.findall(r"([\w.]+)\(", call)}
    assert set(pysae.sae.__all__) <= in_r


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_the_r_calls_run(needs_r, tmp_path):
    needs_r("sae", "saeRobust", "emdi", "survey")
    scope = {}
    exec("".join(BLOCKS), scope)
    lines = ["library(saeRobust); library(sae); library(survey)"]
    for name, value in scope.items():
        if isinstance(value, pd.DataFrame):
            value.to_csv(tmp_path / f"{name}.csv", index=False)
            lines.append(f'{name} <- read.csv("{name}.csv")')
    pd.DataFrame(scope["W"].toarray()).to_csv(tmp_path / "W.csv", index=False)
    lines.append('W <- unname(as.matrix(read.csv("W.csv")))')
    (tmp_path / "guide.R").write_text("\n".join(lines + r_calls()))
    done = subprocess.run(["Rscript", "guide.R"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-1000:]
