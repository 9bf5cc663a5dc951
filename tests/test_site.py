"""The site's navigation, its checker, and the tutorials' data. `make docs-check` builds it."""

import shutil

import pandas as pd
import pytest

from pysae import data
from validation import site, site_check, tutorial_data


def test_navigation_has_every_page_once_even_if_the_readme_omits_it():
    readme = "[a](docs/a.md)\n## Manual\n[z](docs/z.md#top) [a](docs/a.md) [t](docs/tutorial-t.md)"
    text = site.navigation(readme, ["docs/a.md", "docs/new.md", "docs/tutorial-t.md", "docs/z.md"])
    pages = [line for line in text.splitlines() if line.endswith(".md")]
    assert pages == ["docs/tutorial-t.md", "docs/z.md", "docs/a.md", "docs/new.md"]


def test_the_checker_finds_broken_links_and_network_loads(tmp_path):
    (tmp_path / "a.html").write_text(
        '<a id="here" href="#here"></a><a href="a.html#gone"></a><a href="b.html"></a>'
        '<a href="https://example.invalid"></a><script src="https://example.invalid/x.js"></script>'
    )
    assert site_check.broken_links(tmp_path) == [
        "a.html links to the missing anchor a.html#gone",
        "a.html links to the missing file b.html",
        "a.html loads https://example.invalid/x.js from the network",
    ]


def test_the_checker_finds_overflow_at_the_narrow_width_only(tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    page = '<!doctype html><body style="margin:0"><p style="width:500px">wide</p>'
    (tmp_path / "a.html").write_text(page)
    problems = site_check.browser_problems(tmp_path, browser)
    assert problems == ["a.html overflows by 100 px at 400 px"]


def test_the_tutorials_tables_are_what_their_script_makes():
    for name, table in tutorial_data.tables().items():
        pd.testing.assert_frame_equal(data(name), table, check_dtype=False)


def test_the_survey_s_weights_add_up_to_the_census():
    weights = data("simhouseholds").groupby("district").weight.sum()
    counts = data("simpopulation").district.value_counts()[weights.index]
    assert weights.round().tolist() == counts.tolist()
