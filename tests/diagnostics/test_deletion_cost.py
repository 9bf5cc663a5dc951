"""The algebra that makes deletions cheap, and the limits on what stays dear."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import InputError, diagnose
from pysae.core import report
from pysae.engine.influence import budget, updating
from pysae.engine.influence.deletion import DeletionAnalysis
from pysae.engine.influence.interpolation import Interpolant
from tests.diagnostics.test_influence import MODELS, terms
from tests.families.area_level import test_multifold, test_spatial, test_spatio_temporal
from validation import simulate
from validation.cases.metafor import BIVARIATE, THREE_FOLD, TWO_FOLD


def spatial_with_gaps():
    frame = simulate.spatial(test_spatial.GRID, 1, 6.0)
    frame = frame.assign(y=frame.y.mask(frame.index % 7 == 3))
    result = pysae.mseSFH("y ~ x", "v", test_spatial.GRID, data=frame, solver="exact")
    return result, test_spatial.dense_model(frame, test_spatial.GRID), np.arange(30)


def ragged_panel():
    frame = simulate.panel(test_spatio_temporal.MAP, 6, 2, (19.0, 0.3, 2.0, 0.2))
    frame = frame.query("index % 7 != 6")
    frame = frame.assign(y=frame.y.mask((frame.index % 11 == 0) | (frame.area == 5)))
    result = pysae.eblupSTFH(**test_spatio_temporal.KEYED, data=frame, solver="exact")
    return result, test_spatio_temporal.dense_model(frame), frame.area.to_numpy()


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("spatial", spatial_with_gaps),
        ("spatio-temporal", ragged_panel),
        *((name, MODELS[name]) for name in ("plain", "two-fold", "three-fold", "multivariate")),
    ],
)
def test_low_rank_updates_equal_dense_algebra_without_the_domain(name, model, method):
    result, dense, _ = model()
    analysis = diagnose(result, refit=False)._analysis
    theta, codes = 0.9 * analysis.theta, analysis.domains.codes
    fit = replace(analysis.problem, method=method).at(theta[None])
    updates, rows = updating._updates(analysis, fit), np.linspace(0, 1, codes.size)
    scores, (informations, sums) = updates.scores(), updates.measures(rows)
    # The oracle takes the parameters as users see them.
    reported, jacobian = analysis.problem.covariance.space.reported(theta)
    for domain in analysis.deletable()[::4]:
        reduced = dense.without(codes == domain)
        assert_allclose(scores[domain], reduced.score(reported, method) @ jacobian, rtol=1e-6)
        information = jacobian.T @ reduced.information(reported, method) @ jacobian
        assert_allclose(informations[domain], information, rtol=1e-6, atol=1e-9)
        if name != "multivariate" or method == "REML":  # Its bias depends on the parameters' form.
            expected = (rows * (codes != domain)) @ terms(name, reduced, reported, method)
            assert_allclose(sums[domain], expected, rtol=1e-6)


def test_an_interpolant_is_accurate_or_says_that_it_is_not():
    points = np.random.default_rng(1).normal(0, 0.01, (500, 3)) * [1, 1, 0]
    rates, calls = np.append(np.linspace(1, 2, 499), 400), []

    def function(point):
        calls.append(point)
        return np.sin(rates * (1 + point[0] - 2 * point[1]))[:, None] * (1 + point[2])

    interpolant, moved = Interpolant(function, points, 1e-9, 1), 0.98 * points
    assert len(calls) <= 36
    moved[0, 2] = 0.01  # No node says what happens along this axis.
    values = interpolant(moved)[:, 0]
    assert np.isnan(values[[0, -1]]).all()
    exact = np.sin(rates * (1 + moved[:, 0] - 2 * moved[:, 1]))
    assert np.isfinite(values).sum() > 480
    assert np.nanmax(np.abs(values - exact)) < 1e-8


def map_with_an_exact_area():
    weights = simulate.irregular(100)
    frame = simulate.spatial(weights, 1, 3.0)
    frame.loc[5, "v"] = 1e-7  # Too exact for an update.
    return pysae.mseSFH("y ~ x", "v", weights, data=frame, solver="exact")


def many_levels():
    frame = simulate.areas(200, 1).assign(level=lambda t: (t.index % 20).astype(str))
    frame.loc[7, "y"] += 9
    return pysae.mseFH("y ~ x + level", "v", "ML", data=frame)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize(
    ("fit", "refit"),
    [
        (map_with_an_exact_area, False),
        (many_levels, True),
        (lambda: pysae.mseFH2(**TWO_FOLD, data=simulate.nested(120, 1, 3, 1)), True),
        (lambda: pysae.mseMFH(**BIVARIATE, data=simulate.multivariate(200, 1, 2)), True),
    ],
)
def test_interpolated_deletions_equal_masked_ones_and_mask_few(monkeypatch, fit, refit):
    result, masked, without = fit(), set(), DeletionAnalysis.without
    monkeypatch.setattr(
        DeletionAnalysis, "without", lambda self, some: masked.update(some) or without(self, some)
    )
    monkeypatch.setattr(updating, "QUICK_MASKING", 0)
    quick = diagnose(result, refit=refit)
    assert len(masked) < len(quick.domains) / 2
    monkeypatch.setattr(updating, "QUICK_MASKING", np.inf)
    slow = diagnose(result, refit=refit)
    assert len(masked) == len(slow.domains)
    assert_allclose(quick.dftheta, slow.dftheta, rtol=0, atol=1e-8)
    for name in ("covratio", "tau"):
        assert_allclose(quick.domains[name], slow.domains[name], rtol=0, atol=2e-7)


@pytest.mark.parametrize("model", ["independent", "AR1"])
def test_one_large_domain_takes_memory_in_proportion_to_its_rows(model):
    frame = simulate.nested(1000, 2, 4, 1)
    frame = frame.assign(subdom=2 * frame.dom + frame.subdom, dom=frame.dom.clip(upper=20))
    options = {"model": model} if model == "AR1" else {}
    result = pysae.mseFH3(**THREE_FOLD, **options, data=frame)
    tracemalloc.start()
    found = diagnose(result, refit=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 8 * len(frame)
    assert found.observations.studentized.std() == pytest.approx(1, abs=0.02)


def test_the_cholesky_root_takes_shuffled_rows_by_subdomain_and_time():
    frame = simulate.nested(6, 3, 4, 1, (6.0, 5.0, 2.0, 0.2))
    result = pysae.mseFH3(**THREE_FOLD, model="AR1", data=frame.sample(frac=1, random_state=1))
    dense = test_multifold.dense_model(frame, "AR1")
    root = np.linalg.cholesky(dense.v(result._model.estimate.theta))
    basis = np.linalg.qr(np.linalg.solve(root, dense.x))[0]
    found = diagnose(result, refit=False).observations.sort_index()
    assert_allclose(found.leverage, (basis**2).sum(1), rtol=1e-8)


def test_slow_refits_are_refused_or_replaced_by_one_step(monkeypatch):
    result = pysae.mseFH("y ~ x", "v", data=simulate.areas(60, 1))
    # Enough for the one step's single evaluation, and not for 60 refits.
    monkeypatch.setattr(report, "_QUICK", 1e-4)
    with budget.allowing(1e-4), pytest.warns(pysae.DataWarning, match="one-step"):
        found = diagnose(result)
    assert not found.refit
    pd.testing.assert_frame_equal(found.domains, diagnose(result, refit=False).domains)
    with pytest.warns(pysae.DataWarning, match="one-step"):
        assert not report._checks(result._model, None)[0].refit
    with budget.allowing(0), pytest.raises(InputError, match="minutes. Fit a simpler model"):
        result._model.diagnose(False, 1, None)
    monkeypatch.setattr(budget, "INFORMATION_FLOATS", 50)
    with pytest.raises(InputError, match="at most 50 domains"):
        diagnose(result)
    assert "only residuals are checked" in report._checks(result._model, None)[1]


def test_masked_deletions_that_were_saved_match_the_interpolated_ones(monkeypatch, tmp_path):
    frame, path = simulate.areas(400, 1), tmp_path / "saved.json"
    result = pysae.mseFH("y ~ x", "v", data=frame)
    masked = diagnose(result)
    pysae.save_result(masked, path)
    monkeypatch.setattr(updating, "QUICK_MASKING", 0.0)
    interpolated = diagnose(result)
    assert not interpolated.domains.tau.equals(masked.domains.tau)
    pysae.compare_result(interpolated, path).check()
    frame.loc[0, "y"] += 1e-3
    gaps = pysae.compare_result(diagnose(pysae.mseFH("y ~ x", "v", data=frame)), path).to_frame()
    assert not gaps.passed[["domains.tau", "domains.covratio", "dftheta.refvar"]].any()
