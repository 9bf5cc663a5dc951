"""The multivariate model's own algebra, with more targets than the papers have."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from pysae import eblupMFH
from pysae.engine.covariance.multivariate import Multivariate
from pysae.engine.fitting.likelihood import Problem
from pysae.engine.numerics.linalg import inverse_root
from pysae.engine.uncertainty import mse
from tests import oracle
from validation import simulate

AREAS, WIDTHS = 9, (2, 1, 3, 1, 1, 2)
SIZE = len(WIDTHS)


def squares(roots):
    return roots @ roots.swapaxes(1, 2)


@pytest.mark.parametrize(("method", "missing"), [("REML", 0.0), ("REML", 0.15), ("ML", 0.15)])
def test_a_batch_with_six_targets_equals_dense_algebra(method, missing):
    draws = np.random.RandomState(1)
    sampling = squares(draws.normal(size=(AREAS, SIZE, 2 * SIZE))) / SIZE
    covariance = Multivariate(sampling, tuple(map(str, range(SIZE * (SIZE + 1) // 2))))
    space = covariance.space
    thetas = space.entries(squares(draws.normal(size=(2, SIZE, 3))))  # Both are singular.
    x = np.vstack([block_diag(*(draws.normal(size=w) for w in WIDTHS)) for _ in range(AREAS)])
    y, observed = draws.normal(size=(2, len(x))), draws.uniform(size=(2, len(x))) >= missing
    mask = observed if missing else None
    fit = Problem(covariance, x.T, y, method, mask).at(thetas)
    terms, marginal = mse.prasad_rao(fit), fit.marginal

    def effects(theta):
        return np.kron(np.eye(AREAS), np.tensordot(theta, space.units, 1))

    for b, at in enumerate(thetas):
        dense = oracle.Dense(np.where(observed[b], y[b], np.nan), x, block_diag(*sampling), effects)
        assert_allclose(fit.objective()[b], dense.objective(at, method), rtol=1e-11)
        assert_allclose(fit.score()[b], dense.score(at, method), rtol=1e-9)
        assert_allclose(fit.information()[b], dense.information(at, method), rtol=1e-9)
        assert_allclose(fit.eblup()[b], dense.blup(at), atol=1e-11)
        assert_allclose(marginal.effect_variances()[b], np.diag(effects(at)))
        own = np.diag(dense.weights(at)[observed[b]])
        assert_allclose(marginal.own_weights()[b, observed[b]], own, rtol=1e-9)
        assert_allclose(terms.total[b], dense.mse(at, method), rtol=1e-8)
    g3 = marginal.g3_blocks(inverse_root(fit.information("REML")))
    assert_allclose(g3.diagonal(0, 2, 3).reshape(2, -1), terms.g3, rtol=1e-9)


def test_the_design_is_not_copied_for_each_variance_parameter():
    targets, areas = range(1, 13), 400
    frame = simulate.multivariate(areas, 1, len(targets))
    tracemalloc.start()
    eblupMFH([f"y{j} ~ x + z" for j in targets], [f"v{j}" for j in targets], data=frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    parameters, design_bytes = 78, 8 * 3 * len(targets) ** 2 * areas
    assert peak < parameters * design_bytes / 2
