import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import InputError, diagnose, mseFH
from pysae.engine.influence import residuals
from tests import oracle
from tests.families.area_level import (
    test_multifold,
    test_multivariate,
    test_spatial,
    test_spatio_temporal,
)
from validation import simulate
from validation.cases.metafor import BIVARIATE, THREE_FOLD, TWO_FOLD
from validation.cases.unit_level import corn


def plain(method):
    frame = simulate.areas(25, 1, 2.0)
    return (
        mseFH("y ~ x + z", "v", method, data=frame, solver="exact"),
        oracle.fay_herriot(frame, "x", "z"),
        np.arange(25),
    )


def spatial():
    frame = simulate.spatial(test_spatial.GRID, 1, 6.0)
    result = pysae.mseSFH("y ~ x", "v", test_spatial.GRID, data=frame, solver="exact")
    return result, test_spatial.dense_model(frame, test_spatial.GRID), np.arange(30)


def spatio_temporal():
    frame = simulate.panel(test_spatio_temporal.MAP, 6, 2, (19.0, 0.3, 2.0, 0.2))
    result = pysae.eblupSTFH(**test_spatio_temporal.KEYED, data=frame, solver="exact")
    return result, test_spatio_temporal.dense_model(frame), frame.area.to_numpy()


def two_fold():
    frame = simulate.nested(12, 1, 4, 1, (3.0, 0.0, 2.0, 0.0))
    dense = oracle.Dense(
        frame.y,
        oracle.design(frame, "x"),
        frame.v,
        lambda t: t[0] * oracle.same(frame.dom) + t[1] * np.eye(48),
    )
    return pysae.mseFH2(**TWO_FOLD, data=frame), dense, frame.dom.to_numpy()


def three_fold():
    frame = simulate.nested(10, 3, 5, 1, (6.0, 5.0, 2.0, 0.2)).query("index % 7 > 0")
    frame = frame.assign(y=frame.y.mask(frame.index % 11 == 0))
    result = pysae.mseFH3(**THREE_FOLD, model="AR1", data=frame)
    return result, test_multifold.dense_model(frame, "AR1"), frame.dom.to_numpy()


def multivariate():
    frame = simulate.multivariate(30, 2, 2, 5.0, 0.4).dropna(how="all", subset=["y1", "y2"])
    return (
        pysae.mseMFH(**BIVARIATE, data=frame),
        test_multivariate.dense_model(frame, 2),
        frame.index.repeat(2),
    )


MODELS = {
    "plain": lambda: plain("REML"),
    "plain by ML": lambda: plain("ML"),
    "spatial": spatial,
    "spatio-temporal": spatio_temporal,
    "two-fold": two_fold,
    "three-fold": three_fold,
    "multivariate": multivariate,
}


def terms(name, dense, theta, method):
    information = "ML" if name.startswith("plain") else "REML"
    covariance = np.linalg.inv(dense.information(theta, information))
    total = dense.mse(theta, method, information)
    if name == "spatial":
        steps = 1e-5 * np.eye(2)
        bend = [
            oracle.derivatives(dense.effects, theta + h)
            - oracle.derivatives(dense.effects, theta - h)
            for h in steps
        ]
        rest = np.eye(len(total))
        rest[:, dense.seen] -= dense.weights(theta)
        total = (
            total - np.diag(rest @ np.tensordot(covariance, np.array(bend) / 2e-5, 2) @ rest.T) / 2
        )
    parts = [np.diag(m) for m in (dense.g1(theta), dense.g2(theta), dense.g3(theta, covariance))]
    return np.column_stack([*parts, total])


@pytest.mark.parametrize("name", MODELS)
def test_every_deletion_equals_a_brute_force_refit(name):
    result, dense, codes = MODELS[name]()
    found, method = diagnose(result), result._model.problem.method
    theta = result.confint().estimate.to_numpy()[dense.x.shape[1] :][: found.dftheta.shape[1]]
    before, watched = terms(name, dense, theta, method), codes[0]
    influence = found.mse_influence(watched)
    for code in found.domains.index[1::3]:
        others = codes != code
        reduced = dense.without(~others)
        refitted = reduced.scored(theta, method)
        after = terms(name, reduced, refitted, method)
        shift = dense.beta(theta) - reduced.beta(theta)
        ratio = np.linalg.det(reduced.information(refitted, method)) / np.linalg.det(
            dense.information(theta, method)
        )
        mean = after[others, 3].mean()
        expected = [
            shift @ np.linalg.solve(dense.q(theta), shift) / shift.size,
            abs(ratio - 1),
            mean,
            1 - mean / before[:, 3].mean(),
        ]
        assert_allclose(
            found.domains.loc[code, ["cook", "covratio", "mean_mse", "tau"]].astype(float),
            expected,
            rtol=1e-6,
        )
        assert_allclose(found.dfbeta.loc[code], shift, rtol=1e-6, atol=1e-12)
        assert_allclose(found.dftheta.loc[code], theta - refitted, rtol=1e-6, atol=1e-9)
        assert_allclose(
            found.mse_deletion(code)[["g1", "g2", "g3", "mse"]],
            (after - before)[others],
            rtol=1e-6,
            atol=1e-10,
        )
        assert_allclose(
            influence.loc[code], (after - before)[codes == watched].mean(0), rtol=1e-6, atol=1e-10
        )


@pytest.mark.parametrize("name", MODELS)
def test_leverages_and_residuals_equal_dense_algebra(name):
    result, dense, codes = MODELS[name]()
    found = diagnose(result, refit=False)
    theta = result.confint().estimate.to_numpy()[dense.x.shape[1] :][: found.dftheta.shape[1]]
    v, seen = dense.v(theta), found.observations[dense.seen]
    fixed = np.diag(dense.x @ dense.q(theta) @ dense.x.T @ np.linalg.inv(v))
    random = np.diag((v - dense.noise) @ dense.p(theta))
    by_domain = (
        pd.DataFrame({"leverage_fixed": fixed, "leverage_random": random})
        .groupby(np.asarray(codes)[dense.seen])
        .mean()
    )
    assert_allclose(found.domains[list(by_domain)], by_domain, rtol=1e-8)
    root = np.linalg.cholesky(v)
    x, y = np.linalg.solve(root, dense.x), np.linalg.solve(root, dense.y)
    for i in range(0, len(y), 5):
        # The externally studentised residual is the t value of a dummy for that row.
        design = np.column_stack([x, np.arange(len(y)) == i])
        beta, squares = np.linalg.lstsq(design, y, rcond=None)[:2]
        error = np.sqrt(
            squares[0] / (len(y) - len(beta)) * np.linalg.inv(design.T @ design)[-1, -1]
        )
        assert seen.studentized.iloc[i] == pytest.approx(beta[-1] / error, rel=1e-8)
    spread = np.diag(dense.noise @ dense.p(theta) @ dense.noise)
    assert_allclose(seen.raw, dense.noise @ dense.p(theta) @ dense.y, atol=1e-10)
    assert_allclose(seen.conditional, seen.raw / np.sqrt(spread), rtol=1e-8)
    assert found.efficiency == pytest.approx(np.sqrt(spread / np.diag(dense.noise)).mean())
    g1, g2, g3, _ = terms(name, dense, theta, result._model.problem.method).T
    assert_allclose(found.observations.mse_ratio, 2 * g3 / (g1 + g2), rtol=1e-8)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: mseFH("y ~ x + z", "v", data=simulate.areas(100, 1)),
        lambda: pysae.mseFH3(
            **THREE_FOLD,
            model="AR1",
            method="ML",
            data=simulate.nested(52, 2, 5, 1, (3.0, 3.0, 2.0, 0.2)),
        ),
        lambda: pysae.mseMFH(**BIVARIATE, data=simulate.multivariate(150, 1, 2)),
        lambda: pysae.mseSFH(
            "y ~ x", "v", test_spatial.MAP, data=simulate.spatial(test_spatial.MAP, 1, 3.0)
        ),
    ],
)
def test_the_one_step_values_track_the_exact_ones(fit):
    result = fit()
    exact, quick = diagnose(result), diagnose(result, refit=False)
    first = exact.domains.index[0]
    pairs = [(exact.dftheta[name], quick.dftheta[name]) for name in exact.dftheta]
    pairs += [(exact.domains[name], quick.domains[name]) for name in ("tau", "covratio")]
    pairs += [
        (exact.mse_influence(first).mse.sort_index(), quick.mse_influence(first).mse.sort_index())
    ]
    for right, approximate in pairs:
        assert np.linalg.norm(approximate - right) < 0.25 * np.linalg.norm(right)
        # Near zero, second-order terms decide the sign.
        clear = right.abs() > 0.25 * right.std()
        assert (np.sign(approximate) == np.sign(right))[clear].all()


def test_a_planted_outlier_and_a_planted_leverage_are_flagged():
    frame = simulate.areas(60, 1).rename(index="a{}".format)
    frame.loc["a7", "y"] += 9
    frame.loc["a20", ["x", "y"]] += 10
    found = diagnose(mseFH("y ~ x + z", "v", data=frame), n_jobs=2)
    assert (
        found.observations.studentized.abs().idxmax()
        == found.domains.cook.idxmax()
        == found.domains.tau.idxmax()
        == "a7"
    )
    assert found.observations.flag_studentized["a7"] and found.domains.flag_cook["a7"]
    assert found.domains.leverage_fixed.idxmax() == "a20"
    assert found.domains.flag_leverage_fixed["a20"] and not found.domains.flag_leverage_fixed["a7"]
    assert found.mse_influence("a1").index[0] == "a7"
    with pytest.raises(InputError, match="Did you mean 'a7'"):
        found.mse_deletion("A7")


def test_deletions_are_measured_from_the_optimum_rather_than_from_r_s_stop():
    frame = simulate.areas(2000, 1, spread=1.5)
    as_in_r, exact = (
        diagnose(mseFH("y ~ x", "v", data=frame, solver=s), refit=False) for s in ("r", "exact")
    )
    assert_allclose(as_in_r.dftheta, exact.dftheta, rtol=1e-6)


def test_a_domain_that_a_coefficient_needs_has_no_deletion(milk):
    with pytest.warns(pysae.DataWarning, match="cannot be fitted without 2"):
        found = diagnose(mseFH("yi ~ I(SmallArea == 3)", "SD^2", data=milk))
    assert found.domains.cook.isna().tolist() == [i == 2 for i in range(43)]
    assert found.domains.leverage_fixed[2] == pytest.approx(1)


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_zero_variances_give_finite_measures(refit):
    flat = simulate.areas(30, 1).eval("y = x + 0.01 * z")
    for result in (
        mseFH("y ~ x", "v", data=flat),
        pysae.mseSFH("y ~ x", "v", test_spatial.GRID, data=flat, solver="exact"),
        pysae.mseFH3(
            **THREE_FOLD, model="AR1", data=simulate.nested(8, 2, 4, 1, (0.0, 0.0, 0.0, 0.0))
        ),
        pysae.mseMFH(**BIVARIATE, data=simulate.multivariate(25, 1, 2, 0.0)),
    ):
        found = diagnose(result, refit=refit)
        assert np.isfinite(found.domains.astype(float)).all().all()
        assert np.isfinite(found.dftheta).all().all()


def test_the_one_step_form_is_linear_in_memory():
    result = mseFH("y ~ x", "v", data=simulate.areas(100_000, 1))
    tracemalloc.start()
    diagnose(result, refit=False).mse_influence(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150 * 8 * 100_000


def test_past_the_limit_of_the_cholesky_root_other_residuals_flag(monkeypatch):
    monkeypatch.setattr(residuals, "CHOLESKY_FLOATS", 100)
    with pytest.warns(pysae.DataWarning, match="too large"):
        table = diagnose(spatial()[0], refit=False).observations
    assert table.flag_studentized.equals(table.conditional.abs() > 2)


def test_robust_and_unit_level_fits_get_residual_checks():
    frame = simulate.areas(60, 1)
    frame.loc[7, "y"] += 9
    assert diagnose(pysae.rfh("y ~ x + z", frame, "v")).domains.largest_residual.idxmax() == 7
    assert diagnose(mseFH("y ~ x + z", "v", "FH", data=frame)).observations.flag_studentized[7]
    # Battese, Harter and Fuller set aside the second segment of Hardin county as erroneous.
    assert diagnose(pysae.mseBHF(**corn())).observations.studentized.abs().idxmax() == 32
    with pytest.raises(InputError, match="not DataFrame"):
        diagnose(frame)
