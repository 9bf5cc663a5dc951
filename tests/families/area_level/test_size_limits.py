"""Work that cannot fit is refused before it starts, and wide designs stay small in memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import InputError
from pysae.engine.numerics.groups import Groups
from pysae.families.unit_level.base import nested_error
from pysae.families.unit_level.base.nested_error import NestedError
from validation import simulate


def test_too_many_targets():
    with pytest.raises(InputError, match=r"101 targets, and the limit is 100.*eblupFH2"):
        pysae.eblupMFH([f"y{j} ~ 1" for j in range(101)], ["v"] * 101, data={"v": [1.0]})


def test_too_many_coefficients_for_the_targets():
    names = [f"y{j}" for j in range(60)]
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(20, 60)), columns=names)
    frame = frame.assign(v=1.0, g=list("abcdef" * 4)[:20])
    with pytest.raises(InputError, match=r"60 targets with 360 coefficients.*Drop covariates"):
        pysae.mseMFH([f"{name} ~ g" for name in names], ["v"] * 60, data=frame)


def test_long_series_are_refused_only_under_ar1():
    cells = simulate.nested(2, 1, 12_000, 1)
    with pytest.raises(InputError, match=r"12,000 periods.*independent time effects"):
        pysae.eblupFH2("y ~ x", "v", "dom", "time", model="AR1", data=cells)
    assert pysae.eblupFH2("y ~ x", "v", "dom", "time", data=cells).fit.convergence


def test_a_jackknife_of_too_many_areas():
    areas = simulate.areas(100_001, 1).assign(y=0.5, n=10)
    scale = {"transformation": "arcsin", "backtransformation": "naive", "eff_smpsize": "n"}
    with pytest.raises(InputError, match=r'100,001 sampled areas.*mse_type="boot"'):
        pysae.fh("y ~ x", "v", areas, MSE=True, mse_type="jackknife", **scale)


def test_too_many_resampled_records():
    survey = {"y": np.arange(200_000.0), "dom": np.arange(200_000) % 2}
    with pytest.raises(InputError, match=r"200,000 records.*Lower B"):
        pysae.emdi_direct("y", survey, "dom", var=True, B=10_000)


@pytest.mark.parametrize("shape", [(), (1,), (3,), (4,)])
def test_sums_between_domains_for_few_and_many_samples(shape):
    draws = np.random.default_rng(1)
    x, weights = draws.normal(size=(3, 10)), draws.uniform(size=(*shape, 5))
    means = (x[:, :5] + x[:, 5:]) / 2
    found = NestedError(x, Groups(np.arange(10) % 5, 5), "REML").between(weights)
    assert_allclose(found, np.einsum("...d,id,jd->...ij", weights, means, means))


def test_a_wide_unit_level_fit_holds_no_matrix_for_each_domain():
    draws, domains, columns = np.random.default_rng(1), 1000, 60
    x = np.linalg.qr(draws.normal(size=(2 * domains, columns)))[0].T
    tracemalloc.start()
    model = NestedError(x, Groups(np.arange(2 * domains) // 2, domains), "REML")
    model.fit(draws.normal(size=(1, 2 * domains)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * domains * columns**2 / 4


@pytest.mark.parametrize("numbers", [0, 500, 10**6])
def test_the_grid_of_variance_ratios_in_pieces_of_any_size(monkeypatch, numbers):
    monkeypatch.setattr(nested_error, "_GRID_NUMBERS", numbers)
    draws, codes = np.random.default_rng(1), np.tile(np.arange(6), 4)
    x = np.full((1, 24), 24**-0.5)
    y = draws.normal(size=(3, 24)) + [[0.0], [2.0], [300.0]] * draws.normal(size=6)[codes]
    fit = NestedError(x, Groups(codes, 6), "REML").fit(y)
    # With domains of one size, REML gives the estimates of the analysis of variance.
    cells = y.reshape(3, 4, 6)
    within = cells.var(1, ddof=1).mean(1)
    between = cells.mean(1).var(1, ddof=1) - within / 4
    assert_allclose(fit.refvar, np.maximum(between, 0), rtol=1e-8)
