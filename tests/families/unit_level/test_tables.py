"""The direct variances, effects, closed forms and intervals of unit-level results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from pysae import ebBHF, eblupBHF, indicators, pbmseebBHF
from validation import oracle

CODES = [30, 4, 17, 100, 9, 2]
SAMPLED, UNSAMPLED = [4, 9, 6, 12, 5, 8], [30, 3, 14, 50, 20, 11]


def units(counts, seed):
    rng = np.random.default_rng(seed)
    x, effects = rng.normal(size=sum(counts)), np.repeat([0.5, -0.6, 0.1, 0.7, -0.2, -0.4], counts)
    y = np.exp(2.5 + 0.3 * x + effects + rng.normal(0, 0.4, x.size))
    return pd.DataFrame({"dom": np.repeat(CODES, counts), "x": x, "y": y})


SAMPLE, REST = units(SAMPLED, 1), units(UNSAMPLED, 2)[["dom", "x"]]
POPULATION = pd.concat([SAMPLE, REST], ignore_index=True)
SIZES = POPULATION.groupby("dom").size()


def means(sample):
    covariates = POPULATION.groupby("dom").x.mean().reset_index()
    return eblupBHF("y ~ x", "dom", None, covariates, SIZES, data=sample)


def variances_without_replacement(values):
    groups = values.groupby(SAMPLE.dom)
    return (1 - groups.size() / SIZES) * groups.var() / groups.size()


def test_the_direct_variance_of_a_mean_has_the_finite_population_correction():
    table = means(SAMPLE).to_frame().set_index("domain").sort_index()
    assert_allclose(table.direct, SAMPLE.groupby("dom").y.mean())
    assert_allclose(table.vardir, variances_without_replacement(SAMPLE.y))


@pytest.mark.parametrize(
    ("indicator", "values"),
    [
        (indicators.mean, SAMPLE.y),
        (indicators.fgt(12, 0), (SAMPLE.y < 12) * 1.0),
        (indicators.fgt(12, 1), (1 - SAMPLE.y / 12).clip(lower=0)),
    ],
)
def test_the_direct_variance_of_an_indicator_has_it_too(indicator, values):
    result = ebBHF("y ~ x", "dom", None, REST, MC=None, data=SAMPLE, indicator=indicator)
    table = result.to_frame().set_index("domain").sort_index()
    assert_allclose(table.direct, values.groupby(SAMPLE.dom).mean())
    assert_allclose(table.vardir, variances_without_replacement(values), atol=1e-15)


@pytest.mark.parametrize(
    "codes",
    [SAMPLE.dom, SAMPLE.dom.map("d{}".format), pd.Categorical(SAMPLE.dom, CODES)],
    ids=["numbers", "text", "categories"],
)
def test_each_random_effect_has_its_own_domain_s_label(codes):
    sample = SAMPLE.assign(dom=codes)
    labels = list(dict.fromkeys(codes))
    tables = pd.DataFrame({"dom": labels, "x": 0.0}), pd.DataFrame({"dom": labels, "size": 100})
    fit = eblupBHF("y ~ x", "dom", None, *tables, data=sample).fit
    shared, noise = oracle.same(SAMPLE.dom), np.full(len(sample), fit.errorvar)
    dense = oracle.Dense(sample.y, oracle.design(sample, "x"), noise, lambda t: t[0] * shared)
    effects = dense.blup([fit.refvar]) - dense.x @ dense.beta([fit.refvar])
    assert_allclose(fit.random["(Intercept)"].loc[list(codes)], effects, rtol=1e-8)
    assert list(fit.random.index) == sorted(labels)


def test_the_exact_mean_takes_the_constant_off_every_unit():
    """Given the sample, each other unit's welfare plus the constant is lognormal."""
    result = ebBHF(
        "y ~ x", "dom", None, REST, MC=None, data=SAMPLE, constant=5, indicator=indicators.mean
    )
    fit, shared, own = result.fit, oracle.same(POPULATION.dom), np.eye(len(POPULATION))
    dense = oracle.Dense(
        np.log(POPULATION.y + 5),
        oracle.design(POPULATION, "x"),
        np.zeros(len(POPULATION)),
        lambda t: t[0] * shared + t[1] * own,
    )
    theta = [fit.refvar, fit.errorvar]
    welfare = pd.Series(np.exp(dense.blup(theta) + np.diag(dense.g1(theta)) / 2) - 5)
    table = result.to_frame().set_index("domain").sort_index()
    assert_allclose(table.estimate, welfare.groupby(POPULATION.dom).mean(), rtol=1e-8)


def test_each_indicator_s_interval_is_cut_off_at_its_own_bounds():
    both = {"mean": indicators.mean, "rate": indicators.fgt(12, 0)}
    result = pbmseebBHF("y ~ x", "dom", None, REST, 20, None, SAMPLE, indicator=both, rng=1)
    table = result.to_frame(level=0.9999)
    margin, is_rate = norm.ppf(0.99995) * np.sqrt(table.mse), table.indicator == "rate"
    lower, upper = table.estimate - margin, table.estimate + margin
    assert (lower[is_rate] < 0).any() and (upper[is_rate] > 1).any()
    assert_allclose(table.lower, lower.clip(lower=0))
    assert_allclose(table.upper, upper.mask(is_rate & (upper > 1), 1.0))
