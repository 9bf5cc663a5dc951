"""The robust nested-error model against its equations written densely, and robust direct means."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pysae
from pysae import InputError, rbhf, robust_direct
from pysae.errors import ConvergenceWarning, DataWarning, MseWarning
from pysae.families.unit_level.robust.equations import solve
from validation.studies import robust_units as study

pytestmark = [
    pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning"),
    pytest.mark.filterwarnings("ignore::pysae.errors.DataWarning"),
]
K = 1.345
BOTH = ["reblup", "reblupbc"]


def arguments(seed=0, sizes=(1, 2, 3, 5, 8, 13, 4, 6, 9, 1, 7, 5), deviation=1.5):
    """An unsorted, unbalanced sample with heavy tails. The last domain is unsampled."""
    draws, count = np.random.default_rng(seed), len(sizes)
    dom = draws.permutation(np.repeat(np.arange(count), sizes))
    x = draws.normal(2, 1, dom.size)
    y = 3 + 2 * x + draws.normal(0, deviation, count)[dom] + draws.standard_t(2, dom.size)
    codes = np.arange(count + 1)
    return {
        "formula": "y ~ x",
        "dom": "dom",
        "selectdom": codes,
        "meanxpop": pd.DataFrame({"dom": codes, "x": draws.normal(2, 0.3, count + 1)}),
        "popnsize": pd.DataFrame({"dom": codes, "N": 50 + 5 * codes}),
        "data": pd.DataFrame({"y": y, "x": x, "dom": dom}),
    }


def matrices(given, fit):
    data = given["data"]
    x = np.column_stack([np.ones(len(data)), data.x])
    z = pd.get_dummies(data.dom).to_numpy(float)
    refvar, errorvar = fit.variance
    return data.y.to_numpy(), x, z, np.linalg.inv(refvar * z @ z.T + errorvar * np.eye(len(x)))


def psi(values, k=K):
    return np.clip(values, -k, k)


def assert_solves(given, fit, k):
    y, x, z, inverse = matrices(given, fit)
    su, se = np.sqrt(fit.variance)
    scale, residuals = np.hypot(su, se), y - x @ fit.coefficients.to_numpy()
    pulled = inverse @ (scale * psi(residuals / scale, k))
    consistency = stats.norm.expect(np.square, lb=-k, ub=k) + 2 * k**2 * stats.norm.sf(k)
    between, within = (
        pulled @ slope @ pulled / (consistency * np.sum(inverse * slope)) - 1
        for slope in (z @ z.T, np.eye(len(y)))
    )
    assert fit.convergence
    np.testing.assert_allclose([*(se * x.T @ pulled), within], 0, atol=1e-8)
    if su == 0:
        assert between < 0 and not fit.re.any()
        return
    u = fit.re.to_numpy()
    fellner = z.T @ psi((residuals - z @ u) / se, k) - psi(u / su, k) * se / su
    np.testing.assert_allclose([between, *fellner], 0, atol=1e-8)


@pytest.mark.parametrize("k", [0.7, K, 2.5])
@pytest.mark.parametrize("deviation", [0, 1.5, 30])
def test_it_solves_the_dense_equations(k, deviation):
    given = arguments(1, deviation=deviation)
    assert_solves(given, rbhf(**given, k=k), k)


@pytest.mark.parametrize("sizes", [(2, 3, 2), (1, 1, 6, 2), (1, 2, 30), (3, 3, 3, 3)])
def test_small_unsorted_samples(sizes):
    for seed in range(15):
        given = arguments(seed, sizes)
        fit = rbhf(**given)
        assert_solves(given, fit, K)
        assert (fit.mse("pseudo", BOTH)[["pseudo", "pseudobc"]] > 0).all(axis=None)


@pytest.mark.parametrize("name", BOTH)
def test_predictors_and_pseudo_linear_mses_equal_dense_weighted_sums(name):
    given = arguments()
    fit = rbhf(**given)
    y, x, z, inverse = matrices(given, fit)
    (refvar, errorvar), u, n = fit.variance, fit.re.to_numpy(), len(y)
    residuals = y - x @ fit.coefficients.to_numpy()
    errors = residuals - z @ u
    w1, w2, w3 = (
        psi(values) / values
        for values in (
            residuals / np.sqrt(refvar + errorvar),
            errors / np.sqrt(errorvar),
            u / np.sqrt(refvar),
        )
    )
    a = np.linalg.solve(x.T @ inverse * w1 @ x, x.T @ inverse * w1)
    rest = np.eye(n) - x @ a
    b = z.T * w2 / (z.T @ w2 + w3 * errorvar / refvar)[:, None] @ rest
    prior, totals, uncorrected = w3 * errorvar / refvar, z.T @ w2, 1
    slope = np.sum(np.abs(errors) <= K * np.sqrt(errorvar)) / w2.sum()
    missed = (slope * totals + prior) ** -2 - (totals + prior) ** -2
    if name == "reblupbc":
        scales = 1.4826 * pd.Series(np.abs(errors)).groupby(given["data"].dom).transform("median")
        w4 = np.minimum(1, 3 * scales.to_numpy() / np.abs(errors))
        b = b + (z / z.sum(0)).T * w4 @ (rest - z @ b)
        uncorrected = 1 - z.T @ w4 / z.sum(0)
    unshrunk = z.T * w2 / (z.T @ w2)[:, None] @ rest
    hat = x @ a + z @ unshrunk
    kept = 1 - 2 * hat.diagonal() + (hat**2).sum(1)
    alone = z @ z.sum(0) == 1
    squares = (y - hat @ y) ** 2 / np.where(alone, 1, kept)
    squares[alone] = squares[~alone].mean()

    own, b, unshrunk = (np.vstack([rows, np.zeros(n)]) for rows in (z.T, b, unshrunk))
    sizes = given["popnsize"].N.to_numpy()[:, None]
    means = np.column_stack([np.ones(len(sizes)), given["meanxpop"].x])
    others = sizes - own.sum(1, keepdims=True)
    weights = (own + (sizes * means - own @ x) @ a + others * b) / sizes
    variance = ((sizes * weights - own) ** 2 + others / n) / sizes**2 @ squares
    missed *= uncorrected**2 * (z.T @ (w2**2 * squares))
    variance += (others / sizes).ravel() ** 2 * np.append(missed, 0)
    bias = weights @ hat @ y - (means @ a + unshrunk) @ y
    found = fit.mse("pseudo", name)
    np.testing.assert_allclose(found[name], weights @ y, rtol=1e-8)
    expected = variance + bias**2 + refvar * (own.sum(1) == 0)
    np.testing.assert_allclose(found.iloc[:, -1], expected, rtol=1e-8)
    np.testing.assert_allclose(fit.to_frame(predType=name).mse, expected, rtol=1e-8)


def test_a_huge_k_gives_maximum_likelihood_and_its_bootstrap():
    given = arguments()
    fit, plain = rbhf(**given, k=1e6), pysae.pbmseBHF(**given, method="ML", B=20, rng=1)
    np.testing.assert_allclose(fit.reblup, plain.estimate, rtol=1e-8)
    np.testing.assert_allclose(fit.estcoef, plain.est.fit.estcoef, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(fit.variance, [plain.est.fit.refvar, plain.est.fit.errorvar], 1e-8)
    np.testing.assert_allclose(fit.mse("boot", "reblup", 20, rng=1).boot, plain.mse.mse, 1e-7)


@pytest.mark.parametrize("unit", [1e-8, 1e9])
def test_units_and_row_order_do_not_matter(unit):
    given = arguments()
    data = given["data"].sample(frac=1, random_state=1)
    changed = {
        "data": data.assign(y=unit * data.y, x=1000 * data.x + 7),
        "meanxpop": given["meanxpop"].assign(x=lambda means: 1000 * means.x + 7),
    }
    first, second = (rbhf(**one).mse("pseudo", BOTH) for one in (given, given | changed))
    np.testing.assert_allclose(second[BOTH] / unit, first[BOTH], rtol=1e-8)
    np.testing.assert_allclose(second.iloc[:, -2:] / unit**2, first.iloc[:, -2:], rtol=1e-8)


def test_a_gross_outlier_has_bounded_influence_and_is_flagged():
    given = arguments()
    data = given["data"]
    row = data.index[data.dom == 5][0]
    far, optional = (
        rbhf(**given | {"data": data.assign(y=data.y.mask(data.index == row, value))})
        for value in (1e3, 1e12)
    )
    np.testing.assert_allclose(optional.re, far.re, atol=1e-8)
    assert far.robustness_weights.idxmin() == row
    assert pysae.diagnose(far).observations.flag_standardized[row]


def test_a_batch_equals_its_samples_fitted_alone():
    model = rbhf(**arguments())._model.fit._data.model
    y = np.random.default_rng(1).standard_t(3, (6, model.x.shape[1]))
    alone = [solve(model, row[None], K, 1000).fit.effects[0] for row in y]
    np.testing.assert_allclose(solve(model, y, K, 1000).fit.effects, alone, atol=1e-9)


def test_the_bootstrap_does_not_depend_on_the_number_of_processes():
    fit = rbhf(**arguments())
    serial, parallel = (
        fit.mse("boot", BOTH, 10, rng=np.random.default_rng(1), n_jobs=jobs) for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(serial, parallel)


@pytest.mark.parametrize(("scenario", "limit"), [("Symmetric outliers", 0.75), ("Clean", 1.06)])
def test_it_beats_eblupBHF_with_outliers_and_loses_little_without(scenario, limit):
    draws, squares = np.random.default_rng(1), np.zeros(2)
    for _ in range(20):
        given, truth = study.sample(scenario, draws)
        squares += [((f(**given).estimate - truth) ** 2).sum() for f in (rbhf, pysae.eblupBHF)]
    assert np.sqrt(squares[0] / squares[1]) < limit


def test_the_pseudo_linear_mse_is_unbiased_in_large_domains():
    draws, sums = np.random.default_rng(1), np.zeros(2)
    for _ in range(60):
        given, truth = study.sample("Clean", draws, 30)
        table = rbhf(**given).to_frame()
        sums += table.mse.sum(), ((table.estimate - truth) ** 2).sum()
    assert sums[0] / sums[1] == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("error::pysae.errors.MseWarning")
def test_small_domains_get_a_warning_whose_remedy_gets_none():
    draws = np.random.default_rng(1)
    with pytest.warns(MseWarning, match=r'fewer than 10 units.*mse\("boot", "reblup"\)'):
        fit = rbhf(**study.sample("Clean", draws, 9)[0])
    with pytest.warns(MseWarning, match="fewer than 10 units"):
        fit.to_frame(predType="reblupbc")
    fit.mse("boot", BOTH, B=5, rng=1)
    assert not rbhf(**study.sample("Clean", draws, 10)[0]).warnings


@pytest.mark.filterwarnings("error::pysae.errors.MseWarning")
def test_the_corrected_predictors_bootstrap_warns_of_outliers():
    fit = rbhf(**study.sample("Symmetric outliers", np.random.default_rng(1), 10)[0])
    fit.mse("boot", "reblup", B=5, rng=1)
    with pytest.warns(MseWarning, match="draws no outliers"):
        fit.mse("boot", "reblupbc", B=5, rng=1)


@pytest.mark.parametrize(
    ("response", "bias"),
    [
        ("y + 15 * (index % 19 == 0)", "low"),
        ("exp(y)", "low"),
        ("(y + 20) * (index % 9 > 0)", "high"),
    ],
)
def test_one_sided_outliers_skewness_and_zeros_get_a_warning(response, bias):
    given = study.sample("Clean", np.random.default_rng(1), 10)[0]
    given["data"] = given["data"].eval(f"y = {response}")
    with pytest.warns(MseWarning, match=f"too {bias} on average.*mseBHF"):
        fit = rbhf(**given)
    with pytest.warns(MseWarning, match=f"too {bias} on average"):
        fit.mse("boot", "reblup", B=5, rng=1)


def test_a_fully_sampled_domain_gets_its_own_mean_whatever_meanxpop_says():
    given = arguments()
    given["popnsize"].loc[[0, 4], "N"] = [1, 8]
    found = rbhf(**given).mse(["pseudo", "boot"], BOTH, B=5, rng=1).iloc[[0, 4]]
    np.testing.assert_allclose(found[BOTH], found[["direct", "direct"]], rtol=1e-12)
    np.testing.assert_allclose(found.iloc[:, -4:], 0, atol=1e-20)


def test_robust_direct_warns_when_ties_hide_the_other_values():
    with pytest.warns(DataWarning, match="Most values are equal in the domains 'a', so"):
        robust_direct([0, 0, 0, 8, 9, 4, 4], list("aaaaabb"), variance="pooled")


def test_an_unsampled_domain_gets_the_regression_part():
    last = rbhf(**arguments()).predict(["linear", *BOTH]).iloc[-1]
    assert last.linear == last.reblup == last.reblupbc and last.re == 0


def test_step_refits_the_chosen_formula_robustly():
    given = arguments()
    start = rbhf(**given | {"formula": "y ~ 1", "meanxpop": given["meanxpop"][["dom"]]}, k=2)
    tables = {name: given[name] for name in ("data", "meanxpop", "popnsize", "selectdom")}
    best = pysae.step(start, "~ x", trace=False, **tables)
    pd.testing.assert_frame_equal(best.to_frame(), rbhf(**given, k=2).to_frame())


def test_it_warns_when_it_does_not_converge():
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 iterations"):
        fit = rbhf(**arguments(), maxIter=2)
    assert not fit.convergence
    with pytest.warns(ConvergenceWarning, match="3 of 3 bootstrap fits"):
        fit.mse("boot", B=3)


@pytest.mark.parametrize("response", ["0 * x", "1 + 2 * x", "dom + x", "1.0 * (x > 3.5)"])
def test_a_response_without_robust_spread_is_refused(response):
    given = arguments()
    with pytest.raises(InputError, match="robust error variance is zero"):
        rbhf(**given | {"data": given["data"].eval(f"y = {response}")})


def test_bad_options_are_refused():
    given = arguments()
    with pytest.raises(InputError, match="k=0 must be"):
        rbhf(**given, k=0)
    with pytest.raises(InputError, match="'pseudo' or 'boot'"):
        rbhf(**given).mse("integrated")
    with pytest.raises(InputError, match="c=-1 must be"):
        rbhf(**given).predict("reblupbc", c=-1)


def test_robust_direct_estimates_equal_their_definitions():
    data = arguments(sizes=(3, 4, 9, 20))["data"]
    groups = data.groupby("dom").y
    scales = groups.apply(lambda y: 1.4826 * stats.median_abs_deviation(y))
    huber = [
        optimize.brentq(lambda m, y=y, s=scales[code]: psi((y - m) / s).sum(), y.min(), y.max())
        for code, y in groups
    ]
    pooled = np.average(groups.var(), weights=groups.size() - 1)
    for location, direct, variance, spread in [
        ("huber", huber, "mad", scales**2),
        ("median", groups.median(), "sample", groups.var()),
        ("mean", groups.mean(), "pooled", pooled),
    ]:
        found = robust_direct("y", "dom", location=location, variance=variance, data=data)
        np.testing.assert_allclose(found.direct, direct, rtol=1e-10)
        np.testing.assert_allclose(found.vardir, spread / groups.size(), rtol=1e-10)


def test_robust_direct_warns_of_domains_without_spread():
    with pytest.warns(DataWarning, match="vardir is 0"):
        found = robust_direct([1, 1, 1, 9, 4], list("aaaab"))
    assert found.direct.tolist() == [1, 4]
    with pytest.raises(InputError, match="no variance to pool"):
        robust_direct([1, 2], list("ab"), variance="pooled")
