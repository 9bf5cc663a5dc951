"""The two-fold nested-error fit, against dense algebra and lme4."""

import numpy as np
import pytest
from scipy.optimize import minimize

from pysae import data, ebp
from pysae.engine.numerics.groups import Groups
from pysae.families.unit_level.census.two_fold import TwoFold


def sample(seed, domains=8, scales=(1.0, 0.7), responses=3):
    """The design, each unit's cluster, each cluster's domain and the responses, in no order."""
    rng = np.random.default_rng(seed)
    owners = rng.permutation(np.repeat(np.arange(domains), rng.integers(2, 5, domains)))
    clusters = rng.permutation(np.repeat(np.arange(owners.size), rng.integers(1, 6, owners.size)))
    n = clusters.size
    x = np.column_stack([np.ones(n), rng.normal(size=n), rng.normal(size=owners.size)[clusters]])
    y = x @ [3, 1, -1] + rng.normal(size=(responses, n))
    y += scales[0] * rng.normal(size=(responses, domains))[:, owners[clusters]]
    y += scales[1] * rng.normal(size=(responses, owners.size))[:, clusters]
    return np.linalg.qr(x)[0].T, clusters, owners, y


def fitted(x, clusters, owners, y):
    return TwoFold(x, Groups(clusters, owners.size), Groups(owners, owners.max() + 1)).fit(y)


def dense(variances, x, clusters, owners, y):
    """The restricted log-likelihood, the coefficients, their covariance and the inverse of V."""
    levels = owners[clusters], clusters, np.arange(y.size)
    v = sum(one * (codes[:, None] == codes) for one, codes in zip(variances, levels, strict=True))
    precision = np.linalg.inv(v)
    covariance = np.linalg.inv(x @ precision @ x.T)
    beta = covariance @ x @ precision @ y
    r = y - beta @ x
    logdets = np.linalg.slogdet(v)[1] - np.linalg.slogdet(covariance)[1]
    loglik = -(logdets + r @ precision @ r + (y.size - len(x)) * np.log(2 * np.pi)) / 2
    return loglik, beta, covariance, precision


def test_every_field_agrees_with_dense_algebra():
    x, clusters, owners, y = sample(1)
    fit = fitted(x, clusters, owners, y)
    z, sizes = np.eye(8)[owners[clusters]], np.bincount(clusters)
    for b, (u, v, e) in enumerate(zip(fit.refvar, fit.subvar, fit.errorvar, strict=True)):
        loglik, beta, covariance, precision = dense((u, v, e), x, clusters, owners, y[b])
        residuals = y[b] - beta @ x
        expected = {
            "loglik": loglik,
            "beta": beta,
            "beta_covariance": covariance,
            "effects": u * z.T @ precision @ residuals,
            "effect_variances": u - u**2 * np.diag(z.T @ precision @ z),
            "cluster_shrinkage": v / (v + e / sizes),
            "cluster_residuals": np.bincount(clusters, residuals) / sizes,
        }
        for name, value in expected.items():
            np.testing.assert_allclose(getattr(fit, name)[b], value, 1e-9, 1e-11, err_msg=name)


@pytest.mark.parametrize("scales", [(0, 0), (1, 0), (0, 1), (0.4, 0.4), (30, 5)])
def test_no_search_finds_a_higher_likelihood(scales):
    x, clusters, owners, y = sample(2, 4, scales, 4)
    fit = fitted(x, clusters, owners, y)
    assert min(fit.refvar.min(), fit.subvar.min()) >= 0
    for response, loglik in zip(y, fit.loglik, strict=True):
        for start in [(1, 0, 1), (0, 1, 1)]:
            found = minimize(
                lambda v, one=response: -dense(v, x, clusters, owners, one)[0],
                start,
                bounds=[(0, None), (0, None), (1e-2, None)],
            )
            assert loglik >= -found.fun - 1e-9


def test_units_row_order_and_the_batch_change_nothing():
    x, clusters, owners, y = sample(3)
    fit = fitted(x, clusters, owners, y)
    order = np.random.default_rng(0).permutation(clusters.size)
    for unit in (1e-9, 1e9):
        other = fitted(x[:, order], clusters[order], owners, unit * y[1:2, order])
        for name in ("refvar", "subvar", "errorvar"):
            assert getattr(other, name)[0] / unit**2 == pytest.approx(getattr(fit, name)[1], 1e-7)


def test_a_cluster_variance_that_cannot_be_told_from_another_is_zero():
    x, clusters, owners, y = sample(4)
    domains = owners[clusters]
    whole = fitted(x, domains, np.arange(8), y)
    single = fitted(x, np.arange(domains.size), domains, y)
    assert not whole.subvar.any()
    assert not single.subvar.any()
    np.testing.assert_allclose(whole.refvar, single.refvar, 1e-7)


@pytest.mark.parametrize("scales", [(1, 0.7), (0, 1), (1, 0)])
def test_it_agrees_with_lme4(needs_r, scales):
    needs_r("lme4")
    from rpy2 import robjects

    lmer = robjects.r("""function(y, x, d, k) {
        x <- matrix(x, length(y))
        control <- lme4::lmerControl("bobyqa", optCtrl = list(rhoend = 1e-12),
                                     check.conv.singular = "ignore")
        fit <- lme4::lmer(y ~ 0 + x + (1 | d) + (1 | k), control = control)
        v <- lme4::VarCorr(fit)
        c(v$d, v$k, sigma(fit)^2, logLik(fit), lme4::fixef(fit), lme4::ranef(fit)$d[, 1])
    }""")
    x, clusters, owners, y = sample(5, 25, scales, 1)
    fit = fitted(x, clusters, owners, y)
    columns = y[0], x.ravel(), owners[clusters], clusters
    expected = np.array(lmer(*map(robjects.FloatVector, columns)))
    ours = np.hstack([fit.refvar, fit.subvar, fit.errorvar, fit.loglik, *fit.beta, *fit.effects])
    np.testing.assert_allclose(ours, expected, 1e-6, 1e-6)


@pytest.mark.filterwarnings("ignore::pysae.PysaeWarning")
def test_the_typed_model_and_framework_keep_their_keys():
    survey, census = data("simsurvey"), data("simcensus")
    plain, nested = (
        ebp("y ~ x", census, "dom", survey, "dom", L=1, subdomains=name) for name in (None, "kind")
    )
    assert " ".join(plain.model) == (
        "coefficients sigma refvar errorvar varFix logLik fitted residuals coefficients_weighted"
    )
    assert not hasattr(plain.model, "subvar")
    assert dict(nested.model)["subvar"] == nested.model.subvar >= 0
    assert plain["framework"]["N_pop"] == plain.framework.N_pop == len(census)
