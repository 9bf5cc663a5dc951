"""The CVs of a response such as qlogis(p) are not judged as if they were those of p."""

import numpy as np
import openpyxl
import pytest

import pysae
from tests.families.area_level.test_rates import rates

pytestmark = pytest.mark.filterwarnings("ignore::pysae.PysaeWarning")

# Logits near zero have huge CVs, though the rates are known to a few percent.
AREAS = rates(0.5).eval("w = v / (p * (1 - p))**2").assign(z=np.sin(np.arange(40)), u=0.1)


def fit(model):
    if model == "rfh":
        return pysae.rfh("qlogis(p) ~ x", AREAS, "w")
    if model == "fh":
        return pysae.fh("qlogis(p) ~ x", "w", AREAS, MSE=True)
    if model == "mseBHF":
        units = AREAS.assign(dom=AREAS.index % 8)
        groups = units.groupby("dom")
        means, sizes = groups.x.mean().reset_index(), (100 * groups.size()).reset_index()
        return pysae.mseBHF("qlogis(p) ~ x", "dom", None, means, sizes, data=units)
    result = pysae.mseFH("qlogis(p) ~ x", "w", data=AREAS)
    return result.benchmark(0, [1 / 40] * 40, "difference") if model == "benchmarked" else result


def written(result, path):
    """Whether each row of the workbook has a mark, and the text of its sheet on quality."""
    result.write(path)
    book = openpyxl.load_workbook(path)
    rows = book["estimates"].iter_rows(min_row=2)
    marked = [any("!" in cell.number_format for cell in row) for row in rows]
    return np.array(marked), " ".join(row[0] or "" for row in book["quality"].values)


@pytest.mark.parametrize("model", ["mseFH", "benchmarked", "rfh", "fh", "mseBHF"])
def test_the_workbook_marks_nothing_and_says_why(model, tmp_path):
    result = fit(model)
    marked, quality = written(result, tmp_path / "logits.xlsx")
    assert (result.cv > 0.3).any() and not marked.any()
    assert "qlogis(p) are on a transformed scale" in quality and "unreliable" not in quality


def test_the_other_target_keeps_its_marks(tmp_path):
    result = pysae.mseMFH(["qlogis(p) ~ x", "z ~ x"], ["w", "u"], data=AREAS)
    marked, quality = written(result, tmp_path / "both.xlsx")
    assert marked.tolist() == result.to_frame().eval("target == 'z' and cv > 0.2").tolist()
    assert "of 40 rows" in quality


def test_the_report_judges_no_cv(tmp_path):
    fit("mseFH").report(tmp_path / "report.html", refit=False)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "qlogis(p) are on a transformed scale" in text
    assert "CV above" not in text and "median CV" not in text


def test_the_plots_draw_no_threshold():
    result = fit("mseFH")
    assert result.plot().axes[1].get_ylabel() == "Root MSE"
    labels = result.plot("cv").axes[0].get_legend_handles_labels()[1]
    assert labels == ["Direct", "Model"]
