"""fh where emdi cannot check it: its defects, the areas that it leaves out, and bad input."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import pysae
from pysae import InputError, NotOptimalWarning, fh
from pysae.engine.numerics import brent
from pysae.families.area_level.emdi_variants.settings import SCALES
from validation import oracle, simulate
from validation.studies import rates

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
ARCSINE = {"transformation": "arcsin", "eff_smpsize": "n", "solver": "exact"}


def areas(count=30, seed=1, **options):
    frame = simulate.areas(count, seed, **options)
    return frame.assign(y=frame.y.mask(frame.index.isin([2, 11])))


def rate_areas(level=0.3, size=60, seed=1):
    return rates.sample(level, 40, size, 0.08, True, np.random.default_rng(seed))[0]


def test_searches_side_by_side_are_those_made_alone():
    def loss(searches, points):
        return np.cosh(points - np.sqrt(searches))

    together = brent.minimise(loss, [(-1.0, 3.0 + i) for i in range(4)])[0]
    assert_allclose(together, np.sqrt(range(4)), atol=1e-4)
    assert together[3] == brent.minimise(lambda _, at: loss(3, at), [(-1.0, 6.0)])[0][0]


@pytest.mark.parametrize(
    ("mean", "sd"), [(0.7, 0.2), (0.02, 0.05), (1.56, 0.05), (1.7, 0.01), (0.9, 1e-4), (-0.3, 0.1)]
)
@pytest.mark.parametrize("name", ["arcsin", "logit", "log"])
def test_the_expectation_is_the_whole_integral(name, mean, sd):
    scale = SCALES[name]
    kinks = np.clip((np.array([0, np.pi / 2]) - mean) / sd, -9, 9)
    expected = integrate.quad(
        lambda z: scale.back(np.array(mean + sd * z)) * stats.norm.pdf(z),
        -10,
        10,
        points=kinks,
        epsabs=1e-14,
    )[0]
    assert scale.expectation(np.array([mean]), np.array([sd**2]))[0] == pytest.approx(
        expected, abs=1e-12
    )


@pytest.mark.parametrize("size", [30, 1e6])
def test_rates_near_one_mirror_those_near_zero(size):
    low = rate_areas(0.02, size)
    fit = partial(fh, "y ~ x", "v", backtransformation="bc", **ARCSINE)
    near_zero, near_one = (
        fit(rows).estimate[low.y.notna()] for rows in (low, low.assign(y=1 - low.y))
    )
    assert_allclose(near_one, 1 - near_zero, atol=1e-7)


@pytest.mark.parametrize("unit", [1.0, 1e-4, 1e5])
@pytest.mark.parametrize("method", ["reml", "ml", "amrl", "ampl", "amrl_yl", "ampl_yl"])
def test_the_exact_variance_is_the_dense_maximum_in_any_units(method, unit):
    frame = areas(variance=0.1)
    dense = oracle.fay_herriot(frame, "x")

    def loss(variance):
        value = dense.objective([variance], "REML" if "r" in method else "ML")
        if method.endswith("_yl"):
            gammas = variance / (variance + dense.noise.diagonal())
            return -value - np.log(np.arctan(gammas.sum())) / gammas.size
        return -value - (np.log(variance) if method[0] == "a" else 0)

    best = optimize.minimize_scalar(loss, bounds=(0, 5), options={"xatol": 1e-10}).x
    scaled = frame.assign(y=frame.y * unit, v=frame.v * unit**2)
    found = fh("y ~ x", "v", scaled, method=method, solver="exact").model.variance
    assert found / unit**2 == pytest.approx(best, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("method", ["amrl_yl", "ampl_yl"])
@pytest.mark.parametrize("count", [100, 5000])
def test_an_adjusted_likelihood_does_not_underflow(method, count):
    frame = areas(count).eval("y = y * 1e4").eval("v = v * 1e8")
    found, exact = (
        fh("y ~ x", "v", frame, method=method, solver=s).model.variance for s in ("r", "exact")
    )
    assert found == pytest.approx(exact, rel=1e-5)


def test_emdi_s_absolute_tolerance_is_flagged(milk):
    small = milk.assign(yi=milk.yi / 100, SD=milk.SD / 100)
    with pytest.warns(NotOptimalWarning, match='solver="exact"'):
        fh("yi ~ as.factor(MajorArea)", "SD^2", small)
    with pytest.warns(pysae.DataWarning, match="end of interval"):
        fh("yi ~ as.factor(MajorArea)", "SD^2", milk, interval=(0, 0.005))


def test_an_unsampled_area_under_ml_is_the_limit_of_a_sampled_one():
    frame = areas()
    vague = frame.assign(y=frame.y.fillna(0), v=frame.v.mask(frame.y.isna(), 1e12))
    found, limit = (
        fh("y ~ x", "v", rows, method="ml", MSE=True, solver="exact") for rows in (frame, vague)
    )
    assert_allclose(found.MSE.FH, limit.MSE.FH, rtol=1e-5)


def test_the_jackknife_is_scaled_by_the_squared_derivative():
    frame = rate_areas().dropna()
    result = fh(
        "y ~ x", "v", frame, backtransformation="naive", MSE=True, mse_type="jackknife", **ARCSINE
    )
    angles = frame.assign(y=np.arcsin(frame.y**0.5), v=1 / (4 * frame.n))
    whole = pysae.eblupFH("y ~ x", "v", data=angles, solver="exact")
    variances = [
        pysae.eblupFH("y ~ x", "v", data=angles.drop(i), solver="exact").fit.refvar
        for i in frame.index
    ]

    def g1(variance):
        return variance * angles.v / (variance + angles.v)

    own = g1(whole.fit.refvar)
    change = sum((whole.blup(a).estimate - whole.eblup) ** 2 - g1(a) + own for a in variances)
    expected = np.sin(2 * whole.eblup) ** 2 * (own + (1 - 1 / len(frame)) * change)
    assert_allclose(result.mse, expected, rtol=1e-4)


def test_k_is_honoured_without_a_correlation():
    frame = areas(40)
    robust = fh("y ~ x", "v", frame, method="reblup", k=1e6, solver="exact")
    assert_allclose(
        robust.estimate, fh("y ~ x", "v", frame, method="ml", solver="exact").estimate, rtol=1e-5
    )


def covariate_errors(count):
    errors = np.zeros((2, 2, count))
    errors[1, 1] = np.linspace(0.01, 0.3, count)
    return errors


def test_covariate_errors_stay_with_their_areas():
    frame, errors = areas(), covariate_errors(30)
    kept, fit = (
        frame.y.notna().to_numpy(),
        partial(fh, "y ~ x", "v", method="me", MSE=True, mse_type="jackknife", solver="exact"),
    )
    whole, dropped = fit(frame, Ci=errors), fit(frame[kept], Ci=errors[..., kept])
    assert_allclose(
        whole.to_frame()[kept][["estimate", "mse"]], dropped.to_frame()[["estimate", "mse"]]
    )
    # The fit solves Ybarra and Lohr's equations.
    x, y, beta = (
        oracle.design(frame[kept], "x"),
        frame.y[kept],
        whole.model.coefficients.coefficients,
    )
    carried = errors[1, 1, kept] * beta["x"] ** 2
    weights = (1 / (whole.model.variance + frame.v[kept] + carried)).to_numpy()
    assert_allclose((x.T * weights @ x - errors[..., kept] @ weights) @ beta, x.T @ (weights * y))
    assert whole.model.variance == pytest.approx(
        ((y - x @ beta) ** 2 - frame.v[kept] - carried).sum() / 26
    )


def test_the_correlation_of_compare_is_on_one_scale():
    result = fh("y ~ x", "v", rate_areas(), backtransformation="bc", **ARCSINE)
    assert result.model.fitted.corr(result.framework.direct) == pytest.approx(
        pysae.compare(result).syndir, abs=0.02
    )


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "amrl"},
        {"method": "ml", "transformation": "log", "backtransformation": "bc_sm"},
        {"backtransformation": "naive", "mse_type": "weighted_jackknife", **ARCSINE},
        {"transformation": "logit", "backtransformation": "bc", "mse_type": "integrated"},
        {"method": "me", "Ci": covariate_errors(48) / 100, "mse_type": "jackknife"},
        {"method": "reblupbc", "mse_type": "pseudo"},
        {"method": "reblup", "mse_type": "integrated"},
        {"correlation": "spatial", "corMatrix": simulate.grid(5, 8)},
        {"correlation": "spatial", "corMatrix": simulate.grid(5, 8), "mse_type": "integrated"},
        {"correlation": "spatial", "corMatrix": simulate.grid(6, 8), "mse_type": "spatialparboot"},
    ],
)
def test_the_table_has_every_area_where_emdi_has_none(options):
    result = fh("y ~ x", "v", rate_areas(size=400), MSE=True, **options)
    table = result.to_frame()
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert 1 < table.mse[~table.sampled].mean() / table.mse[table.sampled].mean() < 20
    assert len(pysae.diagnose(result, refit=False).observations) in (40, 48)


def test_labelled_neighbours_are_matched_by_the_domains():
    sids = pysae.data("sids")
    sids.loc[4, "rate"] = np.nan
    near, shuffled = pysae.data("sidsprox"), sids.sample(frac=1, random_state=1)
    found = fh(
        "rate ~ nonwhite", "variance", shuffled, "fips", correlation="spatial", corMatrix=near
    )
    expected = pysae.eblupSFH("rate ~ nonwhite", "variance", near, data=sids, area="fips")
    assert_allclose(found.estimate.sort_index(), expected.eblup, rtol=1e-4)


def test_the_logit_scale_is_the_plain_model_on_the_logits():
    frame = rate_areas(size=400)
    logits = frame.assign(y=special.logit(frame.y), v=frame.v / (frame.y * (1 - frame.y)) ** 2)
    found = fh(
        "y ~ x", "v", frame, transformation="logit", backtransformation="naive", solver="exact"
    )
    assert_allclose(
        found.estimate,
        special.expit(pysae.eblupFH("y ~ x", "v", data=logits, solver="exact").eblup),
        rtol=1e-6,
    )


@pytest.mark.parametrize("level", [0.02, 0.98])
def test_intervals_of_extreme_rates_cover_and_stay_in_range(level):
    draws = np.random.default_rng(3)
    found = np.mean(
        [rates.measure(level, 40, 60, 0.03, True, draws)[""] for _ in range(30)], axis=0
    )
    assert found[2] > 92


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"y": 12.0},
            ARCSINE | {"backtransformation": "bc"},
            "outside 0 to 1 in row 0.*percentages",
        ),
        (
            {"y": 0.0},
            {"transformation": "log", "backtransformation": "bc_crude"},
            "row 0, and has no logarithm",
        ),
        ({"n": 0.0}, ARCSINE | {"backtransformation": "bc"}, "eff_smpsize .n. is not positive"),
        (
            {},
            {"transformation": "log", "backtransformation": "bc_sm"},
            "valid combinations are:\n- method reml",
        ),
        ({}, {"method": "reblup", "MSE": True}, "mse_type='analytical'"),
        ({}, {"transformation": "arcsin", "backtransformation": "bc"}, "needs eff_smpsize"),
        ({}, {"corMatrix": np.eye(40)}, "corMatrix would be ignored"),
        ({}, {"correlation": "spatial", "corMatrix": simulate.grid(3, 3)}, "corMatrix has 9 areas"),
        ({}, {"method": "me", "Ci": np.zeros((2, 2, 5))}, "needs .2, 2, 48."),
        ({}, {"method": "me", "Ci": -covariate_errors(48)}, "not a covariance matrix"),
        ({}, {"domains": np.zeros(48)}, "domains repeats"),
        ({}, {"interval": (2, 1)}, "upper end of interval"),
    ],
)
def test_bad_input_says_why(change, options, message):
    frame = rate_areas(size=400)
    for column, value in change.items():
        frame.loc[0, column] = value
    with pytest.raises(InputError, match=message):
        fh("y ~ x", "v", pd.DataFrame(frame), **options)


def test_an_interval_moves_with_a_benchmarked_estimate(milk):
    fit = fh("yi ~ ni", "SD^2", milk, MSE=True, transformation="log", backtransformation="bc_crude")
    before, after = fit.to_frame(), fit.benchmark(1.2, "ni / sum(ni)").to_frame()
    shift = np.log(after.estimate / before.estimate)
    variance = (np.log(before.upper / before.lower) / (2 * 1.959964)) ** 2 + shift**2
    assert_allclose(np.log(after.upper / after.lower), 2 * 1.959964 * variance**0.5, rtol=1e-6)
    assert_allclose(np.log(after.upper * after.lower / before.upper / before.lower), 2 * shift)


def test_a_target_in_percent_is_flagged_without_mses(milk):
    with pytest.warns(pysae.DataWarning, match="cannot explain the gap"):
        fh("yi ~ ni", "SD^2", milk).benchmark(100, "ni / sum(ni)")


def test_variances_on_the_codes_in_another_order_are_refused(milk):
    by_code, shuffled = milk.set_index("SmallArea").SD ** 2, milk[::-1].reset_index(drop=True)
    with pytest.raises(InputError, match="'SmallArea' in another order"):
        fh("yi ~ ni", by_code, shuffled)


def test_shares_whose_labels_fit_two_ways_are_flagged(milk):
    fit = fh("yi ~ ni", "SD^2", milk.assign(code=milk.index[::-1]), "code")
    with pytest.warns(pysae.DataWarning, match="fit both the rows and the areas' codes"):
        fit.benchmark(1.0, milk.ni / milk.ni.sum())
