"""Judging a result against the numbers that R recorded."""

import pysae
from pysae import saerobust
from pysae.migrate.checking import _numbered
from pysae.parity.quantities import flatten


def test_a_robust_bootstrap_s_fits_are_named_as_r_s_list_is():
    fit = pysae.rfh("yi ~ 1", pysae.data("milk"), "SD^2")
    fits = saerobust.bootstrap(fit, B=2, filter="coefficients", rng=1)
    found = flatten(_numbered(fits))
    assert found["1.coefficients"] == fits[1].coefficients.iloc[0]
