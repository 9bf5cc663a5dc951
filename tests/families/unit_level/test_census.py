"""ebp where emdi cannot check it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysae
from pysae import DataWarning, InputError, ebp
from pysae.engine.statistics.indicators import ten_indicators
from pysae.families.unit_level.census import parts as census_module
from pysae.families.unit_level.census.transformations import KINDS, Transformation
from validation import oracle
from validation.studies import census_eb as study

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")


@pytest.fixture(scope="module")
def people():
    """Unsorted. The first domain has one sampled unit, and the last two have none."""
    rng = np.random.default_rng(4)
    units = study.population(rng, 10, 60, 0.2).sample(frac=1, random_state=1)
    units = units.assign(kind=rng.choice(list("abc"), 600), w=rng.integers(1, 4, 600))
    survey = units[units.groupby("dom").cumcount() < np.r_[1, [15] * 7, 0, 0][units.dom]]
    return survey, units.drop(columns="y")


def fit(survey, census, formula="y ~ x", **options):
    return ebp(
        formula,
        census,
        "dom",
        survey,
        "dom",
        **{"transformation": "log", "threshold": 15} | options,
    )


@pytest.mark.parametrize("count", [5, 10, 23])
def test_the_indicators_by_their_definitions(count):
    y = np.random.default_rng(count).gamma(2, 5, count)
    low, high = np.quantile(y, [0.2, 0.8], method="averaged_inverted_cdf")
    gini = np.abs(y[:, None] - y).mean() / (2 * y.mean())
    first = [
        y.mean(),
        (y < 8).mean(),
        np.maximum(1 - y / 8, 0).mean(),
        gini,
        y[y > high].mean() / y[y <= low].mean(),
    ]
    chances = [0.1, 0.25, 0.5, 0.75, 0.9]
    assert_allclose(
        ten_indicators(y[None].copy(), None, 8)[0], [*first, *np.quantile(y, chances)], atol=1e-12
    )
    weights = np.arange(count) % 3 + 1
    weighted, repeated = ten_indicators(y[None], weights * 1.0, 8)[0], y.repeat(weights)
    assert_allclose(weighted[:4], ten_indicators(repeated[None].copy(), None, 8)[0, :4], atol=1e-12)
    assert_allclose(weighted[5:], np.quantile(repeated, chances, method="averaged_inverted_cdf"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_transformation_has_its_inverse_and_a_unit_slope(kind):
    y = np.array([-2.0, 0.0, 1.5, 40.0])
    found = Transformation.of(kind, 0.4, y)
    assert_allclose(found.back(found.forward(y)), y, atol=1e-12)
    if found.parameter is not None:
        slopes = (found.forward(y + 1e-6) - found.forward(y - 1e-6)) / 2e-6
        assert_allclose(found.standardised(y), found.forward(y) / stats.gmean(slopes), rtol=1e-7)


@pytest.mark.parametrize("subdomains", [None, "cluster"])
def test_the_mean_and_the_rate_by_dense_algebra(people, subdomains):
    survey, census = people
    result = fit(survey, census, L=4000 if subdomains else None, subdomains=subdomains)
    model, rows = result.model, pd.concat([survey, census])
    effects = model.refvar * oracle.same(rows.dom) + getattr(model, "subvar", 0) * oracle.same(
        rows.dom, rows.cluster
    )
    dense = oracle.Dense(
        np.log(rows.y),
        oracle.design(rows, "x"),
        np.full(len(rows), model.errorvar),
        lambda _: effects,
    )
    means, variances = (
        dense.blup(None)[len(survey) :],
        np.diag(dense.g1(None))[len(survey) :] + model.errorvar,
    )
    units = pd.DataFrame(
        {
            "Mean": np.exp(means + variances / 2),
            "Head_Count": stats.norm.cdf(np.log(15), means, variances**0.5),
        }
    )
    assert_allclose(
        result.ind[list(units)],
        units.groupby(census.dom.to_numpy()).mean(),
        rtol=0.04 if subdomains else 2e-3,
    )
    assert_allclose(model.residuals, (np.log(rows.y) - dense.blup(None))[: len(survey)], atol=1e-8)


def test_the_weighted_fit_solves_its_equations(people):
    survey, census = people
    model = fit(survey, census, weights="w", L=1).model
    x, domains = oracle.design(survey, "x"), survey.groupby("dom").w
    left = np.log(survey.y) - x @ model.coefficients_weighted
    gamma = model.refvar / (
        model.refvar + model.errorvar * domains.transform(lambda w: (w**2).sum() / w.sum() ** 2)
    )
    effects = (
        gamma * (left * survey.w).groupby(survey.dom).transform("sum") / domains.transform("sum")
    )
    assert_allclose(x.T @ (survey.w * (left - effects)), 0, atol=1e-9)


def test_the_census_gets_the_survey_s_design(people):
    survey, census = people
    reordered = census.assign(kind=pd.Categorical(census.kind, list("cab")))
    found = fit(survey, reordered, "y ~ poly(x, 2) + kind", L=3).ind
    assert_allclose(found, fit(survey, census, "y ~ x + I(x^2) + kind", L=3).ind, rtol=1e-7)


@pytest.mark.parametrize("rng", [1, np.random.default_rng(1)])
def test_the_bootstrap_s_unsampled_domains_have_the_model_s_spread(people, rng):
    spread = {"spread": lambda y: np.log(y).var(ddof=1)}
    result = fit(*people, "y ~ 1", L=1, MSE=True, B=60, custom_indicator=spread, rng=rng)
    truth = result._model.replicates()[1].reshape(60, 10, 11)[:, 8:, -1]
    assert truth.mean() == pytest.approx(result.model.errorvar, rel=0.05)


def test_areas_of_publication_are_means_of_their_domains(people):
    survey, census = people
    found = fit(survey, census.assign(region=census.dom // 5), L=3, aggregate_to="region").ind
    assert_allclose(found.Mean, fit(survey, census, L=3).ind.Mean.to_numpy().reshape(2, 5).mean(1))


@pytest.mark.parametrize("L", [None, 3])
def test_workers_and_files_change_nothing(people, L, tmp_path, monkeypatch):
    survey, census = people
    monkeypatch.setattr(census_module, "MEMORY_PART_ROWS", 150)
    census.to_parquet(tmp_path / "census", partition_cols=["dom"])
    call = partial(fit, survey, L=L, MSE=True, B=3, pop_weights="w")
    serial = call(census, rng=np.random.default_rng(2)).to_frame()
    for source, options in ((census, {"cpus": 2}), (tmp_path / "census", {})):
        found = call(source, rng=np.random.default_rng(2), **options).to_frame()
        pd.testing.assert_frame_equal(found, serial, rtol=1e-10)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same(people, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(census_module, "MEMORY_PART_ROWS", 60)
    call = partial(fit, *people, L=2, MSE=True, B=3)
    serial = call(rng=np.random.default_rng(2)).to_frame()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        submit, submitted = client.submit, []

        def submit_and_kill(*arguments, **named):
            submitted.append(submit(*arguments, **named))
            if len(submitted) == 14:  # In the midst of the bootstrap.
                next(iter(cluster.workers.values())).process.process._process.kill()
            return submitted[-1]

        monkeypatch.setattr(client, "submit", submit_and_kill)
        found = call(rng=np.random.default_rng(2), client=client).to_frame()
    assert len(submitted) == 20
    pd.testing.assert_frame_equal(found, serial, rtol=1e-10)


def test_weights_remove_most_of_an_informative_design_s_bias():
    draws = np.random.default_rng(1)
    found = pd.DataFrame([study.informative(draws) for _ in range(3)]).mean()
    assert found["without"] > 0.03 and abs(found["with"]) < found["without"] / 3


@pytest.mark.parametrize("change", ["x * 10", "x + 1"])
@pytest.mark.filterwarnings("ignore:The model puts the poorest fifth")
def test_a_covariate_that_is_coded_otherwise_is_flagged(people, change):
    survey, census = people
    assert not fit(survey, census, "y ~ x + kind", L=1).covariates.flag.any()
    with pytest.warns(DataWarning, match="the census differ in 'x'"):
        fit(survey, census.assign(x=census.eval(change)), "y ~ x + kind", L=1)


def test_incomplete_rows_can_be_left_out(people):
    survey, census = people
    holed = census.assign(x=census.x.mask(np.arange(600) < 7))
    with pytest.warns(DataWarning, match="7 incomplete rows of pop_data"):
        assert_allclose(fit(survey, holed, L=2, na_rm=True).ind, fit(survey, census[7:], L=2).ind)


@pytest.mark.parametrize(
    ("survey_change", "census_change", "options", "message"),
    [
        ({}, {"kind": "z"}, {}, "level 'z', which the fitted data lack"),
        (
            {},
            {"x": np.nan, "kind": None},
            {},
            r"pop_data has missing values in 'x' \(2\), 'kind' \(2\): 2 rows",
        ),
        ({"y": np.nan}, {}, {}, r"smp_data has missing values in 'y' \(2\)"),
        ({"dom": 77}, {}, {}, "domains 77, which pop_data lacks"),
        ({"w": 0}, {}, {"weights": "w"}, r"weights \(w\) is not a positive number"),
        ({}, {"w": -1}, {"pop_weights": "w"}, r"pop_weights \(w\) is not a positive number"),
        ({}, {}, {"boot_type": "wild", "subdomains": "cluster"}, "cannot be combined"),
        ({}, {}, {"custom_indicator": {"top": lambda y, line: 1}}, "has the parameter 'line'"),
        ({}, {}, {"aggregate_to": "region"}, "pop_data has no column 'region'"),
    ],
)
def test_bad_input_says_why(people, survey_change, census_change, options, message):
    survey, census = (table.copy() for table in people)
    for table, change in ((survey, survey_change), (census, census_change)):
        for column, value in change.items():
            table.loc[table.index[:2], column] = value
    with pytest.raises(InputError, match=message):
        fit(survey, census, "y ~ x + kind", L=1, **options)


def test_a_rate_s_interval_stays_in_range(people):
    table = fit(*people, L=None, threshold=5, MSE=True, B=10).to_frame()
    rates = table[table.indicator == "Head_Count"]
    assert rates.lower.min() == 0 and pysae.emdi.ebp is ebp


@pytest.mark.filterwarnings("ignore:The model puts the poorest fifth")
def test_zeros_that_inflate_a_log_model_are_named_and_the_remedy_works(people):
    survey, census = people
    survey = survey.assign(y=1000 * survey.y * (np.arange(len(survey)) % 50 > 0))
    with pytest.warns(DataWarning, match="sampled units a mean welfare.*log.shift"):
        inflated = fit(survey, census, L=None, threshold=15000)
    shifted = fit(survey, census, L=None, threshold=15000, transformation="log.shift")
    assert inflated.ind.Mean.mean() > 1.5 * survey.y.mean()
    assert shifted.ind.Mean.mean() == pytest.approx(survey.y.mean(), rel=0.1)


def test_a_quintile_share_that_divides_by_almost_nothing_is_flagged(people):
    with pytest.warns(DataWarning, match="distorts Poverty_Gap, Gini, Quintile_Share"):
        fit(*people, L=None, transformation="no")
