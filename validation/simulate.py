"""Simulated data for cases, tests and benchmarks.

Draws come from NumPy's frozen legacy generator and are rounded, so they are the same on every
machine and the recordings stay valid.
"""

import numpy as np
import pandas as pd

from pysae.engine.linalg import Array


def rounded(values: Array) -> Array:
    """Six significant digits."""
    if values.size > 20_000:  # Too large to be recorded.
        return values
    return np.array([float(f"{value:.5e}") for value in values.tolist()])


def areas(
    count: int, seed: int, variance: float = 1.0, spread: float = 0.6, scale: float = 1.0
) -> pd.DataFrame:
    """Fay-Herriot data: y, x, z, a group g, and variances v whose logs have the given spread."""
    draws = np.random.RandomState(seed)
    x, z = draws.normal(size=count), draws.gamma(2.0, size=count)
    v = np.exp(draws.normal(0, spread, count))
    y = 3 + x - 0.5 * z + draws.normal(0, np.sqrt(variance + v))
    columns = {"y": y * scale, "x": x, "z": z, "v": v * scale**2}
    frame = pd.DataFrame({name: rounded(values) for name, values in columns.items()})
    return frame.assign(g=np.arange(count) % 3 + 1)
