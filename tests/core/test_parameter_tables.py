"""coef() and variance_components(), against exact distributions and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysae
from pysae.engine.statistics.huber import expected_square, variance_inflation

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")

MILK = pysae.data("milk")


def clustered_survey():
    rng = np.random.default_rng(1)
    cluster = rng.integers(30, size=120)
    frame = pd.DataFrame({"dom": cluster % 8, "cluster": cluster, "x": rng.normal(size=120)})
    effects = rng.normal(size=8)[frame.dom] + rng.normal(size=30)[cluster]
    return frame.assign(y=20 + frame.x + effects + rng.normal(size=120), w=rng.uniform(1, 5, 120))


def census_fit(**options):
    survey = clustered_survey()
    return pysae.ebp("y ~ x", survey, "dom", survey, "dom", 1, 19, "no", **options)


def same(codes):
    return 1.0 * np.equal.outer(codes.to_numpy(), codes.to_numpy())


@pytest.mark.parametrize("noise", [0.01, 0.2])
def test_a_balanced_model_has_the_exact_chi_square_interval(noise):
    """With the larger noise the variance is estimated at zero, and its upper limit is not."""
    found = pysae.eblupFH("yi ~ 1", np.full(43, noise), data=MILK, solver="exact")
    total = max(MILK.yi.var(), noise)
    limits = np.maximum(42 * total / stats.chi2.ppf([0.95, 0.05], 42) - noise, 0)
    assert_allclose(found.variance_components(0.9).loc["refvar", ["lower", "upper"]], limits)
    assert limits[1] > 0


def test_a_correlation_at_the_end_of_its_range_has_both_limits():
    data = MILK.assign(twin=2 * MILK.yi)
    table = pysae.eblupMFH(["yi ~ 1", "twin ~ 1"], ["SD^2"] * 2, data=data).variance_components()
    assert_allclose(table.iloc[-1][["estimate", "lower", "upper"]], [1, -1, 1])


def test_a_zero_variance_s_limit_does_not_depend_on_its_arbitrary_correlation():
    ring = np.roll(np.eye(43), 1, axis=1)
    found = pysae.eblupSFH("yi ~ 1", np.full(43, 0.5), (ring + ring.T) / 2, data=MILK)
    table = found.variance_components()
    assert table.estimate.refvar == 0 and table.estimate.spatialcorr != 0
    assert_allclose(table.upper.refvar, 42 * 0.5 / stats.chi2.ppf(0.025, 42) - 0.5)
    assert table.loc["spatialcorr", ["lower", "upper"]].tolist() == [-1, 1]


def test_fh_and_eblupfh_give_the_same_tables():
    plain = pysae.eblupFH("yi ~ ni", "SD^2", data=MILK, solver="exact")
    other = pysae.fh("yi ~ ni", "SD^2", MILK, solver="exact").benchmark(1, "ni / sum(ni)")
    pd.testing.assert_frame_equal(other.coef(), plain.coef(), rtol=1e-6)
    pd.testing.assert_frame_equal(other.variance_components(), plain.variance_components())
    assert_allclose(plain.coef()[["estimate", "se"]], plain.fit.estcoef[["beta", "std.error"]])


@pytest.mark.parametrize("options", [{}, {"subdomains": "cluster"}])
def test_unit_level_errors_are_those_of_the_dense_information(options):
    survey, table = clustered_survey(), census_fit(**options).variance_components()
    slopes = {"refvar": same(survey.dom), "subvar": same(survey.cluster), "errorvar": np.eye(120)}
    v = sum(table.estimate[name] * slopes[name] for name in table.index)
    solved = [np.linalg.solve(v, slopes[name]) for name in table.index]
    information = [[np.trace(a @ b) / 2 for a in solved] for b in solved]
    assert_allclose(table.se, np.sqrt(np.linalg.inv(information).diagonal()))
    x = np.column_stack([np.ones(120), survey.x])
    covariance = np.linalg.inv(x.T @ np.linalg.solve(v, x))
    assert_allclose(census_fit(**options).coef().se, np.sqrt(covariance.diagonal()))


def test_weighted_coefficients_have_the_error_of_their_own_estimator():
    survey, result = clustered_survey(), census_fit(weights="w")
    refvar, errorvar = result.variance_components().estimate
    x, w, within = np.column_stack([np.ones(120), survey.x]), survey.w.to_numpy(), same(survey.dom)
    gamma = refvar / (refvar + errorvar * (within @ w**2) / (within @ w) ** 2)
    z = w[:, None] * (x - (gamma / (within @ w))[:, None] * (within @ (w[:, None] * x)))
    linear = np.linalg.solve(z.T @ x, z.T)
    covariance = linear @ (refvar * within + errorvar * np.eye(120)) @ linear.T
    assert_allclose(result.coef().estimate, linear @ survey.y)
    assert_allclose(result.coef().se, np.sqrt(covariance.diagonal()))


def test_huber_s_loss_of_efficiency_is_that_of_a_simulation():
    values, variances = np.random.default_rng(1).normal(size=(4000, 200)), np.ones((4000, 1))
    for _ in range(40):
        clipped = np.minimum(values**2, 1.345**2 * variances)
        variances = clipped.mean(1, keepdims=True) / expected_square(1.345)
    assert variances.var() / (2 / 200) == pytest.approx(variance_inflation(1.345), rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["fay_herriot", "robust", "counts"])
def test_the_variance_s_interval_covers_it(model):
    rng, covered = np.random.default_rng(2), []
    size = rng.integers(10, 100, 40)
    for _ in range(150):
        eta = rng.normal(-1, 0.4, 40)
        data = {"y": rng.normal(eta, (5 / size) ** 0.5), "v": 5 / size, "n": size}
        data["k"] = rng.binomial(size, 1 / (1 + np.exp(-eta)))
        if model == "counts":
            fit = pysae.ebGLMM("k ~ 1", "n", data=data)
        elif model == "robust":
            fit = pysae.rfh("y ~ 1", data, "v", solver="exact")
        else:
            fit = pysae.eblupFH("y ~ 1", "v", data=data)
        row = fit.variance_components().iloc[0]
        covered.append(row.lower <= 0.16 <= row.upper)
    assert 0.9 <= np.mean(covered) <= 0.99
