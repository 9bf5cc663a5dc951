"""Reading the blocks of a block-diagonal operator, all domains at once."""

from collections.abc import Iterator

import numpy as np

from pysae.engine.groups import Groups
from pysae.engine.likelihood import BATCH_FLOATS
from pysae.engine.linalg import Array


def probes(domains: Groups, within: Array | None = None) -> Iterator[Array]:
    """(1, m, n) vectors, of which the j-th marks the j-th row of every domain."""
    places = np.empty(domains.codes.size, dtype=int)
    for rows in domains.by_size(within):
        places[rows] = np.arange(rows.shape[1])
    count, batch = int(domains.sizes.max()), max(1, 4 * BATCH_FLOATS // places.size)
    for start in range(0, count, batch):
        yield (places == np.arange(start, min(start + batch, count))[:, None])[None].astype(float)
