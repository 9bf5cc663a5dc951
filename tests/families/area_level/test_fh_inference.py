"""predict and lrtest on the results of fh."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysae import InputError, data, eblupFH, fh, lrtest

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
MILK = data("milk").eval("y = yi / 2").eval("v = SD**2 / 4").iloc[::-1]
OLD, NEW = MILK.iloc[:40], MILK.iloc[40:].drop(columns="y")
ALL = pd.concat([OLD, NEW])
ARCSINE = {"transformation": "arcsin", "backtransformation": "bc", "eff_smpsize": "ni"}


def ring(frame):
    step = np.roll(np.eye(len(frame)), 1, 0)
    weights = pd.DataFrame((step + step.T) / 2, frame.SmallArea, frame.SmallArea)
    return {"correlation": "spatial", "corMatrix": weights}


def fit(frame, formula="y ~ ni", **options):
    return fh(formula, "v", frame, "SmallArea", solver="exact", **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "ampl"},
        {"transformation": "log", "backtransformation": "bc_crude"},
        ARCSINE | {"mse_type": "boot", "B": 5},
        {"method": "reblupbc", "mse_type": "pseudo"},
        ring(OLD),
        ring(ALL),
        ring(ALL) | {"method": "reblup", "mse_type": "pseudo"},
    ],
)
@pytest.mark.filterwarnings("ignore:proxmat has the areas")
def test_new_areas_get_what_unsampled_rows_do(options):
    found = fit(OLD, MSE=True, **options).predict(NEW, level=0.9)
    expected = fit(ALL, MSE=True, **options).to_frame(level=0.9).loc[NEW.index]
    assert list(found) == ["estimate", "mse", "cv", "lower", "upper"]
    assert_allclose(found, expected[list(found)], rtol=1e-6)


def test_new_areas_bring_the_errors_of_their_covariates():
    errors = np.zeros((2, 2, 43))
    errors[1, 1] = np.linspace(10, 90, 43)
    options = {"method": "me", "MSE": True, "mse_type": "jackknife"}
    result = fit(OLD, Ci=errors[..., :40], **options)
    expected = fit(ALL, Ci=errors, **options).mse[NEW.index]
    assert_allclose(result.predict(NEW, Ci=errors[..., 40:]).mse, expected)
    with pytest.raises(InputError, match="needs Ci"):
        result.predict(NEW)


def test_predict_needs_no_codes_but_refuses_fitted_ones():
    result = fit(OLD)
    assert_allclose(result.predict({"ni": [0]}).estimate, result.model.coefficients.iloc[0, 0])
    with pytest.raises(InputError, match="areas of the fit"):
        result.predict(OLD)


def test_lrtest_is_that_of_the_transformed_estimates():
    angles = OLD.assign(y=np.arcsin(np.sqrt(OLD.y)), v=1 / (4 * OLD.ni))
    formulas = ("y ~ 1", "y ~ ni")
    expected = lrtest(*(eblupFH(f, "v", "ML", data=angles) for f in formulas))
    found = lrtest(*(fit(ALL, f, method="ml", **ARCSINE) for f in formulas))
    assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue], 1e-6)


def test_lrtest_of_a_correlation_among_the_sampled_areas():
    fits = fit(ALL, method="ml"), fit(ALL, method="ml", **ring(OLD))
    null, alternative = (one.model.model_select.loglike[0] for one in fits)
    assert_allclose(lrtest(*fits).statistic, 2 * (alternative - null), rtol=1e-6)


@pytest.mark.parametrize("method", ["reblup", "amrl"])
def test_lrtest_refuses_fits_without_a_likelihood(method):
    with pytest.raises(InputError, match='method="ml"'):
        lrtest(fit(OLD, "y ~ 1", method=method), fit(OLD, method=method))
