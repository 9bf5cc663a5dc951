"""The manual's Python examples run, and print what the manual says they print."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from pysae.cli import main
from pysae.inputs.formula.functions import FUNCTIONS
from validation import api

ROOT = Path(__file__).parent.parent
PAGES = {
    p.name: p.read_text(encoding="utf-8") for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
WITH_CODE = sorted(name for name, text in PAGES.items() if BLOCK.search(text))
WITH_REPORTS = ("diagnostics.md", "tutorial-poverty.md")


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] if p in WITH_REPORTS else []) for p in WITH_CODE],
)
@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "example"}
    for block in BLOCK.findall(PAGES[page]):
        if block.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(block, scope, page, page, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert runner.run(example, clear_globs=False).failed == 0
            scope = example.globs
        else:
            exec(block, scope)


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_and_named_tests_exist(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    links = re.findall(r"\]\((?!http)([^)#]+)", PAGES[page])
    assert [link for link in links if not (folder / link).exists()] == []
    sources = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    named = re.findall(r"`(test_\w+)`", PAGES[page])
    assert [name for name in named if f"def {name}(" not in sources] == []


@pytest.mark.parametrize("page", sorted(PAGES))
def test_no_paragraph_cuts_a_table_in_two(page):
    assert re.findall(r"^[^|\n].*\n\| .*", PAGES[page], re.MULTILINE) == []


def test_the_api_reference_is_current():
    assert PAGES["api.md"] == api.page(), "Run make api."
    assert (ROOT / "pysae" / "__init__.pyi").read_text(encoding="utf-8") == api.stub()


def test_the_formula_page_lists_every_function():
    assert [name for name in FUNCTIONS if f"`{name}`" not in PAGES["formulas.md"]] == []


@pytest.mark.parametrize(
    "line",
    sorted({m for text in PAGES.values() for m in re.findall(r"(?m)^pysae (\w+ .*--.*)", text)}),
)
def test_commands(line, tmp_path, monkeypatch, needs_r):
    monkeypatch.chdir(tmp_path)
    if line.startswith("migrate"):
        shutil.copytree(ROOT / "tests" / "migrate" / "folders", tmp_path, dirs_exist_ok=True)
    if line.startswith("migrate analysis.R"):
        needs_r("sae")
    assert CliRunner().invoke(main, shlex.split(line)).exit_code == 0
