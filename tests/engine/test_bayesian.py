"""The Bayesian engine against dense algebra and quadrature."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.sparse import csgraph
from scipy.special import expit, ndtr, ndtri

from pysae.engine.bayesian.effects import random_walk
from pysae.engine.bayesian.likelihoods import Beta, BetaBinomial, Binomial, Normal, Poisson
from pysae.engine.bayesian.model import LatentLayout, Model, Priors, require_size
from pysae.engine.bayesian.posterior import fit
from pysae.errors import InputError

TAILS = [0.025, 0.975]


def ladder(size):
    """Two connected parts and an island."""
    links = np.eye(size, k=1) + np.eye(size, k=2)
    links[: size - 4, size - 4 :] = links[:, -1] = 0
    return links + links.T


def spatial_covariance(links):
    covariance = np.eye(len(links))
    count, part = csgraph.connected_components(links)
    for k in range(count):
        block = np.ix_(part == k, part == k)
        if links[block].any():
            inverse = np.linalg.pinv(csgraph.laplacian(links[block]), 1e-10)
            covariance[block] = inverse / stats.gmean(np.diag(inverse))
    return covariance


def walk_covariance(order, periods):
    differences = np.diff(np.eye(periods), order, axis=0)
    inverse = np.linalg.pinv(differences.T @ differences, 1e-10)
    return inverse / stats.gmean(np.diag(inverse))


def fixed(value):
    return lambda probit: np.full_like(probit, value)


def assert_close(marginals, mean, sd, quantiles, limit):
    found, variance = marginals.moments()
    assert np.max(np.abs(found - mean) / sd) < limit
    assert_allclose(np.sqrt(variance), sd, rtol=limit)
    assert np.max(np.abs(marginals.quantiles(TAILS) - quantiles) / sd) < 2 * limit


def test_space_and_time_match_dense_algebra():
    rng = np.random.default_rng(1)
    areas, periods = np.divmod(rng.permutation(52 * 3)[:145], 3)
    seen = np.flatnonzero((areas < 48) | (areas == 51))[5:]  # One part has no data.
    design = np.column_stack([np.ones(145), periods])
    y, noise, offset = rng.normal(size=seen.size), rng.uniform(0.2, 1, seen.size), rng.random(145)
    noise[0] = 0
    priors = Priors(np.array([1.0, 0]), np.array([4.0, 1]), *map(fixed, (0.7, 0.6, 0.4, 0.3)))
    links = ladder(52)
    likelihood = Normal(seen, y, noise)
    posterior = fit(
        Model(likelihood, design, areas, priors, offset, sparse.csr_array(links), periods)
    )
    same, pairs = areas[:, None] == areas, np.ix_(periods, periods)
    prior = 0.49 * (0.4 * same + 0.6 * spatial_covariance(links)[np.ix_(areas, areas)])
    prior += 0.16 * walk_covariance(2, 3)[pairs] + 0.09 * same * walk_covariance(1, 3)[pairs]
    prior += design * [4, 1] @ design.T

    def given(kept):
        rows = seen[kept]
        gain = np.linalg.solve(prior[np.ix_(rows, rows)] + np.diag(noise[kept]), prior[rows]).T
        return 1 + offset + gain @ (y[kept] - 1 - offset[rows]), prior - gain @ prior[rows]

    mean, covariance = given(np.arange(seen.size))
    assert_allclose(posterior.marginals.moments(), [mean, np.diag(covariance)], atol=1e-5)
    joint = stats.multivariate_normal(1 + offset[seen], prior[np.ix_(seen, seen)] + np.diag(noise))
    assert posterior.log_evidence == pytest.approx(joint.logpdf(y), abs=0.02)
    assert_allclose(np.cov(posterior.draws(8000, rng).T), covariance, atol=0.04)
    left = posterior.leave_out()
    for i in range(4):
        mean, covariance = given(np.flatnonzero(areas[seen] != areas[seen[i]]))
        row = seen[i]
        predictive = stats.norm(mean[row], np.sqrt(covariance[row, row] + noise[i]))
        assert left.log_score[row] == pytest.approx(predictive.logpdf(y[i]), abs=1e-4)
        assert left.pit[row] == pytest.approx(predictive.cdf(y[i]), abs=2e-3)


def test_the_prior_of_phi_matches_the_eigenvalues():
    links = ladder(60)
    likelihood = Normal(np.arange(2), np.arange(2.0), np.ones(2))
    model = replace(intercept_only(likelihood, 60), neighbours=sparse.csr_array(links))
    excess = np.linalg.eigvalsh(spatial_covariance(links)) - 1
    phi = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    distance = np.sqrt((phi[:, None] * excess - np.log1p(phi[:, None] * excess)).sum(1))
    probits = ndtri(1 - 3 ** (-distance / distance[2]))
    assert_allclose(LatentLayout(model).transforms["phi"](probits), phi, rtol=5e-3)


@pytest.mark.parametrize("order", [1, 2])
def test_a_walk_continues_without_changing_the_periods_with_data(order):
    walk = random_walk(order, 9, 1, 5)
    assert_allclose(walk[1:6] @ walk[1:6].T, walk_covariance(order, 5), atol=1e-10)
    steps = np.diff(walk, order, axis=0)
    assert_allclose(steps @ steps.T / (steps[0] @ steps[0]), np.eye(9 - order), atol=1e-10)


def intercept_only(likelihood, count, **priors):
    priors = Priors(np.zeros(1), np.array([9.0]), **priors)
    return Model(likelihood, np.ones((count, 1)), np.arange(count), priors)


COUNTS = np.array([0, 0, 1, 3, 9, 2, 5, 0, 4, 7, 12, 1])
SIZES = np.array([9, 4, 12, 15, 20, 8, 30, 14, 11, 25, 30, 6])
RATES = (COUNTS + 0.5) / (SIZES + 1)
ROWS = np.arange(12)
CASES = {
    "poisson": (Poisson(ROWS, COUNTS, SIZES), lambda x: stats.poisson(SIZES * np.exp(x)), COUNTS),
    "binomial": (Binomial(ROWS, COUNTS, SIZES), lambda x: stats.binom(SIZES, expit(x)), COUNTS),
    "beta": (
        Beta(ROWS, RATES, SIZES),
        lambda x: stats.beta((SIZES - 1) * expit(x), (SIZES - 1) * expit(-x)),
        RATES,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_independent_effects_match_quadrature(name):
    likelihood, distribution, y = CASES[name]
    posterior = fit(intercept_only(likelihood, 12))
    eta, intercept = np.linspace(-7, 3, 801), np.linspace(-4, 1, 101)
    probits = np.linspace(-3.5, 4, 40)
    sigma = -np.log(ndtr(-probits)) / np.log(100)
    effects = np.exp(-0.5 * ((eta - intercept[:, None]) / sigma[:, None, None]) ** 2) + 1e-300
    effects = (effects / effects.sum(-1, keepdims=True)).reshape(-1, eta.size)
    given = distribution(eta[:, None])
    density = given.pdf(y) if name == "beta" else given.pmf(y)
    each = effects @ density
    joint = np.outer(stats.norm.pdf(probits), stats.norm.pdf(intercept, 0, 3)).ravel()
    joint *= each.prod(1) * (probits[1] - probits[0]) * 0.05
    cavities = effects.T @ (joint[:, None] / each)
    masses = cavities * density / joint.sum()

    def summary(x, masses):
        mean = x @ masses
        tails = [np.interp(TAILS, m.cumsum() - m / 2, x) for m in masses.T]
        return mean, np.sqrt(x**2 @ masses - mean**2), np.transpose(tails)

    assert_close(posterior.marginals, *summary(eta, masses), 0.02)
    table = joint.reshape(40, 101) / joint.sum()
    assert_close(posterior.coefficients, *summary(intercept, table.sum(0)[:, None]), 0.03)
    assert_close(posterior.hyperparameters["sigma"], *summary(sigma, table.sum(1)[:, None]), 0.03)
    assert posterior.log_evidence == pytest.approx(np.log(joint.sum()), abs=0.02)
    left = posterior.leave_out()
    assert_allclose(left.log_score, np.log(joint.sum() / cavities.sum(0)), atol=0.02)
    mid = given.cdf(y) - (name != "beta") * density / 2
    assert_allclose(left.pit, (cavities * mid).sum(0) / cavities.sum(0), atol=0.005)
    _, sd, tails = summary(eta, masses)
    draws = posterior.draws(20_000, np.random.default_rng(2))
    assert np.max(np.abs(np.quantile(draws, TAILS, axis=0) - tails) / sd) < 0.1


def test_the_beta_binomial_sums_unsorted_clusters():
    rows, eta = ROWS % 3 * 2, np.array([-1.0, 0.3, -2])
    p = expit(eta)[ROWS % 3]
    each = stats.betabinom.logpmf(COUNTS, SIZES, 4 * p, 4 * (1 - p))
    found = BetaBinomial(rows, COUNTS, SIZES).log_density(eta, np.array(0.2))
    assert_allclose(found, np.bincount(ROWS % 3, each))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    def moments(scale):
        likelihood = Normal(ROWS, scale * RATES, scale**2 * (ROWS > 0) / SIZES / 9)
        priors = Priors(np.zeros(1), np.array([scale**2]), sigma=(scale, 0.01))
        posterior = fit(Model(likelihood, np.ones((13, 1)), np.arange(13), priors))
        return posterior.marginals.moments(lambda eta: eta / scale)

    assert_allclose(moments(unit), moments(1), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize(("kind", "size"), list(product([Binomial, Poisson], [1e5, 1e10])))
def test_huge_sizes_leave_the_direct_estimates(kind, size):
    posterior = fit(intercept_only(kind(ROWS, RATES * size, np.full(12, size)), 12))
    mean, variance = posterior.marginals.moments(expit if kind is Binomial else np.exp)
    assert_allclose(mean, RATES, rtol=1e-3)
    assert_allclose(variance, RATES * (1 - RATES * (kind is Binomial)) / size, rtol=0.01)
    assert posterior.check.converged


@pytest.mark.parametrize(("events", "variance"), list(product([0, 1], [9.0, 1000.0])))
def test_hardly_any_events_are_flagged(events, variance):
    model = intercept_only(Binomial(ROWS, events * (ROWS == 3), SIZES + 0.5), 12)
    posterior = fit(replace(model, priors=Priors(np.zeros(1), np.array([variance]))))
    assert np.all(posterior.marginals.moments(expit)[0] < 0.03)
    assert posterior.check.too_skewed or not posterior.check.converged


def test_ordinary_data_pass_the_check_and_can_be_saved():
    check = pickle.loads(pickle.dumps(fit(intercept_only(CASES["binomial"][0], 12)))).check
    assert check.converged
    assert not (check.too_skewed or check.grid_too_narrow or check.prior_conflict)


def test_a_prior_in_the_wrong_units_is_flagged():
    model = intercept_only(Normal(ROWS, 20.0 * (ROWS - 6), np.ones(12)), 12)
    assert fit(model).check.prior_conflict == ("sigma",)


@pytest.mark.parametrize("shape", [(20_001, 1), (5, 61), (3000, 20)])
def test_sizes_past_the_limits_are_refused(shape):
    with pytest.raises(InputError, match="the limit is"):
        require_size(*shape)


def test_the_design_finds_a_correlation_far_from_its_prior():
    rng = np.random.default_rng(3)
    areas, periods = np.divmod(np.arange(24), 3)
    counts = rng.binomial(20, rng.beta(8, 12, 192))  # rho = 1 / 21.
    likelihood = BetaBinomial(np.repeat(np.arange(24), 8), counts, np.full(192, 20))
    posterior = fit(replace(intercept_only(likelihood, 24), areas=areas, periods=periods))
    low, high = posterior.hyperparameters["rho"].quantiles([0.001, 0.999])[:, 0]
    assert low < 1 / 21 < high < 0.12
    assert posterior.check.edge_mass < 0.03
