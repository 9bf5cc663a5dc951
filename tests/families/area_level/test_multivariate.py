import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize

import pysae
from pysae import InputError, eblupMFH, mseMFH, pbmseMFH
from tests import oracle
from validation import simulate
from validation.cases.metafor import BIVARIATE, TRIVARIATE

COVARIATES = {2: [["x"], ["x", "z"]], 3: [["x"], ["z"], []]}
MODELS = {2: BIVARIATE, 3: TRIVARIATE}


def covariance_of(t, size):
    rho = np.eye(size, dtype=np.asarray(t).dtype)
    rho[np.triu_indices(size, 1)] = t[size:]
    deviations = np.sqrt(t[:size])
    return (rho + np.triu(rho, 1).T) * np.outer(deviations, deviations)


def dense_model(frame, size, matrix=None):
    """Rows run through the targets of each area."""
    designs = [oracle.design(frame, *names) for names in COVARIATES[size]]
    x = np.vstack([block_diag(*(design[d] for design in designs)) for d in range(len(frame))])
    name = lambda i, j: f"v{i + 1}" if i == j else f"c{min(i, j) + 1}{max(i, j) + 1}"  # noqa: E731
    noise = [
        [[row[name(i, j)] for j in range(size)] for i in range(size)] for _, row in frame.iterrows()
    ]
    y = frame[[f"y{i + 1}" for i in range(size)]].to_numpy().ravel()
    matrix = matrix or (lambda t: covariance_of(t, size))
    return oracle.Dense(y, x, block_diag(*noise), lambda t: np.kron(np.eye(len(frame)), matrix(t)))


def theta(result):
    return result.est.fit.estvarcomp.estimate.to_numpy()


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("method", ["REML", "ML"])
def test_any_pattern_of_missing_estimates_equals_dense_algebra(size, method):
    frame = simulate.multivariate(50, 1, size)
    frame.loc[0, ["y1", "y2", "y3"][:size]] = np.nan
    result, dense = mseMFH(**MODELS[size], method=method, data=frame), dense_model(frame, size)
    at = theta(result)
    assert_allclose(dense.score(at, method), 0, atol=1e-8)
    assert_allclose(result.est.eblup.to_numpy().ravel(), dense.blup(at), rtol=1e-9)
    assert_allclose(result.est.eblup.loc[0], result.synthetic.loc[0])
    full = dense.mse_matrix(at, method).reshape(50, size, 50, size)[np.arange(50), :, np.arange(50)]
    assert_allclose(result.mse_matrix, full, rtol=1e-8)
    assert_allclose(result.mse, full.diagonal(0, 1, 2), rtol=1e-9)
    errors = np.sqrt(np.diag(np.linalg.inv(dense.information(at, method))))
    assert_allclose(result.est.fit.estvarcomp["std.error"], errors, rtol=1e-9)
    change = result.contrast({"y2": 1, "y1": -1})
    assert_allclose(change.estimate, result.est.eblup.y2 - result.est.eblup.y1)
    assert_allclose(change.mse, full[:, 0, 0] + full[:, 1, 1] - 2 * full[:, 0, 1], rtol=1e-8)
    assert_allclose(result.blup(at).estimate, dense.blup(at), rtol=1e-9)


def test_predict_gives_each_target_its_synthetic_estimate():
    frame = simulate.multivariate(50, 1, 2)
    frame.loc[0, ["y1", "y2"]] = np.nan
    whole = mseMFH(**BIVARIATE, data=frame).to_frame().loc[0]
    predicted = eblupMFH(**BIVARIATE, data=frame[1:]).predict(frame[:1])
    columns = ["target", "estimate", "mse"]
    pd.testing.assert_frame_equal(predicted[columns], whole[columns], rtol=1e-7)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(("variance", "rho"), [(2.0, 0.99), (0.0, 0.0), (0.2, 1.0), (200.0, 0.999)])
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_the_maximum_on_a_boundary(size, variance, rho, seed):
    frame = simulate.multivariate(25, seed, size, variance, rho)
    result = mseMFH(**MODELS[size], data=frame)

    def from_root(entries):
        return entries.reshape(size, size) @ entries.reshape(size, size).T

    free = dense_model(frame, size, from_root)
    start = np.sqrt(variance + 0.3) * (np.eye(size) + 0.3).ravel()
    best = minimize(
        lambda t: -free.objective(t, "REML"), start, jac=lambda t: -free.score(t, "REML")
    )
    assert result.est.fit.convergence
    assert dense_model(frame, size).objective(theta(result), "REML") >= -best.fun - 1e-8
    assert np.linalg.eigvalsh(covariance_of(theta(result), size))[0] > -1e-9
    assert (np.linalg.eigvalsh(result.mse_matrix) > 0).all()


@pytest.mark.parametrize("rho", [0.6, 1.0])
@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
@pytest.mark.filterwarnings("ignore:The estimate of y2 is below 0")
def test_targets_may_differ_in_scale_by_many_orders(rho):
    frame = simulate.multivariate(40, 2, 3, rho=rho)
    units = {"1": 1e9, "2": 1.0, "3": 1e-8}
    factors = {
        c: np.prod([units[d] for d in c[1:] * (1 + (c[0] == "v"))]) for c in frame if c[0] in "yvc"
    }
    scaled = mseMFH(
        **TRIVARIATE, data=frame.assign(**{c: frame[c] * f for c, f in factors.items()})
    )
    base = mseMFH(**TRIVARIATE, data=frame)
    assert_allclose(scaled.est.eblup / list(units.values()), base.est.eblup, rtol=1e-6)
    assert_allclose(scaled.mse / np.square(list(units.values())), base.mse, rtol=1e-6)


@pytest.mark.slow
def test_analytic_bootstrap_and_monte_carlo_mses_agree():
    frame = simulate.multivariate(150, 1, 2, rho=0.8)
    analytic, resampled = (
        mseMFH(**BIVARIATE, data=frame),
        pbmseMFH(**BIVARIATE, B=400, data=frame, rng=1),
    )
    missing = frame[["y1", "y2"]].isna().to_numpy()
    noise = np.linalg.cholesky(frame[["v1", "c12", "c12", "v2"]].to_numpy().reshape(-1, 2, 2))
    draws, squares = np.random.default_rng(1), []
    for _ in range(150):
        mean = analytic.synthetic + draws.multivariate_normal(
            [0, 0], covariance_of(theta(analytic), 2), 150
        )
        sample = (mean + (noise @ draws.normal(size=(150, 2, 1)))[..., 0]).mask(missing)
        squares.append((eblupMFH(**BIVARIATE, data=frame.assign(**sample)).eblup - mean) ** 2)
    # The estimator's second g3 makes up for estimating g1. At known parameters the MSE has one.
    true_mse = analytic.mse.to_numpy() - analytic.components.g3.to_numpy().reshape(-1, 2)
    for cells in (missing, ~missing):
        simulated = np.array(squares)[:, cells].mean(1)
        error, expected = simulated.std() / np.sqrt(150), true_mse[cells].mean()
        assert abs(expected - simulated.mean()) < 3.5 * error
        assert abs(expected - resampled.mse.to_numpy()[cells].mean()) < 3.5 * error * np.sqrt(
            150 / 400
        )
    assert resampled.contrast([1, -1]).mse.mean() == pytest.approx(
        analytic.contrast([1, -1]).mse.mean(), rel=0.04
    )


def test_a_singular_sampling_covariance_is_allowed():
    frame = simulate.multivariate(40, 1, 2, missing=0.0)
    frame.loc[3, "c12"] = np.sqrt(frame.v1[3] * frame.v2[3])
    frame.loc[4, ["v1", "c12"]] = 0.0
    with pytest.warns(pysae.DataWarning):
        result = mseMFH(**BIVARIATE, data=frame)
    assert result.est.eblup.y1[4] == pytest.approx(frame.y1[4])
    assert_allclose(dense_model(frame, 2).score(theta(result), "REML"), 0, atol=1e-7)


def test_covariances_may_be_named_by_their_pair():
    frame = simulate.multivariate(40, 1, 3).assign(c13=0.0)
    named = TRIVARIATE | {
        "covdir": {("y3", "y2"): "c23", ("y1", "y2"): frame.c12},
        "vardir": frame[["v1", "v2", "v3"]],
    }
    assert_allclose(eblupMFH(**named, data=frame).eblup, eblupMFH(**TRIVARIATE, data=frame).eblup)


@pytest.mark.parametrize(
    ("columns", "change", "message"),
    [
        (
            {"c12": lambda d: d.c12.mask(d.index == "a7", 9.0)},
            {},
            "not positive semi-definite for the area in row 'a7'",
        ),
        ({"c12": lambda d: d.c12.mask(d.index == "a7")}, {}, r"covdir \(c12\) is missing .* 'a7'"),
        (
            {"y1": lambda d: d.y1.mask(d.x > 0), "y2": lambda d: d.y2.mask(d.x <= 0)},
            {},
            "No area has both y1 and y2",
        ),
        ({}, {"formulas": "y1 ~ x"}, "two or more targets"),
        ({}, {"formulas": ["y1 ~ x", "y1 ~ z"]}, "repeat a response"),
        ({}, {"vardir": "v1"}, "2 are needed, and it has 1"),
        ({}, {"covdir": {("y1", "y9"): "c12"}}, "must be a new pair"),
    ],
)
def test_bad_input_says_why(columns, change, message):
    frame = simulate.multivariate(20, 1, 2, missing=0.0).rename(index="a{}".format)
    with pytest.raises(InputError, match=message):
        eblupMFH(**BIVARIATE | change, data=frame.assign(**columns))
