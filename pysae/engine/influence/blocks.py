"""The dense blocks at the lowest level of a covariance structure, in one form."""

from dataclasses import dataclass

import numpy as np

from pysae.engine.covariance.blocks import BlockMarginal
from pysae.engine.covariance.diagonal import DiagonalMarginal
from pysae.engine.covariance.protocol import Marginal
from pysae.engine.covariance.targets import TargetsMarginal
from pysae.engine.numerics.linalg import Array


@dataclass(frozen=True)
class Blocks:
    """c blocks of size T, at one theta."""

    rows: Array
    """(c, T)."""
    precision: Array
    """V^-1, with zeros where there is no direct estimate: (c, T, T)."""
    slopes: Array
    """V_k: (k, c, T, T), or (k, 1, T, T) if the blocks share them."""


def dense_blocks(marginal: Marginal) -> list[Blocks]:
    if isinstance(marginal, BlockMarginal):
        return [Blocks(s.rows, s.precision[0], s.slopes[0]) for s in marginal.stacks]
    if isinstance(marginal, TargetsMarginal):
        precision, slopes = marginal.precision[0], marginal.space.units[:, None]
    else:
        assert isinstance(marginal, DiagonalMarginal)
        precision, slopes = marginal.weights.reshape(-1, 1, 1), np.ones((1, 1, 1, 1))
    count, size, _ = precision.shape
    return [Blocks(np.arange(count * size).reshape(count, size), precision, slopes)]
