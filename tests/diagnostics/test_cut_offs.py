"""The flags of an area-level fit follow their documented cut-offs."""

import numpy as np

from pysae import diagnose, eblupFH, eblupFH2
from validation import oracle, simulate


def test_the_cut_off_of_leverage_counts_only_the_sampled_rows():
    frame = simulate.areas(60, 1, 2.0)
    frame.loc[30:, "y"] = np.nan
    result = eblupFH("y ~ x", "v", data=frame, solver="exact")
    sampled = frame[:30]
    x = oracle.design(sampled, "x") / np.sqrt(result.fit.refvar + sampled.v.to_numpy())[:, None]
    leverage = np.diag(x @ np.linalg.pinv(x))
    flags = diagnose(result, refit=False).observations.flag_leverage
    assert 0 < (leverage > 4 / 30).sum() < (leverage > 4 / 60).sum()
    assert list(np.flatnonzero(flags)) == list(np.flatnonzero(leverage > 4 / 30))


def test_the_cut_off_of_cook_s_distance_counts_domains_and_not_rows():
    frame = simulate.nested(12, 1, 5, 1, (1.0, 0.0, 1.0, 0.0))
    frame.loc[frame.dom == frame.dom.iloc[0], "y"] += 6
    result = eblupFH2("y ~ x", "v", "dom", data=frame)
    theta, shared = result.fit.estvarcomp.estimate.to_numpy(), oracle.same(frame.dom)
    dense = oracle.Dense(
        frame.y, oracle.design(frame, "x"), frame.v, lambda t: t[0] * shared + t[1] * np.eye(60)
    )
    found = diagnose(result, refit=False).domains
    shifts = [
        dense.beta(theta) - dense.without(frame.dom.to_numpy() == code).beta(theta)
        for code in found.index
    ]
    cook = np.array([shift @ np.linalg.solve(dense.q(theta), shift) / 2 for shift in shifts])
    assert 0 < (cook > 4 / 12).sum() < (cook > 4 / 60).sum()
    assert list(found.flag_cook) == list(cook > 4 / 12)
