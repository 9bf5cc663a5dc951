import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import InputError, eblupSFH, mseSFH, npbmseSFH, pbmseSFH, proximity
from tests import oracle
from tests.slow import slow_after
from validation import simulate

GRID = simulate.grid(5, 6)
MAP = simulate.irregular(80, islands=2)
LABELS = [f"{i:03}" for i in range(80)]
quiet = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


def dense_model(frame, weights):
    matrix = weights.toarray()
    effects = lambda t: t[0] * oracle.sar(matrix, t[1])  # noqa: E731
    return oracle.Dense(frame.y, oracle.design(frame, "x"), frame.v, effects)


def theta(result):
    return [result.est.fit.refvar, result.est.fit.spatialcorr]


@pytest.mark.parametrize("seed", slow_after(24, range(300)))
@quiet
def test_small_fits_reach_the_constrained_maximum(seed):
    frame = simulate.spatial(GRID, seed, [0.05, 0.3, 1][seed % 3], [0.5, -0.3, 0.9, 0][seed % 4])
    method = ["REML", "ML"][seed // 12 % 2]
    result = mseSFH("y ~ x", "v", GRID, method, data=frame, solver="exact")
    dense = dense_model(frame, GRID)
    starts = [(1e-6, -0.999), (0.02, -0.9), (0.5, 0.0), (0.02, 0.9)]
    best = dense.best(method, starts, [(0, None), (-0.999, 0.999)])
    assert result.est.fit.convergence
    assert dense.objective(theta(result), method) >= best - 1e-7
    assert np.isfinite(result.mse).all()
    assert (result.mse >= 0).all() or any("negative" in message for message in result.warnings)
    assert np.isfinite(eblupSFH("y ~ x", "v", GRID, method, data=frame).eblup).all()


@quiet
def test_a_zero_variance_gives_the_mse_without_rho():
    frame = simulate.areas(30, 1).assign(y=lambda d: d.x + 0.01 * d.z)
    result = mseSFH("y ~ x", "v", GRID, data=frame, solver="exact")
    assert theta(result) == [0.0, 0.0]
    assert_allclose(result.mse, oracle.fay_herriot(frame, "x").mse([0.0]), rtol=1e-10)


@pytest.mark.parametrize("solver", ["r", "exact"])
def test_units_and_row_order_do_not_matter(solver):
    frame = simulate.spatial(MAP, 1, 3.0).assign(code=LABELS)
    near = proximity(MAP, labels=LABELS)
    base = mseSFH("y ~ x", "v", MAP, data=frame, solver=solver)
    moved = frame.assign(y=frame.y * 1e9, v=frame.v * 1e18, x=frame.x / 1e9).sample(
        frac=1, random_state=1
    )
    by_column = mseSFH("y ~ x", "v", near, data=moved, area="code", solver=solver)
    by_index = mseSFH("y ~ x", "v", near.to_frame(), data=moved.set_index("code"), solver=solver)
    assert_allclose(by_column.mse.sort_index() / 1e18, base.mse, rtol=1e-9)
    assert_allclose(by_index.mse.sort_index() / 1e18, base.mse, rtol=1e-9)


def test_unsampled_areas_borrow_from_their_neighbours():
    frame = simulate.spatial(MAP, 1, 3.0, 0.8).assign(code=LABELS)
    unsampled = frame.index.isin([4, 40, 79])
    near = proximity(MAP, labels=LABELS)
    with pytest.warns(pysae.DataWarning, match="'004', '040', '079', which the data lack"):
        result = mseSFH("y ~ x", "v", near, data=frame[~unsampled], area="code")
    predicted = result.predict(frame.loc[unsampled, ["code", "x"]])
    dense = dense_model(frame.assign(y=frame.y.mask(unsampled)), MAP)
    assert_allclose(predicted.estimate, dense.blup(theta(result))[unsampled], rtol=1e-10)
    vague = frame.assign(v=frame.v.mask(unsampled, 1e12))
    limit = mseSFH("y ~ x", "v", near, data=vague, area="code", solver="exact")
    assert_allclose(predicted.mse, limit.mse[unsampled], rtol=1e-3)
    kept = eblupSFH("y ~ x", "v", near, data=frame.assign(y=frame.y.mask(unsampled)), area="code")
    assert_allclose(kept.eblup[unsampled], predicted.estimate, rtol=1e-10)
    with pytest.raises(InputError, match="'x1', which proxmat lacks"):
        result.predict({"code": ["x1"], "x": [0.0]})
    with pytest.raises(InputError, match="already has a direct estimate"):
        result.predict(frame[:1])
    with pytest.raises(InputError, match="must know where"):
        eblupSFH("y ~ x", "v", MAP, data=frame).predict(frame[:1])


@quiet
def test_a_zero_sampling_variance_equals_dense_algebra():
    frame = simulate.spatial(MAP, 1, 3.0)
    frame.loc[[3, 50], "v"] = 0.0
    result = mseSFH("y ~ x", "v", MAP, data=frame, solver="exact")
    dense = dense_model(frame, MAP)
    assert_allclose(dense.score(theta(result), "REML"), 0, atol=1e-7)
    assert_allclose(result.est.eblup, dense.blup(theta(result)), rtol=1e-9)
    parts = result.components
    assert_allclose(parts.g1 + parts.g2 + 2 * parts.g3, dense.mse(theta(result)), atol=1e-10)


def test_no_dense_matrix_is_formed():
    weights = simulate.grid(70, 70)
    frame = simulate.spatial(weights, 1)
    tracemalloc.start()
    mseSFH("y ~ x", "v", weights, data=frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * len(frame) ** 2


@quiet
def test_a_sample_that_crashes_r_is_refitted_and_counted():
    frame = simulate.spatial(GRID, 3, 0.05)
    results = [pbmseSFH("y ~ x", "v", GRID, 60, data=frame, rng=1, n_jobs=n) for n in (1, 2)]
    tally = results[0].bootstrap
    assert (tally.samples, tally.discarded, tally.unconverged) == (60, 0, 0)
    assert tally.refitted > 0
    assert f"{tally.refitted} of 60" in " ".join(results[0].warnings)
    pd.testing.assert_frame_equal(results[0].mse, results[1].mse, rtol=1e-12)


@quiet
def test_bootstrap_and_analytic_mses_agree():
    frame = simulate.spatial(MAP, 1, 3.0)
    analytic = mseSFH("y ~ x", "v", MAP, data=frame).mse
    for function in (pbmseSFH, npbmseSFH):
        result = function("y ~ x", "v", MAP, 150, data=frame, rng=np.random.default_rng(1))
        assert_allclose(result.mse.msebc, analytic, rtol=0.06)
        assert result.mse.mse.mean() == pytest.approx(analytic.mean(), rel=0.06)


def test_the_dense_bootstrap_refuses_a_large_map_at_once():
    with pytest.raises(InputError, match="limit is 5,000 areas.*pbmseSFH"):
        npbmseSFH("y ~ x", "v", None, data=simulate.areas(5001, 1))


def test_mismatched_areas_are_named():
    frame = simulate.spatial(MAP, 1).assign(code=LABELS)
    near = proximity(MAP, labels=LABELS)
    misspelt = frame.assign(code=["O00", *LABELS[1:]])
    for data, area in [(misspelt, "code"), (misspelt.set_index("code"), None)]:
        with pytest.raises(InputError, match="'O00', which proxmat lacks. proxmat has '000'"):
            eblupSFH("y ~ x", "v", near, data=data, area=area)
    with pytest.raises(InputError, match="Duplicated .area.: '001'"):
        eblupSFH("y ~ x", "v", near, data=frame.assign(code=["001", *LABELS[1:]]), area="code")
    with pytest.raises(InputError, match="80 areas and the data have 79"):
        eblupSFH("y ~ x", "v", near, data=frame[1:])
    with pytest.warns(pysae.DataWarning, match="pass area='code'"):
        eblupSFH("y ~ x", "v", near, data=frame.assign(code=LABELS[::-1]))
    with pytest.raises(InputError, match="no area a neighbour"):
        eblupSFH("y ~ x", "v", 0 * MAP, data=frame)


def test_an_edge_list_gets_its_islands_from_the_data():
    frame = simulate.spatial(MAP, 1, 3.0).assign(code=range(80))
    pairs = [(LABELS[i], LABELS[j]) for i, j in np.argwhere(MAP.toarray())]
    with pytest.warns(pysae.DataWarning, match="78, 79: they are taken as islands"):
        result = eblupSFH("y ~ x", "v", pairs, data=frame, area="code")
    assert_allclose(result.eblup, eblupSFH("y ~ x", "v", MAP, data=frame).eblup, rtol=1e-10)


def test_a_matrix_that_is_not_standardised_is_used_as_given():
    frame = simulate.spatial(MAP, 1, 3.0)
    with pytest.warns(pysae.DataWarning, match="not row-standardised"):
        halved = eblupSFH("y ~ x", "v", MAP * 0.8, data=frame, solver="exact").fit
    whole = eblupSFH("y ~ x", "v", MAP, data=frame, solver="exact").fit
    assert halved.spatialcorr * 0.8 == pytest.approx(whole.spatialcorr, rel=1e-8)
