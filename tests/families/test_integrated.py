"""The integrated MSE, against dense algebra on a fine grid."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import pysae
from pysae import InputError, mseFH, mseFH2, mseMFH, mseSFH, rfh
from pysae.engine.numerics.quadrature import nodes_for
from tests import declared
from tests.slow import slow_after
from validation import oracle, simulate
from validation.studies import hard_designs
from validation.studies.hard_designs import Design

INTEGRATED = {"mse_type": "integrated"}
WITH_MSE_TYPE = [name for name in declared.MODELS if "mse_type" in declared.parameters(name)]


def test_the_points_find_a_skewed_density_from_a_poor_guess():
    """The logarithm of a gamma variable beside a narrow normal one."""
    found = nodes_for(
        lambda z: 3 * z[:, 0] - np.exp(z[:, 0]) - (z[:, 1] - 2) ** 2 / 0.02,
        np.zeros(2),
        np.eye(2),
        1024,
    )
    assert found.weights @ np.exp(found.points[:, 0]) == pytest.approx(3, rel=0.01)
    assert found.weights @ (found.points[:, 1] - 2) ** 2 == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize("method", ["REML", "ML", "FH"])
@pytest.mark.parametrize(("areas", "variance"), [(8, 0.0), (15, 0.2), (60, 2.0)])
def test_fay_herriot(areas, variance, method):
    frame = simulate.areas(areas, 3, variance)
    frame.loc[2, "y"] = np.nan
    result = mseFH("y ~ x", "v", method, data=frame, solver="exact", **INTEGRATED)
    dense = oracle.fay_herriot(frame, "x").integrated_mse(result.estimate.to_numpy(), [False], 400)
    assert_allclose(result.mse, dense, rtol=0.01)
    assert result.mse_type == "integrated"
    assert_allclose(result.components @ [1, 1, 2, -1], result.mse)


@pytest.mark.parametrize("seed", range(3))
def test_spatial(seed):
    weights = simulate.grid(4, 5)
    frame = simulate.spatial(weights, seed, 0.5, 0.5)
    result = mseSFH("y ~ x", "v", weights, data=frame, solver="exact", **INTEGRATED)
    dense = oracle.Dense(
        frame.y,
        oracle.design(frame, "x"),
        frame.v,
        lambda t: t[0] * oracle.sar(weights.toarray(), t[1]),
    )
    expected = dense.integrated_mse(result.estimate.to_numpy(), [False, True], 40)
    assert_allclose(result.mse, expected, rtol=0.04)


def test_two_fold():
    frame = simulate.nested(6, 1, 3, 1, (0.1, 0.0, 0.1, 0.0))
    result = mseFH2("y ~ x", "v", "dom", data=frame, **INTEGRATED)
    shared, own = oracle.same(frame.dom), np.eye(len(frame))
    dense = oracle.Dense(
        frame.y, oracle.design(frame, "x"), frame.v, lambda t: t[0] * shared + t[1] * own
    )
    assert_allclose(
        result.mse, dense.integrated_mse(result.estimate.to_numpy(), [False] * 2, 40), rtol=0.03
    )


def test_a_robust_fit_with_a_huge_k_has_the_likelihood_s():
    frame = simulate.areas(20, 1)
    robust = rfh("y ~ x", frame, "v", k=1e6, solver="exact", **INTEGRATED)
    plain = mseFH("y ~ x", "v", "ML", data=frame, solver="exact", **INTEGRATED)
    assert_allclose(robust.to_frame().mse, plain.mse, rtol=1e-5)
    assert_allclose(robust.mse("integrated", "reblup").integrated, plain.mse, rtol=1e-5)
    assert_allclose(robust.predict({"x": [9.0]}).mse, plain.predict({"x": [9.0]}).mse, rtol=1e-2)


def test_a_robust_interval_covers_both_readings_of_an_outlier():
    frame = simulate.areas(40, 1)
    frame.loc[5, "y"] += 30
    with pytest.warns(pysae.MseWarning, match="far from the model in row 5"):
        row = rfh("y ~ x", frame, "v", solver="exact", **INTEGRATED).to_frame().loc[5]
    assert row.lower < row.synthetic < row.direct < row.upper


def test_unit_level():
    """The dense model has every unit, and its error variance is integrated on a grid too."""
    rng = np.random.default_rng(2)
    dom, x = np.arange(48) // 8, rng.normal(size=48)
    y, drawn = (
        x + 0.4 * rng.normal(size=6)[dom] + rng.normal(size=48),
        (np.arange(48) % 8 < 4) & (dom < 5),
    )
    units = pd.DataFrame({"dom": dom, "x": x, "y": y})
    tables = units.groupby("dom").x.mean().reset_index(), units.groupby("dom").size()
    with pytest.warns(pysae.DataWarning, match="synthetic"):
        result = pysae.mseBHF("y ~ x", "dom", range(6), *tables, data=units[drawn], **INTEGRATED)
    shared, average = oracle.same(dom), np.kron(np.eye(6), np.full(8, 1 / 8))
    dense = oracle.Dense(
        units.y.where(drawn),
        oracle.design(units, "x"),
        np.zeros(48),
        lambda t: t[1] * (t[0] * shared + np.eye(48)),
    )
    total, chances = 1 + result.est.fit.refvar / result.est.fit.errorvar, (np.arange(80) + 0.5) / 80
    grid = [(total * u / (1 - u), s) for u in chances for s in np.geomspace(0.1, 10, 25)]
    errors = [
        np.diag(average @ (dense.g1(t) + dense.g2(t)) @ average.T)
        + (average @ dense.blup(t) - result.estimate) ** 2
        for t in grid
    ]
    expected = softmax([dense.objective(t, "REML") for t in grid]) @ np.array(errors)
    assert_allclose(result.mse.mse, expected, rtol=0.01)


def test_the_order_of_the_targets_does_not_matter():
    frame = simulate.multivariate(20, 1, 3, 0.3, 0.9)
    forward, backward = (
        mseMFH([f"y{k} ~ x" for k in order], [f"v{k}" for k in order], data=frame, **INTEGRATED)
        for order in ("123", "321")
    )
    assert_allclose(forward.mse, backward.mse[["y1", "y2", "y3"]], rtol=1e-3)
    assert_allclose(forward.mse_matrix.diagonal(0, 1, 2), forward.mse)
    assert (np.linalg.eigvalsh(forward.mse_matrix) > 0).all()


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize("name", WITH_MSE_TYPE)
def test_the_estimates_stay_and_the_mses_are_alike_on_good_data(name):
    function = partial(getattr(pysae, name), **declared.arguments(name))
    usual = function(mse_type="boot") if name == "pbmseGLMM" else function()
    usual, integrated = usual.to_frame(), function(**INTEGRATED).to_frame()
    assert_allclose(integrated.estimate, usual.estimate)
    assert 0.8 < (integrated.mse / usual.mse).median() < 2
    with pytest.raises(InputError, match="mse_type=.exact. must be"):
        function(mse_type="exact")


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_units_and_row_order_do_not_matter(unit):
    frame = simulate.nested(6, 2, 3, 1, (0.0, 0.3, 0.1, 0.0))
    fit = partial(pysae.mseFH3, "y ~ x", "v", "dom", "subdom", "time", **INTEGRATED)
    changed = frame.assign(y=frame.y * unit, v=frame.v * unit**2).sample(frac=1, random_state=1)
    assert_allclose(
        fit(data=changed).mse.sort_index() / unit**2, fit(data=frame).mse.sort_index(), rtol=1e-4
    )


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize("family", slow_after(1, ["mseFH", "rfh", "mseBHF", "pbmseebBHF"]))
def test_it_mends_the_coverage_of_unsampled_areas(family):
    draws = np.random.default_rng(5)
    found = [hard_designs.measure(Design(family, 15, 0.5), draws) for _ in range(80)]
    usual, integrated = (
        np.mean([one[f"{kind}, unsampled"][2] for one in found])
        for kind in ("default", "integrated")
    )
    assert integrated > 92 and integrated > usual + 3
