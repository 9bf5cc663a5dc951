"""Spatial bootstraps with shared traces, against the same bootstraps with exact ones."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pysae
from pysae.families.area_level.spatial import shared_traces
from tests.slow import slow_after
from validation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")

NEAR = simulate.irregular(100, 2)
STRONG = simulate.spatial(NEAR, 2, 30.0, 0.7)


def bootstrap(function=pysae.pbmseSFH, data=STRONG, **options):
    return function("y ~ x", "v", NEAR, B=90, data=data, rng=5, **options).mse.to_numpy()


def extended():
    options = {"correlation": "spatial", "corMatrix": NEAR, "mse_type": "spatialparbootbc"}
    return pysae.fh("y ~ x", "v", STRONG, MSE=True, B=90, **options).to_frame().mse.to_numpy()


def both_ways(monkeypatch, call):
    """With the series, and without; and how many steps the series served."""
    steps, update = [], shared_traces._update
    monkeypatch.setattr(shared_traces, "_update", lambda *a: steps.append(1) or update(*a))
    shared = call()
    monkeypatch.setattr(shared_traces, "_WIDEST", 0.0)
    return shared, call(), len(steps)


@pytest.mark.parametrize(
    "call",
    slow_after(
        1,
        [
            bootstrap,
            lambda: bootstrap(pysae.npbmseSFH, method="REML"),
            lambda: bootstrap(
                data=STRONG.assign(y=STRONG.y.mask(STRONG.index % 30 == 4)), method="ML"
            ),
            extended,
        ],
    ),
)
def test_sharing_moves_no_digit_that_a_saved_result_checks(monkeypatch, call):
    shared, exact, steps = both_ways(monkeypatch, call)
    assert steps
    assert_allclose(shared, exact, rtol=1e-9)


def test_a_batch_with_a_path_that_does_not_settle_is_fitted_exactly(monkeypatch):
    monkeypatch.setattr(shared_traces, "_SETTLED_STEPS", 3)
    shared, exact, steps = both_ways(monkeypatch, bootstrap)
    assert steps
    assert_array_equal(shared, exact)


def test_an_inaccurate_series_is_not_used(monkeypatch):
    monkeypatch.setattr(shared_traces, "_SINGULARITIES", np.array([30.0, 10.0]))
    assert both_ways(monkeypatch, bootstrap)[2] == 0


def test_a_weak_variance_shares_nothing():
    model = pysae.eblupSFH("y ~ x", "v", NEAR, data=simulate.spatial(NEAR, 2, 0.2))._model
    plain = model.bootstrap()
    assert shared_traces.sharing_traces(plain, model.gls(), model.control, 10_000) is plain


def test_a_worker_can_be_sent_the_series():
    model = pysae.eblupSFH("y ~ x", "v", NEAR, data=STRONG)._model
    plain = model.bootstrap()
    shared = shared_traces.sharing_traces(plain, model.gls(), model.control, 10_000)
    assert shared is not plain
    sent = pickle.loads(pickle.dumps(shared.refit))
    assert_allclose(sent(STRONG.y.to_numpy()[None]).estimates[0], model.estimates(), rtol=1e-9)
