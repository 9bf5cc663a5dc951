import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pysae import InputError, eblupFH2, eblupFH3, mseFH2, mseFH3, pbmseFH3
from pysae.families.area_level.multifold.r_reference import nested_call
from tests import oracle
from tests.oracle import ar1, same
from tests.slow import slow_after
from validation import simulate
from validation.cases.metafor import THREE_FOLD, TWO_FOLD, repeated_measures
from validation.runner import reference_session


def untidy(seed=1, theta=(2.0, 2.0, 1.5, 0.4)):
    frame = simulate.nested(9, 3, 6, seed, theta).sample(frac=0.7, random_state=seed)
    missing = (frame.dom == 2) | ((frame.dom == 3) & (frame.subdom == 1)) | (frame.index % 9 == 0)
    return frame.assign(
        y=frame.y.mask(missing),
        v=frame.v.mask(missing),
        dom=frame.dom.map("0{}".format),
        time=frame.time + 2000,
    )


def dense_model(frame, model):
    top, series = same(frame.dom), same(frame.dom, frame.subdom)

    def effects(t):
        return t[0] * top + series * (t[1] + t[2] * ar1(frame.time, t[3] if model == "AR1" else 0))

    return oracle.Dense(frame.y, oracle.design(frame, "x"), frame.v, effects)


def theta(fit):
    return fit.estvarcomp.estimate.to_numpy()


@pytest.mark.parametrize("model", ["indep", "AR1"])
@pytest.mark.parametrize("method", ["REML", "ML"])
def test_a_real_looking_table_equals_dense_algebra(model, method):
    frame = untidy()
    result = mseFH3(**THREE_FOLD, model=model, method=method, data=frame)
    fit, dense = result.est.fit, dense_model(frame, model)
    at = theta(fit)
    assert_allclose(dense.score(at, method), 0, atol=1e-8)
    assert_allclose(result.est.eblup, dense.blup(at), rtol=1e-9)
    assert_allclose(result.mse, dense.mse(at, method), rtol=1e-9)
    assert_allclose(fit.estcoef["std.error"] ** 2, np.diag(dense.q(at)), rtol=1e-9)
    covariance = np.linalg.inv(dense.information(at, method))
    assert_allclose(fit.estvarcomp["std.error"] ** 2, np.diag(covariance), rtol=1e-9)
    difference = result.confint(0.9).loc["sigma21 - sigma23"]
    error = np.sqrt(covariance[0, 0] + covariance[2, 2] - 2 * covariance[0, 2])
    assert_allclose(
        difference,
        [at[0] - at[2], error, *(at[0] - at[2] + 1.644853627 * error * np.array([-1, 1]))],
        rtol=1e-8,
    )
    parameters = 2 + len(at)
    assert fit.goodness["AIC"] == pytest.approx(2 * parameters - 2 * dense.objective(at, "ML"))
    assert fit.goodness["BIC"] - fit.goodness["AIC"] == pytest.approx(
        parameters * (np.log(frame.y.count()) - 2)
    )
    assert_allclose(result.level_effects.sum(axis=1), result.random_effects, atol=1e-12)
    assert (result.level_effects.sigma21.groupby(frame.dom).nunique() == 1).all()


@pytest.mark.parametrize("model", ["indep", "AR1"])
def test_predict_equals_rows_without_a_direct_estimate(model):
    frame = untidy()
    whole = mseFH3(**THREE_FOLD, model=model, data=frame).to_frame()[frame.y.isna()]
    predicted = eblupFH3(**THREE_FOLD, model=model, data=frame.dropna()).predict(
        frame[frame.y.isna()]
    )
    assert_allclose(predicted[["estimate", "mse"]], whole[["estimate", "mse"]], rtol=1e-7)


def test_the_blup_at_given_variances():
    frame, given = untidy(), [0.5, 0.0, 2.0, -0.3]
    result, dense = eblupFH3(**THREE_FOLD, model="AR1", data=frame), dense_model(frame, "AR1")
    blup = result.blup(given)
    assert_allclose(blup.estimate, dense.blup(given), rtol=1e-10)
    assert_allclose(blup.mse, np.diag(dense.g1(given) + dense.g2(given)), rtol=1e-10)
    for bad in ([0.5, 0.0, 2.0], [-0.5, 0.0, 2.0, 0.0], [0.5, 0.0, 2.0, 1.0]):
        with pytest.raises(InputError, match="sigma21"):
            result.blup(bad)


@pytest.mark.parametrize(
    "truth",
    [(0.0, 1.0, 1.0, 0.0), (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.1, 0.995), (0.0, 0.0, 0.0, 0.0)],
)
@pytest.mark.parametrize("model", ["indep", "AR1"])
@pytest.mark.parametrize("seed", slow_after(1, [1, 2, 3]))
@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_the_maximum_on_a_boundary(truth, model, seed):
    frame = untidy(seed, truth)
    result = mseFH3(**THREE_FOLD, model=model, data=frame)
    dense, size = dense_model(frame, model), 3 + (model == "AR1")
    starts = [(0.3, 0.3, 0.3, rho)[:size] for rho in ((-0.8, 0.0, 0.9) if size == 4 else (0,))]
    best = dense.best("REML", starts, [(0, None), (0, None), (0, None), (-0.999, 0.999)][:size])
    assert result.est.fit.convergence
    assert dense.objective(theta(result.est.fit), "REML") >= best - 1e-7
    assert (result.mse > 0).all()


def test_the_two_fold_model_needs_no_time():
    frame = simulate.nested(12, 1, 4, 1)
    with_time, without = mseFH2(**TWO_FOLD, data=frame), mseFH2("y ~ x", "v", frame.dom, data=frame)
    assert_allclose(without.mse, with_time.mse, rtol=1e-12)


@pytest.mark.parametrize("spacing", [2, 5])
def test_the_lag_is_the_true_distance(spacing):
    frame = simulate.nested(40, 1, 6, 1, (1.0, 0.0, 2.0, 0.5))
    yearly = eblupFH2(**TWO_FOLD, model="AR1", data=frame)
    spaced = eblupFH2(**TWO_FOLD, model="AR1", data=frame.assign(time=spacing * frame.time))
    assert theta(spaced.fit)[2] ** spacing == pytest.approx(theta(yearly.fit)[2], rel=1e-6)
    assert theta(spaced.fit)[2] > 0
    assert_allclose(spaced.eblup, yearly.eblup, rtol=1e-6)


@pytest.mark.slow
def test_analytic_bootstrap_and_monte_carlo_mses_agree():
    truth = np.array([1.0, 1.0, 1.0])
    frame = simulate.nested(40, 3, 4, 1, (*truth, 0.0))
    missing = ((frame.index % 5 == 0) | (frame.dom == 1)).to_numpy()
    frame = frame.assign(y=frame.y.mask(missing))
    analytic = mseFH3(**THREE_FOLD, data=frame)
    resampled = pbmseFH3(**THREE_FOLD, B=400, data=frame, rng=1)
    root = np.linalg.cholesky(dense_model(frame, "indep").effects(theta(analytic.est.fit)))
    draws, squares = np.random.default_rng(1), []
    for _ in range(150):
        mean = analytic.synthetic + root @ draws.normal(size=len(frame))
        sample = frame.assign(y=(mean + draws.normal(0, np.sqrt(frame.v))).mask(missing))
        squares.append((eblupFH3(**THREE_FOLD, data=sample).eblup - mean) ** 2)
    # The estimator's second g3 makes up for estimating g1. At known parameters the MSE has one.
    true_mse = analytic.mse - analytic.components.g3
    for rows in (missing, ~missing):
        simulated = np.array(squares)[:, rows].mean(1)
        error = simulated.std() / np.sqrt(150)
        assert abs(true_mse[rows].mean() - simulated.mean()) < 3.5 * error
        assert abs(true_mse[rows].mean() - resampled.mse[rows].mean()) < 3.5 * error * np.sqrt(
            150 / 400
        )


def test_one_huge_domain_costs_no_more_than_its_cells():
    frame = simulate.nested(10, 2, 3000, 1)
    tracemalloc.start()
    mseFH3(**THREE_FOLD, data=frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 8 * len(frame)


@pytest.mark.parametrize(
    ("rows", "change", "message"),
    [
        ("dom > 0", {"time": "subdom"}, r"Duplicated \(dom, subdom, time\): \(1, 1, 1\)"),
        ("dom == 1", {}, "identify the variance of the level dom: dom has a single value"),
        ("subdom == 1", {}, "level subdom: no dom has more than one subdom"),
        ("time == 1", {}, "level subdom: no subdom has more than one direct estimate"),
        ("dom > 0", {"formula": "y ~ factor(dom)"}, "cannot identify 'sigma21'"),
        ("time < 3", {"model": "AR1"}, "cannot identify 'sigma22', 'sigma23', 'rho'"),
        ("dom > 0", {"model": "AR1", "time": None}, "needs time="),
        ("dom > 0", {"method": "FH"}, "method='FH' must be"),
        ("dom > 0", {"subdom": "subdomain"}, "Did you mean 'subdom'"),
    ],
)
def test_a_bad_table_says_why(rows, change, message):
    with pytest.raises(InputError, match=message):
        eblupFH3(**THREE_FOLD | change, data=simulate.nested(6, 2, 4, 1).query(rows))


def test_real_data_on_which_metafor_stops_at_a_lower_peak(needs_r):
    needs_r("metafor", "metadat")
    arguments = {
        "formula": "y ~ factor(time)",
        "vardir": "v",
        "dom": "study",
        "time": "time",
        "model": "AR1",
        "data": repeated_measures(),
    }
    theirs = nested_call(arguments).run(reference_session()).value["fit"]["objective"][0]
    assert theirs <= eblupFH2(**arguments).fit.objective < theirs + 0.1
