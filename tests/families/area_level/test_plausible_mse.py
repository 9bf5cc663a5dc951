"""The last check draws its line at twice the sampling variance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysae import MseWarning, mseFH


@pytest.mark.parametrize(("precision", "ratio", "named"), [(2.5, 1.857, False), (3.0, 2.25, True)])
def test_an_analytic_mse_above_twice_the_sampling_variance_is_named(precision, ratio, named):
    """At a variance of zero, with precisions w, the MSE is 1 / sum(w) + 4 w / sum(w^2)."""
    w = np.append(precision, np.ones(9))
    frame = pd.DataFrame({"y": np.linspace(0.9, 1.1, 10), "v": 1 / w})
    with pytest.warns(MseWarning, match="estimated at zero"):
        result = mseFH("y ~ 1", "v", data=frame)
    assert_allclose(result.mse, 1 / w.sum() + 4 * w / (w**2).sum())
    assert result.mse[0] / frame.v[0] == pytest.approx(ratio, abs=1e-3)
    assert ("implausibly large in row 0." in result.warnings[0]) == named
