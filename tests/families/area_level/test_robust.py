import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import DataWarning, InputError, corAR1, corSAR1, corSAR1AR1, rfh
from pysae import saerobust as sr
from tests import oracle
from validation import simulate
from validation.cases.robust import MILK, MODELS, contaminated

quiet = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


def example(model, seed=1, outliers=0.08, **options):
    return contaminated(model, 12 if "temporal" in model else 40, seed, outliers, **options)


def dense_model(arguments):
    """The model with saeRobust's order of parameters, and Z and Var(u) as functions of them."""
    frame, correlation = arguments["data"], arguments["correlation"]
    periods = getattr(correlation, "nTime", 1)
    areas = len(frame) // periods

    def var_u(t):
        spatial = (
            oracle.sar(correlation.W.toarray(), t[0])
            if hasattr(correlation, "W")
            else np.eye(areas)
        )
        if periods == 1:
            return t[-1] * spatial
        serial = np.kron(np.eye(areas), oracle.ar1(range(periods), t[-3]))
        zeros = np.zeros((areas, len(frame)))
        return np.block([[t[-2] * spatial, zeros], [zeros.T, t[-1] * serial]])

    z = np.repeat(np.eye(areas), periods, axis=0)
    z = np.hstack([z, np.eye(len(frame))]) if periods > 1 else z
    return (
        oracle.Dense(
            frame.y, oracle.design(frame, "x", "z"), frame.v, lambda t: z @ var_u(t) @ z.T
        ),
        z,
        var_u,
    )


def clip(values, covariance, k):
    return np.clip(values, *np.outer([-k, k], np.sqrt(np.diag(covariance))))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_the_exact_solver_solves_the_constrained_equations(model, seed):
    arguments = example(model, seed, k=[1.345, 0.8][seed % 2])
    arguments["data"]["v"] *= [1, 0.02, 8][seed % 3]
    fit = rfh(**arguments, solver="exact")
    dense, z, var_u = dense_model(arguments)
    theta, u = fit.variance.to_numpy(), fit.re.to_numpy()
    residuals, v = dense.y - dense.x @ fit.coefficients, dense.v(theta)
    solved = np.linalg.solve(v, clip(residuals, v, fit.k))
    assert fit.convergence
    assert_allclose(dense.x.T @ solved, 0, atol=1e-8)
    slopes = oracle.derivatives(dense.v, theta)
    gaps = np.array([solved @ d @ solved - fit.K * np.trace(np.linalg.solve(v, d)) for d in slopes])
    gaps /= np.sqrt(np.diag(dense.information(theta, "ML"))) + 1e-300
    is_variance = fit.variance.index.str.startswith("variance")
    outward = np.where(
        is_variance, (theta == 0) & (gaps < 0), (np.abs(theta) == 0.999) & (gaps * theta > 0)
    )
    assert_allclose(gaps[~outward], 0, atol=1e-6)
    pull = z.T @ (clip(residuals - z @ u, dense.noise, fit.k) / np.diag(dense.noise))
    assert_allclose(var_u(theta) @ pull, clip(u, var_u(theta), fit.k), atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("solver", "tolerance"), [("r", 1e-4), ("exact", 1e-7)])
def test_with_a_huge_k_the_fit_is_maximum_likelihood(model, solver, tolerance):
    arguments = contaminated(model, 40, 3, 0.0)
    fit = rfh(**arguments, k=1e6, solver=solver, tol=1e-8)
    dense, theta = dense_model(arguments)[0], fit.variance.to_numpy()
    step = np.linalg.solve(dense.information(theta, "ML"), dense.score(theta, "ML"))
    assert_allclose(step, 0, atol=tolerance)
    assert_allclose(fit.reblup, dense.blup(theta), atol=tolerance)
    assert_allclose(fit.estcoef["std.error"] ** 2, np.diag(dense.q(theta)), rtol=1e-9)
    assert_allclose(fit.to_frame().mse, np.diag(dense.g1(theta) + dense.g2(theta)), rtol=1e-8)


def test_r_s_absolute_floor_is_flagged_and_the_exact_fit_has_no_units(milk):
    small = milk.assign(yi=milk.yi / 100, SD=milk.SD / 100)
    with pytest.warns(pysae.NotOptimalWarning, match='solver="exact"'):
        assert rfh(**MILK, data=small).variance["variance"] == 1e-5
    base, scaled = (rfh(**MILK, data=frame, solver="exact") for frame in (milk, small))
    assert_allclose(scaled.variance * 1e4, base.variance, rtol=1e-9)
    assert_allclose(scaled.reblup * 100, base.reblup, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_a_variance_at_r_s_floor_leaves_the_other_unsolved():
    frame = simulate.panel(simulate.irregular(10), 4, 3, (0.0, 0.0, 3.0, 0.0))
    frame["y"] -= 0.8 * (frame.y - frame.x + 0.5 * frame.z).groupby(frame.area).transform("mean")
    frame["v"] *= np.tile([0.1, 3, 0.1, 3], 10)
    with pytest.warns(pysae.NotOptimalWarning):
        as_in_r = rfh("y ~ x + z", frame, "v", corAR1(4))
    exact = as_in_r.update(solver="exact")
    assert (as_in_r.variance["variance1"], exact.variance["variance1"]) == (1e-5, 0.0)
    assert abs(exact.score().delta["sigma22"]) < 1e-8 < 0.01 < abs(as_in_r.score().delta["sigma22"])


@pytest.mark.parametrize("solver", ["r", "exact"])
def test_a_residual_of_exactly_zero_has_the_weight_one(milk, solver):
    fit = rfh("yi ~ I(SmallArea == 3)", milk, "SD^2", solver=solver)
    assert (fit.solver, fit.convergence, fit.robustness_weights[2]) == (solver, True, 1.0)
    assert fit.reblup[2] == pytest.approx(milk.yi[2])
    assert sr.psiOne(0.0) == 0


@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_a_limited_prediction_at_a_direct_estimate_of_zero():
    frame = simulate.areas(40, 1, 0.5).eval("y = y + 30")
    frame.loc[0, ["y", "v"]] = 0.0, 9.0
    with pytest.warns(pysae.MseWarning, match="0 in row 0"):
        table = rfh("y ~ x + z", frame, "v").mse()
    assert (table.reblupbc[0], table.pseudobc[0]) == (3.0, 18.0)


def test_stopping_at_a_limit_is_flagged(milk):
    with pytest.warns(pysae.ConvergenceWarning, match='solver="exact"'):
        assert not rfh(**MILK, data=milk, maxIter=2).convergence


def test_where_r_s_iteration_breaks_down_the_safeguarded_solver_answers():
    arguments = example("plain")
    with pytest.warns(pysae.FallbackWarning):
        fit = rfh(**arguments, x0Coef=[1e308, 1e308, 1e308])
    assert_allclose(fit.reblup, rfh(**arguments, solver="exact").reblup)


def test_outliers_get_small_weights_and_bounded_influence():
    frame = simulate.areas(60, 1)
    near, far = (
        rfh("y ~ x + z", frame.assign(y=frame.y + size * (frame.index == 7)), "v", solver="exact")
        for size in (30, 1e7)
    )
    assert near.robustness_weights.idxmin() == 7
    assert near.robustness_weights[7] < 0.1
    assert_allclose(far.coefficients, near.coefficients, rtol=1e-6)


def test_standard_errors_match_the_spread_of_the_coefficients():
    fit = rfh("y ~ x + z", simulate.areas(150, 1), "v", maxIterRe=10**5)
    refits = fit.bootstrap(200, postProcessing=lambda refit: refit.coefficients, rng=1)
    assert_allclose(np.std(refits, axis=0), fit.estcoef["std.error"], rtol=0.15)


def test_new_areas_get_the_synthetic_estimate():
    arguments = example("plain")
    fit, new = rfh(**arguments), pd.DataFrame({"x": [0.0], "z": [0.0]})
    predicted = fit.predict(new).iloc[0]
    assert predicted.estimate == pytest.approx(fit.coefficients.iloc[0])
    assert predicted.mse == pytest.approx(
        fit.variance.iloc[0] + fit.estcoef["std.error"].iloc[0] ** 2
    )
    pd.testing.assert_frame_equal(sr.predict(fit, newdata=new), fit.predict(new))


@quiet
def test_an_unsampled_area_in_w_borrows_from_its_neighbours():
    arguments = example("spatial", outliers=0.0)
    frame = arguments["data"].assign(code=range(40))
    near = pysae.proximity(arguments["correlation"].W, labels=range(40))
    robust = rfh("y ~ x + z", frame[1:], "v", corSAR1(near), area="code", k=1e6, solver="exact")
    dense = dense_model(arguments | {"data": frame.assign(y=frame.y.mask(frame.code == 0))})[0]
    theta = robust.variance.to_numpy()
    expected = [dense.blup(theta)[0], (dense.g1(theta) + dense.g2(theta))[0, 0]]
    assert_allclose(robust.predict(frame[:1]).iloc[0][["estimate", "mse"]], expected, rtol=1e-7)


def test_update_changes_the_formula_and_the_controls():
    arguments = example("plain")
    fit = rfh(**arguments, tol=1e-10)
    changed = sr.update(fit, ". ~ . - z + I(x^2)", k=2)
    expected = rfh(**arguments | {"formula": "y ~ x + I(x^2)"}, k=2, tol=1e-10)
    pd.testing.assert_series_equal(changed.coefficients, expected.coefficients, rtol=1e-7)
    assert (changed.K, changed.tol) == (sr.getK(2), 1e-10)
    with pytest.raises(InputError, match="Did you mean 'maxIter'"):
        fit.update(maxiter=3)


@quiet
def test_the_bootstrap_in_batches_equals_refits_one_by_one(milk):
    fit = pickle.loads(pickle.dumps(rfh(**MILK, data=milk)))
    refits = sr.bootstrap(fit, B=6, filter=["reblup", "trueY"], rng=3, n_jobs=2)
    expected = np.mean([(refit.reblup - refit.trueY) ** 2 for refit in refits], axis=0)
    assert_allclose(fit.mse("boot", "reblup", 6, rng=3).boot, expected, rtol=1e-9)
    assert fit.bootstrap(rng=3).update().reblup.tolist() == pytest.approx(
        refits[0].reblup.tolist(), rel=1e-4
    )


def test_the_array_functions_are_rfh():
    arguments = example("spatio_temporal")
    frame, weights = arguments["data"], arguments["correlation"].W
    xy = sr.makeXY("y ~ x + z", frame)
    fit = sr.fitrstfh(xy.y, xy.x, frame.v, weights, 4)
    pd.testing.assert_series_equal(fit.coefficients, rfh(**arguments).coefficients)
    with pytest.warns(DataWarning, match="were in the fit"):
        predicted = fit.predict(xy.x[:2])
    assert predicted.estimate.tolist() == pytest.approx(fit.fitted[:2].tolist())


def test_a_user_s_own_model_runs_through_the_generic_fit(milk):
    class Matrices:
        def __init__(self, theta):
            self.Z, self.Ve, self.Vu = (
                (lambda: np.eye(43)),
                (lambda: np.diag(milk.SD**2)),
                (lambda: theta[0] * np.eye(43)),
            )
            self.V = lambda: self.Ve() + self.Vu()
            self.VInv, self.VeInv, self.VuInv = (
                lambda m=m: np.linalg.inv(m()) for m in (self.V, self.Ve, self.Vu)
            )

    def updater(given):
        def step(parameters):
            beta, theta = parameters[:-1], parameters[-1:]
            beta = sr.matA(given.y, given.x, beta, given.matVFun(theta), given.psi) @ given.y
            total = theta + milk.SD.to_numpy() ** 2
            squares = given.psi((given.y - given.x @ beta) / np.sqrt(total)) ** 2
            return [beta, theta * (squares / total).sum() / (given.K * (1 / total).sum())]

        return step

    xy = sr.makeXY(MILK["formula"], milk)
    own = sr.fitGenericModel(xy.y, xy.x, Matrices, updater, tol=1e-12, maxIter=500)
    assert_allclose(own.reblup, rfh(**MILK, data=milk, solver="exact").reblup, rtol=1e-7)
    assert own.iterations[1][-1, 0] == own.variance[0]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("areas", [15, 70])
@quiet
def test_the_pseudo_mse_is_that_of_the_weighted_equations(model, areas):
    arguments = contaminated(model, areas, 2, k=0.9)
    fit = rfh(**arguments, solver="exact")
    dense, z, var_u = dense_model(arguments)
    theta, u = fit.variance.to_numpy(), fit.re.to_numpy()
    x, v, g, residuals = dense.x, dense.v(theta), var_u(theta), dense.y - dense.x @ fit.coefficients

    def weights(values, covariance):
        return np.diag(clip(values, covariance, fit.k) / values)

    weighted = x.T @ np.linalg.solve(v, weights(residuals, v))
    fitted = x @ np.linalg.solve(weighted @ x, weighted)
    pull = g @ z.T @ np.linalg.solve(dense.noise, weights(residuals - z @ u, dense.noise))
    smoother = z @ np.linalg.solve(pull @ z + weights(u, g), pull)
    whole = fitted + smoother - smoother @ fitted
    missed = whole - np.eye(len(x))
    expected = missed @ z @ g @ z.T @ missed.T + whole @ dense.noise @ whole.T
    assert_allclose(fit.mse(predType="reblup").pseudo, np.diag(expected), rtol=1e-9)


@pytest.mark.parametrize("correlation", [None, corAR1(5)])
@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_memory_is_linear_in_the_areas(correlation):
    frame = simulate.nested(4000, 1, 5, 1)
    tracemalloc.start()
    rfh("y ~ x", frame, "v", correlation, solver="exact").mse()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 8 * len(frame)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correlation": corAR1(7)}, "not two or more areas with nTime = 7"),
        ({"correlation": corSAR1AR1(4, sr.testRook(9))}, "9 areas and the data have 10"),
        ({"correlation": "AR1"}, "correlation must be"),
        ({"k": 0}, "k=0 must be"),
        ({"x0Var": -1}, "x0Var needs"),
        ({"x0Coef": [1]}, "x0Coef must hold 3"),
        ({"samplingVar": "-v"}, r"samplingVar \(-v\) is negative"),
        ({"formula": np.ones(40), "data": np.ones(40)}, "must be a matrix"),
    ],
)
def test_bad_input_says_why(change, message):
    with pytest.raises(InputError, match=message):
        rfh(**example("plain") | change)
