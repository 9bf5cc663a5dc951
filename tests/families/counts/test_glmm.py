"""ebGLMM against glmer, brute-force integration and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import special, stats

import pysae
from pysae import DataWarning, InputError, MseWarning, ebGLMM, pbmseGLMM
from pysae.cli import main
from pysae.engine.numerics.streams import NumpyStream
from pysae.families.counts import cells as cells_module
from pysae.families.counts.r_reference import glmer_call
from pysae.parity.calls import r_quantities
from pysae.parity.session import session
from validation.studies import counts as study

both = pytest.mark.parametrize("family", ["binomial", "poisson"])


def areas(seed=1, count=25, rate=0.05, sd=0.7, family="binomial"):
    return study.areas(np.random.default_rng(seed), count, rate, sd, family)


def cells(seed=2):
    """Unsorted cells in twelve domains of unequal size."""
    rng = np.random.default_rng(seed)
    dom, x, n = rng.integers(12, size=90), rng.normal(size=90), rng.integers(1, 30, 90)
    kind = rng.choice(list("abc"), 90)
    rate = special.expit(-1.5 + 0.5 * x + (kind == "b") + rng.normal(0, 0.6, 12)[dom])
    columns = {"y": rng.binomial(n, rate), "n": n, "x": x, "kind": kind}
    return pd.DataFrame(columns | {"dom": [f"d{code:02}" for code in dom]})


def integrals(family, theta, rows, population):
    """One domain's log-likelihood and expected rate, on a dense grid."""
    z = np.linspace(-14, 14, 40_001)[:, None]
    inverse = special.expit if family == "binomial" else np.exp

    def rates(table):
        return inverse(theta[0] + theta[1] * table.x.to_numpy() + theta[2] * z)

    y, n, rate = rows.y.to_numpy(), rows.n.to_numpy(), rates(rows)
    terms = (
        stats.binom.logpmf(y, n, rate)
        if family == "binomial"
        else stats.poisson.logpmf(y, n * rate)
    )
    density = terms.sum(1) + stats.norm.logpdf(z[:, 0])
    rate = np.average(rates(population), 1, population.n)
    return special.logsumexp(density) + np.log(28 / 40_000), special.softmax(density) @ rate


def parameters(result):
    return np.array([*result.fit.estcoef.beta, result.fit.refvar**0.5])


@both
@pytest.mark.parametrize("seed", range(8))
def test_the_fit_is_glmer_s_and_its_likelihood_no_lower(family, seed, needs_r):
    needs_r("lme4")
    if seed < 3:
        given = {"formula": "y ~ x + kind", "data": cells(seed), "dom": "dom"}
    else:
        count, rate, sd = [
            (8, 0.2, 0.5),
            (40, 0.01, 0.7),
            (30, 0.1, 0),
            (60, 0.5, 1),
            (30, 0.03, 1),
        ][seed - 3]
        given = {"formula": "y ~ x", "data": areas(seed, count, rate, sd, family)}
    found = pysae.crosscheck("ebGLMM", size="n", family=family, **given)
    assert found.verdict == "match", found
    theirs = glmer_call(given | {"size": "n", "family": family}).run(session()).value
    assert found.result.fit.loglike >= r_quantities(theirs)["fit.loglike"] - 1e-9


@both
def test_the_penalty_of_bic_is_glmer_s(family, needs_r):
    """It counts the rows, and not their trials. glmer's likelihood lacks a constant."""
    needs_r("lme4")
    from rpy2 import robjects

    gap = robjects.r("""function(y, n, x, dom, family) {
        model <- y ~ x + offset(log(n)) + (1 | dom)
        if (family == "binomial") model <- cbind(y, n - y) ~ x + (1 | dom)
        fit <- lme4::glmer(model, family = family)
        c(AIC(fit), BIC(fit)) + 2 * c(logLik(fit))
    }""")
    frame = cells()
    columns = frame.y, frame.n, frame.x, pd.factorize(frame.dom)[0]
    expected = gap(*map(robjects.FloatVector, columns), family)
    result = ebGLMM("y ~ x", "n", dom="dom", family=family, data=frame)
    found = dict(result.summary().sections)["Variance and fit"].estimate
    assert_allclose(found[["AIC", "BIC"]] + 2 * found["loglike"], list(expected))


@both
@pytest.mark.parametrize("sd", [0.4, 2.0])
def test_predictors_equal_dense_integration(family, sd):
    data = areas(3, 14, 0.02, sd, family).astype(float)
    data.loc[:3, ["y", "n"]] = [[0, 1], [0, 2000], [20_000, 1e6], [np.nan, 1]]
    result = ebGLMM("y ~ x", "n", family=family, data=data)
    rows = [data.loc[[i]] for i in data.index]
    loglike, rates = np.transpose(
        [integrals(family, parameters(result), r.dropna(), r) for r in rows]
    )
    assert_allclose(result.estimate, rates, rtol=1e-8)
    assert result.fit.loglike == pytest.approx(loglike.sum(), abs=1e-4)


@both
def test_cells_are_summed_over_the_population(family):
    population = cells(5).assign(n=lambda table: 100 * table.n).drop(columns="y")
    sample = cells().query("dom != 'd03'")
    result = ebGLMM("y ~ x", "n", family=family, dom="dom", population=population, data=sample)
    expected = [
        integrals(family, parameters(result), sample[sample.dom == code], rows)[1]
        for code, rows in population.groupby("dom")
    ]
    assert_allclose(result.estimate, expected, rtol=1e-8)
    assert result.to_frame().query("not sampled").domain.tolist() == ["d03"]


def test_standard_errors_come_from_the_likelihood_s_curvature():
    data = areas(count=6, rate=0.2)
    result, steps = ebGLMM("y ~ x", "n", data=data), 1e-3 * np.eye(3)

    def loglike(step):
        rows = (data.loc[[i]] for i in data.index)
        return sum(integrals("binomial", parameters(result) + step, r, r)[0] for r in rows)

    hessian = [
        [(loglike(a + b) - loglike(a - b) - loglike(b - a) + loglike(-a - b)) / 4e-6 for a in steps]
        for b in steps
    ]
    errors = np.sqrt(-np.diag(np.linalg.inv(hessian)))[:2]
    assert_allclose(result.fit.estcoef["std.error"], errors, rtol=1e-4)


def test_units_blocks_and_scales_change_nothing(monkeypatch):
    table = cells()
    expected = ebGLMM("y ~ x", "n", dom="dom", data=table).estimate
    units = table.loc[table.index.repeat(table.n)]
    units = units.assign(y=units.groupby(level=0).cumcount() < units.y, x=1e6 * units.x + 1e7)
    monkeypatch.setattr(cells_module, "BLOCK_ROWS", 200)
    assert_allclose(ebGLMM("y ~ x", 1, dom="dom", data=units).estimate, expected, rtol=1e-7)
    per_one, per_thousand = (
        ebGLMM("y ~ x", size, family="poisson", data=areas()).estimate for size in ("n", "n/1000")
    )
    assert_allclose(per_thousand, 1000 * per_one, rtol=1e-7)


def test_effective_sizes_give_intervals_in_range():
    data = areas(rate=0.02).assign(p=lambda t: t.y / t.n, effective=lambda t: t.n / 1.7)
    table = pbmseGLMM("I(p * effective) ~ x", "effective", data=data, B=30, rng=1).to_frame()
    assert_allclose(table.direct, data.p)
    assert (data.y == 0).any() and table.lower.gt(0).all() and table.upper.lt(1).all()


@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
@pytest.mark.slow
def test_intervals_cover_rare_rates():
    rng = np.random.default_rng(1)
    found = [study.replicate("binomial", 30, 0.01, 0.5, rng)["integrated"] for _ in range(40)]
    assert 92 < np.mean(found, 0)[2] < 99.5


def test_a_variance_of_zero_is_flagged_in_the_plain_bootstrap():
    data = areas().assign(y=10, n=100)
    with pytest.warns(MseWarning, match='told from zero.*"integrated"'):
        plain = pbmseGLMM("y ~ 1", "n", data=data, B=50, rng=1, mse_type="boot")
    assert plain.est.fit.refvar == 0
    assert_allclose(plain.estimate, 0.1)


def test_residuals_are_standard_normal_and_show_an_outlier():
    data = areas(count=400, rate=0.1, sd=0.4)
    data.loc[7, ["y", "n"]] = [180, 200]
    residuals = pysae.diagnose(ebGLMM("y ~ x", "n", data=data)).observations.scaled
    assert residuals.abs().idxmax() == 7 and residuals.std() == pytest.approx(1, abs=0.05)


def test_cells_that_vary_too_much_are_flagged():
    table = cells().assign(y=lambda t: 20 * t.y, n=lambda t: 20 * t.n)
    with pytest.warns(MseWarning, match="as much within domains"):
        pbmseGLMM("y ~ x + kind", "n", dom="dom", data=table, B=5, rng=1)


def test_step_finds_the_covariate():
    data = areas(count=80, sd=0.3).assign(noise=np.random.default_rng(0).normal(size=80))
    start = pbmseGLMM("y ~ noise", "n", data=data, B=5, rng=1)
    best = pysae.step(start, "~ . + x", "BIC", trace=False)
    assert best.est.fit.estcoef.index.tolist() == ["(Intercept)", "x"]
    words = ["ebGLMM", "sids", "--formula", "deaths ~ 1", "--size", "births", "--step", "AIC"]
    assert "deaths ~ nonwhite" in CliRunner().invoke(main, [*words, "--scope", "~ nonwhite"]).stdout


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": lambda t: t.y.mask(t.index == 4, 999)}, "above its size.*4"),
        ({"y": lambda t: t.y.mask(t.index == 4, -9)}, "negative.*4"),
        ({"y": 0}, "no events"),
        ({"n": lambda t: t.n.mask(t.index == 4)}, "size.*missing"),
        ({"y": lambda t: t.y * (t.g == "a")}, "Separation: 'gb'"),
        ({"y": lambda t: t.index % 3 == 0, "n": 1}, "name their domains in dom"),
    ],
)
def test_bad_counts_are_named(change, message):
    data = areas().assign(g=lambda t: np.where(t.index < 15, "a", "b"))
    with pytest.raises(InputError, match=message):
        ebGLMM("y ~ x + g", "n", data=data.assign(**change))


def test_a_continuous_covariate_that_separates_units_is_named():
    units = cells().assign(y=lambda t: t.x > 0.2)
    with pytest.raises(InputError, match="Separation: 'x'"):
        ebGLMM("y ~ x", 1, dom="dom", data=units)


def test_a_rate_in_place_of_a_count_is_flagged():
    with pytest.warns(DataWarning, match="not a rate"):
        ebGLMM("I(y / n) ~ x", "n", data=areas())


@both
def test_a_precise_area_has_the_error_of_its_own_count(family):
    data = areas(count=30, rate=0.02, sd=1).assign(n=10**7, y=lambda t: (1e7 * t.truth).round())
    table = pbmseGLMM("y ~ x", "n", family=family, data=data, B=600, rng=1).to_frame()
    variance = data.y * (1 - data.y / data.n if family == "binomial" else 1) / data.n**2
    assert (table.mse / variance).between(0.6, 1.6).all()


def test_unweighted_cells_in_the_population_are_flagged():
    units = cells().assign(y=lambda t: t.y > 3)
    population = units.drop_duplicates(["dom", "kind"])
    with pytest.warns(DataWarning, match="all its rows count alike"):
        ebGLMM("y ~ kind", 1, dom="dom", population=population, data=units)


def test_naming_the_areas_changes_nothing():
    data = areas().astype(float).assign(code=range(25))
    data.loc[[2, 4], ["y", "n"]] = [[0, 0], [np.nan, np.nan]]
    named = ebGLMM("y ~ x", "n", dom="code", data=data)
    assert_allclose(named.estimate, ebGLMM("y ~ x", "n", data=data).estimate, rtol=1e-12)


@both
def test_the_bootstrap_s_quick_refits_are_near_the_full_fit(family):
    data = areas(rate=0.02, sd=1, family=family)
    bootstrap = ebGLMM("y ~ x", "n", family=family, data=data)._model.bootstrap()
    counts = bootstrap.simulate(NumpyStream(np.random.default_rng(1)), 8).responses
    full = [ebGLMM("y ~ x", "n", family=family, data=data.assign(y=y)).estimate for y in counts]
    assert_allclose(bootstrap.refit(counts).estimates, full, rtol=2e-3)
