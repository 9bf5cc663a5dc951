import json
import os
import re
import shutil
import subprocess
from html import escape, unescape

import pandas as pd
import pytest

import pysae
from pysae import InputError, mseFH
from pysae.core.provenance import provenance
from pysae.views import markup
from tests import declared, examples
from validation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
HOSTILE = "<script>document.title='run'</script><img src=x>&amp; Ávila"
FAMILIES = ("eblupSTFH", "mseFH3", "eblupMFH", "rfh", "ebBHF")
OTHERS = ("fh", "ebGLMM", "rbhf")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("report")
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
    assert f"{result.est.fit.refvar:.4g}" in text
    assert HOSTILE in unescape(text)
    assert not re.search("<script|<i>|<u>|<img src=x", text)
    assert re.findall(r'<img [^>]*src="(.{14})', text) == ["data:image/png"] * 12


def browse(path, folder):
    """The page as Chromium has it once it has loaded."""
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--no-first-run",
    ]
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, "--headless", "--disable-gpu", *quiet, *as_root]
    return subprocess.run(
        [*command, f"--user-data-dir={folder / 'profile'}", "--dump-dom", path.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    ).stdout


def test_a_real_browser_shows_the_name_and_runs_nothing(page, tmp_path):
    dom = browse(page[1], tmp_path)
    assert "<title>Fay-Herriot model</title>" in dom
    assert dom.count("<img ") == 12
    assert HOSTILE in unescape(dom)


def test_the_order_the_words_and_the_numbers(page):
    result, path = page
    text = re.sub('src="[^"]*"', "", path.read_text(encoding="utf-8"))
    chapters = ["What was estimated", "Findings", "Warnings", "Estimates", "Model", "Diagnostics"]
    assert re.findall("<h2[^>]*>(.*?)</h2>", text) == chapters
    assert not re.search("leverage_|direct_cv|pvalue|std.error|>nan<", text)
    assert "<dt>Method</dt><dd>REML (default)</dd>" in text
    assert "<h3>Normality</h3>" in text
    assert f"(&lt;u&gt; {escape(str(result.estimate.idxmax()))}), with a median" in text
    first = result.to_frame().iloc[0]
    cells = re.findall("<td[^>]*>(.*?)</td>", text.partition('id="estimates"')[2])
    assert float(cells[0]) == pytest.approx(first.estimate, abs=1e-3)
    assert float(cells[1]) == pytest.approx(100 * first.mse**0.5 / abs(first.estimate), abs=0.05)
    assert text.count("CV above 30%</td>") == (result.cv > 0.3).sum()


def test_a_tiny_p_value_is_not_zero():
    text = markup.table(pd.DataFrame({"pvalue": [0.0, 4e-4, 0.0312]}))
    assert re.findall("<td>(.*?)</td>", text) == ["&lt; 0.001", "&lt; 0.001", "0.031"]


def test_the_method_has_the_seed_and_no_data():
    lines = provenance(examples.result("pbmseBHF", rng=77)._call)
    assert (lines["Seed (rng)"], lines["Bootstrap replicates (B)"]) == ("77", "6")
    assert lines["Data"] == "given"
    assert "none in the call" in provenance(examples.result("pbmseBHF", rng=None)._call)["Seed"]
    assert list(provenance(None)) == ["Versions"]


def test_a_key_without_a_map_is_refused(tmp_path):
    with pytest.raises(InputError, match="need areas="):
        examples.result("mseFH").report(tmp_path / "report.html", key="code")


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """A report of each family. The panel's has maps."""
    import geopandas
    from shapely import box

    squares = [box(i % 5, i // 5, i % 5 + 1, i // 5 + 1) for i in range(14)]
    shapes = geopandas.GeoDataFrame({"code": range(1, 15)}, geometry=squares)
    results = {name: examples.result(name) for name in FAMILIES}
    results |= {name: getattr(pysae, name)(**declared.arguments(name)) for name in OTHERS}
    results["ebp"] = pysae.ebp(**declared.arguments("ebp") | {"MSE": False, "B": 3})
    results["large"] = mseFH("y ~ x", "v", data=simulate.areas(3000, 1))
    folder, texts = tmp_path_factory.mktemp("reports"), {}
    for name, result in results.items():
        maps = {"areas": shapes, "key": "code"} if name == "eblupSTFH" else {}
        result.report(folder / f"{name}.html", refit=False, **maps)
        texts[name] = (folder / f"{name}.html").read_text(encoding="utf-8")
    return texts


@pytest.mark.slow
def test_every_family_reports(pages):
    for text in pages.values():
        assert text.count("<img ") == len(re.findall("<figcaption>[^<]{40}", text)) >= 5
    assert 'id="maps"' in pages["eblupSTFH"] and "For time 5." in pages["eblupSTFH"]
    assert pages["large"].count("<tr>") > 3000
    for stated in ("poverty line 4.65", "Transformation</dt><dd>log", "(L)</dt><dd>5", "Seed"):
        assert stated in pages["ebp"]
    assert "(B)</dt>" not in pages["ebp"]  # It ran no bootstrap.


MEASURE = """<script>onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, root = page.documentElement;
    return [400, 1400].map(width => {
      frame.width = width;
      return {
        name: frame.name,
        overflow: root.scrollWidth - root.clientWidth,
        narrowest: Math.min(...[...page.images].map(i => i.naturalWidth && i.clientWidth)),
        broken: [...page.links].filter(a => !page.getElementById(a.hash.slice(1))).length,
      };
    });
  });
  document.body.textContent = JSON.stringify(found.flat());
}</script>"""


@pytest.mark.slow
def test_every_family_fits_a_phone_and_a_desktop(pages, tmp_path):
    frames = "".join(f'<iframe name="{n}" srcdoc="{escape(t)}"></iframe>' for n, t in pages.items())
    (tmp_path / "all.html").write_text(f'<meta charset="utf-8">{MEASURE}{frames}', encoding="utf-8")
    found = json.loads(re.search("<body>(.*)</body>", browse(tmp_path / "all.html", tmp_path))[1])
    assert len(found) == 2 * len(pages)
    for one in found:
        assert one["overflow"] == one["broken"] == 0 and one["narrowest"] > 320, one


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        examples.result("mseFH").report(tmp_path / "nowhere" / "report.html")
