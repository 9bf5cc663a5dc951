"""The Fay-Herriot model's short cuts, against the general iteration and dense algebra."""

import numpy as np
import pytest

from pysae.core.soundness import NEAR_ZERO
from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.fitting.likelihood import Problem
from pysae.engine.fitting.scoring import fay_herriot_path, follow, follow_variance
from pysae.families.area_level.base.uncertainty import parameter_caveats


def problem(seed, method):
    draws = np.random.default_rng(seed)
    areas = draws.integers(8, 40)
    x = np.vstack([np.ones(areas), draws.normal(size=(seed % 4, areas))])
    noise = np.exp(draws.normal(0, 0.7, areas))
    y = draws.normal(0, np.sqrt(noise + draws.choice([0, 0.5, 3])))
    observed = (np.arange(areas) != 2)[None] if seed % 3 == 0 else None
    return Problem(Diagonal(noise), x, y[None], method, observed)


@pytest.mark.parametrize("method", ["REML", "ML", "FH"])
@pytest.mark.parametrize("limit", [1, 4, 15])
def test_it_visits_the_iterates_of_the_general_iteration(method, limit):
    outcomes = set()
    for seed in range(20):
        given = problem(seed, method)
        path = fay_herriot_path(given.covariance.noise)
        found, expected = (run(given, path, limit, 1e-4) for run in (follow_variance, follow))
        for name, value in vars(expected).items():
            assert getattr(found, name).shape == value.shape
            np.testing.assert_allclose(getattr(found, name), value, rtol=1e-7)
        outcomes.add(bool(found.converged[0]))
    assert (limit > 1) in outcomes


def test_a_path_through_negative_variances_is_the_general_one_to_the_last_bit():
    problems = [problem(seed, "FH") for seed in range(20)]
    negative = 0
    for given in problems:
        path = fay_herriot_path(given.covariance.noise)
        expected = follow(given, path, 100, 1e-4).path
        if (expected < 0).any():
            negative += 1
            np.testing.assert_array_equal(follow_variance(given, path, 100, 1e-4).path, expected)
    assert negative > 3


def test_a_variance_is_doubted_just_where_the_dense_information_says():
    doubted = []
    for seed in range(20):
        given = problem(seed, "REML")
        rows = slice(None) if given.observed is None else given.observed[0]
        x, noise = given.x[:, rows], given.covariance.noise[rows]
        for variance in np.geomspace(0.02, 2, 25):
            inverse = np.diag(1 / (variance + noise))
            p = inverse - inverse @ x.T @ np.linalg.solve(x @ inverse @ x.T, x @ inverse)
            doubted.append(variance < NEAR_ZERO * np.sqrt(2 / np.trace(p @ p)))
            assert bool(parameter_caveats(given.at(np.array([[variance]])))) == doubted[-1]
    assert 0.2 < np.mean(doubted) < 0.8
