"""The interval of a contrast between targets."""

from numpy.testing import assert_allclose

from pysae import data, mseMFH


def test_the_interval_has_the_level_that_was_asked_for():
    result = mseMFH(["y1 ~ x", "y2 ~ z"], ["v1", "v2"], "c12", data=data("simyears"))
    found, matrices = result.contrast([-1, 1], level=0.8), result.mse_matrix
    change = result.estimate.y2 - result.estimate.y1
    margin = 1.2815515655 * (matrices[:, 0, 0] + matrices[:, 1, 1] - 2 * matrices[:, 0, 1]) ** 0.5
    assert_allclose(found.lower, change - margin, atol=1e-8)
    assert_allclose(found.upper, change + margin, atol=1e-8)
