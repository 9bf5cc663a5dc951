"""Predictors without simulation must be closer to a long simulation than 200 rounds are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri

from pysae import ebBHF, indicators, pbmseebBHF
from pysae.engine.numerics.streams import NumpyStream
from pysae.engine.statistics.indicators import ten_indicators
from pysae.families.unit_level.census.empirical_best import ConditionalDistribution
from pysae.families.unit_level.census.indicators import Estimands, Welfare
from pysae.families.unit_level.census.quadrature import expected_indicators
from pysae.families.unit_level.census.transformations import Transformation
from validation import simulate

MODELS = {
    "no": (Transformation("no"), 20, 3),
    "log": (Transformation("log"), 2, 0.8),
    "box.cox -0.5": (Transformation("box.cox", -0.5), 1, 0.1),
    "box.cox 0.5": (Transformation("box.cox", 0.5), 9, 1.5),
    "box.cox 1.5": (Transformation("box.cox", 1.5, 1), 14, 4),
    "dual": (Transformation("dual", 0.5), 4, 0.8),
    "log.shift": (Transformation("log.shift", 0, 2), 3, 0.4),
}
"""The transformation, the centre and the error's standard deviation."""


def scores(count):
    values = ndtri((np.arange(count) + 0.5) / count)
    return values / values.std()


def expected(means, weights, effect_sd, error_sd, transformation, line):
    effect_sd, error_sd, line = np.array([[effect_sd], [error_sd], [line]], dtype=float)
    return expected_indicators(means[None], weights, effect_sd, error_sd, [transformation], line)[0]


def simulated(means, effect_sd, error_sd, rounds, rng):
    errors = error_sd * rng.standard_normal((rounds, means.size))
    return means + errors + effect_sd * scores(rounds)[:, None]


def assert_beats_200_rounds(found, rounds):
    # With weights, a tiny population may have nobody above the top quintile.
    defined = np.isfinite(rounds).all(0)
    assert defined.sum() >= defined.size - 1
    found, rounds = found[defined], rounds[:, defined]
    assert (abs(found - rounds.mean(0)) <= rounds.std(0) / np.sqrt(200) + 1e-9).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("units", [5, 25, 120])
def test_the_ten_indicators_beat_200_rounds(model, is_weighted, units):
    rng = np.random.default_rng(1)
    transformation, centre, sd = MODELS[model]
    means = centre + 0.7 * sd * rng.standard_normal(units)
    weights = rng.integers(1, 7, units).astype(float) if is_weighted else None
    line = transformation.back(np.array([centre - 0.7 * sd]))[0]
    welfare = transformation.back(simulated(means, 0.3 * sd, sd, 5000, rng))
    assert_beats_200_rounds(
        expected(means, weights, 0.3 * sd, sd, transformation, line),
        ten_indicators(welfare, weights, line),
    )


@pytest.mark.parametrize("effect_sd", [0, 0.1, 0.5, 2])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_large_lognormal_domain_has_its_closed_forms(effect_sd, is_weighted):
    means, sd = 0.6 * scores(100_000), 1.0
    weights = np.resize([1.0, 3.0, 3.0, 1.0], means.size) if is_weighted else None
    total, cut = np.hypot(sd, effect_sd), ndtri(0.2)
    mean, rate = np.exp(total**2 / 2), ndtr(-0.5 / total)
    gap = rate - mean * ndtr(-0.5 / total - total) / np.exp(-0.5)
    inequality = [2 * ndtr(sd / np.sqrt(2)) - 1, ndtr(cut + sd) / ndtr(cut - sd)]
    quantiles = np.exp(effect_sd**2 / 2 + sd * ndtri([0.1, 0.25, 0.5, 0.75, 0.9]))
    found = expected(means, weights, effect_sd, 0.8, Transformation("log"), np.exp(-0.5))
    assert_allclose(found, [mean, rate, gap, *inequality, *quantiles], rtol=2e-4)


@pytest.mark.parametrize("units", [300, 2000])
def test_welfare_without_an_inverse_is_zero_even_out_of_order(units):
    rng, transformation = np.random.default_rng(1), Transformation("box.cox", 1.0, 3)
    means = 5 + 2 * rng.standard_normal(units)
    welfare = transformation.back(simulated(means, 1, 3, 1500, rng))
    found, rounds = expected(means, None, 1, 3, transformation, 2), ten_indicators(welfare, None, 2)
    # The poorest fifth's mean may be zero, so the quintile share has no expectation.
    assert_beats_200_rounds(np.delete(found, 4), np.delete(rounds, 4, axis=1))


@pytest.mark.parametrize(
    ("means", "weights", "sd"),
    [
        pytest.param(scores(60), None, 1.3, id="a heavy tail"),
        pytest.param(np.repeat([0.0, 5.0], 50), None, 0.5, id="a gap at the median"),
        pytest.param(np.append(0.4 * scores(100), 6), None, 0.5, id="an outlier"),
        pytest.param(0.5 * scores(60), np.full(60, 2.0), 0.5, id="equal weights"),
        pytest.param(0.5 * scores(63), np.linspace(1, 1.01, 63), 0.5, id="almost equal weights"),
    ],
)
def test_awkward_domains(means, weights, sd):
    welfare = np.exp(simulated(means, 0.1, sd, 10_000, np.random.default_rng(1)))
    assert_beats_200_rounds(
        expected(means, weights, 0.1, sd, Transformation("log"), 0.6),
        ten_indicators(welfare, weights, 0.6),
    )


@pytest.mark.parametrize("units", [1, 20, 400])
def test_neither_the_units_order_nor_the_other_fits_matter(units):
    rng, log = np.random.default_rng(1), Transformation("log")
    means, weights = rng.normal(0, [[0.2], [1], [0.5]], (3, units)), rng.uniform(1, 3, units)
    sds, order = np.array([0.5, 0.6, 1e-9]), rng.permutation(units)
    together = expected_indicators(means, weights, sds / 3, sds, [log] * 3, np.ones(3))
    for b, sd in enumerate(sds):
        alone = expected(means[b, order], weights[order], sd / 3, sd, log, 1)
        assert_allclose(together[b], alone, rtol=1e-6)


def test_a_wild_value_in_a_large_domain_leaves_the_other_indicators_alone():
    means, model = 5 + scores(5000), (None, 0.3, 1, Transformation("no"), 4)
    wild = expected(np.append(means[:-1], 1e6), *model)
    assert_allclose(wild[[1, 2, 5, 7, 9]], expected(means, *model)[[1, 2, 5, 7, 9]], atol=3e-3)


SAE_INDICATORS = (
    indicators.mean,
    indicators.fgt(5, 0.5),
    indicators.fgt(5, 2),
    indicators.quantile(0.1),
    indicators.median,
    indicators.gini,
    indicators.qsr,
)


@pytest.mark.parametrize("power", [0, 0.3, -0.1])
@pytest.mark.parametrize(("known", "others"), [(0, 8), (10, 3), (30, 200), (100, 2000)])
def test_sampled_units_are_point_masses(power, known, others):
    rng = np.random.default_rng(1)
    sample, means = rng.normal(2, 0.6, known), rng.normal(2, 0.4, others)
    estimands, scale = Estimands(SAE_INDICATORS, None), Transformation("BoxCox", power)
    domain = ConditionalDistribution(sample, np.ones(1), 0.0, 0.15, 0.5, scale)
    rest = simulated(means, 0.15, 0.5, 5000 if others < 1000 else 2000, rng)
    assert_beats_200_rounds(
        domain.predict(estimands, means[None], NumpyStream(rng)),
        estimands.measure(Welfare(scale.back(np.hstack([np.tile(sample, (len(rest), 1)), rest])))),
    )


@pytest.mark.filterwarnings("ignore:.* have no sampled unit")
def test_ebbhf_needs_no_seed_and_keeps_its_closed_forms():
    sample, rest = simulate.population(10, 1)
    model = {"formula": "y ~ x + kind", "dom": "dom", "data": sample, "MC": None}
    model["Xnonsample"] = rest.drop(columns="y")
    both = [indicators.gini, indicators.mean]
    first, second = (ebBHF(**model, indicator=both, rng=seed).eb for seed in (1, 2))
    assert first.equals(second)
    assert_array_equal(first["mean"], ebBHF(**model, indicator=indicators.mean).eb.eb)
    assert (pbmseebBHF(**model, indicator=both, B=5, rng=1).mse.gini > 0).all()
