"""The F cut-offs, Nobre and Singer's leverage, and the papers' further figures."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pysae import data, diagnose, eblupFH, eblupFH3, mseMFH
from pysae.engine.influence.residuals import leverage_cut_off
from pysae.errors import InputError
from validation import oracle


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def cells():
    rng = np.random.default_rng(1)
    levels = {"dom": range(15), "sex": ["f", "m"], "year": range(4)}
    frame = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    effects = sum(rng.normal(size=120 // n).repeat(n) for n in (8, 4, 1))
    frame = frame.assign(x=rng.normal(size=120), v=rng.uniform(0.2, 2, 120))
    frame.loc[frame.dom == 3, "x"] += 6
    frame["y"] = frame.x + effects + rng.normal(0, np.sqrt(frame.v))
    frame.loc[frame.dom == 3, "y"] += 3 * frame.x
    frame.loc[[4, *range(112, 120)], "y"] = np.nan
    return frame


@pytest.fixture(scope="module")
def fit(cells):
    return eblupFH3("y ~ x", "v", "dom", "sex", "year", data=cells)


@pytest.fixture(scope="module")
def found(fit):
    return diagnose(fit, refit=False)


def points(ax):
    drawn = np.concatenate([np.ma.filled(c.get_offsets(), np.nan) for c in ax.collections])
    return np.unique(drawn[np.isfinite(drawn).all(axis=1)], axis=0)


def assert_shows(ax, x, y):
    expected = np.column_stack([x, y])
    expected = expected[np.isfinite(expected).all(axis=1)]
    np.testing.assert_allclose(points(ax), np.unique(expected, axis=0), atol=1e-9)


def test_leverages_and_flags_match_dense_algebra(cells, fit, found):
    seen, theta = cells.dropna(), fit.fit.estvarcomp.estimate.to_numpy()
    top = oracle.same(seen.dom)
    g = theta[0] * top + theta[1] * top * oracle.same(seen.sex) + theta[2] * np.eye(len(seen))
    inverse, x = np.linalg.inv(g + np.diag(seen.v)), oracle.design(seen, "x")
    own = pd.Series(np.diag(g @ inverse), seen.dom)
    hat = pd.Series(np.diag(x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)), seen.dom)
    means, total, table = own.groupby("dom").mean(), hat.groupby("dom").sum(), found.domains
    np.testing.assert_allclose(table.leverage_nobre_singer, means, rtol=1e-9)
    np.testing.assert_allclose(table.leverage_total, total, rtol=1e-9)
    assert list(table.flag_leverage_nobre_singer) == list(means > 2 * own.mean())
    statistic = 12 * (total - 1 / 14) / (1 - total)
    assert list(table.flag_leverage_f) == list(statistic > stats.f.ppf(0.95, 1, 12))
    assert list(table.flag_cook_f) == list(table.cook > stats.f.ppf(0.95, 2, 109))
    assert list(table.index[table.flag_cook_f]) == [3]
    assert found.f_cut_offs(0.5).cook == pytest.approx(stats.f.median(2, 109))


def test_one_fold_nobre_singer_leverage_is_the_shrinkage():
    milk = data("milk")
    result = eblupFH("yi ~ 1", "SD^2", data=milk, solver="exact")
    found = diagnose(result, refit=False)
    gamma = result.fit.refvar / (result.fit.refvar + milk.SD**2)
    np.testing.assert_allclose(found.domains.leverage_nobre_singer, gamma, rtol=1e-9)
    assert np.isnan(found.f_cut_offs().leverage_total)
    assert not found.domains.flag_leverage_f.any()
    with pytest.raises(InputError, match="level"):
        found.f_cut_offs(95)


def test_one_normal_row_in_twenty_passes_the_leverage_cut_off():
    x = np.random.default_rng(2).normal(size=(5000, 20, 3))
    x[..., 0] = 1
    hat = (np.linalg.qr(x)[0] ** 2).sum(-1)
    assert (hat > leverage_cut_off(20, 3, 0.95)).mean() == pytest.approx(0.05, abs=0.002)


def test_raw_residuals_against_direct_estimates_and_another_fit(cells, fit, found):
    raw, plain = cells.y - fit.eblup, eblupFH("y ~ x", "v", data=cells, solver="exact")
    assert_shows(found.plot("direct").axes[0], cells.y, raw)
    figure = found.plot("compare", other=diagnose(plain, refit=False))
    assert_shows(figure.axes[0], raw, cells.y - plain.eblup)
    with pytest.raises(InputError, match="go together"):
        found.plot("compare")
    with pytest.raises(InputError, match="diagnose"):
        found.plot("compare", other=plain)
    fewer = diagnose(eblupFH("y ~ x", "v", data=cells[:50], solver="exact"), refit=False)
    with pytest.raises(InputError, match="same rows"):
        found.plot("compare", other=fewer)


def test_shrinkage_and_gain_of_each_target():
    areas = data("simyears")
    result = mseMFH(["y1 ~ x", "y2 ~ z"], ["v1", "v2"], "c12", data=areas)
    size = pd.Series(np.arange(1.0, len(areas) + 1), areas.index)
    shrinkage, gain = result.plot_shrinkage().axes, result.plot_gain(size[::-1]).axes
    for i, (y, v) in enumerate([(areas.y1, areas.v1), (areas.y2, areas.v2)]):
        assert_shows(shrinkage[i], np.sqrt(v), y - result.est.eblup.iloc[:, i])
        assert_shows(gain[i], size, np.sqrt(v / result.mse.iloc[:, i]).where(y.notna()))
    for bad in ([1, 2], -size, size[:5]):
        with pytest.raises(InputError, match="size"):
            result.plot_gain(bad)
