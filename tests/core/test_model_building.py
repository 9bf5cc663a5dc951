"""select=, against dense algebra, brute force, optimality conditions and simulated truth."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from pysae import area_model, data, ebp, step
from pysae.engine.selection.candidates import Candidates, Observations
from pysae.engine.selection.lasso import by_lasso, descend
from pysae.engine.selection.stepwise import by_bic
from pysae.errors import DataWarning, InputError

METHODS = ["lasso", "bic"]


def areas(count, width, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(count, width))).add_prefix("x")
    table["v"] = rng.uniform(0.05, 0.3, count)
    return table.assign(y=2 * table.x1 - 1.5 * table.x3 + rng.normal(0, np.sqrt(0.2 + table.v)))


def singles(x, seen):
    blocks = [np.array([j + 1]) for j in range(len(x))]
    return Candidates.of(np.vstack([np.ones(x.shape[1]), x]), seen, blocks, [frozenset()] * len(x))


def test_descent_meets_the_group_lassos_optimality_conditions():
    rng = np.random.default_rng(1)
    z = rng.normal(size=(9, 40)) + 0.5 * rng.normal(size=40)
    z[-1] += z[0] + z[2]
    gram, blocks = z @ z.T / 40, [slice(0, 1), slice(1, 4), slice(4, 5), slice(5, 8)]
    beta = descend(gram[None], blocks, 0.3, np.zeros((1, 8)), 1e-12)[0]
    gradient = gram[:-1, -1] - gram[:-1, :-1] @ beta
    assert 0 < np.count_nonzero(beta) < 8
    for block in blocks:
        limit, length = 0.3 * np.sqrt(len(beta[block])), np.linalg.norm(beta[block])
        if length:
            assert_allclose(gradient[block], limit * beta[block] / length, atol=1e-9)
        else:
            assert np.linalg.norm(gradient[block]) <= limit


def test_the_two_fold_gram_matrix_is_that_of_dense_algebra():
    rng = np.random.default_rng(2)
    cluster = rng.integers(0, 15, 70)
    area, x, y = cluster // 3, rng.normal(size=(2, 70)), rng.normal(size=70)
    v = np.eye(70) + 0.4 * (area[:, None] == area) + 0.7 * (cluster[:, None] == cluster)
    z = np.array([np.ones(70), *((row - row.mean()) / row.std() for row in (*x, y))])
    found = singles(x, Observations(y, area, cluster)).data.gram(np.array([0.4, 0.7]))
    assert_allclose(found, z @ np.linalg.solve(v, z.T), atol=1e-10)


def test_bic_finds_the_best_of_all_subsets():
    table = areas(60, 5)
    table["y"] += 0.25 * table.x0 + 0.15 * table.x4

    def bic(names):
        x = np.column_stack([np.ones(60), table[list(names)]])

        def deviance(variance):
            sd = np.sqrt(variance + table.v.to_numpy())
            return np.linalg.lstsq(x / sd[:, None], table.y / sd)[1][0] + 2 * np.log(sd).sum()

        return optimize.minimize_scalar(deviance, bounds=(0, 20)).fun + len(names) * np.log(60)

    best = min((c for k in range(6) for c in combinations(table.columns[:5], k)), key=bic)
    assert area_model("y ~ .", table, vardir="v", select="bic").formula == "y ~ " + " + ".join(best)


@pytest.mark.parametrize("method", METHODS)
def test_more_candidates_than_areas_in_any_order_and_units(method):
    table = areas(40, 60).assign(twice=lambda t: 2 * t.x55, flat=3.0, both=lambda t: t.x0 + t.x2)
    other = table.sample(frac=1, random_state=1).reset_index(drop=True)
    other = other.assign(x1=other.x1 * 1e6 + 5, y=other.y * 100, v=other.v * 1e4)
    with pytest.warns(DataWarning, match="dropped 'twice', 'flat', 'both'. "):
        fit, again = (area_model("y ~ .", t, vardir="v", select=method) for t in (table, other))
    assert fit.formula == again.formula == "y ~ x1 + x3"
    assert_allclose(fit.estimate, area_model(fit.formula, table, vardir="v").estimate)
    assert "collinear: twice, flat, both" in fit.summary()


@pytest.mark.parametrize("method", METHODS)
def test_a_factor_enters_whole_and_an_interaction_with_its_margins(method):
    table = areas(80, 5).assign(kind=list("abcd") * 20)
    table["y"] += 3 * (table.kind == "c") + 2 * table.x0 * table.x1
    fit = area_model("y ~ kind + x0 * x1 + x2 + x3", table, vardir="v", select=method)
    assert fit.formula == "y ~ kind + x0 + x1 + x3 + x0:x1"


@pytest.mark.parametrize("search", [by_lasso, by_bic])
def test_area_effects_are_not_mistaken_for_covariates_and_weights_count(search):
    rng = np.random.default_rng(3)
    cluster = np.arange(1200) // 8
    area, heavy = cluster // 5, rng.random(1200) < 0.5
    x = np.vstack([rng.normal(size=(2, 1200)), rng.normal(size=(35, 30))[:, area]])
    y = x[0] + rng.normal(size=30)[area] + rng.normal(0, 0.5, 150)[cluster] + rng.normal(size=1200)
    y += np.where(heavy, 0.5, -0.5) * x[1]  # It has a slope in the population alone.
    for weights, truth in ((None, [0]), (np.where(heavy, 9.0, 1.0), [0, 1])):
        chosen = search(singles(x, Observations(y, area, cluster, weights)), range(37))
        assert [term for term in chosen if term < 2] == truth
        assert len(chosen) <= len(truth) + 1  # One of 35 useless ones can pass by chance.


def test_the_summary_has_r_squared_and_inflation_factors():
    table = areas(300, 4)
    table["x0"] += table.x1
    sections = dict(area_model("y ~ x0 + x1 + x3", table, vardir="v").summary().sections)
    inverse = np.linalg.inv(table[["x0", "x1", "x3"]].corr())
    assert_allclose(sections["Variance inflation factors"].vif, inverse.diagonal())
    signal, noise = (2 * table.x1 - 1.5 * table.x3).var(), table.v.median()
    truth = np.array([signal, signal + 0.2]) / (signal + 0.2 + noise)
    assert_allclose(sections["Explained variance"].estimate[:2], truth, atol=0.015)


def test_bad_requests_name_their_remedy():
    table = areas(20, 4)
    with pytest.raises(InputError, match="'lasso' or 'bic'"):
        area_model("y ~ .", table, vardir="v", select="aic")
    with pytest.raises(InputError, match="with an intercept"):
        area_model("y ~ x1 - 1", table, vardir="v", select="bic")
    with pytest.raises(InputError, match="at least 4 areas"):
        area_model("y ~ x1", table[:3], vardir="v", select="bic")
    with pytest.raises(InputError, match='select="lasso"'):
        step(area_model("y ~ x1", table, vardir="v"))


def test_ebps_summary_has_the_r_squared_and_icc_that_emdi_prints():
    """The figures are `coeff_determ` and `icc` of this run of emdi 2.2.2, under R 4.2.2:

    summary(ebp(y ~ x, simcensus, "dom", simsurvey, "dom", threshold = 2, transformation = "log",
                L = 1))
    """
    fit = ebp("y ~ x", data("simcensus"), "dom", data("simsurvey"), "dom", 2, transformation="log")
    found = dict(fit.summary().sections)["Explained variance"].estimate
    assert_allclose(found[:3], [0.1087676688, 0.5241853419, 0.4661160143], rtol=1e-6)
