"""Every estimator of survey records takes a Survey and follows it. Every other one refuses it."""

import pickle
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pysae
from pysae import InputError, Survey, direct_estimates
from pysae.cli import main
from pysae.cli.options import DESIGN
from pysae.errors import muted
from tests.declared import DECLARATIONS, arguments, parameters

OF_UNITS = [
    "eblupBHF",
    "mseBHF",
    "pbmseBHF",
    "rbhf",
    "ebBHF",
    "pbmseebBHF",
    "ebp",
    "ebGLMM",
    "pbmseGLMM",
]
WITHOUT_MODEL = ["direct_estimates", "robust_direct", "emdi_direct", "direct", "pssynt", "ssd"]
OF_RECORDS = OF_UNITS + WITHOUT_MODEL
TAKE_SURVEY = [*OF_RECORDS, "poverty_map"]
"""poverty_map uses all of a design, and has tests of its own for that."""
DESIGNED = {"weights": "w", "strata": "region", "cluster": "psu"}


def records():
    """Unsorted, with repeated row labels, unequal weights, and clusters across the domains."""
    rng = np.random.default_rng(3)
    frame = pysae.data("simsurvey").sample(frac=1, random_state=1)
    psu = np.arange(len(frame)) % 12
    frame = frame.assign(psu=psu, region=psu % 2, members=rng.integers(1, 6, len(frame)))
    frame = frame.assign(
        w=frame.w * rng.uniform(1, 2, len(frame)), poor=1 * (frame.y < frame.y.median())
    )
    return frame.set_axis(psu)


def fit(name, survey, **changes):
    """The estimator on these records, with a census that has their domains."""
    census, given = pysae.data("simcensus").query("dom < 8"), {"formula": "y ~ x", "dom": "dom"}
    if name == "ebp":
        given = {"fixed": "y ~ x", "pop_data": census, "pop_domains": "dom", "smp_domains": "dom"}
        given |= {"transformation": "log", "L": 2, "threshold": 7}
    elif "GLMM" in name:
        given |= {"formula": "poor ~ x", "size": 1}
    elif "ebBHF" in name:
        given |= {"Xnonsample": census, "MC": None, "indicator": pysae.indicators.mean}
    else:
        by_domain = census.groupby("dom")
        given |= {"meanxpop": by_domain.x.mean(), "popnsize": by_domain.size() + 50}
    if name.startswith("pbmse"):
        given |= {"B": 4, "rng": 1}
    with muted():
        return getattr(pysae, name)(**given | changes, **{DECLARATIONS[name].data: survey})


def design_variances(direct):
    """Those of direct_estimates, without the zero that R's survey gives a domain in one cluster."""
    return direct.vardir.where(direct.clusters > 1)


def table_of(result):
    table = result.to_frame()
    return table[table.indicator == "Mean"] if "indicator" in table else table


def test_the_registry_knows_which_estimators_take_records():
    assert {name for name, one in DECLARATIONS.items() if one.takes_survey} == set(TAKE_SURVEY)


@pytest.mark.parametrize("name", sorted(set(DECLARATIONS) - set(TAKE_SURVEY)))
def test_a_model_of_areas_says_to_call_direct_estimates_first(name):
    given = arguments(name) | {DECLARATIONS[name].data: Survey(records())}
    with pytest.raises(InputError, match="Call direct_estimates"):
        getattr(pysae, name)(**given)


def test_smoothing_is_of_areas_too():
    with pytest.raises(InputError, match="Call direct_estimates"):
        pysae.smooth_variance("y ~ x", data=Survey(records()))


def test_counts_without_domains_are_a_model_of_areas():
    with pytest.raises(InputError, match=r"Without dom.*Call direct_estimates"):
        pysae.ebGLMM("poor ~ x", 1, data=Survey(records()))


@pytest.mark.parametrize("name", OF_UNITS)
def test_the_table_follows_the_design_and_warnings_name_what_the_model_lacks(name):
    response, frame = "poor" if "GLMM" in name else "y", records()
    frame[response] = frame[response].where(np.arange(len(frame)) != 4)
    survey = Survey(frame, size="members", **DESIGNED)
    result = fit(name, survey, **({"na_rm": True} if name == "ebp" else {}))
    with muted():
        expected = direct_estimates(response, "dom", data=survey, na_rm=True)
    table = table_of(result).sort_values("domain")
    np.testing.assert_allclose(table.direct, expected.direct, 1e-10)
    np.testing.assert_allclose(table.vardir, design_variances(expected), 1e-10)
    said = [text for text in result.warnings if "Survey" in text]
    for part in ("clusters", "size") if name == "ebp" else ("clusters", "size", "weights"):
        assert any(part in text for text in said), part
    saved = pickle.dumps(result)
    assert b"members" not in saved and b"Stage" not in saved
    pd.testing.assert_frame_equal(pickle.loads(saved).to_frame(), result.to_frame())


@pytest.mark.parametrize("name", OF_UNITS)
def test_a_survey_without_a_design_changes_no_estimate_and_adds_no_warning(name):
    plain, result = fit(name, records()), fit(name, Survey(records()))
    assert result.warnings == plain.warnings
    np.testing.assert_array_equal(result.to_frame().estimate, plain.to_frame().estimate)


@pytest.mark.parametrize("name", ["eblupBHF", "ebp", "ebGLMM"])
def test_the_table_allows_for_calibration(name):
    survey = Survey(records(), size="members", **DESIGNED)
    survey = survey.calibrate("~ kind", {"a": 900, "b": 1000, "c": 1100}, "raking")
    with muted():
        expected = direct_estimates("poor" if "GLMM" in name else "y", "dom", data=survey)
    table = table_of(fit(name, survey)).sort_values("domain")
    np.testing.assert_allclose(table.vardir, design_variances(expected), 1e-10)


def test_ebp_fits_with_the_weights_of_a_survey():
    result, plain = fit("ebp", Survey(records(), weights="w")), fit("ebp", records(), weights="w")
    pd.testing.assert_frame_equal(result.ind, plain.ind)


def test_subdomains_answer_the_warning_of_clusters_only_if_they_are_the_clusters():
    frame, census = records(), pysae.data("simcensus").query("dom < 8")
    frame["psu"], census = frame.psu % 3, census.assign(psu=np.arange(len(census)) % 3)
    for subdomains, is_warned in ((None, True), ("kind", True), ("psu", False)):
        result = fit("ebp", Survey(frame, cluster="psu"), pop_data=census, subdomains=subdomains)
        assert any("in subdomains" in text for text in result.warnings) == is_warned


def test_weighted_quantiles_of_ebBHF_are_those_of_repeated_records():
    frame = records().assign(w=lambda table: table.members)
    gini = pysae.indicators.gini
    table = fit("ebBHF", Survey(frame, weights="w"), indicator=gini).to_frame()
    expected = [gini(np.repeat(one.y, one.w)) for _, one in frame.groupby("dom")]
    np.testing.assert_allclose(table.sort_values("domain").direct, expected)


@pytest.mark.parametrize("name", ["eblupBHF", "ebp", "ebGLMM"])
def test_step_keeps_the_design(name):
    survey = Survey(records(), **DESIGNED)
    start = fit(name, survey)
    census = pysae.data("simcensus").query("dom < 8")
    tables = {"data": survey, "smp_data": survey, "pop_data": census}
    tables |= {
        "meanxpop": census.groupby("dom").x.mean(),
        "popnsize": census.groupby("dom").size() + 50,
    }
    with muted():
        best = pysae.step(start, trace=False, **{key: tables[key] for key in start._call.left_out})
    np.testing.assert_array_equal(best.to_frame().vardir, start.to_frame().vardir)


def without_own_design(name):
    given = arguments(name)
    for own in {"weights", "strata", "sweight"} & set(given):
        given[own] = None
    return given | {DECLARATIONS[name].data: Survey(records(), size="members", **DESIGNED)}


@pytest.mark.parametrize(
    ("name", "own"),
    [
        (n, own)
        for n in OF_RECORDS
        for own in ("weights", "sweight", "design")
        if own in parameters(n)
    ],
)
def test_a_design_given_twice_is_an_error(name, own):
    with pytest.raises(InputError, match=f"has its own design.*{own}"):
        getattr(pysae, name)(**without_own_design(name) | {own: "w"})


@pytest.mark.parametrize("name", ["direct", "pssynt", "ssd"])
def test_saes_estimators_take_the_weights_of_people(name):
    given, frame = without_own_design(name), records()
    with muted():
        found = getattr(pysae, name)(**given)
        expected = getattr(pysae, name)(**given | {"data": frame, "sweight": "w * members"})
    kept = [column for column in found if column not in ("SD", "CV")]
    pd.testing.assert_frame_equal(found[kept], expected[kept])


def test_the_sd_of_saes_direct_is_that_of_the_clusters_totals():
    given, frame = without_own_design("direct"), records()
    totals = (frame.y * frame.w * frame.members * (frame.dom == 1)).groupby(frame.psu).sum()
    variance = 6 * totals.groupby(totals.index % 2).var().sum()
    size = given["domsize"].set_index("dom")["size"][1]
    assert pysae.direct(**given).SD[0] == pytest.approx(variance**0.5 / size)


def test_emdis_direct_has_design_variances_for_means_and_warns_of_the_rest():
    given = without_own_design("emdi_direct")
    with muted():
        result = pysae.emdi_direct(**given)
        expected = direct_estimates(f"y < {result.threshold}", "dom", data=given["smp_data"])
    np.testing.assert_allclose(result.ind.Head_Count, expected.direct)
    np.testing.assert_allclose(result.MSE.Head_Count, design_variances(expected))
    assert any("bootstrap of single records" in text for text in result.warnings)


def test_robust_direct_names_all_that_it_does_not_use():
    with pytest.warns(pysae.DataWarning, match="weights, size, strata, clusters"):
        pysae.robust_direct(**without_own_design("robust_direct"))


def test_a_transformed_survey_keeps_its_design():
    survey = Survey(records(), **DESIGNED)
    logged = pysae.emdi.data_transformation("y ~ x", survey, "log").transformed_data
    with warnings.catch_warnings(action="ignore"):
        found, expected = (
            direct_estimates(y, "dom", data=one) for y, one in (("y", logged), ("log(y)", survey))
        )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("name", TAKE_SURVEY)
def test_every_command_of_records_has_every_option_of_the_design_once(name):
    options = main.get_command(None, name).params
    spellings = [spelling for option in options for spelling in option.opts]
    assert len(spellings) == len(set(spellings))
    assert {f"--{key.replace('_', '-')}" for key in DESIGN} <= set(spellings)


@pytest.mark.parametrize(
    "line",
    [
        "direct_estimates {} --y poor --dom dom --size members",
        "ebGLMM {} --formula poor~x --dom dom --size 1 --household-size members",
    ],
)
def test_a_command_makes_the_survey(line, tmp_path):
    records().to_csv(path := tmp_path / "records.csv", index=False)
    words = shlex.split(f"{line} --weights w --strata region --cluster psu".format(path.as_posix()))
    assert CliRunner().invoke(main, [*words, "--out", str(tmp_path / "out.csv")]).exit_code == 0
    with muted():
        expected = direct_estimates(
            "poor", "dom", data=Survey(records(), size="members", **DESIGNED)
        )
    found = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(found.direct, expected.direct)
    np.testing.assert_allclose(
        found.vardir[expected.clusters > 1], design_variances(expected).dropna()
    )


def test_a_command_calibrates_and_crosses_domains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records().assign(one=1).to_csv("records.csv", index=False)
    pd.DataFrame({"kind": list("abc"), "count": [100, 200, 300]}).to_csv("known.csv", index=False)
    line = (
        "direct_estimates records.csv --y one --statistic total --dom kind --dom region "
        "--weights w --calibrate ~kind --calibrate-totals known.csv --out out.csv"
    )
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    found = pd.read_csv("out.csv")
    assert len(found) == 6
    np.testing.assert_allclose(found.groupby("kind").direct.sum(), [100, 200, 300])
