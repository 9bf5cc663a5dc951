import os
import re
import shutil
import subprocess
from html import unescape

import pytest

from pysae import InputError, mseFH
from tests import examples
from validation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
HOSTILE = "<script>document.title='run'</script><img src=x>&amp; Ávila"


@pytest.fixture
def page(tmp_path):
    frame = (
        simulate.areas(30, 1).rename(index={3: HOSTILE}, columns={"x": "<i>x"}).rename_axis("<u>")
    )
    frame.loc[HOSTILE, ["y", "v"]] = 20.0, 0.0
    result = mseFH("y ~ `<i>x`", "v", data=frame)
    result.report(tmp_path / "report.html", cv_threshold=0.3)
    return result, tmp_path / "report.html"


def test_the_report_is_whole_and_names_stay_text(page):
    result, path = page
    text = path.read_text(encoding="utf-8")
    assert f"{(result.cv > 0.3).sum()} of 30 model estimates have a CV above 30%" in text
    assert result.warnings[0] in unescape(text)
    assert f"{result.est.fit.refvar:.6g}" in text
    assert HOSTILE in unescape(text)
    assert not re.search("<script|<i>|<u>|<img src=x", text)
    assert re.findall(r'<img [^>]*src="(.{14})', text) == ["data:image/png"] * 2


def test_a_real_browser_shows_the_name_and_runs_nothing(page, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--no-first-run",
    ]
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        "--headless",
        "--disable-gpu",
        *quiet,
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    dom = subprocess.run(
        [*command, "--dump-dom", page[1].as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    ).stdout
    assert "<title>Fay-Herriot model</title>" in dom
    assert dom.count("<img ") == 2
    assert HOSTILE in unescape(dom)


@pytest.mark.parametrize(
    ("name", "figures"),
    [("eblupSTFH", 2), ("pbmseMFH", 3), ("rfh", 2), ("pbmseebBHF", 3), ("eblupBHF", 2)],
)
def test_every_family_reports(name, figures, tmp_path):
    examples.result(name).report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img ") == figures


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        examples.result("mseFH").report(tmp_path / "nowhere" / "report.html")
