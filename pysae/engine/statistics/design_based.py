"""Direct estimators of domain means and their variances. Unsampled domains get NaN."""

import numpy as np

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array


@np.errstate(all="ignore")
def sample_means(y: Array, domains: Groups, sizes: Array | None) -> tuple[Array, Array]:
    """Under simple random sampling: without replacement from `sizes` units, or else with it."""
    counts = domains.sizes
    means = domains.sum(y) / counts
    variances = domains.sum((y - domains.spread(means)) ** 2) / (counts * (counts - 1))
    return means, variances if sizes is None else (1 - counts / sizes) * variances


@np.errstate(all="ignore")
def horvitz_thompson(
    y: Array, weights: Array, domains: Groups, sizes: Array, replace: bool
) -> tuple[Array, Array]:
    """With sampling weights. Without replacement, units are taken to be drawn independently."""
    counts = domains.sizes
    sizes = np.where(counts > 0, sizes, np.nan)
    means = domains.sum(weights * y) / sizes
    if not replace:
        return means, domains.sum(weights * (weights - 1) * y**2) / sizes**2
    single = domains.spread(counts / sizes) * weights * y
    return means, domains.sum((single - domains.spread(means)) ** 2) / counts
