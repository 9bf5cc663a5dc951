import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import pysae
from pysae import eblupFH, mseFH
from tests import oracle
from validation import simulate
from validation.cases.fay_herriot import METHODS, MILK, no_convergence, not_the_maximum

MODEL = {"formula": "y ~ x + z", "vardir": "v"}


def highest_on_a_grid(frame, method):
    dense = oracle.fay_herriot(frame, "x", "z")
    grid = np.append(0, np.geomspace(1e-5, 1e3, 300))
    return max(dense.objective([value], method) for value in grid), dense


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_fit_and_mse_equal_dense_algebra(method):
    frame = simulate.areas(40, seed=1)
    result = mseFH(**MODEL, method=method, data=frame, solver="exact")
    dense, theta = oracle.fay_herriot(frame, "x", "z"), [result.est.fit.refvar]
    assert abs(dense.score(theta, method)[0]) < 1e-9
    assert_allclose(result.est.eblup, dense.blup(theta), rtol=1e-11)
    assert_allclose(result.est.fit.vcov, dense.q(theta), rtol=1e-10)
    assert_allclose(result.mse, dense.mse(theta, method, information="ML"), rtol=1e-11)


@pytest.mark.parametrize(
    ("tvalue", "in_r"),
    [(37.5, 9.21070601916391e-308), (-37.519, 4.5139842279712e-308), (37.52, 0.0), (-38.0, 0.0)],
)
def test_a_p_value_underflows_where_it_does_in_r(tvalue, in_r):
    """The values are R's 2 * pnorm(abs(tvalue), lower.tail = FALSE)."""
    frame = pd.DataFrame({"y": tvalue + np.array([-0.1, 0.1, -0.2, 0.2]), "v": 4.0})
    coefficient = eblupFH("y ~ 1", "v", data=frame).fit.estcoef.iloc[0]
    assert_allclose(coefficient.tvalue, tvalue, rtol=1e-14)
    assert_allclose(coefficient.pvalue, in_r, rtol=1e-10)


def test_the_exact_moment_estimate_solves_its_equation():
    frame = simulate.areas(40, seed=1)
    dense = oracle.fay_herriot(frame, "x", "z")
    root = brentq(lambda a: dense.y @ dense.p([a]) @ dense.y - 37, 0, 100, xtol=1e-14)
    fit = eblupFH(**MODEL, method="FH", data=frame, solver="exact").fit
    assert fit.refvar == pytest.approx(root, rel=1e-10)


@pytest.mark.filterwarnings("ignore:The estimate of y is below 0")
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.1, 3.0]), st.sampled_from(["REML", "ML"]))
def test_the_exact_solver_finds_the_highest_peak(seed, variance, method):
    frame = simulate.areas(10, seed, variance, spread=2.0)
    fit = eblupFH(**MODEL, method=method, data=frame, solver="exact").fit
    best, dense = highest_on_a_grid(frame, method)
    assert fit.convergence
    assert dense.objective([fit.refvar], method) >= best - 1e-9


def test_where_r_does_not_converge_the_safeguarded_solver_answers():
    with pytest.warns(pysae.FallbackWarning, match="safeguarded"):
        result = mseFH(**MODEL, data=no_convergence())
    fit = result.est.fit
    best, dense = highest_on_a_grid(no_convergence(), "REML")
    assert (fit.solver, fit.convergence) == ("exact", True)
    assert dense.objective([fit.refvar], "REML") >= best
    assert "safeguarded" in result.warnings[0]


def test_where_r_misses_the_maximum_its_number_comes_with_a_warning():
    with pytest.warns(pysae.NotOptimalWarning, match='solver="exact"'):
        fit = eblupFH(**MODEL, data=not_the_maximum()).fit
    assert (fit.refvar, fit.solver) == (0.0, "r")
    exact = eblupFH(**MODEL, data=not_the_maximum(), solver="exact").fit
    best, dense = highest_on_a_grid(not_the_maximum(), "REML")
    assert exact.refvar > 0
    assert dense.objective([exact.refvar], "REML") >= best


def test_a_true_boundary_estimate_gives_no_warning():
    result = eblupFH(**MODEL, data=simulate.areas(25, seed=3, variance=0.0, spread=0.3))
    assert (result.fit.refvar, result.warnings) == (0.0, ())


def test_running_out_of_iterations_is_flagged(milk):
    with (
        pytest.warns(pysae.FallbackWarning),
        pytest.warns(pysae.ConvergenceWarning, match="MAXITER"),
    ):
        result = eblupFH(**MILK, MAXITER=1, data=milk)
    assert not result.fit.convergence
    assert np.isfinite(result.eblup).all()


def test_a_negative_mse_is_flagged():
    frame = simulate.areas(20, seed=257, variance=0.0, spread=1.5)
    with pytest.warns(pysae.MseWarning, match="negative, .* in rows"):
        result = mseFH(**MODEL, method="FH", data=frame, solver="exact")
    assert result.cv[result.mse < 0].isna().all()


@pytest.mark.parametrize("solver", ["r", "exact"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e9, 1e-9])
def test_units_do_not_matter(solver, method, factor):
    frame = simulate.areas(30, seed=2)
    options = {**MODEL, "method": method, "solver": solver}
    base = mseFH(**options, data=frame)
    covariate = mseFH(**options, data=frame.assign(x=frame.x * factor))
    response = mseFH(**options, data=frame.assign(y=frame.y * factor, v=frame.v * factor**2))
    assert_allclose(covariate.mse, base.mse, rtol=1e-10)
    assert_allclose(covariate.est.fit.estcoef.tvalue, base.est.fit.estcoef.tvalue, rtol=1e-10)
    assert_allclose(response.est.eblup / factor, base.est.eblup, rtol=1e-10)
    assert_allclose(response.mse / factor**2, base.mse, rtol=1e-10)
    assert response.est.fit.solver == covariate.est.fit.solver == solver


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variance", [0.0, 1.0])
@pytest.mark.parametrize("zeros", [1, 20, 30])
def test_zero_sampling_variances_keep_their_direct_estimates(method, variance, zeros):
    frame = simulate.areas(30, seed=4, variance=variance)
    frame.loc[: zeros - 1, "v"] = 0.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mseFH(**MODEL, method=method, data=frame)
    assert caught[0].category is pysae.DataWarning
    assert result.est.fit.convergence
    assert_allclose(result.est.eblup[:zeros], frame.y[:zeros], rtol=1e-9)
    assert_allclose(result.mse[:zeros], 0, atol=1e-12)
    assert np.isfinite(result.mse).all()


def test_memory_is_linear_in_the_areas():
    frame = simulate.areas(100_000, seed=1)
    tracemalloc.start()
    mseFH(**MODEL, data=frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 * 8 * len(frame)


def test_one_seed_gives_one_result_however_it_is_passed(milk):
    given = eblupFH(**MILK, B=20, data=milk, rng=5).fit.goodness
    pysae.set_seed(5)
    first = eblupFH(**MILK, B=20, data=milk).fit.goodness
    second = eblupFH(**MILK, B=20, data=milk).fit.goodness
    pd.testing.assert_series_equal(first, given)
    assert second["AICc"] != first["AICc"]


def test_results_do_not_depend_on_n_jobs():
    frame = simulate.areas(4000, seed=1)
    one, two = (
        eblupFH(**MODEL, B=50, data=frame, rng=np.random.default_rng(1), n_jobs=n).fit.goodness
        for n in (1, 2)
    )
    assert_allclose(one, two, rtol=1e-13)


def test_failing_samples_are_redrawn_on_r_s_stream_and_refitted_otherwise():
    frame = simulate.areas(12, 9, 0.5, 0.9)
    with pytest.warns(pysae.FallbackWarning, match=r"on \d+ bootstrap samples, which were drawn"):
        eblupFH(**MODEL, B=150, data=frame, rng=1)
    with pytest.warns(
        pysae.FallbackWarning, match="of 150 bootstrap samples, which the safeguarded"
    ):
        eblupFH(**MODEL, B=150, data=frame, rng=np.random.default_rng(1))


def test_redrawing_has_a_limit(milk):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = eblupFH(**MILK, MAXITER=1, B=3, data=milk, rng=1)
    assert any("failed on 60 bootstrap samples" in message for message in result.warnings)
    assert result.fit.goodness["nBootstrap"] == 3


def test_progress_goes_to_stderr(milk, capsys):
    eblupFH(**MILK, B=10, data=milk, rng=1, progress=True)
    captured = capsys.readouterr()
    assert "10/10" in captured.err
    assert not captured.out


def test_coefficients_keep_their_names(milk):
    names = mseFH(**MILK, data=milk).est.fit.estcoef.index
    assert names[:2].tolist() == ["(Intercept)", "as.factor(MajorArea)2"]
