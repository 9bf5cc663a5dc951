"""Choosing the algebra that suits a proximity matrix."""

import numpy as np
from scipy import sparse

from pysae.engine.covariance.dense_sar import DenseSar
from pysae.engine.covariance.sar import Sar
from pysae.engine.covariance.sparse_sar import SparseSar, sar_pattern
from pysae.engine.sparse.dissection import require_room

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
    require_room(most)
    if most**2 <= _CROWDED * size**2:
        pattern = sar_pattern(weights)
        if pattern.nnz <= _CROWDED * size**2:
            field = SparseSar(weights, pattern)
            if field.tree.floats <= 2 * size**2:  # Links at random fill in more than that.
                return field
    require_room(size)
    return DenseSar(weights)
