"""Medians and robust scales within domains."""

import numpy as np

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array

_NORMAL_MAD = 1.4826
"""The standard deviation of a normal distribution over its median absolute deviation."""


def domain_medians(values: Array, domains: Groups) -> Array:
    """(..., n) to (..., domains), none of which is empty."""
    medians = np.empty((*values.shape[:-1], domains.count))
    for rows in domains.by_size():
        medians[..., domains.codes[rows[:, 0]]] = np.median(values[..., rows], -1)
    return medians


def domain_scales(deviations: Array, domains: Groups) -> Array:
    """Each domain's median absolute deviation, scaled to estimate a standard deviation."""
    return _NORMAL_MAD * domain_medians(np.abs(deviations), domains)
