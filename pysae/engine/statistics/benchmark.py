"""Moving estimates so that their weighted sums meet given targets."""

import numpy as np

from pysae.engine.numerics.linalg import Array

_ROUNDING = 1e-10


@np.errstate(all="ignore")
def benchmarked(
    estimates: Array,
    directions: Array,
    shares: Array,
    groups: Array,
    targets: Array,
    bounds: tuple[Array | float, Array | float] = (-np.inf, np.inf),
) -> Array:
    """Estimates plus a multiple of their directions, with one multiple for each group.

    With directions d >= 0, this minimises sum(share * change^2 / d) within the bounds. An estimate
    that reaches a bound stays there, and the rest of its group takes up what is left.

    Args:
        estimates: (B, n).
        directions: (B, n) or (n,): the estimates for a ratio, ones for a difference, or the MSEs.
        shares: (n,), none negative.
        groups: (n,) positions among the targets.
        targets: (B, G) or (G,): what each group's sum of share * estimate must be.
        bounds: The least and the greatest value of each estimate.

    Returns:
        (B, n), and NaN throughout a group that cannot reach its target.
    """
    samples, count = len(estimates), targets.shape[-1]
    cells = (np.arange(samples)[:, None] * count + groups).ravel()

    def totals(values: Array) -> Array:
        return np.bincount(cells, (shares * values).ravel(), samples * count).reshape(-1, count)

    values = np.clip(estimates, *bounds)
    free = np.broadcast_to(directions, values.shape)
    while True:  # Each pass but the last fixes at least one more estimate at a bound.
        slopes = totals(free)
        multiples = np.where(slopes == 0, 0.0, (targets - totals(values)) / slopes)
        moved = values + multiples[:, groups] * free
        values = np.clip(moved, *bounds)
        stopped = (moved < values) | (moved > values)
        if not stopped.any():
            break
        free = np.where(stopped, 0.0, free)
    scale = np.abs(targets) + totals(np.abs(estimates))
    reached = np.abs(totals(values) - targets) <= _ROUNDING * scale
    return np.where(reached[:, groups], values, np.nan)
