"""The prior of a covariance matrix has the distribution that its documentation gives it."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import logistic, qmc

from pysae.engine.covariance.semidefinite import Semidefinite
from pysae.engine.uncertainty.integrated import SemidefinitePrior


@pytest.mark.parametrize(("size", "mean_cosine"), [(2, 2 / np.pi), (3, 1 / 2)])
def test_the_leading_part_has_a_uniform_direction_and_a_variance_s_size(size, mean_cosine):
    """The mean cosines are those of a uniform point on a half circle and on a hemisphere."""
    count = size * (size + 1) // 2
    space = Semidefinite(tuple("abcdef"[:count]), np.eye(size), np.zeros(size))
    prior = SemidefinitePrior(
        space, space.entries(np.diag(np.arange(size, 0.0, -1))), np.eye(size), 30
    )
    proposal = logistic(scale=1.2)
    points = proposal.ppf(qmc.Sobol(count, seed=1).random(2**14))
    weights = softmax(prior.log_density(points) - proposal.logpdf(points).sum(1))
    matrices = space.matrices(prior.theta(points))
    column = matrices[:, 0] / np.sqrt(matrices[:, 0, :1])  # The Cholesky root's first.
    squared = (column**2).sum(1)
    assert weights @ (column[:, 0] / np.sqrt(squared)) == pytest.approx(mean_cosine, abs=0.01)
    for limit in (0.25, 1, 4):  # The integral of 1 / (1 + v)^2.
        assert weights @ (squared < limit) == pytest.approx(limit / (1 + limit), abs=0.01)
