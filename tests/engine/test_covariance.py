"""Every covariance structure against dense algebra, with and without missing rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pysae.engine.covariance.area_effect import AreaEffect
from pysae.engine.covariance.blocks import Autoregressive
from pysae.engine.covariance.diagonal import Diagonal, NoEffects
from pysae.engine.covariance.sar_algebra import SparseSar, sar_pattern
from pysae.engine.covariance.space import Parameter
from pysae.engine.covariance.spatial import SpatialEffect
from pysae.engine.fitting.likelihood import Problem
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import inverse_root
from pysae.engine.numerics.streams import NumpyStream
from pysae.engine.sparse import frontal
from pysae.engine.uncertainty import mse
from pysae.families.area_level.base.resampling import parametric_draw
from tests import oracle
from tests.oracle import ar1, same, sar
from validation import simulate

DRAWS = np.random.RandomState(1)
N = 90
NOISE = DRAWS.uniform(0.3, 2, N)
X = np.column_stack([np.ones(N), DRAWS.normal(size=N)])
CELL = DRAWS.permutation(30 * 6)[:N]  # Shuffled and unbalanced, with gaps and empty groups.
SERIES, TIME = CELL // 6, CELL % 6
TOP = SERIES // 4
W_ROWS, W_SERIES = simulate.irregular(N, islands=3), simulate.irregular(30, islands=1)


def autoregressive():
    return Autoregressive(NOISE, Groups(SERIES, 30), TIME, ("t", "rho"))


def nested(within):
    middle = AreaEffect(within, Groups(SERIES, 30), Parameter("middle"))
    return AreaEffect(middle, Groups(TOP, 8), Parameter("top"))


def field(weights, leaf):
    return SparseSar(weights, sar_pattern(weights), leaf)


def spatial(leaf):
    return SpatialEffect(NoEffects(NOISE), Groups(np.arange(N), N), field(W_ROWS, leaf), ("s", "r"))


def over(within, leaf):
    return SpatialEffect(within, Groups(SERIES, 30), field(W_SERIES, leaf), ("s", "r"))


def by_series(t):
    return t[0] * sar(W_SERIES.toarray(), t[1])[np.ix_(SERIES, SERIES)]


def spatio_temporal(t):
    return by_series(t) + t[2] * same(SERIES) * ar1(TIME, t[3])


STRUCTURES = {
    "diagonal": (Diagonal(NOISE), lambda t: t[0] * np.eye(N), [0.7]),
    "nested": (
        nested(Diagonal(NOISE)),
        lambda t: t[0] * same(TOP) + t[1] * same(SERIES) + t[2] * np.eye(N),
        [0.7, 0.4, 0.9],
    ),
    "nested AR(1)": (
        nested(autoregressive()),
        lambda t: t[0] * same(TOP) + same(SERIES) * (t[1] + t[2] * ar1(TIME, t[3])),
        [0.7, 0.4, 0.9, -0.6],
    ),
    "SAR, dense": (spatial(N), lambda t: t[0] * sar(W_ROWS.toarray(), t[1]), [0.7, 0.8]),
    "SAR, sparse": (spatial(4), lambda t: t[0] * sar(W_ROWS.toarray(), t[1]), [0.7, 0.8]),
    "SAR over time": (
        over(Diagonal(NOISE), 3),
        lambda t: by_series(t) + t[2] * np.eye(N),
        [0.7, -0.5, 0.3],
    ),
    "SAR over AR(1), dense": (over(autoregressive(), 30), spatio_temporal, [0.7, 0.5, 0.3, 0.6]),
    "SAR over AR(1), sparse": (over(autoregressive(), 3), spatio_temporal, [0.7, 0.5, 0.3, 0.6]),
}


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("missing", [0.0, 0.25])
def test_a_batch_equals_dense_algebra(name, method, missing):
    covariance, effects, theta = STRUCTURES[name]
    draws = np.random.RandomState(2)
    thetas, y = np.outer([1.0, 0.5, 0.8], theta), draws.normal(size=(3, N))
    observed = draws.uniform(size=(3, N)) >= missing
    fit = Problem(covariance, X.T, y, method, observed if missing else None).at(thetas)
    errors = mse.prasad_rao(fit).total
    for b, at in enumerate(thetas):
        dense = oracle.Dense(np.where(observed[b], y[b], np.nan), X, NOISE, effects)
        assert_allclose(fit.objective()[b], dense.objective(at, method), rtol=1e-11)
        assert_allclose(fit.score()[b], dense.score(at, method), rtol=1e-9)
        assert_allclose(fit.information()[b], dense.information(at, method), rtol=1e-9)
        assert_allclose(fit.eblup()[b], dense.blup(at), atol=1e-11)
        own = np.diag(dense.weights(at)[observed[b]])
        assert_allclose(fit.marginal.own_weights()[b, observed[b]], own, rtol=1e-10)
        assert_allclose(errors[b], dense.mse(at, method), rtol=1e-9)


def test_the_sparse_structures_are_really_dissected():
    assert len(spatial(4).field.tree.fronts) > 10
    assert len(spatial(N).field.tree.fronts) == 1


def test_a_selected_inverse_that_is_not_stored_gives_the_same_mse(monkeypatch):
    problem, theta = Problem(spatial(4), X.T, NOISE[None], "REML"), np.array([[0.7, 0.8]])
    stored = mse.prasad_rao(problem.at(theta)).total
    monkeypatch.setattr(frontal, "_KEPT_FLOATS", 0)
    assert_allclose(mse.prasad_rao(problem.at(theta)).total, stored, rtol=1e-13)


def test_g4_is_half_the_curvature_of_g_seen_through_the_predictor():
    covariance, effects, theta = STRUCTURES["SAR, sparse"]
    fit = Problem(covariance, X.T, NOISE[None], "REML").at(np.array([theta]))
    root = inverse_root(fit.information())
    spread = root @ root.swapaxes(1, 2)
    dense = oracle.Dense(NOISE, X, NOISE, effects)
    bend = (
        np.array(
            [
                oracle.derivatives(effects, theta + h) - oracle.derivatives(effects, theta - h)
                for h in 1e-6 * np.eye(2)
            ]
        )
        / 2e-6
    )
    rest = np.eye(N) - dense.weights(theta)
    expected = np.diag(rest @ np.tensordot(spread[0], bend, 2) @ rest.T) / 2
    assert_allclose(fit.marginal.g4(spread)[0], expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", STRUCTURES)
def test_simulated_effects_have_the_covariance(name):
    covariance, effects, theta = STRUCTURES[name]
    theta = np.array(theta)
    root = covariance.colour(theta, np.diag(covariance.innovation_scales(theta)))
    assert_allclose(root.T @ root, effects(theta), atol=1e-11)
    draw = parametric_draw(Problem(covariance, X.T, NOISE[None], "REML"), theta)
    _, errors = draw(NumpyStream(np.random.default_rng(1)), 4000)
    assert_allclose(errors.var(0), NOISE, rtol=0.12)
