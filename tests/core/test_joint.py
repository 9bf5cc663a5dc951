"""Each kind of joint error against its dense matrix, and distributions against exact quantiles."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pysae.core import joint
from pysae.core.distributions import Distributions
from pysae.core.joint import Combinations

N = 7


def random_sums(count, rows, seed):
    """Unsorted terms, with repeats, negative weights and a zero; and their dense matrix."""
    rng = np.random.default_rng(seed)
    owner, row = rng.permutation(np.arange(25) % count), rng.integers(rows, size=25)
    weight = np.append(rng.normal(size=24), 0)
    dense = np.zeros((count, rows))
    np.add.at(dense, (owner, row), weight)
    return Combinations(owner, row, weight, count), dense


def kinds():
    rng = np.random.default_rng(1)
    own, loadings, wanted = rng.uniform(1, 2, N), rng.normal(size=(3, N)), rng.uniform(1, 5, N)
    loadings[:, 2] = 0
    independent, factor = joint.IndependentErrors(own), joint.FactorErrors(loadings)
    added, shared = joint.AddedErrors([independent, factor]), loadings.T @ loadings
    both = np.diag(own) + shared
    (inner, first), (outer, second) = random_sums(5, N, 2), random_sums(4, 5, 3)
    combined = joint.CombinedErrors(added, inner)
    scales = np.sqrt(wanted / np.where(shared.diagonal() > 0, shared.diagonal(), np.inf))
    rescaled = shared * np.outer(scales, scales)
    rescaled[2, 2] = wanted[2]
    return {
        "independent": (independent, np.diag(own)),
        "factor": (factor, shared),
        "replicates": (joint.FactorErrors.of_replicates(loadings), shared / 3),
        "added": (added, both),
        "combined": (combined, first @ both @ first.T),
        "nested": (
            joint.CombinedErrors(combined, outer),
            second @ first @ both @ (second @ first).T,
        ),
        "rescaled": (joint.with_variances(factor, wanted), rescaled),
    }


@pytest.mark.parametrize("kind", kinds())
def test_each_kind_equals_dense_algebra(kind):
    errors, dense = kinds()[kind]
    sums, weights = random_sums(3, len(dense), 4)
    assert_allclose(errors.variances(), dense.diagonal())
    assert_allclose(errors.mse(sums), (weights @ dense @ weights.T).diagonal())
    assert_allclose(errors.covariances(sums), (weights @ dense)[sums.owner, sums.row], atol=1e-12)
    drawn = errors.simulate(20_000, np.random.default_rng(5))
    error = np.sqrt((np.outer(dense.diagonal(), dense.diagonal()) + dense**2) / len(drawn))
    assert (abs(drawn.T @ drawn / len(drawn) - dense) <= 4 * error).all()


def test_draws_of_one_sum_do_not_hold_those_of_all_its_rows():
    rows, count = 40_000, 300
    whole = Combinations(np.zeros(rows, dtype=int), np.arange(rows), np.ones(rows), 1)
    errors = joint.CombinedErrors(joint.IndependentErrors(np.ones(rows)), whole)
    errors.simulate(1, np.random.default_rng(1))
    tracemalloc.start()
    errors.simulate(count, np.random.default_rng(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows * count


def test_skewed_intervals_give_the_exact_quantiles_and_probabilities():
    exact = stats.lognorm(np.array([0.2, 0.6]), scale=np.array([1.0, 30.0]))
    found = Distributions.from_intervals(
        exact.mean(), exact.var(), lambda _, __, level: exact.interval(level), (0, np.inf)
    )
    scores = np.linspace(-4, 4, 31)[:, None].repeat(2, 1)
    quantiles = exact.ppf(stats.norm.cdf(scores))
    # Straight lines between scores 1/8 apart are off by at most (0.6 / 8)^2 / 8.
    assert_allclose(found.values_at(scores), quantiles, rtol=7.1e-4)
    for values in quantiles:
        assert_allclose(found.chance_above(values), exact.sf(values), atol=5e-4)


def test_a_rate_stays_in_range_and_a_known_value_stays_put():
    rates = Distributions.normal(np.array([0.02, 0.98, 0.5]), np.array([0.01, 0.01, 0]), (0, 1))
    assert_allclose(rates.values_at(np.array([[-6.0, 6, 6]])), [[0, 1, 0.5]])
    assert_allclose(rates.chance_above(np.array([-0.01, 1, 0.5])), [1, 0, 0])
    assert_allclose(rates.chance_above(np.array([0, 0.9, 0.4])), stats.norm.cdf([0.2, 0.8, np.inf]))
