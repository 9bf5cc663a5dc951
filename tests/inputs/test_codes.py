"""Codes mean what their owner meant: leading zeros, stray spaces, value labels and lists."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysae
from pysae import DataWarning, InputError, direct_estimates
from pysae.errors import warning_log
from pysae.inputs.formula.design import model_frame
from pysae.inputs.labelled import labelled, missing_codes
from pysae.inputs.table import Table

GRADES = [12, 1, 7, 100_000, 1, 21, 7, 12]
NUMBERS = pd.DataFrame({"y": np.arange(8.0), "grade": GRADES})
PADDED = NUMBERS.assign(grade=[f"{grade:02}" for grade in GRADES])
AREAS = list("abbaabab")


def design(formula, data):
    return model_frame(formula, Table(data))


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    "term",
    [
        "I(grade %in% 1:15)",
        "I(grade == 1)",
        "I(7 != grade)",
        "I(grade == 100000)",
        "I(grade < 10)",
        "I(grade %/% 10)",
        "log(grade)",
        "pmin(grade, 10)",
        "ifelse(y > 2, grade, 0.5)",
        "cut(grade, c(0, 10, Inf))",
        "factor(grade, levels = c(7, 1, 12, 21, 100000))",
    ],
)
def test_codes_with_leading_zeros_are_their_numbers(term):
    expected, found = (design(f"y ~ {term}", data) for data in (NUMBERS, PADDED))
    assert_array_equal(found.x, expected.x)
    assert_array_equal(found.design.matrix(Table(NUMBERS))[0], expected.x)
    assert_array_equal(expected.design.matrix(Table(PADDED))[0], expected.x)


def test_a_factor_of_padded_codes_meets_numbers():
    fit = design("y ~ relevel(factor(grade), ref = '7')", PADDED)
    assert_array_equal(fit.x[1:].sum(0), np.array(GRADES) != 7)
    assert_array_equal(fit.design.matrix(Table(NUMBERS))[0], fit.x)
    categories = PADDED.astype({"grade": "category"})
    assert_array_equal(design("y ~ I(grade == 1)", categories).x[1], np.array(GRADES) == 1)
    assert_array_equal(design("y ~ I(grade == '01')", NUMBERS).x[1], np.array(GRADES) == 1)


def test_text_that_differs_only_in_zeros_is_flagged():
    with pytest.warns(DataWarning, match="'01' and '1' are both text"):
        found = design("y ~ I(grade %in% c('1', '12'))", PADDED)
    assert_array_equal(found.x[1], np.array(GRADES) == 12)


@pytest.mark.parametrize("test", ["region == 1", "region == '01'", "region == 'North'"])
def test_labelled_text_codes_meet_their_numbers(test):
    region = labelled(pd.Series(["02", "01"] * 4), {"01": "North", "02": "South"})
    assert_array_equal(design(f"y ~ I({test})", NUMBERS.assign(region=region)).x[1], [0, 1] * 4)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_spaces_do_not_split_a_domain_or_a_level(dtype):
    area = pd.Series(["a ", "b", "b", "a", " a", "b", "a", "b\xa0"], dtype=dtype)
    data, clean = NUMBERS.assign(area=area), NUMBERS.assign(area=AREAS)
    with pytest.warns(DataWarning, match=r"dom \(area\) has .*'a '"):
        found = direct_estimates("y", "area", data=data)
    assert found.to_dict("list") == direct_estimates("y", "area", data=clean).to_dict("list")
    with pytest.warns(DataWarning, match="'area' has .*'a '"):
        assert_array_equal(design("y ~ area", data).x, design("y ~ area", clean).x)


def test_a_code_that_is_always_padded_keeps_its_spelling_and_finds_its_match():
    data = NUMBERS.assign(area=[f"{area}  " for area in AREAS])
    sizes = pd.DataFrame({"area": ["b", "a"], "N": [50, 20]})
    found = pysae.direct("y", "area", domsize=sizes, data=data)
    expected = pysae.direct("y", "area", domsize=sizes, data=data.assign(area=AREAS))
    assert_allclose(found.SD, expected.SD)
    assert direct_estimates("y", "area", data=data).domain.tolist() == ["a  ", "b  "]
    assert_array_equal(design("y ~ I(area == 'b')", data).x[1], np.array(AREAS) == "b")
    fit = design("y ~ area", data.assign(area=AREAS))
    assert_array_equal(fit.design.matrix(Table(data))[0], fit.x)


def test_stata_s_text_loses_its_spaces(tmp_path):
    import pyreadstat

    pyreadstat.write_dta(pd.DataFrame({"area": ["a ", "a", " "]}), str(tmp_path / "t.dta"))
    assert pysae.read_table(tmp_path / "t.dta").area.fillna("none").tolist() == ["a", "a", "none"]


@pytest.mark.parametrize(
    ("labels", "others", "expected"),
    [
        ({0: "no", 1: "yes", 2: "Don't know"}, [], [2]),
        ({1: "tak", 2: "nie", 8: "odmowa", 9: "brak danych"}, [], [8, 9]),
        ({-9: "ei tietoa"}, [0, 250], [-9]),
        ({9998: "flagged cases"}, [-150, 20], [9998]),
        ({2: "small", 4: "big", 8: "huge"}, [], []),
        ({95: "95 or more"}, [3, 80], []),
        ({1: "not at all", 9: "fully"}, range(2, 9), []),
        ({-1: "worse", 0: "same", 1: "better"}, [], []),
        ({1: "missing teeth", 2: "none"}, [], []),
    ],
)
def test_codes_for_no_answer_are_told_from_answers(labels, others, expected):
    assert missing_codes(labels, np.array([*labels, *others], dtype=float)) == expected


@pytest.fixture
def answers():
    codes = pd.Series([0, 1, 9, 1, 0, 0, 9, 1], dtype=float)
    poor = labelled(codes, {0: "no", 1: "yes", 9: "missing"})
    return NUMBERS.assign(poor=poor, area=AREAS, v=1.0)


def test_a_code_labelled_as_missing_is_named_wherever_it_counts(answers):
    for call in (
        lambda: direct_estimates("poor", "area", data=answers),
        lambda: direct_estimates("poor == 'yes'", "area", data=answers),
        lambda: direct_estimates(answers.poor, AREAS),
        lambda: pysae.eblupFH("poor ~ 1", "v", data=answers),
        lambda: pysae.eblupFH("y ~ as.numeric(poor)", "v", data=answers),
        lambda: pysae.emdi.direct("poor", answers, "area", threshold=0.5),
    ):
        assert sum("9 ('missing')" in message for message in said(call)) == 1


def test_a_missing_code_that_is_dealt_with_gives_no_warning(answers):
    masked = answers.assign(poor=answers.poor.mask(answers.poor.isin(["missing"])))
    for y, data in (("poor", masked), ("ifelse(poor < 2, poor, NA)", answers)):
        found = direct_estimates(y, "area", data=data, na_rm=True)
        assert_allclose(found.direct, [1 / 3, 2 / 3])
    assert_allclose(direct_estimates("poor == 9", "area", data=answers).direct, 0.25)
    assert not said(lambda: design("y ~ factor(poor)", answers))


def test_a_partly_labelled_column_names_its_missing_codes(tmp_path):
    import pyreadstat

    path, labels = tmp_path / "t.dta", {"z": {9998: "flagged cases", 9999: "missing"}}
    frame = pd.DataFrame({"z": [-150.0, 9998, -50]})
    pyreadstat.write_dta(frame, str(path), variable_value_labels=labels)
    with pytest.warns(DataWarning, match=r"'z' has 9998 \('flagged cases'\)\..*na_values=\[9998\]"):
        pysae.read_table(path)
    assert pysae.read_table(path, na_values=[9998]).z.mean() == -100


@pytest.fixture
def homes():
    rng = np.random.default_rng(0)
    codes = {"tv": [0, 1], "car": [1, 2], "size": [1, 2, 3], "roof": [1, 2, 3]}
    numbers = pd.DataFrame({name: rng.choice(values, 40) for name, values in codes.items()})
    labels = {name: labelled(numbers[name], dict(enumerate("wxyz"))) for name in codes}
    area = rng.integers(4, size=40)
    numbers = numbers.assign(area=area, x=rng.normal(size=40), y=area + rng.normal(size=40), v=0.5)
    return numbers, numbers.assign(**labels)


def test_value_labels_give_no_warning_where_the_model_is_the_same(homes):
    expected, found = (pysae.eblupFH("y ~ tv * x + car", "v", data=data) for data in homes)
    assert_allclose(found.eblup, expected.eblup)
    assert not found.warnings


@pytest.mark.parametrize(
    ("terms", "named"),
    [("tv + size + roof", "'size', 'roof'"), ("car + tv - 1", "'car'"), ("x:tv", "'tv'")],
)
def test_value_labels_that_change_the_model_give_one_warning(homes, terms, named):
    with warning_log():
        (message,) = said(lambda: [design(f"y ~ {terms}", homes[1]) for _ in range(2)])
    assert f"numbers: {named}." in message


def test_population_means_of_codes_1_and_2_are_questioned(homes):
    means = homes[0].groupby("area", as_index=False)[["tv", "car"]].mean()
    sizes = means[["area"]].assign(N=100)
    with pytest.warns(DataWarning, match="factors: 'car'. So meanxpop must hold the share of 'y'"):
        pysae.eblupBHF("y ~ tv + car", "area", meanxpop=means, popnsize=sizes, data=homes[1])


def test_a_list_of_strata_is_refused_with_a_remedy():
    data = NUMBERS.assign(area=AREAS, kind=1)
    with pytest.raises(InputError, match="strata takes one column, not the list") as error:
        direct_estimates("y", "area", strata=["area", "kind"], data=data)
    assert "data[['area', 'kind']].astype(str).agg('/'.join, axis=1)" in str(error.value)
    data["key"] = data[["area", "kind"]].astype(str).agg("/".join, axis=1)
    assert len(direct_estimates("y", "area", strata="key", data=data)) == 2
    with pytest.raises(InputError, match="join them into one"):
        direct_estimates("y", "area", strata=[data.area, "kind"], data=data)


def means_by(codes):
    data = NUMBERS.assign(area=pd.Series(codes, dtype=object))
    table = pysae.direct("y", "area", data=data, replace=True)
    return dict(zip(table.Domain, table.Direct, strict=True))


@pytest.mark.parametrize(
    ("codes", "cause"),
    [
        (["01", "02", 1, 2], "both as text and as numbers"),
        (["1", "2", 1.0, 2.0], "both as text and as numbers"),
        (["Z\u00fcrich", "Bern", "Zu\u0308rich", "Bern"], "accents"),
    ],
)
def test_stacked_tables_do_not_split_a_domain(codes, cause):
    with pytest.warns(DataWarning, match=cause):
        assert means_by(codes * 2) == {codes[0]: 3, codes[1]: 4}


def test_accents_stored_in_two_ways_match_across_tables():
    data = NUMBERS.assign(area=["Z\u00fcrich", "Bern"] * 4)
    sizes = pd.DataFrame({"area": ["Zu\u0308rich", "Bern"], "N": [8, 40]})
    table = pysae.direct("y", "area", domsize=sizes, data=data)
    assert_allclose(sorted(table.SD**2), np.array([1 - 4 / 8, 1 - 4 / 40]) * (20 / 3) / 4)


@pytest.mark.parametrize(("codes", "cause"), [(["01", "1"], r"zfill\(2\)"), (["a", ""], "blank")])
def test_lost_zeros_and_blank_codes_are_questioned(codes, cause):
    with pytest.warns(DataWarning, match=cause):
        assert means_by(codes * 4) == {codes[0]: 3, codes[1]: 4}
