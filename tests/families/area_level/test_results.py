import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysae import InputError, eblupFH, mseFH
from tests import oracle
from validation import simulate

FRAME = simulate.areas(25, seed=1).set_axis([f"<b>{i}" for i in range(25)][::-1])
NEW = FRAME.rename(index="new {}".format)


@pytest.fixture
def result():
    return mseFH("y ~ x", "v", data=FRAME)


def test_fields_read_as_attributes_and_as_keys(result):
    assert result["est"]["fit"]["refvar"] == result.est.fit.refvar
    assert list(result.est) == ["eblup", "fit"]
    with pytest.raises(KeyError, match="Did you mean 'refvar'"):
        result.est.fit["refvr"]


def test_what_r_users_work_out_by_hand(result):
    table, fit = result.to_frame(), result.est.fit
    gamma = fit.refvar / (fit.refvar + FRAME.v)
    synthetic = oracle.design(FRAME, "x") @ fit.estcoef.beta
    assert table.index.equals(FRAME.index)
    assert_allclose(table.shrinkage, gamma)
    assert_allclose(table.synthetic, synthetic)
    assert_allclose(result.random_effects, gamma * (FRAME.y - synthetic))
    assert_allclose(result.cv, np.sqrt(result.mse) / abs(result.est.eblup))
    assert_allclose(table.upper, table.estimate + 1.959963984540 * np.sqrt(table.mse))
    assert_allclose(
        result.interval(0.9).lower, table.estimate - 1.644853626951 * np.sqrt(table.mse)
    )
    parts = result.components
    assert_allclose(parts.g1, gamma * FRAME.v)
    assert_allclose(parts.g1 + parts.g2 + 2 * parts.g3, result.mse)


def test_unsampled_areas_get_the_synthetic_estimate_and_its_mse(result):
    new = pd.DataFrame({"x": [0.5, -3.0]}, index=["a", "b"])
    x, theta = oracle.design(new, "x"), [result.est.fit.refvar]
    dense = oracle.fay_herriot(FRAME, "x")
    predicted = result.predict(new)
    assert predicted.index.equals(new.index)
    assert_allclose(predicted.estimate, x @ dense.beta(theta))
    assert_allclose(predicted.mse, theta[0] + np.diag(x @ dense.q(theta) @ x.T))
    with pytest.raises(InputError, match="newdata has no column 'x'"):
        result.predict({"z": [1.0]})


def test_a_model_without_covariates_predicts_every_new_row():
    result = eblupFH("y ~ 1", "v", data=FRAME)
    assert_allclose(result.predict(NEW[:3]).estimate, [result.fit.estcoef.beta.iloc[0]] * 3)


def test_a_result_cannot_be_changed():
    frame = FRAME.copy()
    result = mseFH("y ~ x", "v", data=frame)
    before = result.to_frame()
    for name in ("mse", "est", "anything"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, name, 0)
    with pytest.raises(AttributeError):
        result.est.fit.refvar = 0
    for view in (result.mse, result.to_frame(), result.synthetic, frame):
        view.iloc[:] = view.iloc[::-1].to_numpy()
    pd.testing.assert_frame_equal(result.to_frame(), before)


def test_a_pickled_result_still_predicts(result):
    copy = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(copy.predict(NEW), result.predict(NEW))
    assert pickle.loads(pickle.dumps(result.summary())) == result.summary()


def test_results_print_as_text_and_as_escaped_html(result):
    assert f"{result.est.fit.refvar:.6g}" in repr(result)
    assert "$refvar" in repr(result.est.fit)
    assert "&lt;b&gt;3" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
