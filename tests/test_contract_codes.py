"""Every estimator on shuffled rows with text codes, through every method that results share.

Each method either gives what it gives for the example's own rows and codes, or raises an InputError
that says what to do.
"""

import functools
import inspect
import pickle
import re

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

import pysae
from pysae import InputError, emdi
from tests import declared
from tests.declared import DECLARATIONS

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")

every_model = pytest.mark.parametrize("name", declared.MODELS)
plain_and_benchmarked = pytest.mark.parametrize("form", ["plain", "benchmarked"])

CODE_COLUMNS = {"dom", "area", "fips", "County", "CountyIndex", "SmallArea", "neighbour"}
ADVICE = re.compile(r"\b(Add|Call|Fit|Give|Pass|Put|Use|Leave|Read|call|fit|give|pass|use)\b")
EMDI_ACCESSORS = [
    getattr(emdi, name)
    for name in emdi.__all__
    if inspect.getmodule(getattr(emdi, name)).__name__.startswith("pysae.emdi.accessors")
] + [emdi.estimators, emdi.compare, emdi.getVarCov]


def as_text(code):
    """A text for each code, which sorts in another order than the codes do."""
    return f"Łódź {str(code)[::-1]}"


def plain_arguments(name):
    """The example, with nothing that depends on the order of the rows but a bootstrap's draws."""
    given = declared.arguments(name)
    if "solver" in declared.parameters(name):
        given["solver"] = "exact"
    if "L" in given:
        given["L"] = None
    return given


def shuffled_with_text_codes(table):
    codes = {column: table[column].map(as_text) for column in CODE_COLUMNS & set(table)}
    return table.assign(**codes).rename(index=as_text).sample(frac=1, random_state=3)


def text_arguments(name):
    return {
        key: shuffled_with_text_codes(value) if isinstance(value, pd.DataFrame) else value
        for key, value in plain_arguments(name).items()
    }


def row_labels(frame):
    """What tells a row from the others of its target or indicator."""
    return pd.Index(frame.domain) if "domain" in frame else frame.index


def first_series(frame):
    """The name of the first target or indicator, if there are several, and its rows."""
    for column in ("target", "indicator"):
        if column in frame:
            frame = frame[frame.level == frame.level.iloc[0]] if "level" in frame else frame
            return frame[column].iloc[0], frame[frame[column] == frame[column].iloc[0]]
    return None, frame


@functools.cache
def results(name, form):
    """The result for the example, and that for its shuffled rows with text codes."""
    if form == "plain":
        function = getattr(pysae, name)
        return function(**plain_arguments(name)), function(**text_arguments(name))
    plain, text = results(name, "plain")
    series, rows = first_series(plain.to_frame())
    weights = np.arange(1.0, len(rows) + 1)
    share = pd.Series(weights / weights.sum(), row_labels(rows))
    target = 1.02 * float(share.to_numpy() @ rows.estimate)
    target = target if series is None else {series: target}
    text_share = share.rename(index=as_text).sample(frac=1, random_state=5)
    return plain.benchmark(target, share), text.benchmark(target, text_share)


def by_text_label(frame, recode=False):
    labels = row_labels(frame)
    keys = [labels.map(as_text) if recode else labels]
    if "level" in frame:  # The whole has a label, and no code.
        keys = [keys[0].where(frame.level != "all", "all")]
    keys += [frame[column] for column in ("target", "indicator") if column in frame]
    return frame.set_index(pd.MultiIndex.from_arrays(keys, names=[None] * len(keys))).sort_index()


def works_or_advises(function, *arguments):
    try:
        return function(*arguments)
    except InputError as error:
        assert ADVICE.search(str(error)), f"{function.__name__}: {error}"
        return None


@pytest.mark.parametrize("name", sorted(set(DECLARATIONS) - set(declared.MODELS)))
def test_tables_without_a_model_follow_the_codes(name):
    def table(given):
        found = getattr(pysae, name)(**given)
        frame = found if isinstance(found, pd.DataFrame) else found.to_frame()
        return frame.rename(columns={"Domain": "domain"})

    plain = by_text_label(table(plain_arguments(name)), recode=True)
    text = by_text_label(table(text_arguments(name)))
    estimates = plain.filter(["direct", "estimate", "Direct", "PsSynthetic", "ssd"]).columns
    assert len(estimates)
    pd.testing.assert_frame_equal(text[estimates], plain[estimates])


@every_model
@plain_and_benchmarked
def test_each_area_keeps_its_numbers(name, form):
    plain, text = results(name, form)
    expected, found = by_text_label(plain.to_frame(), recode=True), by_text_label(text.to_frame())
    columns = ["direct", "vardir", "estimate", "sampled"]
    if "mse" in expected and "B" not in declared.arguments(name):  # Draws go to rows in order.
        columns += ["mse", "lower", "upper"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-6)


@every_model
@plain_and_benchmarked
def test_tables_and_files_keep_the_codes(name, form, tmp_path):
    plain, result = results(name, form)
    frame = result.to_frame()
    assert row_labels(frame)[0] in str(result.summary())
    interval = works_or_advises(result.interval)
    assert (interval is None) == ("mse" not in frame)
    if interval is not None:
        assert row_labels(interval).equals(row_labels(frame))
    result.write(tmp_path / "table.csv")
    written = pysae.read_table(tmp_path / "table.csv")
    assert any(list(column) == list(row_labels(frame)) for _, column in written.items())
    np.testing.assert_allclose(written.estimate, frame.estimate)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).to_frame(), frame)
    pysae.save_result(result, tmp_path / "saved.json")
    assert pysae.compare_result(result, tmp_path / "saved.json")
    assert not pysae.compare_result(plain, tmp_path / "saved.json")


@every_model
@plain_and_benchmarked
def test_predict_gives_new_rows_their_estimates_or_says_what_to_do(name, form):
    plain, text = results(name, form)
    new_rows = plain_arguments(name)[DECLARATIONS[name].data].iloc[:3]
    expected = works_or_advises(plain.predict, new_rows)
    found = works_or_advises(text.predict, shuffled_with_text_codes(new_rows))
    assert (expected is None) == (found is None)
    if found is not None:
        np.testing.assert_allclose(
            by_text_label(found).estimate, by_text_label(expected, recode=True).estimate, rtol=1e-6
        )


@every_model
@plain_and_benchmarked
def test_emdi_s_accessors_work_or_say_what_to_do(name, form):
    _, result = results(name, form)
    answers = [works_or_advises(accessor, result) for accessor in EMDI_ACCESSORS]
    if name in ("fh", "ebp") and form == "plain":
        assert sum(answer is None for answer in answers) <= 2


@pytest.mark.slow
@every_model
@plain_and_benchmarked
def test_diagnostics_maps_workbook_and_report_name_the_areas(name, form, tmp_path):
    _, result = results(name, form)
    frame = result.to_frame()
    codes = next((frame[column] for column in frame if column in CODE_COLUMNS), row_labels(frame))
    unique = pd.unique(np.asarray(codes))
    cells = [box(i % 10, i // 10, i % 10 + 1, i // 10 + 1) for i in range(len(unique))]
    shapes = geopandas.GeoDataFrame({"code": unique}, geometry=cells)
    others = [key for key in ("target", "indicator", "subdom", "time") if key in frame]
    where = {key: frame[key].iloc[0] for key in others}
    assert result.choropleth(shapes, where=where or None).axes
    assert len(pysae.diagnose(result, refit=False).domains)
    result.write(tmp_path / "table.xlsx")
    assert unique[0] in pd.read_excel(tmp_path / "table.xlsx").to_string()
    result.report(tmp_path / "report.html", refit=False)
    assert unique[0] in (tmp_path / "report.html").read_text(encoding="utf-8")
