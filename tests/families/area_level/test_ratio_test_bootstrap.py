"""The bootstrap p-value of lrtest counts the data as one more sample."""

import numpy as np
import pytest

from pysae import eblupFH, lrtest
from validation import simulate


def fits(frame):
    return [eblupFH(f, "v", "ML", data=frame, solver="exact") for f in ("y ~ 1", "y ~ x")]


@pytest.mark.parametrize("samples", [1, 9])
def test_a_statistic_that_no_sample_reaches_has_the_least_p_value(samples):
    frame = simulate.areas(30, 1)
    found = lrtest(*fits(frame.assign(y=frame.y + 20 * frame.x)), B=samples, rng=1)
    assert found.statistic > 100
    assert found.pvalue == pytest.approx(1 / (samples + 1))


def test_a_statistic_that_every_sample_reaches_has_the_p_value_one():
    """Each area has a twin with the opposite covariate, so the slope is zero."""
    frame = simulate.areas(15, 1).loc[np.repeat(range(15), 2)].reset_index(drop=True)
    found = lrtest(*fits(frame.assign(x=np.tile([-1.0, 1.0], 15))), B=9, rng=1)
    assert (found.statistic, found.pvalue) == (0, 1)
