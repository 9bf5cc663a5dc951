import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysae import InputError, eblupSTFH, pbmseSTFH, proximity
from tests import oracle
from tests.slow import slow_after
from validation import simulate

MAP = simulate.irregular(12)
NEAR = proximity(MAP, labels=range(1, 13))
KEYED = {"formula": "y ~ x", "vardir": "v", "proxmat": NEAR, "area": "area", "time": "time"}
quiet = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


def dense_model(frame):
    def effects(t):
        spatial = oracle.sar(MAP.toarray(), t[1])[np.ix_(frame.area - 1, frame.area - 1)]
        return t[0] * spatial + t[2] * oracle.same(frame.area) * oracle.ar1(frame.time, t[3])

    return oracle.Dense(frame.y, oracle.design(frame, "x"), frame.v, effects)


@pytest.mark.parametrize("seed", slow_after(3, range(12)))
@quiet
def test_small_panels_reach_the_constrained_maximum(seed):
    frame = simulate.panel(MAP, 3, seed, (0.3, 0.5, 0.3, 0.3))
    fit = eblupSTFH("y ~ x", 12, 3, "v", MAP, data=frame, solver="exact").fit
    dense = dense_model(frame)
    starts = [(0.3, a, 0.3, b) for a in (-0.8, 0.8) for b in (-0.8, 0.0, 0.8)]
    best = dense.best("REML", starts, [(0, None), (-0.999, 0.999)] * 2)
    assert fit.convergence
    assert dense.objective(fit.estvarcomp.estimate.to_numpy(), "REML") >= best - 1e-6


@quiet
def test_rows_may_come_in_any_order():
    frame = simulate.panel(MAP, 5, 1, (2.0, 0.5, 2.0, 0.3))
    base = eblupSTFH("y ~ x", 12, 5, "v", MAP, data=frame).eblup
    shuffled = frame.sample(frac=1, random_state=1)
    assert_allclose(eblupSTFH(**KEYED, data=shuffled).eblup.sort_index(), base, rtol=1e-9)
    unlabelled = eblupSTFH(**KEYED | {"proxmat": MAP}, D=12, T=5, data=shuffled)
    assert_allclose(unlabelled.eblup.sort_index(), base, rtol=1e-9)
    assert "sorted order" in unlabelled.warnings[0]
    quarters = shuffled.assign(time=pd.PeriodIndex.from_ordinals(shuffled.time + 200, freq="Q"))
    assert_allclose(eblupSTFH(**KEYED, data=quarters).eblup.sort_index(), base, rtol=1e-9)


@quiet
def test_missing_cells_and_later_periods_equal_dense_algebra():
    frame = simulate.panel(MAP, 7, 2, (9.0, 0.5, 2.0, 0.3))
    absent = (frame.time == 3) | (frame.time == 7) | (frame.area == 5) | (frame.index % 11 == 0)
    result = eblupSTFH(**KEYED, data=frame[~absent], solver="exact")
    dense = dense_model(frame.assign(y=frame.y.mask(absent)))
    theta = result.fit.estvarcomp.estimate.to_numpy()
    assert_allclose(dense.score(theta, "REML"), 0, atol=1e-7)
    predicted = result.predict(frame[absent])
    assert_allclose(result.eblup, dense.blup(theta)[~absent], rtol=1e-9)
    assert_allclose(predicted.estimate, dense.blup(theta)[absent], rtol=1e-9)
    assert_allclose(predicted.mse, dense.mse(theta)[absent], rtol=1e-8)


def test_no_matrix_of_all_cells_is_formed():
    weights = simulate.grid(20, 20)
    frame = simulate.panel(weights, 10, 1)
    tracemalloc.start()
    eblupSTFH("y ~ x", 400, 10, "v", weights, data=frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 8 * len(frame) ** 2


@quiet
@pytest.mark.slow
def test_failing_samples_are_redrawn_only_on_r_s_stream():
    frame = simulate.panel(MAP, 3, 1, (0.3, 0.5, 0.3, 0.3))
    like_r, kept = (
        pbmseSTFH(**KEYED, B=15, data=frame, rng=rng).bootstrap
        for rng in (1, np.random.default_rng(1))
    )
    assert like_r.discarded > 0 == like_r.refitted
    assert kept.refitted > 0 == kept.discarded
    assert like_r.samples == kept.samples == 15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"area": None, "time": None}, "Give D and T"),
        ({"area": None, "time": None, "D": 12, "T": 4}, r"36 rows, and D \* T = 12 \* 4"),
        ({"T": 4}, "T=4, but the data have 3"),
        ({"time": "g", "area": "g"}, r"Duplicated \(area, time\): \(1, 1\)"),
        ({"time": ["a", "b", "c"] * 12}, "need to know the lags"),
        ({"model": "T"}, "model='T' must be"),
        ({"rho1_start": 1}, "rho1_start=1 must be"),
        ({"sigma22_start": -1}, "sigma22_start=-1 must be"),
    ],
)
def test_a_bad_panel_says_why(change, message):
    with pytest.raises(InputError, match=message):
        eblupSTFH(**KEYED | change, data=simulate.panel(MAP, 3, 1))
