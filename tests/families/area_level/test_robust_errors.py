"""A robust fit's standard errors and the MSE of an outlier, against their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from pysae import MseWarning, rfh
from validation import oracle, simulate


@pytest.mark.parametrize("k", [0.8, 1.345])
def test_the_standard_errors_are_the_sandwich(k):
    frame = simulate.areas(60, 1, 2.0)
    frame.loc[50:, "y"] = np.nan
    fit, dense = rfh("y ~ x", frame, "v", k=k, solver="exact"), oracle.fay_herriot(frame, "x")
    theta = fit.variance.to_numpy()
    residuals = (dense.y - dense.x @ fit.coefficients.to_numpy()) / np.sqrt(np.diag(dense.v(theta)))
    unclipped = np.mean(np.abs(residuals) <= k)
    mean_square = norm.expect(np.square, lb=-k, ub=k) + 2 * k**2 * norm.sf(k)
    assert unclipped < 0.9
    expected = mean_square * np.diag(dense.q(theta)) / unclipped**2
    assert_allclose(fit.estcoef["std.error"] ** 2, expected, rtol=1e-7)


def test_an_outlier_s_integrated_mse_gives_its_two_readings_even_odds():
    frame = simulate.areas(40, 1)
    frame.loc[5, ["y", "v"]] = frame.y[5] + 30, 2.0
    fit = rfh("y ~ x", frame, "v", solver="exact", mse_type="integrated")
    with pytest.warns(MseWarning, match="far from the model in row 5"):
        table = fit.to_frame()
    deviations = np.sqrt(fit.variance.iloc[0] + frame.v)
    spread = max(((frame.y - fit.fitted) / deviations).abs().median() / norm.ppf(0.75), 1)
    pulled_in = frame.y.clip(upper=fit.fitted + 3 * spread * deviations)
    dense = oracle.fay_herriot(frame.assign(y=pulled_in), "x")
    if_wild = dense.integrated_mse(table.estimate.to_numpy(), [False], 100)
    assert_allclose(table.mse.drop(5), np.delete(if_wild, 5), rtol=0.01)
    # The gap to the direct estimate dwarfs the other terms, so it is taken off first.
    if_true = (frame.y[5] - table.estimate[5]) ** 2 + frame.v[5]
    assert 2 * table.mse[5] - if_true == pytest.approx(if_wild[5], rel=0.01)
