"""Benchmarking inside the bootstrap, for a model that keeps its replicates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.core.benchmark import benchmark_model
from pysae.core.benchmark_inputs import constraints
from pysae.core.family import FittedModel
from pysae.core.rows import Rows
from pysae.core.uncertainty import Uncertainty

pytestmark = pytest.mark.filterwarnings("ignore::pysae.DataWarning")
SHARES = np.arange(1, 9) / 36


def draw(rng, count):
    """Estimates and truths. The errors have a common part, which an exact target removes."""
    truths = 20 + rng.normal(size=(count, 8))
    errors = rng.normal(size=(count, 8)) * np.linspace(0.5, 1.5, 8) + rng.normal(size=(count, 1))
    return truths + errors, truths


@dataclass
class Toy(FittedModel):
    values: np.ndarray
    resampled: tuple
    least: float = -np.inf
    bootstrap = residuals = describe = None

    def rows(self):
        return Rows(pd.RangeIndex(8), self.values, np.ones(8), np.ones(8, dtype=bool), {})

    def estimates(self):
        return self.values

    def replicates(self):
        return self.resampled

    def bounds(self):
        return self.least, np.inf

    def mse(self):
        return ((self.resampled[0] - self.resampled[1]) ** 2).mean(0)


def moved(model, target, kind="difference"):
    wanted = constraints(model, None, target, SHARES, None, None)
    return benchmark_model(model, Uncertainty(model, model.mse(), "boot"), wanted, kind)


@pytest.mark.parametrize("kind", ["ratio", "difference", "mse"])
@pytest.mark.parametrize("noise", [0, 1, 3])
@pytest.mark.slow
def test_the_mse_covers_the_true_one_whether_or_not_the_target_is_exact(kind, noise):
    """It may exceed it by E max(chi-squared - 1, 0) = 0.48 times the mean squared gap."""
    rng = np.random.default_rng(1)
    resampled, errors, reported = draw(rng, 1000), [], []
    for values, truth in zip(*draw(rng, 400), strict=True):
        model = moved(Toy(values, resampled), truth @ SHARES + noise * rng.normal(), kind)
        errors.append((model.estimates() - truth) ** 2)
        reported.append(model.mse())
    allowance = 0.48 * np.mean(((resampled[0] - resampled[1]) @ SHARES) ** 2)
    assert 0.9 * np.mean(errors) < np.mean(reported) < 1.1 * (np.mean(errors) + allowance)


def test_only_a_gap_beyond_those_of_the_bootstrap_adds_to_the_mse():
    estimates, truths = resampled = draw(np.random.default_rng(2), 50)
    model, gaps = Toy(estimates[0], resampled), (truths - estimates) @ SHARES
    inside = ((estimates + gaps[:, None] - truths) ** 2).mean(0)
    total = estimates[0] @ SHARES
    np.testing.assert_allclose(moved(model, total + 0.1).mse(), inside)
    far = moved(model, total + 3)
    np.testing.assert_allclose(far.mse(), inside + 9 - np.mean(gaps**2))
    np.testing.assert_allclose(moved(far, total + 3).mse(), far.mse())


def test_replicates_keep_to_the_bounds_and_one_that_cannot_move_stays():
    estimates, truths = (np.maximum(v - 20, 0) for v in draw(np.random.default_rng(3), 50))
    estimates[1] = 0
    model = Toy(estimates[0] + 1, (estimates, truths), least=0)
    found = moved(model, 1).replicates()[0]
    assert found.min() == 0
    np.testing.assert_allclose(found @ SHARES, truths @ SHARES, atol=1e-12)
    assert not moved(model, 1, "ratio").replicates()[0][1].any()


def test_a_poverty_map_changes_only_the_mses_of_the_benchmarked_indicator():
    survey, census = pysae.data("simsurvey"), pysae.data("simcensus")
    fit = pysae.ebp("y ~ x", census, "dom", survey, "dom", 5, None, "log", MSE=True, B=10)
    shares = census.dom.value_counts(normalize=True).sort_index().to_numpy()
    result = fit.benchmark({"Head_Count": 1.01 * fit.ind.Head_Count @ shares}, shares)
    before, after = fit.to_frame(), result.to_frame()
    own = (before.indicator == "Head_Count").to_numpy()
    np.testing.assert_allclose(after.mse[~own], before.mse[~own])
    estimates, truths = (values[:, own] for values in fit._model.replicates())
    scaled = estimates * (truths @ shares / (estimates @ shares))[:, None]
    np.testing.assert_allclose(after.mse[own], ((scaled - truths) ** 2).mean(0))
