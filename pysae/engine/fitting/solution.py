"""What a solver returns."""

from dataclasses import dataclass

from pysae.engine.numerics.linalg import Array


@dataclass(frozen=True)
class Solution:
    """Variance parameters for B samples."""

    theta: Array
    """(B, k)."""
    iterations: Array
    """(B,)."""
    converged: Array
    """(B,) flags."""
    path: Array | None = None
    """(iterations + 1, k) iterates of the first sample, from the start to the last update."""
