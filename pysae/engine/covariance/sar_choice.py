"""Choosing the algebra that suits a proximity matrix."""

import numpy as np
from scipy import sparse

from pysae.engine.covariance.dense_sar import DenseSar
from pysae.engine.covariance.sar import Sar
from pysae.engine.covariance.sparse_sar import SparseSar, sar_pattern
from pysae.errors import InputError

DENSE_AREAS = 12_000
"""The most areas in one dense block. A fit holds about twelve such matrices, of 1.2 GB each."""
_ALWAYS_SPARSE = 1000
"""Dense algebra would round otherwise, which can move a seeded bootstrap: see `sparse_sar.py`."""
_CROWDED = 0.25
"""With this share of C filled, dense algebra is the faster."""


def sar_field(weights: sparse.csr_array) -> Sar:
    """The simultaneous autoregression over a proximity matrix."""
    size = weights.shape[0]
    if size <= _ALWAYS_SPARSE:
        return SparseSar(weights, sar_pattern(weights))
    # C joins all the neighbours of an area with each other, so they form a dense block.
    most = int(np.diff(weights.indptr).max())
    _require_room(most)
    if most**2 <= _CROWDED * size**2:
        pattern = sar_pattern(weights)
        if pattern.nnz <= _CROWDED * size**2:
            return SparseSar(weights, pattern)
    _require_room(size)
    return DenseSar(weights)


def _require_room(areas: int) -> None:
    if areas > DENSE_AREAS:
        raise InputError(
            f"The proximity matrix has so many neighbours that {areas:,} areas would be held in "
            f"dense matrices, and the limit is {DENSE_AREAS:,}. Keep only each area's nearest "
            "neighbours, or set the weights beyond some distance to zero."
        )
