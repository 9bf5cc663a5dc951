import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import pysae
from pysae import InputError, eblupFH, eblupFH2, eblupFH3, lrtest, sampling_variance
from tests import oracle
from validation import simulate
from validation.cases.metafor import THREE_FOLD, TWO_FOLD

FRAME = simulate.nested(12, 3, 4, 1, (0.3, 0.3, 1.0, 0.0))


def test_one_added_variance_halves_the_p_value():
    null = eblupFH2("y ~ x", "v", FRAME.dom * 10 + FRAME.subdom, data=FRAME)
    larger = eblupFH3(**THREE_FOLD, data=FRAME)
    levels = [oracle.same(FRAME.dom), oracle.same(FRAME.dom, FRAME.subdom), np.eye(len(FRAME))]
    dense = oracle.Dense(
        FRAME.y, oracle.design(FRAME, "x"), FRAME.v, lambda t: np.tensordot(t, levels, 1)
    )
    heights = [
        dense.objective(t, "REML")
        for t in ([0, *null.fit.estvarcomp.estimate], larger.fit.estvarcomp.estimate)
    ]
    test = lrtest(null, larger)
    assert test.statistic == pytest.approx(2 * (heights[1] - heights[0]), rel=1e-8)
    assert test.pvalue == pytest.approx(chi2.sf(test.statistic, 1) / 2)


def test_correlations_and_covariates_are_not_on_a_boundary():
    null = eblupFH3(**THREE_FOLD, method="ML", data=FRAME)
    larger = eblupFH3(**THREE_FOLD | {"formula": "y ~ x + g"}, model="AR1", method="ML", data=FRAME)
    test = lrtest(null, larger)
    assert (test.df, test.pvalue) == (2, pytest.approx(chi2.sf(test.statistic, 2)))


@pytest.mark.slow
def test_p_values_are_uniform_under_the_null_for_two_added_variances():
    tests = []
    for seed in range(250):
        frame = simulate.nested(40, 3, 3, seed, (0.0, 0.0, 1.0, 0.0))
        tests.append(
            lrtest(
                eblupFH("y ~ x", "v", data=frame, solver="exact"),
                eblupFH3(**THREE_FOLD, data=frame),
            )
        )
    pvalues = np.array([test.pvalue for test in tests])
    at_zero = float(tests[0].distribution.split()[0])
    for share, expected in [((pvalues < 0.2).mean(), 0.2), ((pvalues == 1).mean(), at_zero)]:
        assert abs(share - expected) < 3 * np.sqrt(expected * (1 - expected) / 250)


def test_the_bootstrap_p_value_is_near_the_asymptotic_one():
    frame = simulate.nested(100, 1, 4, 3, (0.08, 0.0, 1.0, 0.0))
    fits = eblupFH("y ~ x", "v", data=frame), eblupFH2(**TWO_FOLD, data=frame)
    expected = lrtest(*fits).pvalue
    assert 0.01 < expected < 0.5
    assert abs(lrtest(*fits, B=200, rng=1).pvalue - expected) < 3 * np.sqrt(expected / 200)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_fits_that_cannot_be_compared_are_refused():
    plain, two = eblupFH("y ~ x", "v", data=FRAME), eblupFH2("y ~ x", "v", "dom", data=FRAME)
    spatial = pysae.eblupSTFH("y ~ x", 12, 12, "v", simulate.irregular(12), "S", data=FRAME)
    for null, larger, message in [
        (two, plain, "smaller model first"),
        (two, two, "nothing to test"),
        (eblupFH("y ~ 1", "v", data=FRAME), two, "Use method='ML'"),
        (eblupFH("y ~ z", "v", data=FRAME), two, "covariates that the alternative lacks"),
        (eblupFH("y ~ x", "v", "ML", data=FRAME), two, "Both fits must use"),
        (eblupFH("y ~ x", "v", data=FRAME[1:]), two, "same direct estimates"),
        (plain, spatial, "Pass B="),
    ]:
        with pytest.raises(InputError, match=message):
            lrtest(null, larger)
    assert lrtest(two, spatial).distribution == "1 chi2(1)"


def test_margins_of_error_and_standard_errors_become_variances():
    margins = pd.Series([3.29, np.nan], index=["a", "b"])
    pd.testing.assert_series_equal(
        sampling_variance(moe=margins), pd.Series([4.0, np.nan], ["a", "b"], name="vardir")
    )
    assert sampling_variance(moe=1.959964, level=0.95) == pytest.approx(1.0)
    assert sampling_variance(se=[3]).tolist() == [9.0]
    with pytest.raises(InputError, match="negative in row 1.*suppressed"):
        sampling_variance(moe=[1, -555555555])
    with pytest.raises(InputError, match="either se="):
        sampling_variance(se=1, level=0.9)
