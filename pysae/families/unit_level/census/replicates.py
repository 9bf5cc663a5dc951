"""Joint errors from the replicates of a census bootstrap, however few they are."""

import numpy as np

from pysae.core.joint import FactorErrors
from pysae.engine.numerics.linalg import Array

ENOUGH = 50
"""B replicates span only B directions, and give a sum's MSE a relative error of sqrt(2 / B)."""


def errors_of_replicates(errors: Array, domains: int) -> FactorErrors:
    """The mean products of (B, domains * indicators) errors, which are made up to ENOUGH.

    From a handful alone, some pairs of domains would seem to err in step, and their difference
    would seem certain.
    """
    errors = np.nan_to_num(errors, posinf=0.0, neginf=0.0)
    if len(errors) < ENOUGH:
        more = _recombined(errors.reshape(len(errors), domains, -1), ENOUGH - len(errors))
        errors = np.vstack([errors, more.reshape(len(more), -1)])
    return FactorErrors.of_replicates(errors)


def _recombined(errors: Array, count: int) -> Array:
    """`count` more of (B, domains, indicators) errors, the same in every call.

    Each is sqrt(r) times what the domains share, plus sqrt(1 - r) times a replicate in which each
    domain has a random sign. Here r is the indicator's mean correlation between two domains. A
    domain's indicators share their sign, and so stay correlated.
    """
    scales = np.sqrt((errors**2).mean(0))
    standard = errors / np.where(scales > 0, scales, 1.0)
    totals, varying = standard.sum(1), (scales > 0).sum(0)
    squares, pairs = (totals**2).mean(0), np.maximum(varying * (varying - 1), 1)
    correlation = np.clip((squares - varying) / pairs, 0, 1)
    shared = totals / np.sqrt(np.where(squares > 0, squares, 1.0))
    chosen = np.arange(count) % len(errors)
    signs = np.random.default_rng(ENOUGH).choice([-1.0, 1.0], (count, errors.shape[1], 1))
    own = np.sqrt(1 - correlation) * signs * standard[chosen]
    return scales * (np.sqrt(correlation) * shared[chosen, None] + own)
