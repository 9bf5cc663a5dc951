"""Weights, cluster effects and the integrated MSE together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysae import Survey, ebp
from pysae.engine.numerics.groups import Groups
from pysae.families.unit_level.base.nested_error import NestedError
from pysae.families.unit_level.census.fitting import Fitter, weighted_covariance
from pysae.families.unit_level.census.pseudo_eb import WeightedTwoFold
from pysae.families.unit_level.census.two_fold import TwoFold

PREDICTED = ("beta", "effects", "effect_variances", "cluster_shrinkage", "cluster_residuals")


def design(per_domain=(2, 5), per_cluster=(1, 6), domains=12):
    """A fitter with unequal weights, and three responses. The rows are in no order."""
    rng = np.random.default_rng(3)
    owners = rng.permutation(np.repeat(np.arange(domains), rng.integers(*per_domain, domains)))
    sizes = rng.integers(*per_cluster, owners.size)
    codes = rng.permutation(np.repeat(np.arange(owners.size), sizes))
    x = np.linalg.qr(np.column_stack([np.ones(codes.size), rng.normal(size=codes.size)]))[0].T
    y = 20 + rng.normal(size=(3, codes.size)) + rng.normal(size=(3, owners.size))[:, codes]
    y += rng.normal(size=(3, domains))[:, owners[codes]]
    one = NestedError(x, Groups(owners[codes], domains), "REML")
    two = TwoFold(x, Groups(codes, owners.size), Groups(owners, domains))
    return Fitter(one, np.eye(2), "no", None, rng.uniform(1, 9, codes.size), two), y


def test_equal_weights_give_the_unweighted_fit():
    fitter, y = design()
    plain, weighted = fitter.two_fold.fit(y), WeightedTwoFold(fitter.two_fold, 7 + 0 * y[0])
    for name in PREDICTED:
        assert_allclose(getattr(weighted.refit(plain, y), name), getattr(plain, name), 1e-9, 1e-11)
    covariance = weighted.covariance(plain.refvar[0], plain.subvar[0], plain.errorvar[0])
    assert_allclose(covariance, plain.beta_covariance[0], 1e-9)


def test_no_cluster_variance_gives_the_weighted_one_fold_fit():
    fitter, y = design()
    one, y = replace(fitter, two_fold=None).fit(y)[0], y[:1]
    held = {"refvar": [one.refvar], "subvar": [0.0], "errorvar": [one.errorvar]}
    weighted = WeightedTwoFold(fitter.two_fold, fitter.weights)
    two = weighted.refit(replace(fitter.two_fold.fit(y), **held), y)
    for name in PREDICTED[:3]:
        found = getattr(two, name)[0]
        assert_allclose(found, getattr(one, name)[: found.size], 1e-9)
    expected = weighted_covariance(fitter.model, fitter.weights, one.refvar, one.errorvar)
    assert_allclose(weighted.covariance(one.refvar, 0, one.errorvar), expected, 1e-9)


def test_the_weighted_fit_by_dense_algebra():
    fitter, y = design()
    fit, x, w = fitter.fit(y)[0], fitter.model.x, fitter.weights
    c, d = (np.eye(g.count)[g.codes] for g in (fitter.two_fold.clusters, fitter.model.domains))
    v = fit.refvar * d @ d.T + fit.subvar * c @ c.T + fit.errorvar * np.eye(w.size)
    means = c.T * w / (w @ c)[:, None]
    gamma = fit.subvar / (np.diag(means @ v @ means.T) - fit.refvar)
    pooled = d.T * w * (1 - c @ gamma)
    pooled /= pooled.sum(1, keepdims=True)
    u = fit.refvar * pooled / np.diag(pooled @ v @ pooled.T)[:, None]
    z = (x * w) @ (np.eye(w.size) - d @ u - (c @ gamma)[:, None] * (c @ means - d @ u))
    a = np.linalg.solve(z @ x.T, z)
    assert_allclose(fit.beta, a @ y[0], 1e-9)
    assert_allclose(fit.effects[:-1], u @ (y[0] - fit.beta @ x), 1e-9)
    assert_allclose(fit.effect_variances[:-1], fit.refvar - np.diag(u @ v @ u.T), 1e-9)
    covariance = WeightedTwoFold(fitter.two_fold, w).covariance(
        fit.refvar, fit.subvar, fit.errorvar
    )
    assert_allclose(covariance, a @ v @ a.T, 1e-9)


@pytest.mark.parametrize("level", ["clusters", "units"])
def test_weights_remove_most_of_the_bias_of_informative_sampling(level):
    """Positive effects or errors are sampled three times as often as negative ones."""
    rng = np.random.default_rng(0)
    codes, owners = np.arange(40_000) // 20, np.arange(2000) // 10
    v, e = 0.5 * rng.normal(size=2000), rng.normal(size=40_000)
    chosen = v if level == "clusters" else e
    chosen[:] = np.abs(chosen) * rng.choice([-1, 1], chosen.size, p=[0.25, 0.75])
    weights = np.where((v[codes] if level == "clusters" else e) > 0, 1.0, 3.0)
    u = 0.3 * rng.normal(size=200)
    y, x = (u - u.mean())[owners[codes]] + v[codes] + e, np.full((1, 40_000), 1 / 200)
    model = TwoFold(x, Groups(codes, 2000), Groups(owners, 200))
    plain = model.fit(y[None])
    weighted = WeightedTwoFold(model, weights).refit(plain, y[None])
    assert abs(weighted.beta[0, 0]) < 0.2 * plain.beta[0, 0]


@pytest.mark.parametrize(
    "shape",
    [((2, 5), (1, 6)), ((1, 3), (2, 6)), ((2, 5), (1, 3)), ((1, 2), (2, 6)), ((3, 6), (1, 2))],
)
def test_sparse_designs_get_the_same_lambda_from_the_quick_search_and_a_posterior(shape):
    fitter, y = design(*shape, domains=30)
    fitter = replace(fitter, kind="box.cox")
    quick, whole = (replace(fitter, searches_edges=flag).fit(y[:1])[0] for flag in (False, True))
    assert_allclose(quick.transformation.parameter, whole.transformation.parameter, atol=1e-4)
    posterior = fitter.variance_posterior(y[0])
    assert_allclose(posterior.weights.sum(), 1)
    assert (posterior.weights @ posterior.subvar > 0) == fitter.two_fold.is_identified


def test_the_posterior_against_a_dense_grid():
    fitter, y = design(domains=5)
    x, y, fit = fitter.model.x, y[0], fitter.fit(y)[0]
    d, c = (g.codes[:, None] == g.codes for g in (fitter.model.domains, fitter.two_fold.clusters))
    total, freedom = 1 + (fit.refvar + fit.subvar) / fit.errorvar, y.size - 2
    density, variances = [], []
    for shares in np.exp(np.mgrid[-10:6:0.5, -10:6:0.5].reshape(2, -1).T):
        v = total * (shares[0] * d + shares[1] * c) + np.eye(y.size)
        weighted = np.linalg.solve(v, x.T).T
        r = y - np.linalg.solve(weighted @ x.T, weighted @ y) @ x
        squares = r @ np.linalg.solve(v, r)
        determinants = np.linalg.det(v) * np.linalg.det(weighted @ x.T)
        prior = np.prod(shares / (1 + shares) ** 2)
        density.append(prior * squares ** (-freedom / 2) / np.sqrt(determinants))
        variances.append(np.append(total * shares, 1) * squares / (freedom - 2))
    found = fitter.variance_posterior(y)
    ours = np.sqrt([found.refvar, found.subvar, found.errorvar]) @ found.weights
    assert_allclose(ours, np.average(np.sqrt(variances), 0, density), 0.02)


@pytest.fixture(scope="module")
def tables():
    rng, units = np.random.default_rng(2), np.arange(2400)
    census = pd.DataFrame({"dom": units // 200, "psu": units // 20, "x": rng.normal(size=2400)})
    effects = rng.normal(0, 0.2, 12)[census.dom] + rng.normal(0, 0.3, 120)[census.psu]
    y = np.exp(2 + 0.3 * census.x + effects + rng.normal(0, 0.4, 2400))
    survey = census.assign(y=y, w=rng.uniform(1, 5, 2400))[(units % 40 < 6) & (units < 2200)]
    return census, survey.sample(frac=1, random_state=0)


def mapped(census, survey, **options):
    options = {"L": None, "threshold": 6, "transformation": "log", "subdomains": "psu"} | options
    return ebp("y ~ x", census, "dom", survey, "dom", **options)


def test_a_census_without_the_codes_against_the_lognormal_and_a_long_simulation(tables, tmp_path):
    census, survey = tables[0].drop(columns="psu"), tables[1]
    exact = mapped(census, survey, weights="w")
    model, beta = exact.model, exact.model.coefficients_weighted.to_numpy()
    variance = model.refvar + model.subvar + model.errorvar
    unsampled = np.exp(beta[0] + beta[1] * census.x[census.dom == 11] + variance / 2).mean()
    assert_allclose(exact.ind.Mean.iloc[11], unsampled, 2e-3)
    assert_allclose(exact.ind, mapped(census, survey, weights="w", L=3000).ind, 0.03)
    assert_allclose(model.coefficients.fixed, mapped(census, survey).coef().iloc[:, 0], 1e-9)
    assert "variance is added to each unit's" in str(exact.summary())
    census.to_parquet(tmp_path / "census.parquet")
    designed = Survey(survey, weights="w", cluster="psu")
    assert_allclose(mapped(tmp_path / "census.parquet", designed).ind, exact.ind, 1e-9)


@pytest.mark.filterwarnings("ignore::pysae.PysaeWarning")
@pytest.mark.parametrize("dropped", [[], ["psu"]])
def test_equal_weights_change_neither_the_integrated_mse_nor_coef(tables, dropped):
    census, survey = tables[0].drop(columns=dropped), tables[1].assign(w=4.0)
    options = {"L": 3, "MSE": True, "B": 4, "mse_type": "integrated"}
    plain, weighted = (mapped(census, survey, weights=w, **options) for w in (None, "w"))
    assert_allclose(weighted.MSE, plain.MSE, 1e-7)
    pd.testing.assert_frame_equal(weighted.coef(), plain.coef())
    assert not np.allclose(plain.MSE, mapped(census, survey, **options | {"mse_type": "boot"}).MSE)
