"""The two Python files of a migration: migrated.py and its tests.

Text from R enters them only through `repr` and `_comment`, so it can never become code.
"""

import re
import textwrap

from pysae.migrate.checking import MATCH, R_FAILED, WORK
from pysae.migrate.migration import Migration, place_of, printable
from pysae.migrate.replay import Replayed

_WIDTH = 100

_SCRIPT_HEAD = '''\
"""The model calls of an R script, in pysae. See report.html for how each compares with R.

Data preparation is not translated: data/ holds the inputs as R passed them to these calls.
They may be confidential.
"""
'''

_TESTS_HEAD = '''\
"""Runs migrated.py, and compares each result with the numbers that R gave. R is not needed.

Run it with `python -m pytest test_migrated.py`.
"""

import runpy
from pathlib import Path

import pytest

from pysae.migrate.checking import check_against_r

HERE = Path(__file__).resolve().parent
EXPECTED = HERE / "expected"


@pytest.fixture(scope="module")
def results():
    return runpy.run_path(str(HERE / "migrated.py"))
'''


def expected_file(number: int) -> str:
    return f"call_{number}.json"


def migrated_script(migration: Migration) -> str:
    """The imports, the inputs, and a statement for each of R's calls in R's order."""
    folder = _free_name("DATA", migration)
    loading = [f'{folder} = Path(__file__).resolve().parent / "data"', ""]
    for stored in migration.inputs:
        loading.append(
            f'{stored.name} = pd.read_parquet({folder} / "{stored.file}"){stored.selection}'
        )
    statements = [call.statement for call in migration.calls if call.statement]
    lines = [line for statement in statements for line in statement.imports]
    if migration.inputs:
        lines += ["from pathlib import Path", "import pandas as pd"]
    blocks = [_SCRIPT_HEAD.rstrip(), _imports(lines), "\n".join(loading) * bool(migration.inputs)]
    blocks += [_call_block(call, migration) for call in migration.calls]
    blocks += [_comment(f"TODO: {omission}") for omission in migration.omissions]
    return "\n\n".join(block for block in blocks if block) + "\n"


def script_of_tests(migration: Migration) -> str:
    """A test for each call. Only a comparison with R's numbers can pass."""
    blocks = [_TESTS_HEAD.rstrip()]
    blocks += [_test(number, call, migration) for number, call in enumerate(migration.calls, 1)]
    if omissions := " ".join(migration.omissions):
        blocks.append(f"def test_the_whole_script_was_recorded():\n    pytest.fail({omissions!r})")
    return "\n\n\n".join(blocks) + "\n"


def _free_name(name: str, migration: Migration) -> str:
    taken = {stored.name for stored in migration.inputs}
    taken |= {call.statement.target for call in migration.calls if call.statement}
    while name in taken:
        name += "_"
    return name


def _imports(lines: list[str]) -> str:
    """Each module once: the standard library, then other libraries, then pysae."""
    names: dict[str, set[str]] = {}
    merged = set()
    for line in lines:
        if found := re.fullmatch(r"from (\S+) import (.+)", line):
            names.setdefault(found[1], set()).update(found[2].split(", "))
        else:
            merged.add(line)
    merged |= {f"from {module} import {', '.join(sorted(names[module]))}" for module in names}
    groups: list[list[str]] = [[], [], []]
    for line in sorted(merged, key=lambda line: line.split()[1]):
        package = line.split()[1].partition(".")[0]
        groups[{"pathlib": 0, "pysae": 2}.get(package, 1)].append(line)
    return "\n\n".join("\n".join(group) for group in groups if group)


def _comment(text: str, indent: str = "") -> str:
    start = f"{indent}# "
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=start,
        subsequent_indent=start,
        break_on_hyphens=False,
    )


def _call_block(call: Replayed, migration: Migration) -> str:
    """A call's statement under its place in R. One that cannot run is left as a comment."""
    lines = [_comment(f"R: {place_of(call)}")]
    if call.verdict != MATCH:
        lines.append(_comment(_remark(call)))
    if call.statement is None:
        lines.append(_comment(f"In R: {call.call.text}"))
    elif migration.runs(call):
        lines.append(call.statement.code.rstrip())
    else:
        lines += [f"# {printable(line)}" for line in call.statement.code.splitlines()]
    return "\n".join(lines)


def _remark(call: Replayed) -> str:
    if call.defects:
        return f"{call.verdict}: {', '.join(call.defects)}. {call.reason}".rstrip()
    label = "TODO" if call.verdict == WORK else call.verdict
    return f"{label}: {call.reason}"


def _test(number: int, call: Replayed, migration: Migration) -> str:
    name = f"test_{number}_" + re.sub(r"\W", "_", call.call.function, flags=re.ASCII)
    remark = f"{call.verdict}: {call.reason}"
    fixture = ""
    if call.verdict == R_FAILED:
        body = f"pytest.skip({remark!r})"
    elif call.verdict == WORK or not migration.runs(call) or call.expected is None:
        body = f"pytest.fail({remark!r})"
    else:
        assert call.statement is not None
        fixture = "results"
        result = f'results["{call.statement.target}"]'
        body = f'check_against_r({result}, EXPECTED / "{expected_file(number)}")'
    place = _comment(f"R: {place_of(call)}", "    ")
    return f"def {name}({fixture}):\n{place}\n    {body}"
