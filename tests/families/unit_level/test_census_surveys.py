"""ebp on surveys as offices have them: households of many people, clusters and categories."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysae
from pysae import DataWarning, ebp, indicators
from pysae.engine.numerics.streams import RStream
from pysae.families.unit_level.census.blocks import WildErrors

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
LINE = 150


@pytest.fixture(scope="module")
def country():
    """Unsorted, with text codes. Large households are poorer, and the last domain is unsampled."""
    rng = np.random.default_rng(3)
    number = rng.permutation(3200)
    domain, cluster = number // 320, number // 20
    census = pd.DataFrame({"dom": [f"d{d}" for d in domain], "psu": cluster, "region": domain % 3})
    census = census.assign(members=rng.integers(1, 13, 3200), x=rng.normal(size=3200))
    census = census.assign(kind=rng.choice(list("abc"), 3200))
    effects = rng.normal(0, 0.4, 10)[domain] + rng.normal(0, 0.15, 160)[cluster]
    mean = 6 - 0.5 * np.log(census.members) + 0.3 * census.x + 0.2 * (census.kind == "b")
    y = np.exp(mean + effects + rng.normal(0, 0.35, 3200))
    survey = census.assign(y=y, w=rng.uniform(3, 6, 3200))
    return survey[(domain < 9) & (cluster % 16 < 6) & (number % 20 < 12)], census


def fit(survey, census, formula="y ~ log(members) + x", **options):
    options = {"transformation": "log", "threshold": LINE, "L": 2} | options
    return ebp(formula, census, "dom", survey, "dom", **options)


def rows_of(result, indicator="Head_Count"):
    table = result.to_frame()
    return table[table.indicator == indicator].set_index("domain")


def rates_of_people(survey, by):
    people = survey.w * survey.members
    return (people * (survey.y < LINE)).groupby(survey[by]).sum() / people.groupby(survey[by]).sum()


@pytest.mark.parametrize("weights", ["of households", "of people", "of records of people"])
def test_direct_estimates_and_covariates_count_people_once(country, weights):
    survey, census = country
    given = {
        "of households": survey,
        "of people": survey.assign(w=survey.w * survey.members),
        "of records of people": survey.loc[survey.index.repeat(survey.members)],
    }[weights]
    if weights == "of records of people":
        census = pd.concat([census] * 2)
    result = fit(given, census, weights="w", pop_weights="members")
    assert_allclose(rows_of(result).direct[:9], rates_of_people(survey, "dom"))
    size = np.average(np.log(survey.members), weights=survey.w * survey.members)
    assert result.covariates.survey_mean.iloc[0] == pytest.approx(size)
    assert not result.warnings


def test_incomplete_rows_leave_the_sizes_with_their_households(country):
    survey, census = country
    holed = survey.assign(x=survey.x.mask(np.arange(len(survey)) % 7 == 0))
    holed.index = [0] * len(holed)
    with pytest.warns(DataWarning, match="incomplete rows"):
        result = fit(holed, census, "y ~ x", weights="w", pop_weights="members", na_rm=True)
    complete = holed.dropna().reset_index()
    assert_allclose(rows_of(result).direct[:9], rates_of_people(complete, "dom"))


def test_a_survey_without_sizes_gives_no_direct_estimate_of_households(country):
    survey, census = country
    census = census.assign(people=census.members)
    with pytest.warns(DataWarning, match="smp_data has no column 'people'"):
        result = fit(survey, census, weights="w", pop_weights="people")
    assert result.to_frame().direct.isna().all() and not result.covariates.flag.any()
    of_people = survey.assign(w=survey.w * survey.members)
    found = rows_of(fit(of_people, census, weights="w", pop_weights="people"))
    assert_allclose(found.direct[:9], rates_of_people(survey, "dom"))


def test_the_default_line_says_when_it_is_not_the_people_s(country):
    survey, census = country
    with pytest.warns(DataWarning, match="default threshold") as caught:
        result = fit(survey, census, threshold=None, pop_weights="members")
    assert result.threshold == pytest.approx(0.6 * survey.y.median())
    advised = float(str(caught[0].message).rpartition("=")[2][:-1])
    assert advised == pytest.approx(0.6 * survey.y.repeat(survey.members).median(), rel=1e-5)
    assert not fit(survey, census, threshold=advised, pop_weights="members").warnings
    assert not fit(survey, census, threshold=None, weights="w").warnings


def test_our_indicators_count_a_household_as_its_members(country):
    def of_members(function):
        return lambda y, pop_weights: function(y.repeat(pop_weights.astype(int)))

    def quantile(p):
        return lambda y: np.quantile(y, p, method="averaged_inverted_cdf")

    def share(y):
        return y[y > quantile(0.8)(y)].sum() / y[y <= quantile(0.2)(y)].sum()

    alike = [indicators.mean, indicators.gini, *(indicators.fgt(LINE, a) for a in (0, 1, 2))]
    pairs = [(one, one) for one in alike] + [(indicators.qsr, share)]
    pairs += [(indicators.quantile(p), quantile(p)) for p in (0, 0.25, 0.5, 1)]
    customs = {ours.name: ours for ours, _ in pairs}
    customs |= {f"right {ours.name}": of_members(right) for ours, right in pairs}
    found = fit(*country, pop_weights="members", custom_indicator=customs).ind
    for ours, _ in pairs:
        assert_allclose(found[ours.name], found[f"right {ours.name}"], err_msg=ours.name)


def test_a_function_that_cannot_count_people_is_named(country):
    with pytest.warns(DataWarning, match="'average' has no parameter pop_weights"):
        fit(*country, pop_weights="members", custom_indicator={"average": np.mean})
    advised = {"average": lambda y, pop_weights: np.average(y, weights=pop_weights)}
    found = fit(*country, pop_weights="members", custom_indicator=advised).ind
    assert_allclose(found.average, found.Mean)


def test_the_direct_variance_is_that_of_a_sample_mean(country):
    survey, census = country
    survey = survey[survey.groupby("dom").cumcount() < np.where(survey.dom == "d0", 1, 5)]
    result = fit(survey, census, threshold=300)
    terms = {"Mean": survey.y, "Head_Count": survey.y < 300}
    terms["Poverty_Gap"] = (1 - survey.y / 300).clip(0)
    for name, term in terms.items():
        assert_allclose(rows_of(result, name).vardir[:9], term.groupby(survey.dom).sem() ** 2)


def test_the_direct_variance_allows_for_clusters(country):
    """The clusters are of one size, so it is the variance of the mean of their means."""
    survey, census = country
    survey = survey[(survey.dom != "d0") | (survey.psu == 0)]
    survey, census = (table.assign(psu=table.psu % 16) for table in (survey, census))
    right = survey.groupby(["dom", "psu"]).y.mean().groupby("dom").sem() ** 2
    assert_allclose(rows_of(fit(survey, census, subdomains="psu"), "Mean").vardir[:9], right)


@pytest.mark.parametrize("areas", ["region", "psu"])
def test_areas_of_publication_have_their_own_samples(country, areas):
    survey, census = country
    given = survey.drop(columns="region")  # A domain's region is known from the census.
    found = rows_of(fit(given, census, weights="w", pop_weights="members", aggregate_to=areas))
    counts = survey[areas].value_counts().reindex(found.index, fill_value=0)
    assert found.sampsize.tolist() == counts.tolist()
    assert found.sampled.tolist() == (counts > 0).tolist()
    assert_allclose(found.direct, rates_of_people(survey, areas).reindex(found.index))


def test_finer_areas_that_the_survey_does_not_name_are_not_guessed(country):
    survey, census = country
    with pytest.warns(DataWarning, match="Add 'psu' to smp_data"):
        found = rows_of(fit(survey.drop(columns="psu"), census, aggregate_to="psu"))
    assert found.direct.isna().all()


def test_an_unsampled_domain_of_the_two_fold_model_has_every_variance(country):
    survey, census = country
    result = fit(survey, census[census.psu % 16 < 7], subdomains="psu", L=1500, threshold=80)
    model, units = result.model, census[(census.dom == "d9") & (census.psu % 16 < 7)]
    means = np.c_[np.ones(len(units)), np.log(units.members), units.x] @ model.coefficients.fixed
    spread = np.sqrt(model.refvar + model.subvar + model.errorvar)
    right = stats.norm.cdf(np.log(80), means, spread).mean()
    assert model.refvar > 3 * model.subvar
    assert result.ind.Head_Count.iloc[-1] == pytest.approx(right, rel=0.07)


def cells_of(census, *columns):
    return census.groupby(["dom", *columns]).size().rename("n").reset_index()


@pytest.mark.parametrize(
    ("taken", "columns", "pop_weights", "sign"),
    [
        (72, ["kind"], None, "fewer rows than smp_data.*swapped"),
        (72, ["kind"], "n", r"fewer rows than smp_data.*pop_weights \(n\)"),
        (3, ["kind"], "n", "too much for households"),
        (30, ["kind", "members"], None, "No two rows"),
        (30, ["kind", "members"], "n", r"No two rows.*pop_weights \(n\)"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*smp_data has no column 'n'")
def test_a_census_of_cells_is_questioned(country, taken, columns, pop_weights, sign):
    survey, census = country[0].groupby("dom").head(taken), cells_of(country[1], *columns)
    formula = "y ~ " + " + ".join(columns)
    with pytest.warns(DataWarning, match=sign):
        fit(survey, census, formula, pop_weights=pop_weights)
    assert not fit(survey, census.loc[census.index.repeat(census.n)], formula).warnings


def test_ebBHF_questions_a_census_of_cells(country):
    survey, census = country[0], cells_of(country[1].query("dom < 'd9'"), "kind", "members")
    options = {"MC": None, "data": survey, "indicator": indicators.mean}
    with pytest.warns(DataWarning, match="No two rows in a domain of Xnonsample"):
        pysae.ebBHF("y ~ kind + members", "dom", Xnonsample=census, **options)
    units = census.loc[census.index.repeat(census.n)]
    assert not pysae.ebBHF("y ~ kind + members", "dom", Xnonsample=units, **options).warnings


@pytest.mark.parametrize("formula", ["y ~ kind", "y ~ 1"])
def test_the_wild_bootstrap_holds_with_categorical_covariates(country, formula):
    survey, census = country
    rng = np.random.default_rng(0)
    effects = survey.dom.map(dict(zip(survey.dom.unique(), rng.normal(0, 0.3, 9), strict=True)))
    logs = 5 + 0.2 * (survey.kind == "b") + effects + rng.normal(0, 0.5, len(survey))
    survey = survey.assign(y=np.exp(logs)).sort_values("y")
    options = {"L": None, "MSE": True, "B": 100, "threshold": 110}
    normal, wild = (
        fit(survey, census, formula, boot_type=kind, **options).MSE[:9]
        for kind in ("parametric", "wild")
    )
    for name in ("Head_Count", "Mean"):
        assert wild[name].mean() == pytest.approx(normal[name].mean(), rel=0.3)


def test_with_rare_ties_a_wild_error_is_the_nearest_residual_and_draws_only_its_sign():
    fitted, sizes, means = np.random.default_rng(0).uniform(size=(3, 40))
    fitted[1] = fitted[0]
    used, bare = RStream(1), RStream(1)
    found = WildErrors.of(fitted, sizes, np.zeros(40, int)).draw(means, used)
    nearest = np.abs(means[:, None] - fitted).argmin(1)
    assert_allclose(found, sizes[nearest] * (2 * bare.indices(2, (40,)) - 1))
    assert used.uniform(1) == bare.uniform(1)


def test_a_cell_s_wild_errors_have_the_whole_spread_though_few_of_its_units_were_sampled():
    rng = np.random.default_rng(0)
    domains, sizes = np.arange(300) // 4, np.abs(rng.normal(size=300))
    wild = WildErrors.of(rng.normal(size=75)[domains] + rng.integers(3, size=300), sizes, domains)
    for mean in (-1.0, 0.0, 1.0, 2.0, 3.0):
        assert wild.draw(np.full(2000, mean), RStream(1)).std() == pytest.approx(1, rel=0.15)


def test_a_ratio_that_divides_by_almost_nothing_warns_only_those_who_choose_it(country):
    survey, census = country
    survey = survey.assign(y=survey.y - 70)
    result = fit(survey, census, transformation="log.shift", L=None, MSE=True, B=5)
    assert not result.warnings and "Quintile_Share is unreliable" in result.summary()
    assert list(pysae.emdi.estimators(result, "poverty"))[1:] == ["Head_Count", "Poverty_Gap"]
    with pytest.warns(DataWarning, match="Quintile_Share is unreliable in the domains 'd"):
        pysae.emdi.estimators(result, "Quintile_Share")


def test_a_domain_of_one_household_is_no_cause_for_a_warning(country):
    survey, census = country
    census = census[(census.dom != "d9") | ~census.dom.duplicated()]
    result = fit(survey, census, MSE=True, B=3)
    assert np.isnan(result.ind.Quintile_Share.iloc[-1]) and not result.warnings
    assert "Quintile_Share is unreliable in the domains 'd9'" in result.summary()


def test_negative_welfare_that_the_survey_never_has_is_flagged(country):
    with pytest.warns(DataWarning, match='Quintile_Share and the lower.*transformation="log"'):
        fit(*country, transformation="no")
    assert not fit(*country, transformation="log").warnings
