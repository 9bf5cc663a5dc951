"""The residual checks of a unit-level fit, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysae import diagnose, eblupBHF
from validation import oracle


@pytest.fixture(scope="module")
def fitted():
    """The sample, its diagnostics, its covariance matrix, and its marginal residuals."""
    rng = np.random.default_rng(3)
    dom = rng.permutation(np.repeat(range(12), range(1, 13)))
    x, effects = rng.normal(size=dom.size), np.append(rng.normal(0, 0.5, 11), 3.0)
    sample = pd.DataFrame({"dom": dom, "x": x, "y": x + effects[dom] + rng.normal(size=dom.size)})
    tables = sample.groupby("dom").x.mean().reset_index(), sample.groupby("dom").size() * 10
    result = eblupBHF("y ~ x", "dom", None, *tables, data=sample)
    theta, noise = [result.fit.refvar], np.full(dom.size, result.fit.errorvar)
    dense = oracle.Dense(
        sample.y, oracle.design(sample, "x"), noise, lambda t: t[0] * oracle.same(dom)
    )
    return sample, diagnose(result), dense.v(theta), dense.y - dense.x @ dense.beta(theta)


def test_a_domain_s_effect_is_its_mean_residual_over_that_mean_s_deviation(fitted):
    sample, found, v, residuals = fitted
    members = np.equal.outer(found.domains.index.to_numpy(), sample.dom.to_numpy())
    average = members / members.sum(1, keepdims=True)
    expected = average @ residuals / np.sqrt(np.diag(average @ v @ average.T))
    assert_allclose(found.domains.standardized_effect, expected, rtol=1e-8)
    assert list(found.domains.index[found.domains.flag_effect]) == [11]


def test_studentized_residuals_equal_deletions_from_the_whitened_regression(fitted):
    """Fuller and Battese's transformation is the symmetric inverse root of V, up to a factor."""
    sample, found, v, _ = fitted
    sizes, axes = np.linalg.eigh(v)
    root = axes / np.sqrt(sizes) @ axes.T
    x, y = root @ oracle.design(sample, "x"), root @ sample.y.to_numpy()
    expected = []
    for unit in range(len(y)):
        others, responses = np.delete(x, unit, 0), np.delete(y, unit)
        beta, (squares,), *_ = np.linalg.lstsq(others, responses, rcond=None)
        inflation = 1 + x[unit] @ np.linalg.solve(others.T @ others, x[unit])
        expected.append((y[unit] - x[unit] @ beta) / np.sqrt(inflation * squares / (len(y) - 3)))
    assert_allclose(found.observations.studentized, expected, rtol=1e-7)
    assert_allclose(found.observations.leverage, np.diag(x @ np.linalg.pinv(x)), rtol=1e-7)
