"""Weights, cluster effects and the integrated MSE together."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
